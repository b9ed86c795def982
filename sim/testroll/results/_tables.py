"""Writes a finished run's summary.csv, pairs.csv and details.json from its checkpoint."""

import csv
import functools
import json
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from testroll._arrays import Floats
from testroll.engine._cell import Cell
from testroll.engine._tally import Tally
from testroll.exact._expectation import has_closed_form
from testroll.results._details import described
from testroll.results._formula import Formula, formula_regrets
from testroll.results._rows import PAIR_COLUMNS, all_cell_rows, pair_rows
from testroll.results._summary import summarise
from testroll.runs import _folder
from testroll.runs._checkpoint import Checkpoint
from testroll.runs._crew import SECONDS_WORTH_WORKERS, Crew
from testroll.runs._files import csv_encoding, escape, whole_file, write_bytes
from testroll.runs._precision import is_precise
from testroll.runs._workers import MOST_TALLIES_IN_A_TASK, Inline, Task, Workers
from testroll.scenario._scenario import Scenario


def write_tables(
    folder: Path,
    scenario: Scenario,
    checkpoint: Checkpoint,
    formula: Formula | None,
    crew: Crew,
    advance: Callable[[float], None],
) -> int:
    """Returns the most episodes that any cell holds. Only a few tallies are in memory at a time."""
    labels = [escape(rule.label) for rule in scenario.rules]
    numbers: dict[str, Floats] = {}
    capped = []
    seconds = sum(map(_seconds, scenario.cells))
    is_shared = seconds > SECONDS_WORTH_WORKERS and len(scenario.cells) > 1
    workers = crew.workers(seconds) if is_shared else Inline()
    with (
        whole_file(folder / _folder.PAIRS) as partial,
        partial.open("w", encoding=csv_encoding(labels), newline="") as file,
    ):
        pairs = csv.writer(file, lineterminator="\n")
        pairs.writerow(PAIR_COLUMNS)

        def tallied() -> Iterator[tuple[Cell, Tally]]:
            for index, cell in enumerate(scenario.cells):
                tally = checkpoint.get(index).total()
                pairs.writerows(pair_rows(index, cell, tally, labels))
                if scenario.precision and not is_precise(cell, tally, scenario.precision):
                    capped.append(index)
                yield cell, tally

        results = workers.results(_tasks(tallied(), workers, seconds))
        done = 0
        for rows in chain.from_iterable(results):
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
    details["stakes"] = numbers["extreme_gap"][:, 0].tolist()
    details |= described(scenario, checkpoint, numbers["loss_mean"])
    write_bytes(folder / _folder.DETAILS, json.dumps(details, allow_nan=False).encode())
    return int(summary["episodes"].max())


def _seconds(cell: Cell) -> float:
    """A rough time for its exact values."""
    return sum(0.0005 if has_closed_form(cell.population, each) else 0.05 for each in cell.designs)


def _tasks(cells: Iterator[tuple[Cell, Tally]], workers: Workers, left: float) -> Iterator[Task]:
    """`left` is the rough seconds of all the cells."""
    task, seconds = [], 0.0
    for cell, tally in cells:
        task.append((cell, tally))
        seconds += _seconds(cell)
        if seconds >= workers.task_seconds(left) or len(task) == MOST_TALLIES_IN_A_TASK:
            yield Task(functools.partial(all_cell_rows, task), seconds)
            task, seconds, left = [], 0.0, left - seconds
    if task:
        yield Task(functools.partial(all_cell_rows, task), seconds)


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
