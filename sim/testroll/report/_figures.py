"""Mean regret: rule by rule, and along a swept parameter."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch

from testroll._arrays import Array, Floats
from testroll._format import digits_apart, listed, plain
from testroll.engine._histogram import Histogram
from testroll.report import _style
from testroll.report._style import GREY, INK, Legend, Plot, RuleStyle, Styles, symbol, wrapped
from testroll.results._cells import Cells
from testroll.results._comparison import Tiles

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
    rows, height = _style.stack_rows(names, _MARK)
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
        _style.number_axis(ax.xaxis, ticks=6 // len(panels))
    _style.name_rows(axes, names, _MARK)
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
        _style.number_axis(ax.xaxis, column)
        ax.set_title(wrapped(name, _style.LINE - 8, 3), loc="left")
        ax.set_ylabel(_style.regret_label(cells))
    axes[-1].set_xlabel(wrapped(_style.parameter_label(cells, column), _style.LINE - 6))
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
    _style.number_axis(ax.yaxis)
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
    if not _style.spans_decades(positive):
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
    if not _style.spans_decades(rising, 20):
        return False
    linear, logarithmic = (np.diff(each).max() / np.ptp(each) for each in (rising, np.log(rising)))
    return bool(logarithmic < linear)


_TIE_COLOUR = "#e4e4e4"
_MARKERS_A_SIDE = 12


def regret_maps(tiles: Tiles) -> Plot:
    cells = tiles.cells
    rules = list(_style.rule_styles(cells))
    regrets = tiles.means(cells["regret_mean"][:, rules])
    columns = min(len(rules), 2)
    rows = math.ceil(len(rules) / columns)
    names = _style.rule_names(cells, rules, _style.LINE // columns)
    title_height = 0.17 * max(name.count("\n") + 1 for name in names.values())
    height = 1.2 + rows * (title_height + (1.45 if columns > 1 else 2.6))
    figure, axes = _style.new_figure(f"{cells.name}: each rule's regret", height, rows, columns)
    is_log = _style.spans_decades(regrets) and bool(cells.regrets()[:, rules].min() > 0)
    top = max(regrets.max(), 0) or 1
    scale = LogNorm(regrets.min(), top) if is_log else Normalize(0, top)
    for place, (ax, rule) in enumerate(zip(axes, rules, strict=False)):
        mesh = ax.pcolormesh(regrets[..., place], norm=scale, cmap="magma_r")
        ax.set_title(names[rule])
        _label(ax, tiles, 6 // columns)
        if place % columns:
            ax.set_yticks([])
        if place < len(rules) - columns:
            ax.set_xticks([])
    for ax in axes[len(rules) :]:
        ax.remove()
    bar = figure.colorbar(mesh, ax=axes[: len(rules)], location="top", pad=0.01, aspect=30)
    bar.set_label(_style.regret_label(cells).replace("\n", " "))
    _style.number_axis(bar.ax.xaxis)
    figure.supxlabel(wrapped(_style.parameter_label(cells, tiles.x), _style.LINE))
    figure.supylabel(wrapped(_style.parameter_label(cells, tiles.y), 30 * rows))
    return Plot(
        "heat",
        figure,
        f"Heat maps of each rule's mean regret over {tiles.x} and {tiles.y} for {cells.name}.",
        f"Simulated mean regret on one {'logarithmic ' * is_log}colour scale: darker is worse."
        + _averaging(tiles)
        + _style.left_out(cells),
    )


def winner_map(tiles: Tiles) -> Plot:
    cells, winners = tiles.cells, tiles.winners()
    rules = np.unique(winners.rules[winners.rules >= 0]).tolist()
    styles = _style.rule_styles(cells)
    if not styles.keys() >= set(rules):
        styles = _style.styles_of(rules)
    figure, (ax,) = _style.new_figure(
        f"{cells.name}: the rule with the lowest {'exact' if winners.is_exact else 'simulated'} "
        "regret",
        min(3.6, 1.6 + 0.3 * tiles.shape[0]),
    )
    colours = ListedColormap([_TIE_COLOUR, *(styles[rule].color for rule in rules)])
    places = np.searchsorted([-1, *rules], winners.rules)
    ax.pcolormesh(places, cmap=colours, vmin=-0.5, vmax=len(rules) + 0.5)
    _label(ax, tiles, 5)
    ax.set_xlabel(wrapped(_style.parameter_label(cells, tiles.x), _style.LINE - 6))
    ax.set_ylabel(wrapped(_style.parameter_label(cells, tiles.y), 20, 3))
    entries: Legend = []
    for rule, name in _style.rule_names(cells, rules).items():
        color, marker = styles[rule]
        rows, columns = _marked(winners.rules == rule)
        ax.plot(columns + 0.5, rows + 0.5, marker, color=color, mec="white", ms=6)
        entries.append((symbol(color, marker, ms=8), name))
    if (winners.rules < 0).any():
        entries.append((symbol(_TIE_COLOUR, "s", ms=10), "all rules tie"))
    _style.add_legend(figure, entries)
    caption = "Benchmarks are left out. A winner may lead by very little"
    caption += "." if winners.is_exact else ", or by Monte Carlo error alone."
    if winners.is_shared:
        caption += " Where some rules tie, the first in the scenario is shown."
    alt = f"Map of the rule with the lowest regret over {tiles.x} and {tiles.y} for {cells.name}."
    return Plot("winner", figure, alt, caption + _averaging(tiles))


def _label(ax: Axes, tiles: Tiles, ticks: int) -> None:
    for axis, name in ((ax.xaxis, tiles.x), (ax.yaxis, tiles.y)):
        levels = tiles.cells.levels(name)
        if is_numeric := tiles.cells.is_numeric(name):
            digits = digits_apart(levels, 3)
            levels = [float(f"{level:.{digits}g}") for level in levels]
        places = range(0, len(levels), math.ceil(len(levels) / (ticks if is_numeric else 12)))
        largest = max(map(abs, levels)) if is_numeric else 0
        texts = [_style.level_text(name, levels[place], largest) for place in places]
        axis.set_ticks([place + 0.5 for place in places], texts)
    ax.grid(visible=False)


def _averaging(tiles: Tiles) -> str:
    if len(tiles.cells) == math.prod(tiles.shape):
        return ""
    return f" Each tile is a mean over {listed(tiles.others or ['its cells'], most=4)}."


def _marked(won: Array) -> Array:
    """A thin lattice of a rule's tiles, and one at least, for readers who cannot go by colour."""
    tiles = np.argwhere(won)
    steps = np.ceil(np.array(won.shape) / _MARKERS_A_SIDE).astype(int)
    on_lattice = tiles[(tiles % steps == steps // 2).all(axis=1)]
    return (on_lattice if len(on_lattice) else tiles[[len(tiles) // 2]]).T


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
    ax.set_ylabel(_style.regret_label(cell))
    _style.number_axis(ax.yaxis)
    _style.add_legend(figure, entries)
    alt = f"Regret against test size for {cell.name}, with each rule marked."
    return Plot("test-size", figure, alt, caption)


def distributions(cell: Cells, featured: dict[str, Any], styles: Styles) -> Plot:
    names = list(_style.rule_names(cell, styles).values())
    rows, height = _style.stack_rows(names, _BAR + _BELOW)
    title = f"{cell.name}: the spread over episodes\n{_at(cell)}"
    figure, (left, right) = _style.new_figure(title, height + 0.75, columns=2)
    colours = [style.color for style in styles.values()]
    for ax, name, label in ((left, "regret", "Realized regret"), (right, "loss", "Design loss")):
        _draw_ridges(ax, [_histogram(featured[name][rule]) for rule in styles], rows, colours)
        ax.set_xlabel(f"{label}\n({cell.unit})")
        _style.number_axis(ax.xaxis, ticks=3)
    entries: Legend = []
    for ax, column, marker, face, label in (
        (left, "regret_mean", "o", "white", "mean"),
        (right, "loss_p95", "^", "white", "95th percentile"),
        (right, "loss_tail_mean", "D", INK, "mean of the worst 5%"),
    ):
        style: Any = {"mfc": face, "ms": 3 if face == INK else 6}
        ax.plot(cell[column][0, list(styles)], np.subtract(rows, 0.03), marker, color=INK, **style)
        entries.append((symbol(INK, marker, **style), label))
    _style.name_rows([left, right], names, _BAR + _BELOW)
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
    _style.number_axis(ax.xaxis)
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
