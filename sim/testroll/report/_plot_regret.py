"""Mean regret: rule by rule, and along a swept parameter."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from testroll._arrays import Floats
from testroll._format import plain
from testroll.report import _axes, _style
from testroll.report._lettering import wrapped
from testroll.report._style import GREY, INK, Legend, Plot, RuleStyle, Styles, symbol
from testroll.results._cells import Cells

_MOST_PANELS = 6
_MOST_POINTS = 41  # on one line
_MARK = 0.09  # inches between a row's name and its line
_DWARFS = 30  # on a linear scale, a regret so many times another hides it
_FAR_ABOVE = 2  # a line to beat so many times the highest regret would squash the rules together
_PINNED = (0.1, 0.23)  # of a panel's height: how far up such a line goes, and its label ends


def by_rule(cells: Cells, kind: str) -> Plot:
    exact, references = cells["exact_regret"], _style.references(cells)
    panels: list[tuple[str, Floats, Floats, Any]]
    panels = [("Mean regret", cells.mean(), cells.mean_error(), np.mean)]
    if len(cells) > 1:
        panels.append(("Worst cell", *cells.worst(), np.max))
    order = [int(rule) for rule in np.argsort(cells.mean(), kind="stable")]
    styles, names = _style.rule_styles(cells), list(_style.rule_names(cells, order).values())
    rows, height = _axes.stack_rows(names, _MARK)
    title = f"{cells.name}: regret by rule" + (f", over {len(cells):,} cells" * (len(cells) > 1))
    figure, axes = _style.new_figure(title, height + 0.75, columns=len(panels))
    for ax, (name, means, errors, over_cells) in zip(axes, panels, strict=True):
        ax.hlines(rows, 0, means[order], "#cccccc", linewidth=1, zorder=1)
        ax.plot(over_cells(exact, axis=0)[order], rows, "|", color=INK, ms=11, zorder=2)
        for row, rule in zip(rows, order, strict=True):
            style = styles.get(rule, RuleStyle(GREY, "."))
            _style.draw_estimates(ax, style, means[rule], row, xerr=errors[rule])
        for each in references:
            ax.axvline(over_cells(each.regrets), **each.style)
        drawn = np.append(means, [over_cells(each.regrets) for each in references])
        if drawn.min() > 0 and drawn.max() > _DWARFS * means.min():
            ax.set(xscale="log", xlim=(drawn.min() / 2, drawn.max() * 1.5))
            name += ", log scale"
        ax.set_xlabel(f"{name}\n({cells.unit})")
        _axes.number_axis(ax.xaxis, ticks=6 // len(panels))
    _axes.name_rows(axes, names, _MARK)
    entries: Legend = [(symbol(GREY, "o", "-"), "simulated")]
    if not np.isnan(exact.mean(axis=0)).all():
        entries.append((symbol(INK, "|", ms=11), "exact"))
    _style.add_legend(figure, entries + [each.legend_entry() for each in references])
    return Plot(
        kind,
        figure,
        f"Dot plot of each rule's mean regret for {cells.name}. The table has the same numbers.",
        "Lower regret is better. The 95% intervals may be narrower than the markers. Rules meet "
        "the same states, so judge a difference by the paired error in the text, and not by "
        "whether intervals overlap.",
    )


def along_sweep(cells: Cells) -> Plot | None:
    """None unless a numeric parameter and a few panels give every cell a point of its own."""
    numeric = [name for name in cells.varying if cells.is_numeric(name)]
    if not numeric:
        return None
    column = max(numeric, key=lambda name: (len(cells.levels(name)), name != "size"))
    if len(cells) > _MOST_PANELS * len(cells.levels(column)):
        return None
    panels = cells.split([name for name in cells.varying if name != column])
    has_repeats = any(len(part.levels(column)) < len(part) for part in panels.values())
    if has_repeats or len(panels) > _MOST_PANELS:
        return None
    styles, references = _style.rule_styles(cells), _style.references(cells)
    title = f"{cells.name}: regret against {column}"
    figure, axes = _style.new_figure(title, 1 + 2.1 * len(panels), len(panels))
    parts = [part.only(part.numbers[np.argsort(part.setting(column))]) for part in panels.values()]
    for ax, name, part in zip(axes, panels, parts, strict=True):
        places = np.searchsorted(cells.numbers, part.numbers)
        own = [each._replace(regrets=each.regrets[places]) for each in references]
        _draw_lines(ax, part, column, styles, own)
        _axes.number_axis(ax.xaxis, column)
        ax.set_title(wrapped(name, _style.LINE - 8, 3), loc="left")
        ax.set_ylabel(_axes.regret_label(cells))
    axes[-1].set_xlabel(wrapped(_axes.parameter_label(cells, column), _style.LINE - 6))
    names = _style.rule_names(cells, styles)
    entries: Legend = [(symbol(*style, "-"), names[rule]) for rule, style in styles.items()]
    _style.add_legend(figure, entries + [each.legend_entry() for each in references])
    caption = (
        "Points are simulated, with 95% intervals that may be narrower than the marker. Lines join "
        "the exact values at the cells tried; a rule with no exact value has no line."
    )
    if any(len(part.sign_changes()) for part in parts):
        caption += (
            " Lines break where a treatment overtakes control, a state that was not tried: between "
            "equal arms regret falls to 0."
        )
    if len(cells.levels(column)) > _MOST_POINTS:
        caption += " Only an even spread of the points is drawn."
    if len(panels) > 1:
        caption += " Each panel has its own vertical scale."
    alt = f"Line chart of each rule's mean regret against {column} for {cells.name}."
    return Plot("regret", figure, alt, caption + _style.left_out(cells))


def _draw_lines(
    ax: Axes, cells: Cells, column: str, styles: Styles, references: list[_style.Reference]
) -> None:
    x = cells.setting(column).astype(float)
    means, errors, exact = cells["regret_mean"], cells["regret_se"], cells["exact_regret"]
    dots = np.linspace(0, len(x) - 1, min(len(x), _MOST_POINTS)).round().astype(int)

    def broken(values: Floats) -> Floats:
        return np.insert(values, cells.sign_changes() + 1, np.nan)

    for rule, style in styles.items():
        ax.plot(broken(x), broken(exact[:, rule]), color=style.color, linewidth=1.2)
        _style.draw_estimates(ax, style, x[dots], means[dots, rule], ms=4, yerr=errors[dots, rule])
    regrets = cells.regrets()[:, list(styles)]
    far = _FAR_ABOVE * max(regrets.max(), means[:, list(styles)].max())
    pinned = [each for each in references if each.regrets.min() > far > 0]
    near = [each for each in references if not each.regrets.min() > far > 0]
    for each in near:
        ax.plot(broken(x), broken(each.regrets), **each.style)
        ax.plot(x[dots], each.regrets[dots], ".", color=INK, ms=3)  # a break can leave a cell alone
    if _is_geometric(x):
        ax.set_xscale("log")
    _scale_regrets(ax, np.append(regrets, [each.regrets for each in near]))
    _axes.number_axis(ax.yaxis)
    for each in sorted(pinned, key=lambda each: each.regrets.mean()):
        _pin(ax, each)


def _pin(ax: Axes, line: _style.Reference) -> None:
    """Above all that is drawn so far, with its true value in words."""
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])  # none beside it
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array([low, high]))
    level, top = scale.inverted().transform(top + (top - bottom) * np.array(_PINNED))
    ends = dict.fromkeys(plain(end, 3) for end in (line.regrets.min(), line.regrets.max()))
    ax.axhline(level, **line.style)
    ax.annotate(
        f"↑ off the scale, at {' to '.join(ends)}",
        (0.01, level),
        (0, 4),
        xycoords=ax.get_yaxis_transform(),
        textcoords="offset points",
    )
    ax.set_ylim(top=top)


def _scale_regrets(ax: Axes, regrets: Floats) -> None:
    """Logarithmic where large regrets would hide small ones, with room for a regret of 0."""
    positive = regrets[regrets > 0]
    if not _axes.spans_decades(positive):
        ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    elif regrets.min() > 0:
        ax.set(yscale="log", ylim=(positive.min() / 1.5, positive.max() * 1.5))
    else:
        linear = 10.0 ** math.ceil(math.log10(max(positive.min(), positive.max() / 1e5)))
        ax.set_yscale("symlog", linthresh=linear, linscale=0.7)
        ax.set_ylim(-linear / 5, positive.max() * 1.5)
        ax.set_yticks([0, *linear * 10.0 ** np.arange(math.log10(positive.max() / linear))])


def _is_geometric(rising: Floats) -> bool:
    """Whether the values are spread more evenly on a logarithmic scale."""
    if not _axes.spans_decades(rising, 20):
        return False
    linear, logarithmic = (np.diff(each).max() / np.ptp(each) for each in (rising, np.log(rising)))
    return bool(logarithmic < linear)
