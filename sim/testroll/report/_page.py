"""Writes a run's figures and its self-contained page."""

import base64
import io
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from testroll._format import counted, listed
from testroll.report import _figures, _style, _tables
from testroll.report._answer import answer, answers_by_part, findings
from testroll.report._checks import calibration, checks, normal_line
from testroll.report._style import Plot, rule_styles
from testroll.results._cells import Cells, populations
from testroll.results._comparison import Tiles, no_test
from testroll.runs import _folder
from testroll.runs._files import write_bytes
from testroll.runs._folder import Results, slug

_MOST_SECTIONS = 30


@dataclass(frozen=True)
class _Image:
    data: str  # the PNG file, in base 64
    width: int
    height: int
    alt: str
    caption: str


_Images = dict[str, _Image]  # by the kind of plot


def write_report(results: Results) -> None:
    _folder.remove_report(results.folder)
    groups = populations(results)
    images = _write_figures(results, groups)
    page = _template().render(
        manifest=results.manifest,
        scenario=results.scenario,
        rules=results.details["rules"],
        episodes=_tables.span(results.summary["episodes"]),
        capped=[str(cell) for cell in results.details["capped_cells"]],
        answers=[(cells, answer(cells)) for cells in groups],
        sections=[
            _section(cells) | {"images": images.get(place, {})}
            for place, cells in enumerate(groups[:_MOST_SECTIONS])
        ],
        others_have_notes=any(cells.population["notes"] for cells in groups[_MOST_SECTIONS:]),
        featured=len(results.details["featured"]),
        checks=[(check, _tables.failure_table(check)) for check in checks(results.summary)],
        check_images=images.get(None, {}),
    )
    write_bytes(results.folder / _folder.REPORT, page.encode())


def _write_figures(results: Results, groups: list[Cells]) -> dict[int | None, _Images]:
    images: dict[int | None, _Images] = {}
    with style_for(results, groups):
        for stem, population, plot in plots(results, groups):
            png = io.BytesIO()
            # `savefig` would lay the figure out in a dry run, and then draw it again.
            canvas: Any = FigureCanvasAgg(plot.figure)
            canvas.print_png(png, pil_kwargs={"compress_level": 3})
            _folder.write_figure(results.folder, stem, png.getvalue())
            width, height = map(int, plot.figure.bbox.size)
            data = base64.b64encode(png.getvalue()).decode()
            image = _Image(data, width, height, plot.alt, plot.caption)
            images.setdefault(population, {})[plot.kind] = image
    return images


def _section(cells: Cells) -> dict[str, Any]:
    untested = no_test(cells)
    section = {
        "cells": cells,
        "setting": _setting(cells),
        "findings": list(filter(None, [*findings(cells), normal_line(cells)])),
        "parts": answers_by_part(cells),
        "styles": rule_styles(cells),
        "table": _tables.rule_table(cells, untested),
        "by_cell": _tables.tables_by_cell(cells, untested),
    }
    if not (featured := cells.featured):
        return section
    cell = cells.only([featured["cell"]])
    staged = zip(cells.grid.labels, featured["looks"], strict=True)
    return section | {
        "hardest": cell,
        "arms": None if cells.has_interchangeable_arms else _tables.arm_table(cell, featured),
        "looks": {label: _tables.look_table(looks) for label, looks in staged if looks},
        "tails": _tables.tail_table(cell),
    }


def _setting(cells: Cells) -> str:
    if len(cells) == 1:
        return f"One cell: {cells.where(0)}."
    swept = [f"{name} ({cells.extent(name)})" for name in cells.varying]
    sweeping = f", sweeping {listed(swept)}" if swept else ""
    return f"{len(cells):,} cells{sweeping}. The first has {cells.where(0)}."


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = files("testroll.report").joinpath("page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(source, {"counted": counted, "listed": listed})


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
    lines = _figures.along_sweep(cells)
    yield lines or _figures.by_rule(cells, "regret")
    if lines and left_out:
        yield _figures.by_rule(cells, "rules")
    if len(cells.varying) == 2 or (len(cells.varying) > 2 and not lines):
        tiles = Tiles(cells)
        yield _figures.regret_maps(tiles)
        if len(cells.grid.candidates) > 1:
            yield _figures.winner_map(tiles)
    cell = cells.only([featured["cell"]])
    for plot in (
        _figures.against_test_size(cell, featured, styles),
        _figures.distributions(cell, featured, styles),
    ):
        yield replace(plot, caption=plot.caption + left_out)


def _fixed(plot: Plot) -> Plot:
    """Ticks are made on first use, in the style of that moment. Make them while it is ours."""
    for ax in plot.figure.axes:
        ax.xaxis.get_major_ticks()
        ax.yaxis.get_major_ticks()
    return plot
