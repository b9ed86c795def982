"""Writes a finished run's summary.csv, pairs.csv and details.json, a few cells at a time."""

import csv
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from testroll._arrays import Floats
from testroll.results._details import described
from testroll.results._formula import Formula, formula_regrets
from testroll.results._summary import Part
from testroll.results._verdict import judged
from testroll.runs import _folder
from testroll.runs._checkpoint import Checkpoint
from testroll.runs._files import csv_encoding, escape, whole_file, write_bytes
from testroll.scenario._load import Scenario

PAIR_COLUMNS = ("cell", "rule_a", "rule_b", "difference", "difference_se")
COLUMNS = (
    *("cell", "population", "size", "control", "treatment", "rule", "test_size", "episodes"),
    *("welfare_mean", "welfare_se", "welfare_sd"),
    *("regret_mean", "regret_se", "regret_sd", "regret_p05", "regret_p50", "regret_p95"),
    *("loss_p95", "error_rate", "tie_rate", "exact_welfare", "exact_regret", "exact_error"),
    *("p_value", "verdict", "detectable", "z_score", "normal_regret"),
    *("loss_tail_mean", "quantile_error"),
)
# These follow the swept keys and a formula's columns, which so keep their places.
LATER_COLUMNS = (
    *("arms", "control_test_size", "test_size_mean", "exact_test_size_mean"),
    *("switch_rate", "exact_switch_rate", "control_regret", "random_regret"),
    *("cost_mean", "net_regret_mean", "exact_net_regret"),
)
_ROWS_AT_ONCE = 20_000


def write_tables(
    folder: Path,
    scenario: Scenario,
    checkpoint: Checkpoint,
    parts: Iterable[Part],
    formula: Formula | None,
    advance: Callable[[float], None],
) -> int:
    """Returns the most episodes that any cell holds. Only a few tallies are in memory at a time."""
    labels = [escape(rule.label) for rule in scenario.rules]
    found, capped = [], []
    with (
        whole_file(folder / _folder.PAIRS) as partial,
        partial.open("w", encoding=csv_encoding(labels), newline="") as file,
    ):
        csv.writer(file, lineterminator="\n").writerow(PAIR_COLUMNS)
        for part in parts:
            file.write(part.pairs)
            if formula:
                claimed = [formula_regrets(formula, scenario.cells[index]) for index in part.cells]
                part.rows["formula_regret"] = np.array(claimed)
            found.append(part.rows)
            capped += part.capped
            advance(len(part.cells))

    numbers = {name: np.concatenate([rows.pop(name) for rows in found]) for name in [*found[0]]}
    summary = _summarise(scenario, {name: values.ravel() for name, values in numbers.items()})
    text_columns = _write_summary(folder / _folder.SUMMARY, summary)
    details = {"text_columns": text_columns, "capped_cells": capped}
    # "stakes" is the released name for the most that one episode's rollout is likely to lose.
    details["stakes"] = numbers["extreme_gap"][:, 0].tolist()
    details |= described(scenario, checkpoint, numbers)
    write_bytes(folder / _folder.DETAILS, json.dumps(details, allow_nan=False).encode())
    return int(summary["episodes"].max())


def _summarise(scenario: Scenario, numbers: dict[str, Floats]) -> pd.DataFrame:
    """`numbers` holds every cell's rows, end to end."""
    rules, names = len(scenario.rules), [each.name for each in scenario.groups for _ in each.cells]
    columns: dict[str, Any] = numbers | judged(numbers)
    columns["cell"] = np.repeat(np.arange(len(names)), rules)
    columns["population"] = np.repeat(np.array(names, dtype=object), rules)
    columns["rule"] = [rule.label for rule in scenario.rules] * len(names)
    swept = dict.fromkeys(name for group in scenario.groups for name in group.swept)
    extra = [name for name in swept if name not in (*COLUMNS, *LATER_COLUMNS)]
    for name in extra:
        values = pd.Series([each.get(name) for each in scenario.swept_values])
        columns[name] = values.repeat(rules).reset_index(drop=True)
    extra += [name for name in columns if name.startswith("formula_")]
    frame = pd.DataFrame({name: columns[name] for name in (*COLUMNS, *extra, *LATER_COLUMNS)})
    counts = dict.fromkeys(["size", "episodes", "arms"], "int64")
    return frame.astype(counts | {"test_size": "Int64", "control_test_size": "Int64"})


def _write_summary(path: Path, summary: pd.DataFrame) -> list[str]:
    """Returns the columns that hold text."""
    text_columns = [name for name in summary if summary[name].dtype.kind not in "iuf"]
    texts = {name: summary[name].dropna().unique() for name in text_columns}
    encoding = csv_encoding([str(text) for distinct in texts.values() for text in distinct])
    with whole_file(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(summary.columns)
        for start in range(0, len(summary), _ROWS_AT_ONCE):
            part = summary.iloc[start : start + _ROWS_AT_ONCE]
            columns = (_as_text(part[name], name in text_columns) for name in summary)
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return text_columns


def _as_text(column: pd.Series, is_text: bool) -> list[str]:
    """Each distinct value is written out once. pandas takes twice as long over a large sweep."""
    codes, distinct = pd.factorize(column)
    texts = map(_quoted if is_text else str, distinct.tolist())
    return np.array([*texts, ""], dtype=object)[codes].tolist()


def _quoted(value: object) -> str:
    text = escape(str(value))
    return '"' + text.replace('"', '""') + '"' if {*',"\n'} & {*text} else text
