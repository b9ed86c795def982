"""Answers as HTML, on the page and as a summary to print. Users' text is always escaped."""

import math
import re
from collections.abc import Iterable
from importlib.resources import files
from typing import NamedTuple

from shiny import ui
from shiny.ui import tags

from testroll._format import Table, counted, plain
from testroll.app._background import Background
from testroll.app._history import Upload
from testroll.planning._plan import Planner
from testroll.planning._plan_words import ASSUMED, curve_caption
from testroll.planning._sections import Section, Words

MOST_WORDS = 300  # of the summary
# Ever shorter forms of the summary: the sentences that it keeps of each reason, and of each note.
_CUTS = ((None, None), (None, 1), (2, 1), (2, 0), (1, 0))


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
    return tags.div(
        state,
        _notes(words.warnings),
        tags.h2(words.headline),
        tags.p(words.summary),
        _notes(words.cautions),
    )


def _notes(notes: Iterable[str]) -> list[ui.Tag]:
    return [tags.p(note, class_="caution") for note in notes]


def details(answer: Background[Answer], download: str, first: ui.Tag | None) -> ui.Tag | None:
    """While an input is wrong, the last answer's details fade in place, so that nothing jumps."""
    if (latest := answer.value()) is None:
        return None
    return tags.div(
        {"class": "outdated", "inert": ""} if answer.error() else {},
        first,
        *map(section, latest.words.sections),
        ui.download_button(download, "Download a one-page summary", class_="summary"),
    )


def section(part: Section) -> ui.Tag:
    table = None
    if part.table:
        table = tags.div(
            {"class": "scroll", "tabindex": "0", "role": "region", "aria-label": part.title},
            ui.HTML(Table(part.table[0], part.table[1:]).as_html()),
        )
    return tags.section(
        tags.h3(part.title),
        *map(tags.p, filter(None, [*part.paragraphs, part.command])),
        table,
        tags.p(part.caption, class_="hint") if part.caption else None,
    )


def summary(plan: Answer | None, decision: Answer | None) -> str:
    """A whole HTML file, in the fullest form that has under `MOST_WORDS` words."""
    assumed = [part for part in plan.words.sections if part.title == ASSUMED] if plan else []
    for cut in _CUTS:
        body = tags.body(
            tags.h1("Test and roll: summary"),
            _in_brief("The plan", plan.words, *cut) if plan else None,
            curve_figure(plan, caption_sentences=1),
            _in_brief("The decision", decision.words, *cut) if decision else None,
            *map(section, assumed),
            None if plan or decision else tags.p("The page had no answer yet."),
            class_="sheet",
        )
        if len(re.sub("<.*?>", " ", str(body)).split()) < MOST_WORDS:
            break
    head = tags.head(
        tags.meta(charset="utf-8"),
        tags.meta(name="viewport", content="width=device-width"),
        tags.title("Test and roll: summary"),
        tags.style(asset("page.css")),
    )
    return f"<!DOCTYPE html>\n{tags.html(head, body, lang='en')}"


def _in_brief(title: str, words: Words, of_reason: int | None, of_note: int | None) -> ui.Tag:
    """A note that finds no room is still counted, so that none is lost in silence."""
    notes = [*words.warnings, *words.cautions]
    if notes and of_note == 0:
        notes, of_note = [f"The page gave {counted(len(notes), 'warning')} with this."], None
    return tags.section(
        tags.h3(title),
        _notes(_first_sentences(note, of_note) for note in notes),
        tags.h2(words.headline),
        tags.p(_first_sentences(words.summary, of_reason)),
    )


def _first_sentences(text: str, count: int | None) -> str:
    return " ".join(re.split(r"(?<=\.) (?=[A-Z])", text)[:count])


def curve_figure(plan: Answer | None, caption_sentences: int | None = None) -> ui.Tag | None:
    """The lines stretch with the page, and the labels are HTML, which keeps its size on a phone."""
    if not (plan and (planner := plan.planner) and (curve := planner.curve())):
        return None
    (sizes, regrets), best = curve, planner.recommended
    top = 1.08 * max(regrets)

    def x(size: float) -> float:
        return round(100 * size / sizes[-1], 2)

    def y(regret: float) -> float:
        return round(100 - 100 * regret / top, 2)

    low, high = map(x, planner.nearly_as_good or (0, 0))
    points = " ".join(f"{x(size)},{y(regret)}" for size, regret in zip(sizes, regrets, strict=True))
    spot = f"left:{x(best.test_size_mean or 0)}%;top:{y((best.regret or 0) + (best.cost or 0))}%"
    name = {0: "No test", 1: f"{best.test_size:,}"}.get(len(best.looks), "Two waves")
    across, up = _ticks(sizes[-1], whole=True), _ticks(max(regrets), whole=False)
    plot = tags.div(
        {"class": "plot", "role": "img", "aria-label": f"Regret by test size. Lowest: {name}."},
        tags.div(class_="band", style=f"left:{low}%;width:{high - low:.2f}%") if high else None,
        *(tags.div(tags.span(_short(t)), class_="level", style=f"top:{y(t)}%") for t in up),
        *(tags.span(_short(t), class_="tick", style=f"left:{x(t)}%") for t in across),
        tags.svg(
            ui.Tag("polyline", points=points), viewBox="0 0 100 100", preserveAspectRatio="none"
        ),
        tags.span(class_="spot", style=spot),
        tags.span(name, class_="spot-label", style=spot),
    )
    caption = _first_sentences(curve_caption(planner), caption_sentences)
    return tags.figure(
        tags.h3("Regret at each test size"), plot, tags.figcaption(caption, class_="hint")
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
