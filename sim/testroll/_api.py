"""The functions at the package root."""

import copy
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from testroll._errors import InputError
from testroll._format import ShownAsTable, Table
from testroll._job import run_job
from testroll._terminal import Terminal
from testroll.inputs._options import Count, Flag, Options, parse_path
from testroll.planning import _design
from testroll.results._formula import Formula
from testroll.runs._folder import Results, read_results
from testroll.runs._replay import read_episodes
from testroll.scenario._load import Source, load

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PathLike = str | os.PathLike[str]


class _Arguments(Options):
    report: Flag = True
    quiet: Flag = False
    cell: Count = 0


def run(
    scenario: Source,
    *,
    out: _PathLike | None = None,
    episodes: int | str | None = None,
    seed: int | str | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    report: bool = True,
    formula: Formula | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Plays a scenario, or resumes it, and returns the summary: a row per cell and rule.

    Args:
        scenario: The path of a YAML file, or the same keys as a dict.
        out: The run folder. It defaults to runs/<name>-<hash>, and is in `attrs["folder"]`.
        episodes: Overrides the scenario's episodes per cell.
        seed: Overrides the scenario's seed.
        jobs: Worker processes. The default is all cores, if the job is large enough to gain.
        scheduler: A Dask scheduler's address, or a Dask client, to play on instead.
        report: Whether to write report.html and its figures.
        formula: A function of (size, test_size, state) that claims to give the expected regret.
            It is judged against the simulation, in the `formula_` columns.
        quiet: Whether to keep notes and progress off standard error.

    Raises:
        InputError: The scenario, a data file or the folder is not usable.
        RunError: The run stopped. The same call resumes it.
    """
    switches = _Arguments.parse({"report": report, "quiet": quiet})
    if not (formula is None or callable(formula)):
        raise InputError("formula must be a function of (size, test_size, state).")
    results = run_job(
        load(scenario, episodes=episodes, seed=seed),
        Terminal(quiet=switches.quiet),
        out=None if out is None else parse_path(out, "out"),
        jobs=jobs,
        scheduler=scheduler,
        report=_write_report if switches.report else None,
        formula=formula,
    )
    if disagreeing := (results.summary["verdict"] == "disagrees").sum():
        message = f"simulation and exact engine disagree in {disagreeing:,} rows of the summary"
        warnings.warn(message, stacklevel=2)
    return Run(results).summary


def _write_report(results: Results) -> None:
    from testroll.report._page import write_report  # which imports seaborn

    write_report(results)


def design(
    size: int | str,
    rules: str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None = None,
    *,
    rates: Sequence[float | str] | None = None,
    arms: int = 2,
) -> pd.DataFrame:
    """Each rule's test size and worst-case regret, as `testroll design` gives them.

    `rules` are written as in a scenario, such as "wmb: {grid: 0.01}" or {"fraction": 0.2}. `rates`
    narrows the states to those with every rate in (low, high). `attrs["states"]` describes the
    states scored on, and `attrs["notes"]` holds any remarks.
    """
    designs = _design.design(size, rules, rates, arms)
    optional = ["worst_regret", "worst_control", "worst_treatment", "prior_regret"]
    frame = pd.DataFrame(designs.rows).astype(dict.fromkeys(optional, float))
    frame.attrs.update(states=str(designs.states), notes=designs.notes)
    return frame


class Run(ShownAsTable):
    """A finished run, as `load_run` opens it."""

    def __init__(self, _results: Results) -> None:
        self._results = _results

    def __repr__(self) -> str:
        return f"<testroll run in {self.folder}>"

    def _table(self) -> Table:
        from testroll.report._tables import run_table

        return run_table(self._results)

    @property
    def folder(self) -> Path:
        return self._results.folder

    @property
    def manifest(self) -> dict[str, Any]:
        return copy.deepcopy(self._results.manifest)

    @property
    def summary(self) -> pd.DataFrame:
        """A row per cell and rule, as in summary.csv."""
        frame = self._results.summary.copy()
        frame.attrs["folder"] = str(self.folder)
        return frame

    @property
    def pairs(self) -> pd.DataFrame:
        """The paired differences in regret, as in pairs.csv."""
        return self._results.pairs.copy()

    def episodes(self, cell: int = 0) -> pd.DataFrame:
        """A cell's single episodes, played again from the seed: a row for each episode and rule.

        The columns are those of `testroll episodes`, which is needed past 5,000,000 rows. The
        run's data files must be in place, and its policies registered.
        """
        return read_episodes(self._results, _Arguments.parse({"cell": cell}).cell)

    def figures(self) -> "dict[str, Figure]":
        """The report's figures, drawn afresh, by the stems of their files."""
        from testroll.report._page import draw_figures

        return draw_figures(self._results)


def load_run(folder: _PathLike) -> Run:
    """Opens a finished run folder. The scenario's data files need not be there."""
    return Run(read_results(parse_path(folder, "folder")))
