"""Answers as HTML, on the page and as a summary to print. The template escapes users' text."""

import math
import re
from collections.abc import Callable
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader
from shiny import Session, render, ui
from shiny.ui import tags

from testroll._format import Section, Words, counted, short
from testroll.app._background import Background
from testroll.app._form import Group
from testroll.app._history import Upload
from testroll.planning._plan import Planner
from testroll.planning._plan_words import ASSUMED, curve_caption

_TEMPLATES = Environment(loader=PackageLoader("testroll.app", "."), autoescape=True)
_MACROS: Any = _TEMPLATES.get_template("answers.html.jinja").module
_MOST_WORDS = 300  # of the summary
# Ever shorter forms of the summary: the sentences that it keeps of each reason, and of each note.
_CUTS = ((None, None), (None, 1), (3, 1), (2, 1), (2, 0), (1, 0))


class Answer(NamedTuple):
    words: Words
    planner: Planner | None = None  # the plan, or the one that a decision follows
    upload: Upload | None = None  # that plan's past tests


def asset(name: str) -> ui.HTML:
    return ui.HTML(files("testroll.app").joinpath(name).read_text(encoding="utf-8"))


def tab(name: str, form: Group, *last: ui.TagChild) -> ui.Tag:
    """The form, beside the outputs that `show_answer` fills under the same name."""
    live = tags.div(ui.output_ui(f"{name}_answer"), {"aria-live": "polite"})
    jump = tags.a("See the answer", href=f"#{name}_answer", class_="jump")
    return tags.div(
        tags.div(form.html(), jump, class_="form"),
        tags.div(live, ui.output_ui(f"{name}_details"), *last, class_="result"),
        class_="view",
    )


def show_answer(
    name: str, session: Session, answer: Background[Answer], first: Callable[[], ui.TagChild]
) -> None:
    """`first` opens the details. While an input is wrong they fade in place, so nothing jumps."""

    @session.output(id=f"{name}_answer")
    @render.ui
    def _card() -> ui.HTML:
        latest = answer.value()
        # A control's label needs its quotes within a sentence, but not where it heads one.
        faults = re.sub(r'(?m)^"([^"]*)":', r"\1:", answer.error()).splitlines()
        return ui.HTML(_MACROS.card(latest and latest.words, faults, answer.is_pending()))

    @session.output(id=f"{name}_details")
    @render.ui
    def _details() -> ui.Tag | None:
        if (latest := answer.value()) is None:
            return None
        return tags.div(
            {"class": "outdated", "inert": ""} if answer.error() else {},
            first(),
            *map(section, latest.words.sections),
            ui.download_button(f"{name}_summary", "Download a one-page summary", class_="summary"),
        )


def section(part: Section) -> ui.HTML:
    return ui.HTML(_MACROS.section(part))


def summary(plan: Answer | None, decision: Answer | None) -> str:
    """A whole HTML file, in the fullest form that has under `_MOST_WORDS` words."""
    for of_reason, of_note in _CUTS:
        planned, decided = (_cut(each, of_reason, of_note) for each in (plan, decision))
        body = _MACROS.summary(planned, curve_figure(plan, of_reason), decided)
        if len(re.sub("<.*?>", " ", body).split()) < _MOST_WORDS:
            break
    return str(_MACROS.document(body, str(asset("page.css"))))


def _cut(answer: Answer | None, of_reason: int | None, of_note: int | None) -> Words | None:
    """Of the sections, only the assumptions stay. A note that finds no room is still counted."""
    if answer is None:
        return None
    words = answer.words
    notes = [*words.warnings, *words.cautions]
    note = " ".join(_first_sentences(each, of_note) for each in notes).strip()
    if notes and not note:
        note = f"See the {counted(len(notes), 'warning')} that the page gave with this."
    assumed = [part for part in words.sections if part.title == ASSUMED]
    return Words(words.headline, _first_sentences(words.summary, of_reason), (), assumed, [note])


def _first_sentences(text: str, count: int | None) -> str:
    return " ".join(re.split(r"(?<=\.) (?=[A-Z])", text)[:count])


def curve_figure(plan: Answer | None, caption_sentences: int | None = None) -> ui.HTML | None:
    if not (plan and (planner := plan.planner) and (curve := planner.curve())):
        return None
    ticks = _ticks(max(curve), whole=True), _ticks(max(curve.values()), whole=False)
    caption = _first_sentences(curve_caption(planner), caption_sentences)
    band = planner.nearly_as_good
    return ui.HTML(_MACROS.figure(curve, planner.recommended, band, *ticks, caption))


def _ticks(end: float, *, whole: bool) -> dict[float, str]:
    """Three to six round numbers from 0. matplotlib's locators would cost a second to import."""
    power = 10.0 ** math.floor(math.log10(end / 5))
    step = max(next(k * power for k in (1, 2, 5, 10) if end / (k * power) < 5.5), whole)
    return {k * step: short(k * step, end) for k in range(int(end / step) + 1)}
