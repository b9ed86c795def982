"""Writes a finished run's summary.csv, pairs.csv and details.json from its checkpoint."""

import csv
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from testroll._arrays import Floats
from testroll.engine._cell import Cell
from testroll.engine._histogram import Histogram
from testroll.report._formula import Formula
from testroll.report._summary import PAIR_COLUMNS, cell_rows, pair_rows, summarise
from testroll.rules._rule import Benchmark
from testroll.runs import _folder
from testroll.runs._checkpoint import Checkpoint
from testroll.runs._files import csv_encoding, escape, whole_file, write_bytes
from testroll.runs._precision import is_precise
from testroll.scenario._scenario import Group, Scenario

_MOST_FEATURED = 8
_CURVE_POINTS = 10  # on a linear scale, and as many on a logarithmic one; more at a fixed state


def write_tables(
    folder: Path,
    scenario: Scenario,
    checkpoint: Checkpoint,
    formula: Formula | None,
    advance: Callable[[float], None],
) -> int:
    """Returns the most episodes that any cell holds. One cell's tally is in memory at a time."""
    labels = [escape(rule.label) for rule in scenario.rules]
    numbers: dict[str, Floats] = {}
    capped = []
    with (
        whole_file(folder / _folder.PAIRS) as partial,
        partial.open("w", encoding=csv_encoding(labels), newline="") as file,
    ):
        pairs = csv.writer(file, lineterminator="\n")
        pairs.writerow(PAIR_COLUMNS)
        for index, cell in enumerate(scenario.cells):
            tally = checkpoint.get(index).total()
            pairs.writerows(pair_rows(index, cell, tally, labels))
            for name, values in cell_rows(cell, tally, formula).items():
                if name not in numbers:
                    numbers[name] = np.empty((len(scenario.cells), len(labels)))
                numbers[name][index] = values
            if scenario.precision and not is_precise(cell, tally, scenario.precision):
                capped.append(index)
            advance(1)

    summary = summarise(scenario, {name: values.ravel() for name, values in numbers.items()})
    text_columns = _write_summary(folder / _folder.SUMMARY, summary)
    details = {
        "text_columns": text_columns,
        "rules": [
            {
                "label": label,
                "name": rule.key,
                "benchmark": isinstance(rule, Benchmark),
                "purpose": rule.purpose,
            }
            for label, rule, _, _ in scenario.rules
        ],
        "populations": [_described(group, scenario) for group in scenario.groups],
        "capped_cells": capped,
        "featured": [
            _featured(group, scenario, checkpoint, numbers["loss_mean"])
            for group in scenario.groups[:_MOST_FEATURED]
        ],
    }
    write_bytes(folder / _folder.DETAILS, json.dumps(details, allow_nan=False).encode())
    return int(summary["episodes"].max())


def _write_summary(path: Path, summary: pd.DataFrame) -> list[str]:
    """Returns the columns that hold text."""
    text_columns = [name for name in summary if summary[name].dtype.kind not in "iuf"]
    texts = {name: summary[name].dropna().unique() for name in text_columns}
    escaped = {
        name: summary[name].map({text: escape(str(text)) for text in distinct})
        for name, distinct in texts.items()
    }
    encoding = csv_encoding([str(text) for distinct in texts.values() for text in distinct])
    with whole_file(path) as partial:
        summary.assign(**escaped).to_csv(
            partial, index=False, lineterminator="\n", encoding=encoding
        )
    return text_columns


def _described(group: Group, scenario: Scenario) -> dict[str, Any]:
    population = scenario.cells[group.cells.start].population
    return {
        "name": group.name,
        "description": str(population),
        "outcome": population.outcome.name,
        "fixed_state": population.truth.is_fixed,
        "first_cell": group.cells.start,
        "cells": len(group.cells),
        "swept": group.swept,
        "notes": group.notes,
    }


def _featured(
    group: Group, scenario: Scenario, checkpoint: Checkpoint, losses: Floats
) -> dict[str, Any]:
    """The population's hardest cell, where even the best rule loses most, in full."""
    index = group.cells[int(losses[group.cells].min(axis=1).argmax())]
    cell, tally = scenario.cells[index], checkpoint.get(index).total()
    return {
        "population": group.name,
        "cell": index,
        "curve": _curve(cell),
        "regret": [_listed(tally.regrets[row]) for row in cell.rule_rows],
        "loss": [_listed(tally.losses[row]) for row in cell.rule_rows],
    }


def _curve(cell: Cell) -> dict[str, list[float]]:
    """Exact regret against the test size, wherever it is known."""
    population = cell.population
    most = population.size // 2
    is_quick = population.truth.is_fixed and population.outcome.has_convex_regret
    points = _CURVE_POINTS * (6 if is_quick else 1)
    least = max(1, min([most / 1e4, *(pairs / 4 for pairs in cell.pairs if pairs)]))
    spread = [np.linspace(0, most, points), np.geomspace(least, most, points)]
    pairs = np.unique(np.concatenate([*spread, cell.pairs]).round().astype(np.int64))
    expected = population.expect(pairs)
    known = ~np.isnan(expected.regret)
    return {
        "test_size": (2 * pairs[known]).tolist(),
        "exploration_cost": expected.exploration_cost[known].tolist(),
        "rollout_risk": expected.rollout_risk[known].tolist(),
    }


def _listed(histogram: Histogram) -> dict[str, Any]:
    return {
        "values": histogram.values().tolist(),
        "counts": histogram.counts.tolist(),
        "width": histogram.width,
    }
