"""Writes a finished run's summary.csv, pairs.csv and details.json, a few cells at a time."""

import csv
import io
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from testroll._arrays import Floats
from testroll.engine._cell import Cell
from testroll.results._details import described
from testroll.results._summary import PAIR_COLUMNS, all_cell_rows, pair_rows, summarise
from testroll.results._verdict import Formula, formula_regrets
from testroll.runs import _folder
from testroll.runs._checkpoint import Checkpoint, decoded
from testroll.runs._files import csv_encoding, escape, whole_file, write_bytes
from testroll.runs._simulate import is_precise
from testroll.scenario._load import Scenario

_ROWS_AT_ONCE = 20_000


class Part(NamedTuple):
    """Of the tables, for some consecutive cells."""

    rows: list[dict[str, Floats]]
    pairs: str  # lines of pairs.csv
    capped: list[int]  # the cells that did not reach the precision


def part_of_tables(
    cells: list[tuple[int, Cell, bytes]], labels: list[str], precision: float | None
) -> Part:
    """Of cells with their numbers and their progress as the checkpoint stores it."""
    labels = [escape(label) for label in labels]
    tallied, pairs, capped = [], io.StringIO(), []
    writer = csv.writer(pairs, lineterminator="\n")
    for index, cell, stored in cells:
        tally = decoded(stored).total()
        tallied.append((cell, tally))
        writer.writerows(pair_rows(index, cell, tally, labels))
        if precision and not is_precise(cell, tally, precision):
            capped.append(index)
    return Part(all_cell_rows(tallied), pairs.getvalue(), capped)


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
    numbers: dict[str, Floats] = {}
    capped: list[int] = []
    with (
        whole_file(folder / _folder.PAIRS) as partial,
        partial.open("w", encoding=csv_encoding(labels), newline="") as file,
    ):
        csv.writer(file, lineterminator="\n").writerow(PAIR_COLUMNS)
        done = 0
        for part in parts:
            file.write(part.pairs)
            capped += part.capped
            for rows in part.rows:
                cells = slice(done, done := done + len(rows["size"]))
                if formula:
                    claimed = [formula_regrets(formula, cell) for cell in scenario.cells[cells]]
                    rows["formula_regret"] = np.array(claimed)
                for name, values in rows.items():
                    if name not in numbers:
                        numbers[name] = np.empty((len(scenario.cells), len(labels)))
                    numbers[name][cells] = values
                advance(len(rows["size"]))

    summary = summarise(scenario, {name: values.ravel() for name, values in numbers.items()})
    text_columns = _write_summary(folder / _folder.SUMMARY, summary)
    details = {"text_columns": text_columns, "capped_cells": capped}
    # "stakes" is the released name for the most that one episode's rollout is likely to lose.
    details["stakes"] = numbers["extreme_gap"][:, 0].tolist()
    net_losses = numbers["loss_mean"] + np.nan_to_num(numbers["cost_mean"])
    details |= described(scenario, checkpoint, net_losses)
    write_bytes(folder / _folder.DETAILS, json.dumps(details, allow_nan=False).encode())
    return int(summary["episodes"].max())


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
