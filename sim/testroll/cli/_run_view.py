"""What `testroll run` and `testroll report` print."""

import numpy as np

from testroll._format import counted
from testroll.cli._output import say, table
from testroll.report._answer import answer
from testroll.report._labels import named
from testroll.report._tables import Row, arm_table, rule_table
from testroll.results._cells import Cells, populations
from testroll.results._comparison import NoTest, lowest_mean, no_test
from testroll.runs._folder import REPORT, Results

_MOST_ROWS = 30
_MOST_POPULATIONS = 12
# The page's columns that the terminal has room for, and their headings here.
_SIZES = {"Test size": "test size", "Tested on average": "on average"}
_CELL = _SIZES | {
    "Simulated regret": "simulated regret",
    "Exact regret": "exact regret",
    "Ships a treatment": "ships",
}
_DIGEST = _SIZES | {
    "Simulated regret": "simulated mean",
    "Exact regret": "exact mean",
    "Worst cell": "worst cell",
}


def show_run(results: Results) -> bool:
    """Returns False if simulation and exact engine disagree."""
    summary, groups = results.summary, populations(results)
    if len(groups) > _MOST_POPULATIONS:
        every = groups[0].only(np.arange(results.manifest["cells"]))
        say(f"All {len(groups):,} populations: regret over {len(every):,} cells", "bold")
        _show_rules(every, _DIGEST, None)
    else:
        for cells in groups:
            _show_population(cells, is_brief=len(summary) > _MOST_ROWS)

    counts = summary["verdict"].value_counts()
    agreeing, disagreeing = counts.get("agrees", 0), counts.get("disagrees", 0)
    if disagreeing:
        first = summary.loc[summary["verdict"] == "disagrees", "cell"].iloc[0]
        say(
            f"Simulation and exact engine DISAGREE in {disagreeing:,} of {len(summary):,} rows, "
            f"first in cell {first}. Do not rely on these numbers. Chance does this in one run "
            "in 1,000: if another seed repeats it, it is a fault in testroll.",
            "bold red",
        )
    elif np.isinf(summary["detectable"]).any():
        say("There are too few episodes to check the simulation against the exact engine.")
    elif agreeing:
        rows = f"all {agreeing:,} rows that have" if agreeing > 1 else "the one row that has"
        say(f"Self-check: simulation and exact engine agree in {rows} an exact value.")
    page = results.folder / REPORT
    say(f"Report: {page}" if page.exists() else f"Run folder: {results.folder}", wrap=False)
    return not disagreeing


def _show_population(cells: Cells, is_brief: bool) -> None:
    say(cells.name, "bold")
    say(answer(cells))
    say()
    if is_brief and len(cells) > 1:
        say(f"Mean regret over {len(cells):,} cells:")
        _show_rules(cells, _DIGEST, no_test(cells))
    else:
        for cell in (cells.only([number]) for number in cells.numbers):
            say(f"At {cell.where(0)} ({counted(cell.setting('episodes')[0], 'episode')}):")
            _show_rules(cell, _CELL, no_test(cell))
    _show_arms(cells)


def _show_rules(cells: Cells, headings: dict[str, str], untested: NoTest | None) -> None:
    """In the scenario's order, so that the tables of a sweep line up."""
    found = rule_table(cells, untested)
    columns = [name for name in headings if name in found.rows[0].values]

    def line(row: Row) -> list[str]:
        verdicts = set() if row.rule is None else set(cells["verdict"][:, row.rule])
        verdict = next(
            (word for word in ("disagrees", "agrees", "no_exact") if word in verdicts), ""
        )
        values = {"Worst cell": row.values.get("Exact worst", "")} | row.values
        return [row.name, *(values.get(name, "") for name in columns), verdict]

    rows = sorted(found.rows, key=lambda row: np.inf if row.rule is None else row.rule)
    table(["rule", *(headings[name] for name in columns), "self-check"], map(line, rows))
    say()


def _show_arms(cells: Cells) -> None:
    """A control and one treatment are already in the table's title and its column `ships`."""
    if not cells.featured or cells.featured["arms"] == ["control", "treatment"]:
        return
    if cells.has_interchangeable_arms:
        return
    cell = cells.only([cells.featured["cell"]])
    means, *rollouts = arm_table(cell, cells.featured).rows
    best = lowest_mean(cells).winner if cells.grid.candidates else -1
    columns = {"mean": means.values}
    columns |= {f"rolled out by {named(cells, best)}": r.values for r in rollouts if r.rule == best}
    if len(cells) > 1:
        say(f"The arms in the hardest cell, at {cell.where(0)}:")
    rows = ([arm, *(values[arm] for values in columns.values())] for arm in means.values)
    table(["arm", *columns], rows, text=(0, 2) if len(columns) > 1 else (0,))
    say()
