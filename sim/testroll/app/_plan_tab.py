"""The Plan view."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import NamedTuple

from shiny import Inputs, Session, reactive, render, ui
from shiny.ui import tags

from testroll import _limits
from testroll._errors import InputError
from testroll.app import _display
from testroll.app._background import Background
from testroll.app._form import DIRECTIONS, OUTCOMES, columns, field, filled, problem
from testroll.app._history import (
    BASES,
    Picked,
    fitted_in_own_words,
    history_form,
    history_server,
)
from testroll.app._stress import stress_server, stress_view
from testroll.inputs._numbers import parse_number
from testroll.inputs._options import blame
from testroll.planning._plan import Planner
from testroll.planning._plan_words import plan_words
from testroll.planning._question import History, Question
from testroll.planning._sections import Words

_LABELS = {
    "size": "Audience size",
    "arms": "Number of variants",
    "rate": "Usual rate",
    "mean": "Usual average",
    "sd": "Standard deviation",
    "lift": "Typical lift",
    "per_week": "People a week",
    "value": "Value of one event",
    "history": "Past tests",
}


class _Answer(NamedTuple):
    planner: Planner
    words: Words


def plan_view() -> ui.Tag:
    def entry(key: str, value: str, hint: str, unit: str = "") -> ui.TagList:
        reading = tags.div(ui.output_ui(f"{key}_reading"), role="status") if unit else None
        return ui.TagList(field(key, _LABELS[key], value, hint, unit), reading)

    belief: list[ui.TagChild] = [
        ui.input_radio_buttons("outcome", "What do you measure?", OUTCOMES),
        ui.panel_conditional("input.outcome == 'rate'", entry("rate", "4", "", "%")),
        ui.panel_conditional(
            "input.outcome == 'mean'",
            entry("mean", "5", "For each person, counting those with 0."),
            entry("sd", "20", "Of one person's amount."),
        ),
        entry("lift", "10", "How far apart two variants tend to be. 10% is 4% against 4.4%.", "%"),
    ]
    form: list[ui.TagChild] = [
        entry("size", "80,000", "Everyone who gets a variant, in the test or after it."),
        ui.input_select("arms", _LABELS["arms"], [str(k) for k in range(2, _limits.ARMS + 1)]),
        ui.input_radio_buttons("basis", "What do you know about the results?", BASES),
        ui.panel_conditional("input.basis == 'belief'", *belief),
        ui.panel_conditional("input.basis == 'history'", *history_form()),
        tags.details(
            tags.summary("Time, money and direction"),
            entry("per_week", "", "Optional. Shows how long the test takes."),
            entry("value", "", "Optional. Shows the gain in money. For revenue, put 1."),
            ui.input_radio_buttons("better", "Which way is good?", DIRECTIONS),
        ),
    ]
    return columns(form, "plan_answer", ui.output_ui("plan_details"), stress_view())


def plan_server(inputs: Inputs, session: Session) -> None:
    answer, picked = Background[_Answer](session), history_server(inputs, session)
    last_fit: list[tuple[Picked, History]] = []

    async def work(question: Question, past: Picked | None) -> AsyncGenerator[_Answer, None]:
        if past and not (last_fit and last_fit[0][0] == past):
            last_fit[:] = [(past, await asyncio.to_thread(fitted_in_own_words, *past))]
        planner = Planner.of(question, last_fit[0][1] if past else None)
        yield _Answer(planner, await asyncio.to_thread(plan_words, planner, None))
        if simulated := await asyncio.to_thread(lambda: planner.simulated):
            yield _Answer(planner, plan_words(planner, simulated))

    @reactive.effect
    def _ask() -> None:
        try:
            answer.start(work(_question(inputs), picked() if inputs.basis() == "history" else None))
        except InputError as error:
            answer.stop()
            answer.error.set(error)

    @render.ui
    def plan_answer() -> ui.Tag:
        if error := answer.error():
            return problem(error, _LABELS)
        latest = answer.value()
        return _display.answer_card(latest.words) if latest else tags.div(class_="answer")

    @render.ui
    def plan_details() -> ui.Tag | None:
        if (latest := answer.value()) is None:
            return None
        curve = _display.curve_figure(latest.planner) if latest.planner.prior else None
        return _display.outdated_if(
            bool(answer.error()), curve, _display.sections(latest.words.sections)
        )

    @render.ui
    def rate_reading() -> ui.Tag | None:
        return _percent_reading(inputs.rate())

    @render.ui
    def lift_reading() -> ui.Tag | None:
        return _percent_reading(inputs.lift())

    def current() -> Planner | None:
        latest = answer.value()
        return latest.planner if latest and not answer.error() else None

    stress_server(inputs, session, current)


def _percent_reading(text: str) -> ui.Tag | None:
    """A share typed into a box of percent is valid, and a hundred times too small."""
    with suppress(InputError):
        if "%" not in text and 0 < (number := float(parse_number(text))) < 1:
            meant = f"{100 * number:g}"
            return tags.p(f"This means {number:g}%. For {meant}%, type {meant}.", class_="caution")
    return None


def _question(inputs: Inputs) -> Question:
    needed = ["size", "arms", "better"]
    if inputs.basis() == "belief":
        needed += ["rate", "lift"] if inputs.outcome() == "rate" else ["mean", "sd", "lift"]
    asked = {key: filled(inputs[key](), key) for key in needed}
    asked |= {key: text for key in ("per_week", "value") if (text := inputs[key]().strip())}
    for key in asked.keys() & {"rate", "lift"}:
        with blame(key):
            number = asked[key].removesuffix("%")
            if not 0 < parse_number(number) < 100 and key == "rate":
                raise InputError("give a percentage above 0 and below 100.")
            asked[key] = f"{number}%"
    return Question.parse(asked)
