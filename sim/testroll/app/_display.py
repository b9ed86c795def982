"""An answer's words and curve as HTML. Tags escape their text, so a user's stays text."""

import math
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import NamedTuple

from shiny import ui
from shiny.ui import tags

from testroll._format import plain
from testroll.app._background import Background
from testroll.app._history import Upload
from testroll.planning._plan import Planner
from testroll.planning._plan_words import curve_caption
from testroll.planning._sections import Section, Words

_AT_EACH_LOOK = 'At each look, enter the totals in the Decide tab, with "I am testing in stages".'


class Answer(NamedTuple):
    words: Words
    planner: Planner | None = None  # the plan, or the one that a decision follows
    upload: Upload | None = None  # that plan's past tests


def asset(name: str) -> ui.HTML:
    return ui.HTML(files("testroll.app").joinpath(name).read_text(encoding="utf-8"))


def tab(form: ui.Tag, answer: str, *details: ui.TagChild) -> ui.Tag:
    """`answer` names an output, which a screen reader announces when it changes."""
    live = tags.div(ui.output_ui(answer), {"aria-live": "polite"})
    jump = tags.a("See the answer", href=f"#{answer}", class_="jump")
    return tags.div(
        tags.div(form, jump, class_="form"),
        tags.div(live, *details, class_="result"),
        class_="view",
    )


def answer_card(answer: Background[Answer]) -> ui.Tag:
    state = {"class": "answer", "aria-busy": "true" if answer.is_pending() else "false"}
    if error := answer.error():
        # A control's label needs its quotes within a sentence, but not where it heads one.
        lines = map(tags.p, re.sub(r'(?m)^"([^"]*)":', r"\1:", str(error)).splitlines())
        return tags.div(state, tags.h2("No answer yet"), *lines, class_="problem")
    if (latest := answer.value()) is None:
        return tags.div(state)
    words = latest.words
    cautions = (tags.p(each, class_="caution") for each in words.cautions)
    return tags.div(state, tags.h2(words.headline), tags.p(words.summary), *cautions)


def details(answer: Background[Answer], *first: ui.TagChild) -> ui.Tag | None:
    """While an input is wrong, the last answer's details fade in place, so that nothing jumps."""
    if (latest := answer.value()) is None:
        return None
    outdated = {"class": "outdated", "inert": ""} if answer.error() else {}
    return tags.div(outdated, *first, sections(latest.words.sections))


def sections(parts: Iterable[Section]) -> list[ui.Tag]:
    return [
        tags.section(
            tags.h3(part.title),
            *map(tags.p, part.paragraphs),
            tags.p(_AT_EACH_LOOK) if part.command else None,
            _table(part.title, part.table) if part.table else None,
            tags.p(part.caption, class_="hint") if part.caption else None,
        )
        for part in parts
    ]


def curve_figure(planner: Planner) -> ui.Tag:
    """The lines stretch with the page, and the labels are HTML, which keeps its size on a phone."""
    (sizes, regrets), best = planner.curve(), planner.recommended
    across, up = _ticks(sizes[-1], whole=True), _ticks(max(regrets), whole=False)
    top = 1.08 * max(regrets)

    def x(size: float) -> float:
        return round(100 * size / sizes[-1], 2)

    def y(regret: float) -> float:
        return round(100 - 100 * regret / top, 2)

    low, high = map(x, planner.nearly_as_good)
    points = " ".join(f"{x(size)},{y(regret)}" for size, regret in zip(sizes, regrets, strict=True))
    spot = f"left:{x(best.test_size)}%;top:{y(best.regret or 0)}%"
    described = f"Regret against the test size. It is lowest at {best.test_size:,}."
    plot = tags.div(
        tags.div(class_="band", style=f"left:{low}%;width:{high - low:.2f}%"),
        *(tags.div(tags.span(_short(t)), class_="level", style=f"top:{y(t)}%") for t in up),
        *(tags.span(_short(t), class_="tick", style=f"left:{x(t)}%") for t in across),
        tags.svg(
            ui.Tag("polyline", points=points), viewBox="0 0 100 100", preserveAspectRatio="none"
        ),
        tags.span(class_="spot", style=spot),
        tags.span(f"{best.test_size:,}", class_="spot-label", style=spot),
        {"class": "plot", "role": "img", "aria-label": described},
    )
    return tags.figure(
        tags.h3("Regret at each test size"),
        plot,
        tags.figcaption(curve_caption(planner), class_="hint"),
    )


def _table(title: str, rows: Sequence[Sequence[str]]) -> ui.Tag:
    header, *body = rows
    return tags.div(
        tags.table(
            tags.thead(tags.tr(*(tags.th(cell, scope="col") for cell in header))),
            tags.tbody(
                *(
                    tags.tr(tags.th(name, scope="row"), *map(tags.td, cells))
                    for name, *cells in body
                )
            ),
        ),
        {"class": "scroll", "tabindex": "0", "role": "region", "aria-label": title},
    )


def _ticks(end: float, *, whole: bool) -> list[float]:
    """Three to six round numbers from 0. matplotlib's locators would cost a second to import."""
    power = 10.0 ** math.floor(math.log10(end / 5))
    step = max(next(k * power for k in (1, 2, 5, 10) if end / (k * power) < 5.5), whole)
    return [k * step for k in range(int(end / step) + 1)]


def _short(value: float) -> str:
    if value >= 1e15 or 0 < value < 0.001:
        return f"{value:.2g}"
    for power, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if value >= power:
            return plain(value / power, 3) + suffix
    return plain(value, 3)
