"""Heat maps over two swept parameters: each rule's regret, and the winning rule."""

import math

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from testroll._arrays import Array, Floats
from testroll.report import _style
from testroll.report._lettering import wrapped
from testroll.report._style import Plot, key, look
from testroll.results._cells import Cells, listed
from testroll.results._lead import SAME

_TIE_COLOUR = "#e4e4e4"
_MARKERS_A_SIDE = 12


class Plane:
    """The two swept parameters with the most values. Cells that share a tile are averaged."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        by_levels = sorted(cells.varying, key=lambda name: -len(cells.levels(name)))
        self.x, self.y, *self._others = by_levels
        self._rows, self._columns = (
            pd.Index(cells.levels(name)).get_indexer(cells.setting(name))
            for name in (self.y, self.x)
        )
        self.shape = (len(cells.levels(self.y)), len(cells.levels(self.x)))

    def tiles(self, values: Floats) -> Floats:
        """From a value for each cell and rule, one for each row, column and rule."""
        totals, counts = np.zeros((*self.shape, values.shape[1])), np.zeros((*self.shape, 1))
        np.add.at(totals, (self._rows, self._columns), values)
        np.add.at(counts, (self._rows, self._columns), 1)
        return totals / counts

    def label(self, ax: Axes, ticks: int) -> None:
        for axis, name in ((ax.xaxis, self.x), (ax.yaxis, self.y)):
            levels = self.cells.levels(name)
            most = ticks if self.cells.is_numeric(name) else 12
            places = range(0, len(levels), math.ceil(len(levels) / most))
            texts = [_style.level_text(name, _brief(levels, place)) for place in places]
            axis.set_ticks([place + 0.5 for place in places], texts, rotation=0)
        ax.set_ylim(0, self.shape[0])
        ax.grid(visible=False)

    def note(self) -> str:
        if len(self.cells) == math.prod(self.shape):
            return ""
        return f" Each tile is a mean over {listed(self._others or ['its cells'])}."


def regret_maps(plane: Plane) -> Plot:
    cells = plane.cells
    rules, left_out = _style.shown_rules(cells)
    tiles = plane.tiles(cells["regret_mean"][:, rules])
    columns = len(rules) if len(rules) < 3 else 2 if len(rules) == 4 else 3
    rows = math.ceil(len(rules) / columns)
    figure, axes = _style.new_figure(
        f"{cells.name}: each rule's regret", 1.1 + rows * (1.9 if columns > 1 else 3), rows, columns
    )
    is_log = _style.spans_decades(tiles)
    scale = LogNorm(tiles.min(), tiles.max()) if is_log else Normalize(0, max(tiles.max(), 0) or 1)
    colours = sns.color_palette("rocket_r", as_cmap=True)
    for place, (ax, rule) in enumerate(zip(axes, rules, strict=False)):
        # seaborn's heatmap redraws the whole figure for each panel.
        mesh = ax.pcolormesh(tiles[..., place], norm=scale, cmap=colours)
        ax.set_title(_style.rule_name(cells, rule, 60 // columns))
        plane.label(ax, 3 if columns == 3 else 4)
        ax.tick_params(labelsize=8.5, labelleft=place % columns == 0)
    for ax in axes[len(rules) :]:
        ax.remove()
    bar = figure.colorbar(mesh, ax=axes[: len(rules)], aspect=15 * rows)
    bar.set_label(_style.regret_label(cells))
    _style.number_axis(bar.ax.yaxis)
    figure.supxlabel(_style.parameter_label(cells, plane.x), fontsize=10)
    figure.supylabel(wrapped(_style.parameter_label(cells, plane.y), 30 * rows), fontsize=10)
    return Plot(
        "heat",
        figure,
        f"Heat maps of each rule's mean regret over {plane.x} and {plane.y} for {cells.name}.",
        f"Simulated mean regret on one {'logarithmic ' * is_log}colour scale: darker is worse."
        + plane.note()
        + left_out,
    )


def winner_map(plane: Plane) -> Plot:
    cells, rules = plane.cells, plane.cells.grid.candidates
    is_exact = not np.isnan(cells["exact_regret"][:, rules]).any()
    scores = plane.tiles(cells["exact_regret" if is_exact else "regret_mean"][:, rules])
    least = scores.min(axis=-1, keepdims=True)
    is_lowest = scores <= least + SAME * np.abs(least)
    is_lossless = ~plane.tiles(cells["loss_tail_mean"]).any(axis=-1)
    is_tied = is_lowest.all(axis=-1) | (is_lossless & (not is_exact))
    winners = np.where(is_tied, len(rules), is_lowest.argmax(axis=-1))

    source = "exact" if is_exact else "simulated"
    figure, (ax,) = _style.new_figure(
        f"{cells.name}: the rule with the lowest {source} regret",
        min(4.4, 1.6 + 0.4 * plane.shape[0]),
    )
    colours = ListedColormap([*(look(rule).color for rule in rules), _TIE_COLOUR])
    sns.heatmap(
        winners,
        cmap=colours,
        vmin=-0.5,
        vmax=len(rules) + 0.5,
        cbar=False,
        xticklabels=False,
        yticklabels=False,
        ax=ax,
    )
    plane.label(ax, 9)
    ax.set_xlabel(_style.parameter_label(cells, plane.x))
    ax.set_ylabel(wrapped(_style.parameter_label(cells, plane.y), 26))
    entries = []
    for place in np.unique(winners[~is_tied]):
        color, marker, _ = look(rules[place])
        rows, columns = _marked(winners == place)
        ax.plot(columns + 0.5, rows + 0.5, marker, color=color, mec="white", ms=6)
        entries.append((key(color, marker, ms=8), cells.grid.labels[rules[place]]))
    if is_tied.any():
        entries.append((key(_TIE_COLOUR, "s", ms=10), "all rules tie"))
    _style.add_legend(figure, entries)
    caption = "Benchmarks are left out. A winner may lead by very little"
    caption += "." if is_exact else ", or by Monte Carlo error alone."
    if (is_lowest.sum(axis=-1)[~is_tied] > 1).any():
        caption += " Where some rules tie, the first in the scenario is shown."
    alt = f"Map of the rule with the lowest regret over {plane.x} and {plane.y} for {cells.name}."
    return Plot("winner", figure, alt, caption + plane.note())


def _marked(won: Array) -> Array:
    """A thin lattice of a rule's tiles, and one at least: colours repeat, and markers do not."""
    tiles = np.argwhere(won)
    steps = np.ceil(np.array(won.shape) / _MARKERS_A_SIDE).astype(int)
    on_lattice = tiles[(tiles % steps == steps // 2).all(axis=1)]
    return (on_lattice if len(on_lattice) else tiles[[len(tiles) // 2]]).T


def _brief(levels: list[float] | list[str], place: int) -> float | str:
    """The level, with no more digits than tell it from the others."""
    level = levels[place]
    if isinstance(level, str):
        return level
    digits = next(n for n in range(3, 18) if len({f"{x:.{n}g}" for x in levels}) == len(levels))
    return float(f"{level:.{digits}g}")
