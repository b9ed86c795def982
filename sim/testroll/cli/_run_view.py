"""What `testroll run` and `testroll report` print."""

import sys

import numpy as np

from testroll._format import Table, counted, printable
from testroll._terminal import say, show
from testroll.report._answer import answer, how_plan_holds_up
from testroll.report._checks import checks
from testroll.report._tables import SHIPS, arm_table, rule_columns
from testroll.results._cells import Cells, populations
from testroll.results._comparison import Lead, NoTest, no_test
from testroll.runs._folder import REPORT, Results

_MOST_ROWS = 30
_MOST_POPULATIONS = 12


def write_report(results: Results) -> None:
    """seaborn does without these parts of SciPy, which no figure needs and which take a second to
    import. Only a command may keep them from it, since a caller's own plots might need them.
    """
    hidden = {"scipy.stats", "scipy.cluster"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        from testroll.report import _page
    finally:
        for name in hidden:
            del sys.modules[name]
    _page.write_report(results)


def show_run(results: Results) -> bool:
    """Returns False if simulation and exact engine disagree."""
    summary, groups = results.summary, populations(results)
    if plan := how_plan_holds_up(groups):
        say("How your plan holds up", "bold")
        say(plan.caption)
        show(plan, text=(0, 3))
    if len(groups) > _MOST_POPULATIONS:
        every = groups[0].only(np.arange(results.manifest["cells"]))
        say(f"All {len(groups):,} populations: {every.measure} over {len(every):,} cells", "bold")
        _show_rules(every, None)
    else:
        for cells in groups:
            _show_population(cells, is_brief=len(summary) > _MOST_ROWS)

    check = checks(summary)[0]
    if disagrees := check.verdict == "disagrees":
        first = f"The first is in cell {check.failures['cell'].min()}."
        say(f"{check.headline.upper()} {first} {check.detail}", "bold red")
    else:
        say(f"Self-check: {check.headline} {check.detail}")
    page = results.folder / REPORT
    print(printable(f"Report: {page}" if page.exists() else f"Run folder: {results.folder}"))
    return not disagrees


def _show_population(cells: Cells, is_brief: bool) -> None:
    say(cells.name, "bold")
    say(answer(cells))
    say()
    if is_brief and len(cells) > 1:
        say(f"Mean {cells.measure} over {len(cells):,} cells:")
        _show_rules(cells, no_test(cells))
    else:
        for cell in (cells.only([number]) for number in cells.numbers):
            say(f"At {cell.where()} ({counted(cell.setting('episodes')[0], 'episode')}):")
            _show_rules(cell, no_test(cell))
    _show_arms(cells)


def _show_rules(cells: Cells, untested: NoTest | None) -> None:
    """The page's columns that fit, in the scenario's order so that a sweep's tables line up."""
    found, is_sweep = rule_columns(cells, untested), len(cells) > 1
    headings = {"Rule": "rule", "Test size": "test size", "Tested on average": "on average"}
    headings |= {} if is_sweep else {"Costs": "costs"}
    figure = "mean" if is_sweep else cells.measure.split()[0]
    headings |= {
        f"{kind} {cells.measure}": f"{kind.lower()} {figure}" for kind in ("Simulated", "Exact")
    }
    headings |= {"Worst cell": "worst cell"} if is_sweep else {SHIPS: "ships"}
    if is_sweep:
        worst = zip(found["Worst cell"], found["Exact worst"], strict=True)
        found["Worst cell"] = [simulated or exact for simulated, exact in worst]
    columns = {heading: found[name] for name, heading in headings.items() if name in found}
    gravest = ("disagrees", "agrees", "no_exact")
    columns["self-check"] = [min(set(each), key=gravest.index) for each in cells["verdict"].T]
    show(Table.of(columns))


def _show_arms(cells: Cells) -> None:
    """A control and one treatment are already in the table's title and its column `ships`."""
    featured, usual = cells.featured, ["control", "treatment"]
    if not featured or featured["arms"] == usual or cells.has_interchangeable_arms:
        return
    cell = cells.only([featured["cell"]])
    (_, *arms), ((_, *means), *rollouts), _ = arm_table(cell, featured)
    columns = {"arm": arms, "mean": means}
    best = Lead(cells).winner if cells.grid.candidates else None
    for label, *shares in rollouts:
        if best is not None and label == cells.grid.short_labels[best]:
            columns[f"rolled out by {cells.named(best)}"] = shares
    if len(cells) > 1:
        say(f"The arms in the hardest cell, at {cell.where()}:")
    show(Table.of(columns), text=(0, 2) if len(columns) > 2 else (0,))
