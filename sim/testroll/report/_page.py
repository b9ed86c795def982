"""Draws a run's figures, and writes them with its self-contained page."""

import base64
import io
from collections.abc import Iterator
from importlib import import_module
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from testroll._errors import is_warning
from testroll._format import counted, listed, span
from testroll.report import _style, _tables
from testroll.report._answer import answer, answers_by_part, findings, how_plan_holds_up
from testroll.report._checks import checks, failure_table, normal_line
from testroll.report._figures import calibration, figures_of
from testroll.report._style import Key, Plot
from testroll.results._cells import Cells, populations
from testroll.results._comparison import no_test
from testroll.runs import _folder
from testroll.runs._files import write_bytes
from testroll.runs._folder import Results, slug

_MOST_SECTIONS = 30


class _Gallery(dict[str, Figure]):
    def _ipython_display_(self) -> None:
        """A notebook shows the figures in a plain dict as text."""
        display = import_module("IPython.display").display
        for stem, figure in self.items():
            display(stem, figure)


def draw_figures(results: Results) -> dict[str, Figure]:
    """In the caller's theme, by the stems of their files."""
    groups = populations(results)
    with _style.lettering(_users_texts(results, groups)):
        figures = _Gallery({stem: plot for stem, _, plot in plots(results, groups)})
        for ax in (ax for figure in figures.values() for ax in figure.axes):
            # Ticks are made on first use, with the settings of that moment.
            ax.xaxis.get_major_ticks()
            ax.yaxis.get_major_ticks()
    return figures


def plots(results: Results, groups: list[Cells]) -> Iterator[tuple[str, int | None, Plot]]:
    """Each with its file's stem, and its population's place unless it is of the whole run."""
    for place, cells in enumerate(groups):
        for plot in figures_of(cells):
            # The number keeps apart names that differ only in case or punctuation.
            yield f"{place + 1}-{slug(cells.name)}-{plot.kind}", place, plot
    for check in checks(results.summary):
        if len(check.rows):
            yield check.kind, None, calibration(check)


def _users_texts(results: Results, groups: list[Cells]) -> list[str]:
    columns = (results.summary[name].unique() for name in results.details["text_columns"])
    arms = [name for cells in groups for name in cells.population["arms"]]
    return [str(text) for texts in columns for text in texts] + arms


def write_report(results: Results) -> None:
    _folder.remove_report(results.folder)
    groups = populations(results)
    with _style.report_theme(), _style.lettering(_users_texts(results, groups)):
        images: dict[int | None, dict[str, Any]] = {}  # by population and kind
        for stem, place, plot in plots(results, groups):
            images.setdefault(place, {})[plot.kind] = _saved(plot, results, stem)
        sections = [_section(cells) for cells in groups[:_MOST_SECTIONS]]
    page = _template().render(
        manifest=results.manifest,
        scenario=results.scenario,
        rules=results.details["rules"],
        episodes=span(results.summary["episodes"].unique()),
        capped=[str(cell) for cell in results.details["capped_cells"]],
        plan=how_plan_holds_up(groups),
        answers=[(cells, answer(cells)) for cells in groups],
        sections=sections,
        images=images,
        has_costs=any(cells.has_costs for cells in groups),
        others_have_notes=any(cells.population["notes"] for cells in groups[_MOST_SECTIONS:]),
        featured=len(results.details["featured"]),
        checks=[(check, failure_table(check)) for check in checks(results.summary)],
    )
    write_bytes(results.folder / _folder.REPORT, page.encode())


def _saved(plot: Plot, results: Results, stem: str) -> dict[str, Any]:
    """Writes the figure's file, and returns what the page shows of it."""
    png = io.BytesIO()
    # `savefig` would lay the figure out in a dry run, and then draw it again.
    canvas: Any = FigureCanvasAgg(plot)
    canvas.print_png(png, pil_kwargs={"compress_level": 3})
    _folder.write_figure(results.folder, stem, png.getvalue())
    data, size = base64.b64encode(png.getvalue()).decode(), canvas.get_width_height()
    return {"data": data, "size": size, "alt": plot.alt, "caption": plot.caption}


def _section(cells: Cells) -> dict[str, Any]:
    untested, key, labels = no_test(cells), Key.of(cells), cells.grid.labels
    colours = [to_hex(key.colours[label]) for label in labels]
    section = {
        "cells": cells,
        "setting": _setting(cells),
        "findings": list(filter(None, [*findings(cells), normal_line(cells)])),
        "parts": answers_by_part(cells),
        "colours": dict(zip(cells.marked(labels) + cells.marked(), colours * 2, strict=True)),
        "table": _tables.rule_table(cells, untested),
        "by_cell": _tables.tables_by_cell(cells, untested),
    }
    if not (featured := cells.featured):
        return section
    cell = cells.only([featured["cell"]])
    staged = zip(cells.grid.short_labels, featured["looks"], strict=True)
    return section | {
        "hardest": cell,
        "arms": None if cells.has_interchangeable_arms else _tables.arm_table(cell, featured),
        "looks": {label: _tables.boundary_table(looks) for label, looks in staged if looks},
        "tails": _tables.tail_table(cell),
    }


def _setting(cells: Cells) -> str:
    if len(cells) == 1:
        return f"One cell: {cells.where()}."
    swept = [f"{name} ({cells.extent(name)})" for name in cells.varying]
    sweeping = f", sweeping {listed(swept)}" if swept else ""
    return f"{len(cells):,} cells{sweeping}. The first has {cells.where()}."


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = files("testroll.report").joinpath("page.html.jinja").read_text(encoding="utf-8")
    helpers = {"counted": counted, "listed": listed, "is_warning": is_warning}
    return environment.from_string(source, helpers)
