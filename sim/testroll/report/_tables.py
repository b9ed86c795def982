"""The tables of the page and the terminal, as text."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Floats
from testroll._format import digits_apart, percent, plain, rounded, with_error
from testroll.report._checks import Check
from testroll.report._labels import KEEP_CONTROL, cell_names, lines_to_beat, marked
from testroll.results._cells import Cells
from testroll.results._comparison import NoTest

_MOST_FAILURES = 10
_MOST_CELLS = 8  # side by side in one table
_NONE = "–"
_SHIPS, _PICKS = "Ships a treatment", "Picks the best"


class Row(NamedTuple):
    name: str
    rule: int | None  # whose colour it carries
    values: dict[str, str]  # by column


class Table(NamedTuple):
    caption: str
    head: list[str]  # the first is that of the rows' names
    rows: list[Row]

    def cells_of(self, row: Row) -> list[str]:
        return [row.values.get(name) or _NONE for name in self.head[1:]]


def rule_table(cells: Cells, untested: NoTest | None) -> Table:
    """With a row for keeping control, and one for `untested` if that is a treatment."""
    errors, exact = cells.mean_error(), cells["exact_regret"]
    columns = {"Test size": [_sizes(sizes) for sizes in cells["test_size"].T]}
    caption = f"Regret in {cells.unit} per episode, ± one standard error."
    if cells.is_staged().any():
        tested = cells.best_known("test_size_mean").mean(axis=0)
        columns["Tested on average"] = [plain(each.round(), 1) for each in tested]
        caption += " A rule that stops early uses its whole test size only at its last look."
    if cells.population["longest_delay"]:
        caption += " Test sizes leave out the units that join the split while outcomes are awaited."
    columns["Simulated regret"] = list(map(with_error, cells.mean(), errors))
    columns["Exact regret"] = list(map(_exact, exact.mean(axis=0), errors))
    if len(cells) > 1:
        worst, worst_errors = cells.worst()
        columns["Worst cell"] = list(map(with_error, worst, worst_errors))
        columns["Exact worst"] = list(map(_exact, exact.max(axis=0), worst_errors))
        caption += (
            " All but the worst are means over the cells. The highest of many simulated cells "
            "tends to overstate the true worst."
        )
    chances = _chances(cells)
    columns |= {name: list(map(_chance, each.mean(axis=0))) for name, each in chances.items()}
    lines = [_without_test(*line) for line in lines_to_beat(cells, untested).items()]
    table = _by_rule(cells, caption, columns, lines)
    # The rows keep both chances, since the terminal always shows that of shipping.
    shown = _telling_chance(cells)
    return table._replace(
        head=[name for name in table.head if name == shown or name not in chances]
    )


def tables_by_cell(cells: Cells, untested: NoTest | None) -> dict[str, Table]:
    """For a small sweep, by heading: what the table of rules averages, with a column a cell."""
    if not 1 < len(cells) <= _MOST_CELLS:
        return {}
    names, tables = cell_names(cells), {}
    source = "Figures are exact where possible, and simulated elsewhere."

    def table(
        caption: str, values: Floats, text: Callable[[float], str], lines: list[Row]
    ) -> Table:
        columns = {name: list(map(text, row)) for name, row in zip(names, values, strict=True)}
        return _by_rule(cells, f"{caption} {source}", columns, lines)

    shown = _telling_chance(cells)
    if (chances := _chances(cells).get(shown)) is not None:
        event = "shipping a treatment" if shown == _SHIPS else "picking the best arm"
        tables[f"The chance of {event}, cell by cell"] = table(
            f"How often each rule ends by {event}.", chances, _chance, []
        )
    lines = [
        Row(name, None, dict(zip(names, map(_three_digits, regrets), strict=True)))
        for name, regrets in lines_to_beat(cells, untested).items()
    ]
    tables["Regret, cell by cell"] = table(
        f"Mean regret in {cells.unit} per episode.", cells.regrets(), _three_digits, lines
    )
    return tables


def tail_table(cell: Cells) -> Table:
    def column(name: str) -> list[str]:
        return list(map(_three_digits, cell[name][0]))

    ends = zip(column("regret_p05"), column("regret_p95"), strict=True)
    wrong = np.where(cell.has_no_regret(), np.nan, cell["error_rate"][0])
    columns = {
        "Mean regret": column("regret_mean"),
        "Wrong rollout": list(map(_chance, wrong)),
        "Design loss, 95th percentile": column("loss_p95"),
        "Design loss, mean of the worst 5%": column("loss_tail_mean"),
        "Realized regret, 5th to 95th percentile": [f"{low} to {high}" for low, high in ends],
    }
    caption = (
        f"A bad day, in {cell.unit}. These are the simulated episodes' own figures, so they carry "
        "Monte Carlo error."
    )
    if cell.setting("arms")[0] == 2:
        caption += " A tied test counts as half a wrong rollout."
    if (binning := cell["quantile_error"].max()) > 1e-9 * np.abs(cell["regret_p95"]).max():
        caption += f" Binning moves a figure by about {plain(binning, 2)} at most."
    # At a fixed state, keeping control has the same design loss in every episode.
    known = [name for name in columns if name.startswith("Design") and cell.is_fixed]
    regret = plain(cell.setting("control_regret")[0], 3)
    line = Row(KEEP_CONTROL, None, dict.fromkeys(["Mean regret", *known], regret))
    return _by_rule(cell, caption, columns, [line] if regret else [])


def arm_table(cell: Cells, featured: dict[str, Any]) -> Table:
    """A column for each arm: its mean, and how often each rule rolls it out."""
    arms = featured["arms"]
    rows = [
        Row(_label(cell, rule), rule, dict(zip(arms, map(_chance, rates), strict=True)))
        for rule in _ranked(cell)
        if (rates := featured["rollout_rates"][rule])
    ]
    caption = "Each arm's true mean" + ("" if cell.is_fixed else ", averaged over the states")
    if rows:
        caption += ", and the share of the simulated episodes in which each rule rolls it out"
        rows.append(Row(KEEP_CONTROL, None, dict.fromkeys(arms, "0%") | {arms[0]: "100%"}))
    digits = digits_apart(featured["arm_means"], 4) if cell.is_fixed else 4
    means = {
        arm: plain(mean, digits) for arm, mean in zip(arms, featured["arm_means"], strict=True)
    }
    return Table(f"{caption}.", ["Arm", *arms], [Row("true mean", None, means), *rows])


def look_table(looks: dict[str, list[Any]]) -> Table:
    rates = looks["stop_rates"]
    columns = {
        "Units by then, at most": [f"{sum(units):,}" for units in looks["units"]],
        "Boundary (z)": [f"{z:.2f}" if z else "any lead" for z in looks["boundaries"]],
        "Stops here": list(map(_chance, rates)),
        "Has stopped by then": list(map(_chance, np.cumsum(rates))),
    }
    rows = [Row(f"{look + 1:,}", None, _at(columns, look)) for look in range(len(rates))]
    caption = "The share of the simulated episodes in which the test ends at each look."
    return Table(caption, ["Look", *columns], rows)


def failure_table(check: Check) -> Table:
    source, count = check.source, len(check.failures)
    rows = [
        Row(
            f"{row['population']}, cell {row['cell']}, {row['rule']}",
            None,
            {
                "Simulated regret": with_error(row["regret_mean"], row["regret_se"]),
                "Claimed": _exact(row[source.regret], row["regret_se"]),
                "Self-check p-value": _p_value(row[source.p_value]),
            },
        )
        for row in check.failures.head(_MOST_FAILURES).to_dict("records")
    ]
    caption = f"The rows that disagree with {source.name}"
    if count > _MOST_FAILURES:
        caption += f": the clearest {_MOST_FAILURES} of {count:,}"
    caption += ". The verdict tests more than mean regret, so a row can fail with these two close."
    return Table(caption, ["Row", "Simulated regret", "Claimed", "Self-check p-value"], rows)


def span(counts: Floats) -> str:
    low, high = int(counts.min()), int(counts.max())
    if low == high:
        return f"{low:,}"
    return f"{low:,} to {high:,}" if high < 10**7 else f"{low:.3g} to {high:.3g}"


def _chances(cells: Cells) -> dict[str, Floats]:
    """By cell and rule, those that the run has."""
    chances = {_SHIPS: cells.best_known("switch_rate"), _PICKS: 1 - cells.best_known("error_rate")}
    return {name: each for name, each in chances.items() if not np.isnan(each).all()}


def _telling_chance(cells: Cells) -> str:
    """Among interchangeable arms, the chance of shipping would pass for that of being right."""
    return _PICKS if cells.has_interchangeable_arms else _SHIPS


def _by_rule(cells: Cells, caption: str, columns: dict[str, list[str]], lines: list[Row]) -> Table:
    rows = [Row(_label(cells, rule), rule, _at(columns, rule)) for rule in _ranked(cells)]
    return Table(caption, ["Rule", *columns], rows + lines)


def _ranked(cells: Cells) -> Iterable[int]:
    """From the lowest regret, with the benchmarks last."""
    means = cells.best_known("regret_mean").mean(axis=0)
    return sorted(range(len(means)), key=lambda rule: (rule in cells.grid.benchmarks, means[rule]))


def _without_test(name: str, regrets: Floats) -> Row:
    values = dict.fromkeys(["Test size", "Tested on average"], "0")
    values |= {"Exact regret": plain(regrets.mean(), 5), "Exact worst": plain(regrets.max(), 5)}
    return Row(name, None, values | {_SHIPS: _chance(name != KEEP_CONTROL)})


def _label(cells: Cells, rule: int) -> str:
    return marked(cells, rule, cells.grid.labels[rule])


def _at(columns: dict[str, list[str]], place: int) -> dict[str, str]:
    return {name: values[place] for name, values in columns.items()}


def _chance(share: float) -> str:
    """A chance that is nearly 0 or 1 does not pass for a certainty."""
    if math.isnan(share):
        return ""
    if 1e-9 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 - 1e-9 else percent(round(share, 3), 3)


def _three_digits(value: float) -> str:
    return plain(value, 3)


def _exact(value: float, error: float) -> str:
    """It has no error of its own, so it keeps about five digits at least."""
    return rounded(value, min(error, abs(value) / 2000) or error) if value else "0"


def _p_value(value: float) -> str:
    """With a true minus sign, at which a line does not break."""
    return (f"{value:.0e}" if value > 1e-99 else "<1e-99").replace("-", "−")


def _sizes(sizes: Floats) -> str:
    return "adaptive" if np.isnan(sizes).all() else span(sizes)
