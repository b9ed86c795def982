"""Writes a run's figures and its self-contained page."""

import base64
import io
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg

from testroll._format import counted, listed
from testroll.report import _tables
from testroll.report._answer import answer, answers_by_part
from testroll.report._checks import checks, normal_line
from testroll.report._figures import plots, style_for
from testroll.report._findings import findings
from testroll.report._style import rule_styles
from testroll.results._cells import Cells, populations
from testroll.results._no_test import no_test
from testroll.runs import _folder
from testroll.runs._files import write_bytes
from testroll.runs._results import Results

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
