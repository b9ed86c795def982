"""Mean regret: rule by rule, and along a swept parameter."""

import math

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes

from testroll._arrays import Floats
from testroll.report import _style
from testroll.report._lettering import wrapped
from testroll.report._style import INK, Plot, key, look
from testroll.results._cells import Cells

_MOST_PANELS = 6
_MOST_POINTS = 41  # on one line


def by_rule(cells: Cells, kind: str) -> Plot:
    exact = cells["exact_regret"]
    panels = [("Mean regret", cells.mean(), cells.mean_error(), exact.mean(axis=0))]
    if len(cells) > 1:
        panels.append(("Regret in the worst cell", *cells.worst(), exact.max(axis=0)))
    order = [int(rule) for rule in np.argsort(cells.mean(), kind="stable")]
    is_tall = any("\n" in _style.rule_name(cells, rule, 22) for rule in order)
    figure, axes = _style.new_figure(
        f"{cells.name}: regret by rule" + (f", over {len(cells):,} cells" * (len(cells) > 1)),
        1.0 + len(order) * (0.38 if is_tall else 0.25),
        columns=len(panels),
        sharey=True,
    )
    for ax, (name, means, errors, exacts) in zip(axes, panels, strict=True):
        rows = np.arange(len(order))
        ax.hlines(rows, 0, means[order], "#dddddd", linewidth=1, zorder=1)
        ax.plot(exacts[order], rows, "|", color=INK, ms=14, zorder=2)
        for row, rule in enumerate(order):
            _style.draw_estimates(ax, rule, means[rule], row, xerr=errors[rule])
        ax.set_xlabel(_style.regret_label(cells, name))
        ax.grid(axis="y", visible=False)
        _style.number_axis(ax.xaxis, ticks=8 // len(panels))
    _style.name_rows(axes[0], cells, order)
    entries = [(key(_style.GREY, "o", "-"), "simulated, with 95% interval")]
    if not np.isnan(exact.mean(axis=0)).all():
        entries.append((key(INK, "|", ms=12), "exact"))
    _style.add_legend(figure, entries)
    return Plot(
        kind,
        figure,
        f"Dot plot of each rule's mean regret for {cells.name}. The table has the same numbers.",
        "Lower is better. An interval may be narrower than its marker. Rules meet the same units, "
        "so judge a difference by the paired error in the text, not by whether intervals overlap.",
    )


def along_sweep(cells: Cells) -> Plot | None:
    """None unless a numeric parameter and a few panels give every cell a point of its own."""
    numeric = [name for name in cells.varying if cells.is_numeric(name)]
    if not numeric or len(cells.split(cells.varying)) < len(cells):
        return None
    column = max(numeric, key=lambda name: (len(cells.levels(name)), name != "size"))
    panels = cells.split([name for name in cells.varying if name != column])
    if len(panels) > _MOST_PANELS:
        return None
    rules, left_out = _style.shown_rules(cells)
    columns = 1 if len(panels) <= 2 else 2
    rows = math.ceil(len(panels) / columns)
    figure, axes = _style.new_figure(
        f"{cells.name}: regret against {column}", 1.3 + 2.2 * rows, rows, columns
    )
    for ax, (title, part) in zip(axes, panels.items(), strict=False):
        _draw_lines(ax, part.only(part.numbers[np.argsort(part.setting(column))]), column, rules)
        _style.number_axis(ax.xaxis, column, 6 if columns == 1 else 4)
        ax.set_title(wrapped(title, 66 // columns, 3), loc="left")
        ax.set_xlabel(wrapped(_style.parameter_label(cells, column), 66 // columns))
        ax.set_ylabel(_style.regret_label(cells))
    for ax in axes[len(panels) :]:
        ax.remove()
    _style.add_legend(figure, [(key(*look(rule)), cells.grid.title(rule)) for rule in rules])
    caption = (
        "Points are simulated, with 95% intervals that may be narrower than the marker. Lines join "
        "the exact values at the cells tried; a rule with no exact value has no line."
    )
    if len(cells.levels(column)) > _MOST_POINTS:
        caption += " Only an even spread of the points is drawn."
    if len(panels) > 1:
        caption += " Each panel has its own vertical scale."
    alt = f"Line chart of each rule's mean regret against {column} for {cells.name}."
    return Plot("regret", figure, alt, caption + left_out)


def _draw_lines(ax: Axes, cells: Cells, column: str, rules: list[int]) -> None:
    x = cells.setting(column).astype(float)
    means, errors, exact = cells["regret_mean"], cells["regret_se"], cells["exact_regret"]
    dots = np.linspace(0, len(x) - 1, min(len(x), _MOST_POINTS)).round().astype(int)
    for rule in rules:
        color, _, linestyle = look(rule)
        if not (unknown := np.isnan(exact[:, rule])).all():
            sns.lineplot(
                x=x,
                y=exact[:, rule],
                units=np.cumsum(unknown),  # breaks the line where there is no exact value
                estimator=None,
                color=color,
                linestyle=linestyle,
                linewidth=1.2,
                ax=ax,
            )
        _style.draw_estimates(ax, rule, x[dots], means[dots, rule], 4, yerr=errors[dots, rule])
    if _is_geometric(x):
        ax.set_xscale("log")
    if _style.spans_decades(np.fmin(means, exact)[:, rules]):
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    _style.number_axis(ax.yaxis)


def _is_geometric(rising: Floats) -> bool:
    """Whether the values are spread more evenly on a logarithmic scale."""
    if not _style.spans_decades(rising, 20):
        return False
    linear, logarithmic = (np.diff(each).max() / np.ptp(each) for each in (rising, np.log(rising)))
    return bool(logarithmic < linear)
