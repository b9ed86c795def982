"""One cell in full: regret against the test size, and the spread over episodes."""

import math
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from testroll._arrays import Floats
from testroll.engine._histogram import Histogram
from testroll.report import _style
from testroll.report._style import INK, Plot, key, look
from testroll.results._cells import Cells

_COST_COLOUR, _RISK_COLOUR = "#c4c9d0", "#f1ebdd"
_BINS, _FEWEST_BINS = 70, 15
_CUT = 0.001  # of the episodes, at each end
_ROW = 0.6  # the height of a row's tallest bar


def against_test_size(cell: Cells, curve: dict[str, list[float]], rules: list[int]) -> Plot:
    figure, (ax,) = _style.new_figure(f"{cell.name}: regret against test size\n{_at(cell)}", 3.3)
    x, cost, risk = (
        np.array(curve[name]) for name in ("test_size", "exploration_cost", "rollout_risk")
    )
    sizes, means, errors = (cell[name][0] for name in ("test_size", "regret_mean", "regret_se"))
    log_from = _scale_test_sizes(ax, int(cell["size"][0, 0]), sizes[rules])
    entries: list[tuple[Artist, str]] = []
    caption = "Markers are simulated means with 95% intervals, at the test sizes in the legend. "
    if len(x) > 1:
        _draw_curve(ax, x, cost, risk, log_from)
        entries += [
            (key(INK, "", "-"), "exact regret"),
            (Patch(color=_RISK_COLOUR), "rollout risk"),
            (Patch(color=_COST_COLOUR), "exploration cost"),
        ]
        caption += (
            "Exploration cost is what the test loses by giving half its units the worse arm. "
            "Rollout risk is the expected loss from picking the wrong arm afterwards. The curve "
            f"joins the exact values at {len(x)} test sizes, from {x[0]:,} to {x[-1]:,}, and "
            "is left blank where they are too far apart."
        )
    else:
        caption += "This population has no exact curve."
    for rule in rules:
        color, marker, _ = look(rule)
        title = cell.grid.title(rule)
        if math.isnan(sizes[rule]):
            ax.axhline(means[rule], color=color, linestyle="--", linewidth=1.2)
            entries.append((key(color, "", "--"), title))
        else:
            _style.draw_estimates(ax, rule, sizes[rule], means[rule], 7, yerr=errors[rule])
            # One marker can hide another, so the legend gives the sizes too.
            entries.append((key(color, marker), f"{title}: {sizes[rule]:,.0f}"))
    if np.isnan(sizes[rules]).any():
        caption += " An adaptive rule has no test size, so it is a level line."

    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    ax.set_ylabel(_style.regret_label(cell))
    _style.number_axis(ax.yaxis)
    _style.add_legend(figure, entries)
    alt = f"Regret against test size for {cell.name}, with each rule marked."
    return Plot("test-size", figure, alt, caption)


def distributions(cell: Cells, featured: dict[str, Any], rules: list[int]) -> Plot:
    figure, (left, right) = _style.new_figure(
        f"{cell.name}: the spread over episodes\n{_at(cell)}",
        1.1 + 0.5 * len(rules),
        columns=2,
        sharey=True,
    )
    marks = [
        (left, "regret_mean", "o", "white", "mean"),
        (right, "loss_p95", "^", "white", "95th percentile"),
        (right, "loss_tail_mean", "D", INK, "mean of the worst 5%"),
    ]
    for ax, name, label in ((left, "regret", "Realized regret"), (right, "loss", "Design loss")):
        _draw_ridges(ax, {rule: _histogram(featured[name][rule]) for rule in rules})
        ax.set_xlabel(_style.regret_label(cell, label))
        ax.grid(axis="y", visible=False)
        _style.number_axis(ax.xaxis, ticks=4)
    entries = []
    for ax, column, marker, face, label in marks:
        style: Any = {"mfc": face, "ms": 3.5 if face == INK else 7}
        ax.plot(cell[column][0, rules], np.arange(len(rules)) + 0.38, marker, color=INK, **style)
        entries.append((key(INK, marker, **style), label))
    _style.name_rows(left, cell, rules)
    left.set_ylim(len(rules) - 0.4, -0.55)
    _style.add_legend(figure, entries)
    return Plot(
        "spread",
        figure,
        f"Histograms of each rule's realized regret and design loss for {cell.name}.",
        "Realized regret includes luck: the worse arm can happen to do better on the units that "
        "got it, so one episode's regret can be negative, and its spread depends on a correlation "
        "that no data can reveal. Design loss, the true gap times the units given the worse arm, "
        "has the same mean without that luck: its bad tail is what a wrong rollout costs. Each "
        f"histogram is scaled to its tallest bar, and up to {_CUT:.1%} at each end is not drawn.",
    )


def _at(cell: Cells) -> str:
    return f"at {cell.where(0)}"


def _scale_test_sizes(ax: Axes, size: int, tests: Floats) -> float:
    """Logarithmic where a test would be lost against the axis. Returns where that part starts."""
    label, log_from = "Test size (units over both arms)", size
    smallest = tests[tests > 0].min(initial=size)
    if smallest < size / 50:
        first, last = int(math.log10(smallest)), int(math.log10(size))
        log_from = 10**first
        ax.set_xscale("symlog", linthresh=log_from, linscale=0.3 + (last - first) / 12)
        powers = range(first, last + 1, 1 + (last - first) // 7)
        ax.set_xticks([0, *(10**power for power in powers)])
        label += f", on a log scale from {log_from:,}"
    scale = ax.xaxis.get_transform()
    end = scale.transform(np.array([size]))
    ax.set_xlim(*scale.inverted().transform(end * np.array([-0.02, 1.02])))
    ax.set_xlabel(label)
    _style.number_axis(ax.xaxis)
    return log_from


def _draw_curve(ax: Axes, x: Floats, cost: Floats, risk: Floats, log_from: float) -> None:
    """A straight line across more than a decade of a log scale would invent a shape."""
    breaks = 1 + np.flatnonzero(x[1:] > 10 * np.maximum(x[:-1], log_from))
    for part in np.split(np.arange(len(x)), breaks):
        layers = cost[part], risk[part]
        ax.stackplot(x[part], *layers, colors=[_COST_COLOUR, _RISK_COLOUR], ec="none", alpha=0.85)
        sns.lineplot(x=x[part], y=np.add(*layers), estimator=None, color=INK, lw=1.2, ax=ax)


def _histogram(listed: dict[str, Any]) -> Histogram:
    width = listed["width"]
    return Histogram(np.array(listed["values"]) - width / 2, np.array(listed["counts"]), width)


def _draw_ridges(ax: Axes, histograms: dict[int, Histogram]) -> None:
    edges = _edges(list(histograms.values()))
    for row, (rule, histogram) in enumerate(histograms.items()):
        counts, _ = np.histogram(histogram.values(), edges, weights=histogram.counts)
        base = row + 0.26
        tops = base - _ROW * counts / counts.max()
        ax.axhline(base, color="#cccccc", linewidth=0.6, zorder=1)
        ax.stairs(tops, edges, baseline=base, fill=True, color=look(rule).color, linewidth=0)
        # A rare wrong rollout is too low a bar to see, so every filled bin is underlined.
        filled = np.flatnonzero(counts)
        ax.hlines([base] * len(filled), edges[filled], edges[filled + 1], look(rule).color, lw=1.2)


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
