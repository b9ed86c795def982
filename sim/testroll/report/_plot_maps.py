"""Heat maps over two swept parameters: each rule's regret, and the winning rule."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from testroll._arrays import Array
from testroll._format import digits_apart, listed
from testroll.report import _axes, _style
from testroll.report._lettering import wrapped
from testroll.report._style import Legend, Plot, symbol
from testroll.results._tiles import Tiles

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
    is_log = _axes.spans_decades(regrets) and bool(cells.regrets()[:, rules].min() > 0)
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
    bar.set_label(_axes.regret_label(cells).replace("\n", " "))
    _axes.number_axis(bar.ax.xaxis)
    figure.supxlabel(wrapped(_axes.parameter_label(cells, tiles.x), _style.LINE))
    figure.supylabel(wrapped(_axes.parameter_label(cells, tiles.y), 30 * rows))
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
    ax.set_xlabel(wrapped(_axes.parameter_label(cells, tiles.x), _style.LINE - 6))
    ax.set_ylabel(wrapped(_axes.parameter_label(cells, tiles.y), 20, 3))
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
        texts = [_axes.level_text(name, levels[place], largest) for place in places]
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
