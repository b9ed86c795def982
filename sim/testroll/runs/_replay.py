"""Regenerates a cell's single episodes from the seed, a batch at a time."""

import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from testroll._errors import InputError
from testroll.designs._design import Design
from testroll.engine._cell import Cell
from testroll.engine._episodes import Episodes
from testroll.inputs.yaml._document import python_document
from testroll.runs import _folder, _versions
from testroll.runs._files import csv_encoding, escape, explained, whole_file
from testroll.runs._folder import Results
from testroll.scenario._load import build


def write_episodes(results: Results, index: int, out: Path) -> int:
    """Writes CSV or Parquet, by the suffix. Returns the number of episodes."""
    if not 0 <= index < results.manifest["cells"]:
        last = results.manifest["cells"] - 1
        raise InputError(f"--cell: there is no cell {index}. This run's go from 0 to {last}.")
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out: {out} must end in .csv or .parquet.")
    if os.path.lexists(out):
        raise InputError(f"--out: {out} exists, and is never overwritten. Choose a new name.")
    rows = results.summary[results.summary["cell"] == index]
    labels, episodes = list(rows["rule"]), int(rows["episodes"].iloc[0])
    cell = _rebuild(results, index)
    try:
        with whole_file(out) as partial:
            if out.suffix.lower() == ".csv":
                texts = [*labels, *cell.population.names]
                _write_csv(partial, _frames(cell, labels, episodes, escape), texts)
            else:
                _write_parquet(partial, _frames(cell, labels, episodes))
    except OSError as error:
        advice = explained(error, "Choose another place")
        raise InputError(f"cannot write {out}: {advice}.") from None
    return episodes


def _rebuild(results: Results, index: int) -> Cell:
    path = results.folder / _folder.SCENARIO
    try:
        document = python_document(yaml.safe_load(results.scenario), str(path))
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"{path} is damaged. Delete it, and run the scenario again.") from None
    # A custom rule may not be registered in this process, but its sizes are on record.
    custom = [rule["label"] for rule in results.details["rules"] if rule["name"] == "custom"]
    sized = results.summary[results.summary["rule"].isin(custom)]
    sized = sized.assign(arms=sized.get("arms", 2))[["rule", "size", "arms", "test_size"]]
    # An uneven split can leave a few units unused, and a rule's own size is a multiple of the arms.
    known = {(rule, size, arms): m + -m % arms for rule, size, arms, m in sized.to_numpy().tolist()}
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
                "Episodes are played again, so this command needs the run's policy. Offer it "
                "through the entry point testroll.policies."
            )
        raise InputError("\n".join(hints)) from None
    scenario = _folder.as_begun(scenario, results.manifest)
    here = _versions.stream(scenario.stream)
    if differences := _versions.differences(results.manifest["stream"], here):
        raise InputError(
            f"{results.folder} was played with {differences}, so the same episodes cannot be "
            "drawn here. Install that version, or run the scenario into a new folder."
        )
    if scenario.identity != results.manifest["identity"]:
        raise InputError(
            f"{path} no longer gives this run's episodes: "
            f"{_folder.what_changed(results.manifest, scenario)}. Restore it."
        )
    return scenario.cells[index]


def _frames(
    cell: Cell, labels: list[str], episodes: int, as_text: Callable[[str], str] = str
) -> Iterator[pd.DataFrame]:
    labels, names = ([*map(as_text, each)] for each in (labels, cell.population.names))
    for block in itertools.count():
        first, end = cell.block_start(block), min(cell.block_start(block + 1), episodes)
        if first >= episodes:
            return
        for rows in cell.batches(block, end - first):
            yield _frame(cell, labels, names, rows, first)
            first += len(rows[0].regret)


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
    # An arm may itself be called tie.
    codes, categories = pd.factorize(pd.Index([*names, "tie"]))
    return pd.DataFrame(
        {
            "episode": np.repeat(np.arange(first, first + count), len(labels)),
            "rule": pd.Categorical.from_codes(np.tile(np.arange(len(labels)), count), labels),
            "decision": pd.Categorical.from_codes(
                np.append(codes, -1)[decision.astype(int)], categories
            ),
            **dict(zip(("error", "welfare", "regret", "loss"), numbers, strict=True)),
            "tested": pd.array(tested, dtype="Int64"),
        }
    )


def _write_csv(path: Path, frames: Iterator[pd.DataFrame], labels: list[str]) -> None:
    with path.open("w", encoding=csv_encoding(labels), newline="") as file:
        for number, frame in enumerate(frames):
            frame.to_csv(file, index=False, header=number == 0, lineterminator="\n")


def _write_parquet(path: Path, frames: Iterator[pd.DataFrame]) -> None:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow. Run: pip install pyarrow (the extra [parquet])"
        ) from None
    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)
