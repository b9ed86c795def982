"""Writes a run's figures and its self-contained page."""

import base64
import io
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2

from testroll.report._answer import Answer, answer
from testroll.report._checks import checks, normal_line
from testroll.report._figures import plots, style_for
from testroll.report._page_tables import Table, failure_table, rule_table, span, tail_table
from testroll.report._style import look
from testroll.results._cells import Cells, counted, listed, populations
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


@dataclass(frozen=True)
class _Section:
    cells: Cells
    answer: Answer
    setting: str
    table: Table
    normal: str | None
    images: _Images
    featured: Cells | None
    tails: Table | None


def write_report(results: Results) -> None:
    _folder.remove_report(results.folder)
    groups = populations(results)
    images = _write_figures(results, groups)
    answers = [answer(cells) for cells in groups]
    featured = dict(enumerate(results.details["featured"]))
    sections = [
        _section(cells, answers[place], images.get(place, {}), featured.get(place))
        for place, cells in enumerate(groups[:_MOST_SECTIONS])
    ]
    page = _template().render(
        manifest=results.manifest,
        scenario=results.scenario,
        rules=results.details["rules"],
        episodes=span(results.summary["episodes"]),
        capped=[str(cell) for cell in results.details["capped_cells"]],
        answers=list(zip(groups, answers, strict=True)),
        sections=sections,
        others_have_notes=any(cells.population["notes"] for cells in groups[_MOST_SECTIONS:]),
        featured=len(featured),
        checks=[(check, failure_table(check)) for check in checks(results.summary)],
        check_images=images.get(None, {}),
    )
    write_bytes(results.folder / _folder.REPORT, page.encode())


def _write_figures(results: Results, groups: list[Cells]) -> dict[int | None, _Images]:
    images: dict[int | None, _Images] = {}
    with style_for(results):
        for stem, population, plot in plots(results, groups):
            png = io.BytesIO()
            plot.figure.savefig(png, format="png")
            _folder.write_figure(results.folder, stem, png.getvalue())
            width, height = map(int, plot.figure.bbox.size)
            data = base64.b64encode(png.getvalue()).decode()
            image = _Image(data, width, height, plot.alt, plot.caption)
            images.setdefault(population, {})[plot.kind] = image
    return images


def _section(
    cells: Cells, answer: Answer, images: _Images, featured: dict[str, Any] | None
) -> _Section:
    cell = cells.only([featured["cell"]]) if featured else None
    return _Section(
        cells,
        answer,
        _setting(cells),
        rule_table(cells),
        normal_line(cells),
        images,
        cell,
        tail_table(cell, cells.mean()) if cell else None,
    )


def _setting(cells: Cells) -> str:
    if len(cells) == 1:
        return f"One cell: {cells.where(0)}."
    swept = [f"{name} ({cells.extent(name)})" for name in cells.varying]
    sweeping = f", sweeping {listed(swept, len(swept))}" if swept else ""
    return f"{len(cells):,} cells{sweeping}. The first has {cells.where(0)}."


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = files("testroll.report").joinpath("page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(source, {"counted": counted, "listed": listed, "look": look})
