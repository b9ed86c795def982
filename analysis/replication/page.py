"""Writes the page, which embeds its figures, and the same figures as files."""

import base64
from collections.abc import Sequence
from pathlib import Path

import jinja2

import testroll
from replication.drawing import png
from replication.results import Section


def write_page(sections: Sequence[Section], folder: Path) -> Path:
    """`folder` must already hold a folder named figures."""
    images = {}
    for section in sections:
        for chart in section.charts:
            image = png(chart)
            (folder / "figures" / f"{chart.name}.png").write_bytes(image)
            images[chart.name] = base64.b64encode(image).decode()
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    text = environment.get_template("page.html.j2").render(
        sections=sections,
        claims=[claim for section in sections for claim in section.claims],
        images=images,
        version=testroll.__version__,
    )
    page = folder / "index.html"
    page.write_text(text, encoding="utf-8")
    return page
