"""The main job: a validated scenario in, a finished run folder out."""

from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from testroll._terminal import Terminal
from testroll.engine._cell import Cell
from testroll.exact._expectation import has_closed_form
from testroll.inputs._options import Options, Whole, requires
from testroll.results._formula import Formula
from testroll.results._summary import Part, part_of_tables
from testroll.results._tables import write_tables
from testroll.runs import _folder
from testroll.runs._checkpoint import Checkpoint, open_checkpoint
from testroll.runs._cluster import Cluster
from testroll.runs._folder import Manifest, Results, read_results
from testroll.runs._simulate import OpenCell, simulate, unfinished
from testroll.runs._workers import (
    SECONDS_WORTH_WORKERS,
    JoblibWorkers,
    Piece,
    Workers,
    default_jobs,
)
from testroll.scenario._load import Scenario

_OUTPUTS = (_folder.SCENARIO, _folder.SUMMARY, _folder.PAIRS, _folder.DETAILS)


class _Execution(Options):
    jobs: Annotated[Whole, requires(lambda n: n == -1 or 1 <= n <= 1024, "from 1 to 1,024")] | None
    scheduler: Any

    def workers(self, seconds: float, note: Callable[[str], None]) -> Workers:
        """For so much work, on one core."""
        if not seconds:
            return JoblibWorkers(1)
        if self.scheduler is not None:
            return Cluster(self.scheduler, note)
        # -1 is all cores, as in joblib.
        return JoblibWorkers(default_jobs(seconds) if self.jobs in (None, -1) else self.jobs)


def run_job(
    scenario: Scenario,
    terminal: Terminal,
    *,
    out: Path | None = None,
    jobs: object = None,
    scheduler: Any = None,
    report: Callable[[Results], None] | None = None,
    formula: Formula | None = None,
) -> Results:
    """Plays what the folder lacks, and writes the tables and any `report`. See `testroll.run`."""
    execution = _Execution.parse({"jobs": jobs, "scheduler": scheduler})
    folder = _folder.locate(scenario, out, terminal.note)
    manifest, begun = _folder.existing_run(folder, scenario)  # a stranger's gets no lock file
    only_shown = _is_finished(folder, manifest, scenario, formula) and _folder.is_read_only(folder)
    with nullcontext() if only_shown else _folder.locked(folder):
        manifest, scenario = _folder.existing_run(folder, begun)  # as it is under the lock
        terminal.notes(scenario.notes())
        had_report = (folder / _folder.REPORT).exists()
        if only_shown:
            terminal.note(f"{folder} is finished and read-only, so it is shown as it stands.")
        elif _is_finished(folder, manifest, scenario, formula):
            terminal.note(f"{folder} is already finished, so nothing is played again.")
            if scenario.files:  # the folder or the data may have moved
                _folder.write_scenario(folder, scenario, manifest["episodes"])
        else:
            _carry_on(folder, manifest, scenario, execution, formula, terminal)

        results = read_results(folder)
        _note_shortfalls(results, scenario, terminal)
        needs_report = not (only_shown or (folder / _folder.REPORT).exists())
        if needs_report and report:
            report(results)
        elif needs_report and had_report:
            terminal.note(f"the old report is removed. To draw it anew: testroll report {folder}")
        return results


def _is_finished(folder: Path, manifest: Manifest, scenario: Scenario, formula: Any) -> bool:
    """A formula's columns are never reused, since nothing records which formula it was."""
    if formula or manifest.get("formula"):
        return False
    is_played = manifest["state"] == "complete" and manifest["episodes"] >= scenario.episodes
    return is_played and all((folder / name).exists() for name in _OUTPUTS)


def _carry_on(
    folder: Path,
    manifest: Manifest,
    scenario: Scenario,
    execution: _Execution,
    formula: Formula | None,
    terminal: Terminal,
) -> None:
    """Plays the episodes that the checkpoint lacks, and writes the tables."""
    _folder.write_manifest(folder, manifest)  # first, since it marks the folder as a run's
    with open_checkpoint(folder / _folder.CHECKPOINT, scenario.identity) as checkpoint:
        work = _begin(folder, manifest, scenario, checkpoint, terminal)
        play_seconds = sum(each.seconds_left for each in work)
        table_seconds = sum(map(_table_seconds, scenario.cells))
        if table_seconds <= SECONDS_WORTH_WORKERS or len(scenario.cells) == 1:
            table_seconds = 0  # not worth the workers' time to import the exact engine
        with closing(execution.workers(play_seconds + table_seconds, terminal.note)) as workers:
            if work:
                with terminal.progress("Simulating", play_seconds) as advance:
                    simulate(work, checkpoint, workers, advance)
            manifest = manifest | {"format": _folder.FORMAT}
            _folder.write_manifest(folder, manifest | {"state": "running"})
            _folder.remove_report(folder)
            parts = _table_parts(scenario, checkpoint, workers, table_seconds)
            with terminal.progress("Exact values", len(scenario.cells)) as advance:
                held = write_tables(folder, scenario, checkpoint, parts, formula, advance)
    episodes = max(held, scenario.episodes)
    _folder.write_scenario(folder, scenario, episodes)
    done = {"state": "complete", "episodes": episodes, "formula": formula is not None}
    _folder.write_manifest(folder, manifest | done)


def _begin(
    folder: Path, manifest: Manifest, scenario: Scenario, checkpoint: Checkpoint, terminal: Terminal
) -> list[OpenCell]:
    """The work left. If there is any, the folder is marked as running."""
    if scenario.choices and not (folder / _folder.DESIGNS).exists():
        is_searched = any(each.found_by for cell in scenario.cells for each in cell.designs)
        if is_searched and not checkpoint.is_empty():
            raise _folder.damaged(folder / _folder.DESIGNS, "the checkpoint needs it")
        _folder.write_choices(folder, scenario.choices)
    work = unfinished(scenario, checkpoint)
    if not work:
        return work
    if not checkpoint.is_empty():
        _folder.check_draws(folder, manifest, scenario)
        terminal.note(f"carrying on from the checkpoint in {folder}.")
    manifest |= _folder.new_manifest(scenario)
    _folder.write_manifest(folder, manifest)
    _folder.write_scenario(folder, scenario, scenario.episodes)
    return work


def _table_seconds(cell: Cell) -> float:
    """A rough time for its exact values."""
    return sum(0.0005 if has_closed_form(cell.population, each) else 0.05 for each in cell.designs)


def _table_parts(
    scenario: Scenario, checkpoint: Checkpoint, workers: Workers, shared_seconds: float
) -> Iterator[Part]:
    """The tables' rows, worked out on the workers if `shared_seconds` is above 0."""
    workers = workers if shared_seconds else JoblibWorkers(1)
    labels = [rule.label for rule in scenario.rules]

    def cells(left: float) -> Iterator[Piece]:
        for index, cell in enumerate(scenario.cells):
            seconds = _table_seconds(cell)
            yield Piece((index, cell, checkpoint.stored(index)), seconds, left)
            left -= seconds

    part_of = partial(part_of_tables, labels=labels, precision=scenario.precision)
    return workers.results(workers.tasks(part_of, cells(shared_seconds)))


def _note_shortfalls(results: Results, scenario: Scenario, terminal: Terminal) -> None:
    if (held := int(results.summary["episodes"].max())) > scenario.episodes:
        terminal.note(f"the folder already holds {held:,} episodes, and keeps them all.")
    if capped := results.details["capped_cells"]:
        more = f" and {len(capped) - 30:,} more (see {_folder.DETAILS})" if len(capped) > 30 else ""
        terminal.note(
            "these cells hit the cap on episodes before they reached the precision: "
            f"{', '.join(map(str, capped[:30]))}{more}. Raise episodes to carry on."
        )
