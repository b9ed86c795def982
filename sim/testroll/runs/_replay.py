"""Regenerates a cell's single episodes from the seed, a batch at a time."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from testroll._errors import InputError
from testroll.designs._design import Design
from testroll.engine._cell import Cell
from testroll.engine._tally import Episodes
from testroll.inputs.yaml._document import python_document
from testroll.runs import _folder, _old_folders
from testroll.runs._files import csv_encoding, escape, new_file
from testroll.runs._folder import Results
from testroll.scenario._load import build

MOST_ROWS_IN_MEMORY = 5_000_000


def read_episodes(results: Results, index: int) -> pd.DataFrame:
    rows = _summary_rows(results, index, "cell")
    if (count := int(rows["episodes"].sum())) > MOST_ROWS_IN_MEMORY:
        raise InputError(
            f"cell {index} has {count:,} rows, past the limit of {MOST_ROWS_IN_MEMORY:,}. Write "
            f"them out: testroll episodes {results.folder} --cell {index} --out episodes.parquet"
        )
    return pd.concat(_frames(_rebuild(results, index), rows), ignore_index=True)


def write_episodes(results: Results, index: int, out: Path) -> int:
    """Writes CSV or Parquet, by the suffix. Returns the number of episodes."""
    rows = _summary_rows(results, index, "--cell")
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out: {out} must end in .csv or .parquet.")
    with new_file(out) as partial:
        cell = _rebuild(results, index)
        if out.suffix.lower() == ".csv":
            encoding = csv_encoding([*rows["rule"], *cell.population.names])
            with partial.open("w", encoding=encoding, newline="") as file:
                for number, frame in enumerate(_frames(cell, rows, escape)):
                    frame.to_csv(file, index=False, header=number == 0, lineterminator="\n")
        else:
            _write_parquet(partial, _frames(cell, rows))
    return int(rows["episodes"].iloc[0])


def _summary_rows(results: Results, index: int, name: str) -> pd.DataFrame:
    if not 0 <= index < results.manifest["cells"]:
        last = results.manifest["cells"] - 1
        raise InputError(f"{name}: there is no cell {index}. This run's go from 0 to {last}.")
    return results.summary[results.summary["cell"] == index]


def _rebuild(results: Results, index: int) -> Cell:
    path = results.folder / _folder.SCENARIO
    try:
        document = python_document(yaml.safe_load(results.scenario), str(path))
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"{path} is damaged. Delete it, and run the scenario again.") from None
    known = _folder.read_choices(results.folder)
    known = known or _old_folders.custom_sizes(results.summary, results.details)
    try:
        scenario = build(document, results.folder, "", {}, known)
    except InputError as error:
        hints = [str(error)]
        if results.manifest["data_files"]:
            hints.append(
                "If the run or its data has moved, run its scenario again with --out "
                f"{results.folder}: that mends the paths and plays nothing."
            )
        if any(rule["name"] == "policy" for rule in results.details["rules"]):
            hints.append(
                "Register the run's policy and call testroll.load_run(FOLDER).episodes(), or offer "
                "it through the entry point testroll.policies."
            )
        raise InputError("\n".join(hints)) from None
    scenario = _old_folders.as_begun(scenario, results.manifest)
    _folder.check_draws(results.folder, results.manifest, scenario)
    if scenario.identity != results.manifest["identity"]:
        change = _folder.what_changed(results.manifest, scenario)
        raise InputError(f"{path} no longer gives this run's episodes: {change}. Restore that.")
    return scenario.cells[index]


def _frames(
    cell: Cell, summary: pd.DataFrame, as_text: Callable[[str], str] = str
) -> Iterator[pd.DataFrame]:
    """`summary` has the cell's rows. The episodes must add up to it, or they are not the run's."""
    labels, names = ([*map(as_text, each)] for each in (summary["rule"], cell.population.names))
    episodes, first, regrets = int(summary["episodes"].iloc[0]), 0, np.zeros(len(labels))
    for block in itertools.takewhile(lambda k: cell.block_start(k) < episodes, itertools.count()):
        for rows in cell.batches(block, min(cell.block_start(block + 1), episodes) - first):
            yield _frame(cell, labels, names, rows, first)
            first += len(rows[0].regret)
            regrets += [rows[row].regret.sum(dtype=float) for row in cell.rule_rows]
    # The tolerance allows for a summary that a spreadsheet has saved with fewer digits.
    slack = 1e-9 + 1e-3 * summary["regret_se"].fillna(0).to_numpy()
    if not np.allclose(regrets / episodes, summary["regret_mean"], rtol=1e-6, atol=slack):
        raise InputError(
            f"the episodes drawn here do not add up to {_folder.SUMMARY}. It was edited, or a "
            "library or policy has changed. Restore that, or run the scenario into a new folder."
        )


def _frame(
    cell: Cell, labels: list[str], names: list[str], rows: list[Episodes], first: int
) -> pd.DataFrame:
    """A row for each episode and rule."""
    population, count = cell.population, len(rows[0].regret)
    by_rule = []
    for design, row in zip(cell.rule_designs, cell.rule_rows, strict=True):
        played, blank = rows[row], np.full(count, np.nan)
        decision, error, tested = np.full(count, -1), blank, blank
        if (made := played.decisions) and isinstance(design, Design):
            is_decided = made.rolled_out.any(axis=0)
            decision = np.where(is_decided, made.rolled_out.argmax(axis=0), population.arms)
            error = made.wrong + ~is_decided / 2
            tested = np.full(count, design.test_size) if made.tested is None else made.tested
        welfare = played.welfare + population.welfare_baseline
        by_rule.append([decision, error, welfare, played.regret + 0.0, played.loss(), tested])
    decision, *numbers, tested = np.array(by_rule).transpose(1, 2, 0).reshape(6, -1)
    codes, categories = pd.factorize(pd.Index([*names, "tie"]))  # an arm may itself be called tie
    decision = np.append(codes, -1)[decision.astype(int)]
    columns = {
        "episode": np.repeat(np.arange(first, first + count), len(labels)),
        "rule": pd.Categorical.from_codes(np.tile(np.arange(len(labels)), count), labels),
        "decision": pd.Categorical.from_codes(decision, categories),
        **dict(zip(("error", "welfare", "regret", "loss"), numbers, strict=True)),
        "tested": pd.array(tested, dtype="Int64"),
    }
    return pd.DataFrame(columns)


def _write_parquet(path: Path, frames: Iterator[pd.DataFrame]) -> None:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        fix = "Run: pip install pyarrow (the extra [parquet])"
        raise InputError(f"Parquet needs pyarrow. {fix}") from None
    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)
