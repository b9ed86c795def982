"""The tables of the page, the terminal and the notebook, as text."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from testroll._arrays import Floats
from testroll._format import (
    Table,
    chance,
    digits_apart,
    per_arm_text,
    plain,
    rounded,
    span,
    with_error,
)
from testroll.results._cells import Cells, populations
from testroll.results._comparison import KEEP_CONTROL, NoTest, lines_to_beat, no_test
from testroll.runs._folder import Results

SHIPS, _PICKS = "Ships a treatment", "Picks the best"
_MOST_CELLS = 8  # side by side in one table
_MOST_IN_A_NOTEBOOK = 8  # populations

Columns = dict[str, list[str]]  # by heading, with the rows' names first
_chance = partial(chance, precise=True)
_three_digits = partial(plain, digits=3)


def rule_columns(cells: Cells, untested: NoTest | None) -> Columns:
    """The rules in the scenario's order, then keeping control, and `untested` if it ships."""
    lines = lines_to_beat(cells, untested)
    errors, zeros, blanks = cells.mean_error(), ["0"] * len(lines), [""] * len(lines)
    ships = [float(name != KEEP_CONTROL) for name in lines]

    def exact(over_cells: Callable[..., Any], errors: Floats) -> list[str]:
        without_test = [plain(over_cells(regrets), 5) for regrets in lines.values()]
        return [*map(exact_text, over_cells(cells.exact, axis=0), errors), *without_test]

    sizes = ["adaptive" if np.isnan(each).all() else span(each) for each in cells["test_size"].T]
    columns = {"Rule": [*cells.marked(), *lines], "Test size": sizes + zeros}
    if cells.is_staged().any():
        tested = cells.best_known("test_size_mean").mean(axis=0)
        columns["Tested on average"] = [plain(each.round(), 1) for each in tested] + zeros
    if cells.has_costs:
        costs = cells.exact - cells["exact_regret"]
        costs = np.where(np.isnan(costs), cells["cost_mean"], costs).mean(axis=0)
        switch = cells.costs[:, 2].mean()
        columns["Costs"] = list(map(_three_digits, [*costs, *np.multiply(ships, switch)]))
    columns[f"Simulated {cells.measure}"] = [*map(with_error, cells.mean(), errors), *blanks]
    columns[f"Exact {cells.measure}"] = exact(np.mean, errors)
    if len(cells) > 1:
        worst, worst_errors = cells.worst()
        columns["Worst cell"] = [*map(with_error, worst, worst_errors), *blanks]
        columns["Exact worst"] = exact(np.max, worst_errors)
    for name, each in _chances(cells).items():
        columns[name] = list(map(_chance, each.mean(axis=0)))
        columns[name] += map(_chance, ships) if name == SHIPS else blanks
    return columns


def rule_table(cells: Cells, untested: NoTest | None) -> Table:
    columns = rule_columns(cells, untested)
    columns["Rule"][: len(cells.grid.labels)] = cells.marked(cells.grid.labels)
    columns.pop(SHIPS if _telling_chance(cells) == _PICKS else _PICKS, None)
    caption = f"{cells.measure.capitalize()} in {cells.unit} per episode, ± one standard error."
    if cells.has_costs:
        caption += " Net regret is regret plus costs, and its standard errors are upper bounds."
    if cells.is_staged().any():
        caption += " A rule that stops early uses its whole test size only at its last look."
    if cells.population["longest_delay"]:
        caption += " Test sizes leave out the units that join the split while outcomes are awaited."
    if len(cells) > 1:
        caption += (
            " All but the worst are means over the cells. The highest of many simulated cells "
            "tends to overstate the true worst."
        )
    return _ranked(cells, columns, caption)


def run_table(results: Results) -> Table:
    """For a notebook: each rule's mean over the cells of each of the first populations."""
    groups, rows = populations(results), []
    for cells in groups[:_MOST_IN_A_NOTEBOOK]:
        columns = rule_columns(cells, no_test(cells))
        shown = ("Rule", "Test size", f"Simulated {cells.measure}", f"Exact {cells.measure}")
        for name, *figures in _ranked(cells, {each: columns[each] for each in shown}, "").rows:
            rows.append([f"{cells.name}: {name}" if groups[1:] else name, *figures])
    caption = f"The run in {results.folder}: mean regret per episode, ± one standard error."
    if any(cells.has_costs for cells in groups):
        caption += " Costs are added to it."
    if len(groups) > _MOST_IN_A_NOTEBOOK:
        caption += f" The first {_MOST_IN_A_NOTEBOOK} populations are shown. `summary` has all."
    return Table(["Rule", "Test size", "Simulated regret", "Exact regret"], rows, caption)


def tables_by_cell(cells: Cells, untested: NoTest | None) -> dict[str, Table]:
    """For a small sweep, by heading: what the table of rules averages, with a column a cell."""
    if not 1 < len(cells) <= _MOST_CELLS:
        return {}

    def table(caption: str, values: Floats, text: Callable[[float], str], *lines: str) -> Table:
        columns = {"Rule": [*cells.marked(), *lines]}
        columns |= zip(cells.names(), (list(map(text, row)) for row in values), strict=True)
        source = "Figures are exact where possible, and simulated elsewhere."
        return _ranked(cells, columns, f"{caption} {source}")

    tables, shown, lines = {}, _telling_chance(cells), lines_to_beat(cells, untested)
    if (chances := _chances(cells).get(shown)) is not None:
        event = "shipping a treatment" if shown == SHIPS else "picking the best arm"
        caption = f"How often each rule ends by {event}."
        tables[f"The chance of {event}, cell by cell"] = table(caption, chances, _chance)
    regrets = np.column_stack([cells.regrets(), *lines.values()])
    heading = f"{cells.measure.capitalize()}, cell by cell"
    caption = f"Mean {cells.measure} in {cells.unit} per episode."
    return tables | {heading: table(caption, regrets, _three_digits, *lines)}


def tail_table(cell: Cells) -> Table:
    def column(name: str) -> list[str]:
        return list(map(_three_digits, cell[name][0]))

    ends = zip(column("regret_p05"), column("regret_p95"), strict=True)
    wrong = np.where(cell.has_no_regret(), np.nan, cell["error_rate"][0])
    columns = {
        "Rule": cell.marked(),
        "Mean regret": column("regret_mean"),
        "Wrong rollout": list(map(_chance, wrong)),
        "Design loss, 95th percentile": column("loss_p95"),
        "Design loss, mean of the worst 5%": column("loss_tail_mean"),
        "Realized regret, 5th to 95th percentile": [f"{low} to {high}" for low, high in ends],
    }
    if regret := _three_digits(cell.setting("control_regret")[0]):
        loss = regret if cell.is_fixed else ""  # at a fixed state every episode has the same
        line = [KEEP_CONTROL, regret, "", loss, loss, ""]
        columns = {name: [*columns[name], text] for name, text in zip(columns, line, strict=True)}
    caption = (
        f"A bad day, in {cell.unit}{' before costs' if cell.has_costs else ''}. These are the "
        "simulated episodes' own figures, so they carry Monte Carlo error."
    )
    if cell.setting("arms")[0] == 2:
        caption += " A tied test counts as half a wrong rollout."
    if (binning := cell["quantile_error"].max()) > 1e-9 * np.abs(cell["regret_p95"]).max():
        caption += f" Binning moves a figure by about {plain(binning, 2)} at most."
    return _ranked(cell, columns, caption)


def arm_table(cell: Cells, featured: dict[str, Any]) -> Table:
    """A column for each arm: its mean, and how often each rule rolls it out."""
    arms, means, labels = featured["arms"], featured["arm_means"], cell.marked()
    rows = [
        [labels[rule], *map(_chance, rates)]
        for rule in ranking(cell)
        if (rates := featured["rollout_rates"][rule])
    ]
    caption = "Each arm's true mean" + ("" if cell.is_fixed else ", averaged over the states")
    if rows:
        caption += ", and the share of the simulated episodes in which each rule rolls it out"
        rows.append([KEEP_CONTROL, "100%", *["0%"] * len(arms[1:])])
    digits = digits_apart(means, 4) if cell.is_fixed else 4
    first = ["true mean", *(plain(mean, digits) for mean in means)]
    return Table(["Arm", *arms], [first, *rows], f"{caption}.")


def boundary_table(looks: dict[str, list[Any]]) -> Table:
    """From a design's `looks_record`. A run folder keeps it too, with the `stop_rates`."""
    units = looks["units"]
    zs = looks["lower"], looks["upper"], looks["between"]
    lower, upper, between = (["" if z is None else f"{z + 0.0:.3f}" for z in each] for each in zs)
    columns = {
        "Look": [f"{look + 1:,}" for look in range(len(units))],
        "Per arm": list(map(per_arm_text, units)),
        "In all, at most": [f"{sum(look):,}" for look in units],
        "Lower z": lower,
        "Upper z": [*upper[:-1], upper[-1] if looks["upper"][-1] != 0 else "any lead"],
    }
    caption = (
        "z is a treatment's lead over control in standard errors. A treatment is out at or below "
        "the lower z, and control at or above the upper. At the last look a treatment must pass "
        "the upper z to be rolled out. A dash is no boundary."
    )
    if any(between):
        columns["Between"] = between
        caption += " A treatment that trails the best one by a z under Between is out too."
    if rates := looks.get("stop_rates"):
        columns["Stops here"] = list(map(_chance, rates))
        columns["Has stopped by then"] = list(map(_chance, np.cumsum(rates)))
        caption += " The last two columns are shares of the simulated episodes."
    return Table.of(columns, caption, blank="–")


def exact_text(value: float, error: float) -> str:
    """It has no error of its own, so it keeps about five digits at least."""
    return rounded(value, min(error, abs(value) / 2000) or error) if value else "0"


def ranking(cells: Cells) -> list[int]:
    """From the lowest regret, with the benchmarks last."""
    means = np.nan_to_num(cells.regrets().mean(axis=0), nan=np.inf)
    return sorted(range(len(means)), key=lambda rule: (rule in cells.grid.benchmarks, means[rule]))


def _chances(cells: Cells) -> dict[str, Floats]:
    """By cell and rule, those that the run has."""
    chances = {SHIPS: cells.best_known("switch_rate"), _PICKS: 1 - cells.best_known("error_rate")}
    return {name: each for name, each in chances.items() if not np.isnan(each).all()}


def _telling_chance(cells: Cells) -> str:
    """Among interchangeable arms, the chance of shipping would pass for that of being right."""
    return _PICKS if cells.has_interchangeable_arms and not cells.has_costs else SHIPS


def _ranked(cells: Cells, columns: Columns, caption: str) -> Table:
    """The rules' rows in the order of `ranking`, and then any others."""
    header, rows, _ = Table.of(columns, caption, blank="–")
    order = ranking(cells)
    return Table(header, [*(rows[rule] for rule in order), *rows[len(order) :]], caption)
