"""The page's tables, as text."""

import math
from typing import NamedTuple

import numpy as np

from testroll._arrays import Floats
from testroll._format import plain, rounded, with_error
from testroll.report._checks import Check, percent
from testroll.results._cells import Cells

_MOST_FAILURES = 10
_NONE = "–"


class Row(NamedTuple):
    name: str
    rule: int | None  # whose colour it carries
    values: list[str]


class Table(NamedTuple):
    caption: str
    head: list[str]
    rows: list[Row]


def rule_table(cells: Cells) -> Table:
    means, errors, exact = cells.mean(), cells.mean_error(), cells["exact_regret"]
    columns = {
        "Test size": [_sizes(sizes) for sizes in cells["test_size"].T],
        "Mean regret": list(map(with_error, means, errors)),
        "Exact mean": list(map(_exact, exact.mean(axis=0), errors)),
    }
    caption = f"Regret in {cells.unit} per episode, ± one standard error."
    if len(cells) > 1:
        worst, worst_errors = cells.worst()
        columns["Worst cell"] = list(map(with_error, worst, worst_errors))
        columns["Exact worst"] = list(map(_exact, exact.max(axis=0), worst_errors))
        caption += " The highest of many simulated cells tends to overstate the true worst."
    return _by_rule(cells, caption, columns, means)


def tail_table(cell: Cells, order: Floats) -> Table:
    def column(name: str) -> list[str]:
        return [plain(value, 3) for value in cell[name][0]]

    ends = zip(column("regret_p05"), column("regret_p95"), strict=True)
    columns = {
        "Wrong rollout": [
            _NONE if math.isnan(rate) or cell.has_no_regret() else percent(rate)
            for rate in cell["error_rate"][0]
        ],
        "Design loss, 95th percentile": column("loss_p95"),
        "Design loss, mean of the worst 5%": column("loss_tail_mean"),
        "Realized regret, 5th to 95th percentile": [f"{low} to {high}" for low, high in ends],
    }
    caption = (
        f"A bad day, in {cell.unit}. These are the simulated episodes' own figures, so they carry "
        "Monte Carlo error. A tied test counts as half a wrong rollout."
    )
    if (binning := cell["quantile_error"].max()) > 1e-9 * np.abs(cell["regret_p95"]).max():
        caption += f" Binning moves a figure by about {plain(binning, 2)} at most."
    return _by_rule(cell, caption, columns, order)


def failure_table(check: Check) -> Table:
    claim, count = check.claim, len(check.failures)
    rows = [
        Row(
            f"{row['population']}, cell {row['cell']}, {row['rule']}",
            None,
            [
                with_error(row["regret_mean"], row["regret_se"]),
                _exact(row[claim.regret], row["regret_se"]),
                _p_value(row[claim.p_value]),
            ],
        )
        for row in check.failures.head(_MOST_FAILURES).to_dict("records")
    ]
    caption = f"The rows that disagree with {claim.name}"
    if count > _MOST_FAILURES:
        caption += f": the clearest {_MOST_FAILURES} of {count:,}"
    caption += ". The verdict tests more than mean regret, so a row can fail with these two close."
    return Table(caption, ["Row", "Simulated regret", "Claimed", "p-value"], rows)


def _by_rule(cells: Cells, caption: str, columns: dict[str, list[str]], order: Floats) -> Table:
    """From the lowest in `order`, with the benchmarks last."""
    grid = cells.grid
    rules = sorted(range(len(order)), key=lambda rule: (rule in grid.benchmarks, order[rule]))
    rows = [
        Row(grid.title(rule), rule, [values[rule] for values in columns.values()]) for rule in rules
    ]
    return Table(caption, ["Rule", *columns], rows)


def _exact(value: float, error: float) -> str:
    return max(rounded(value, error), plain(value, 4), key=len) or _NONE


def _p_value(value: float) -> str:
    """With a true minus sign, at which a line does not break."""
    return (f"{value:.0e}" if value > 1e-99 else "<1e-99").replace("-", "−")


def _sizes(sizes: Floats) -> str:
    return "adaptive" if np.isnan(sizes).all() else span(sizes)


def span(counts: Floats) -> str:
    low, high = int(counts.min()), int(counts.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
