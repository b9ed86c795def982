"""One cell in full: regret against the test size, and the spread over episodes."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from testroll._arrays import Floats
from testroll.engine._histogram import Histogram
from testroll.report import _axes, _style
from testroll.report._style import INK, Legend, Plot, Styles, symbol
from testroll.results._cells import Cells

_COST_COLOUR, _RISK_COLOUR = "#c4c9d0", "#f1ebdd"
_BINS, _FEWEST_BINS = 60, 15
_CUT = 0.001  # of the episodes, at each end
_BAR, _BELOW = 0.26, 0.1  # inches: a row's tallest bar, and the room for its markers underneath


def against_test_size(cell: Cells, featured: dict[str, Any], styles: Styles) -> Plot:
    figure, (ax,) = _style.new_figure(f"{cell.name}: regret against test size\n{_at(cell)}", 3)
    sizes = cell.best_known("test_size_mean")[0, list(styles)]
    log_from = _scale_test_sizes(ax, int(cell["size"][0, 0]), sizes)
    entries = _draw_curve(ax, featured["curve"], log_from)
    caption = "Markers are simulated means with 95% intervals, at the test sizes in the legend. "
    if entries:
        caption += (
            "The curve is that of a plain test: equal arms, one look, and the best mean rolled "
            "out. Exploration cost is what the test loses on the units that get a worse arm, and "
            "rollout risk is the expected loss from picking one afterwards. The curve joins exact "
            "values, and is left blank where they are too far apart."
        )
    else:
        caption += "This population has no exact curve."
    for each in _style.references(cell):
        ax.axhline(each.regrets[0], **each.style)
        entries.append(each.legend_entry())
    entries += _mark_rules(ax, cell, featured["on_curve"], styles)
    is_on_curve = np.array(featured["on_curve"])[list(styles)]
    if not (is_on_curve | np.isnan(sizes)).all():
        caption += (
            " A hollow marker is not a plain test, so it need not lie on the curve. A test that "
            "can stop early stands at its average size."
        )
    if np.isnan(sizes).any():
        caption += " An adaptive rule has no test size, so it is a level line."

    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom=min(-0.03 * top, bottom))  # a line at 0 stays clear of the frame
    ax.set_ylabel(_axes.regret_label(cell))
    _axes.number_axis(ax.yaxis)
    _style.add_legend(figure, entries)
    alt = f"Regret against test size for {cell.name}, with each rule marked."
    return Plot("test-size", figure, alt, caption)


def distributions(cell: Cells, featured: dict[str, Any], styles: Styles) -> Plot:
    names = list(_style.rule_names(cell, styles).values())
    rows, height = _axes.stack_rows(names, _BAR + _BELOW)
    title = f"{cell.name}: the spread over episodes\n{_at(cell)}"
    figure, (left, right) = _style.new_figure(title, height + 0.75, columns=2)
    colours = [style.color for style in styles.values()]
    for ax, name, label in ((left, "regret", "Realized regret"), (right, "loss", "Design loss")):
        _draw_ridges(ax, [_histogram(featured[name][rule]) for rule in styles], rows, colours)
        ax.set_xlabel(f"{label}\n({cell.unit})")
        _axes.number_axis(ax.xaxis, ticks=3)
    entries: Legend = []
    for ax, column, marker, face, label in (
        (left, "regret_mean", "o", "white", "mean"),
        (right, "loss_p95", "^", "white", "95th percentile"),
        (right, "loss_tail_mean", "D", INK, "mean of the worst 5%"),
    ):
        style: Any = {"mfc": face, "ms": 3 if face == INK else 6}
        ax.plot(cell[column][0, list(styles)], np.subtract(rows, 0.03), marker, color=INK, **style)
        entries.append((symbol(INK, marker, **style), label))
    _axes.name_rows([left, right], names, _BAR + _BELOW)
    _style.add_legend(figure, entries)
    return Plot(
        "spread",
        figure,
        f"Histograms of each rule's realized regret and design loss for {cell.name}.",
        "Realized regret includes luck: a worse arm can happen to do better on the units that "
        "got it, so one episode's regret can be negative. Design loss, the true gap times the "
        "units given a worse arm, has the same mean without that luck: its bad tail is what a "
        "wrong rollout costs. A bar's height is the square root of its share of the episodes, so "
        "that rare outcomes show. Each histogram is scaled to its tallest bar, and up to "
        f"{_CUT:.1%} at each end is not drawn.",
    )


def _mark_rules(ax: Axes, cell: Cells, on_curve: list[bool], styles: Styles) -> Legend:
    sizes, is_staged = cell.best_known("test_size_mean")[0], cell.is_staged()
    means, errors = cell["regret_mean"][0], cell["regret_se"][0]
    entries: Legend = []
    for rule, name in _style.rule_names(cell, styles).items():
        style = styles[rule]
        if math.isnan(sizes[rule]):
            ax.axhline(means[rule], color=style.color, linestyle="-.")
            entries.append((symbol(style.color, "", "-."), name))
            continue
        face: Any = {"mfc": style.color if on_curve[rule] else "white", "mew": 1.4, "ms": 6}
        _style.draw_estimates(ax, style, sizes[rule], means[rule], yerr=errors[rule], **face)
        # One marker can hide another, so the legend gives the sizes too.
        size = f"{sizes[rule]:,.0f}{' on average' if is_staged[rule] else ''}"
        fits = len(name.rpartition("\n")[2]) + len(size) < _style.LINE
        entries.append((symbol(*style, **face), name + (": " if fits else ":\n") + size))
    return entries


def _at(cell: Cells) -> str:
    """In lines that break between one value and the next name."""
    first, *settings = f"at {cell.where(0)}".split(", ")
    lines = [first]
    for setting in settings:
        if len(lines[-1]) + len(setting) < _style.LINE:
            lines[-1] += f", {setting}"
        else:
            lines.append(setting)
    return ",\n".join(lines)


def _scale_test_sizes(ax: Axes, size: int, tests: Floats) -> float:
    """Logarithmic where a test would be lost against the axis. Returns where that part starts."""
    label, log_from = "Test size (units over all arms)", size
    smallest = tests[tests > 0].min(initial=size)
    if smallest < size / 50:
        first, last = int(math.log10(smallest)), int(math.log10(size))
        log_from = 10**first
        ax.set_xscale("symlog", linthresh=log_from, linscale=0.3 + (last - first) / 12)
        powers = range(first, last + 1, 1 + (last - first) // 5)
        ax.set_xticks([0, *(10**power for power in powers)])
        label += f",\non a log scale from {log_from:,}"
    scale = ax.xaxis.get_transform()
    end = scale.transform(np.array([size]))
    ax.set_xlim(*scale.inverted().transform(end * np.array([-0.02, 1.02])))
    ax.set_xlabel(label)
    _axes.number_axis(ax.xaxis)
    return log_from


def _draw_curve(ax: Axes, curve: dict[str, list[float]], log_from: float) -> Legend:
    """A straight line across more than a decade of a log scale would invent a shape."""
    x, cost, risk = (
        np.array(curve[name]) for name in ("test_size", "exploration_cost", "rollout_risk")
    )
    if len(x) < 2:
        return []
    breaks = 1 + np.flatnonzero(x[1:] > 10 * np.maximum(x[:-1], log_from))
    for part in np.split(np.arange(len(x)), breaks):
        layers = cost[part], risk[part]
        ax.stackplot(x[part], *layers, colors=[_COST_COLOUR, _RISK_COLOUR], ec="none", alpha=0.85)
        ax.plot(x[part], np.add(*layers), color=INK, linewidth=1.2)
    return [
        (symbol(INK, "", "-"), "a plain test, exact"),
        (Patch(color=_RISK_COLOUR), "rollout risk"),
        (Patch(color=_COST_COLOUR), "exploration cost"),
    ]


def _histogram(listed: dict[str, Any]) -> Histogram:
    width = listed["width"]
    return Histogram(np.array(listed["values"]) - width / 2, np.array(listed["counts"]), width)


def _draw_ridges(
    ax: Axes, histograms: list[Histogram], rows: list[float], colours: list[str]
) -> None:
    edges, bases = _edges(histograms), np.subtract(rows, _BELOW)
    ax.hlines(bases, edges[0], edges[-1], "#cccccc", linewidth=0.6, zorder=1)
    for histogram, base, colour in zip(histograms, bases, colours, strict=True):
        counts, _ = np.histogram(histogram.values(), edges, weights=histogram.counts)
        # Even by its square root, a rare wrong rollout can be too low a bar to see.
        heights = np.where(counts > 0, np.maximum(_BAR * np.sqrt(counts / counts.max()), 0.01), 0)
        ax.fill_between(edges, base, base - np.append(heights, 0), step="post", color=colour, lw=0)


def _edges(histograms: list[Histogram]) -> Floats:
    """Each bin spans a whole number of the values' own steps, or the bars would alternate."""
    low = min(each.quantile(_CUT) for each in histograms)
    high = max(each.quantile(1 - _CUT) for each in histograms)
    are_whole = all((each.values() % 1 == 0).all() for each in histograms)
    step = max(float(are_whole), *(each.width for each in histograms))
    span = max(high - min(low, 0), 0) or 1.0
    width = step * math.ceil(span / _BINS / step) if step else span / _BINS
    start = min(low, 0) - (step or width) / 2
    return start + width * np.arange(max(int((high - start) / width) + 2, _FEWEST_BINS))
