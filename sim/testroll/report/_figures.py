"""Which figures suit a run, and their names."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

from matplotlib.figure import Figure

from testroll.report import _plot_cell, _plot_maps, _plot_regret, _style
from testroll.report._checks import checks
from testroll.report._plot_check import calibration
from testroll.report._style import Plot
from testroll.results._cells import Cells, populations
from testroll.results._tiles import Tiles
from testroll.runs._folder import slug
from testroll.runs._results import Results


class Placed(NamedTuple):
    stem: str
    population: int | None  # its place in the scenario; None for a figure of the whole run
    plot: Plot


class _Gallery(dict[str, Figure]):
    def _ipython_display_(self) -> None:
        """A notebook shows the figures in a plain dict as text."""
        display = import_module("IPython.display").display
        for stem, figure in self.items():
            display(stem, figure)


def draw_figures(results: Results) -> dict[str, Figure]:
    """By the stems of their files."""
    groups = populations(results)
    with style_for(results, groups):
        return _Gallery({each.stem: each.plot.figure for each in plots(results, groups)})


def style_for(results: Results, groups: list[Cells]) -> AbstractContextManager[None]:
    texts = [
        str(text)
        for column in results.details["text_columns"]
        for text in results.summary[column].unique()
    ]
    arms = [name for cells in groups for name in cells.population["arms"]]
    return _style.styled(texts + arms)


def plots(results: Results, groups: list[Cells]) -> Iterator[Placed]:
    """To be run within `style_for`."""
    for place, cells in enumerate(groups):
        for plot in _of_population(cells):
            # The number keeps apart names that differ only in case or punctuation.
            yield Placed(f"{place + 1}-{slug(cells.name)}-{plot.kind}", place, _fixed(plot))
    for check in checks(results.summary):
        if checked := calibration(results.summary, check):
            yield Placed(checked.kind, None, _fixed(checked))


def _of_population(cells: Cells) -> Iterator[Plot]:
    if not (featured := cells.featured):
        return
    styles, left_out = _style.rule_styles(cells), _style.left_out(cells)
    lines = _plot_regret.along_sweep(cells)
    yield lines or _plot_regret.by_rule(cells, "regret")
    if lines and left_out:
        yield _plot_regret.by_rule(cells, "rules")
    if len(cells.varying) == 2 or (len(cells.varying) > 2 and not lines):
        tiles = Tiles(cells)
        yield _plot_maps.regret_maps(tiles)
        if len(cells.grid.candidates) > 1:
            yield _plot_maps.winner_map(tiles)
    cell = cells.only([featured["cell"]])
    for plot in (
        _plot_cell.against_test_size(cell, featured, styles),
        _plot_cell.distributions(cell, featured, styles),
    ):
        yield replace(plot, caption=plot.caption + left_out)


def _fixed(plot: Plot) -> Plot:
    """Ticks are made on first use, in the style of that moment. Make them while it is ours."""
    for ax in plot.figure.axes:
        ax.xaxis.get_major_ticks()
        ax.yaxis.get_major_ticks()
    return plot
