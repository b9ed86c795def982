"""The Decide view."""

import asyncio
from collections.abc import AsyncGenerator
from functools import partial
from string import ascii_uppercase

from shiny import Inputs, Session, reactive, render, ui
from shiny.ui import tags

from testroll import _limits
from testroll._errors import InputError
from testroll.app import _display
from testroll.app._background import Background
from testroll.app._form import DIRECTIONS, OUTCOMES, columns, field, filled, problem, text_box
from testroll.planning._decide import decision_words, judge
from testroll.planning._observed import read_figures
from testroll.planning._sections import Words

_LABELS = {"size": "Audience size", "dropped": "Dropped earlier"}
_STAGES = {"over": "It is over", "sequential": "I am testing in stages"}
_FIGURES = {"events": "Events", "mean": "Mean", "sd": "Std. dev.", "units": "People"}
_NEEDED = {"rate": ("events", "units"), "mean": ("mean", "sd", "units")}
_EXAMPLE = {"events": ("212", "251"), "units": ("5,300", "5,300")}


def decide_view() -> ui.Tag:
    counts = [str(k) for k in range(2, _limits.ARMS + 1)]
    form: list[ui.TagChild] = [
        field("decide_size", _LABELS["size"], "80,000", "Those tested and those still to come."),
        ui.input_select("decide_arms", "Number of variants", counts),
        ui.input_radio_buttons("stage", "Where is the test?", _STAGES),
        ui.input_radio_buttons("decide_outcome", "What do you measure?", OUTCOMES),
        ui.input_radio_buttons("decide_better", "Which way is good?", DIRECTIONS),
        tags.p("Replace the example with your own totals so far.", class_="hint"),
        *(ui.panel_conditional(f"input.decide_arms > {k}", _row(k)) for k in range(_limits.ARMS)),
    ]
    return columns(form, "decide_answer", ui.output_ui("decide_details"))


def _row(arm: int) -> ui.Tag:
    def cell(key: str, label: str, value: str) -> ui.Tag:
        named = {"aria-label": f"{label}, variant {arm + 1}"}
        return tags.div(
            tags.label(label, for_=f"{key}_{arm}"), text_box(f"{key}_{arm}", value, named)
        )

    cells = [cell("name", "Name", ascii_uppercase[arm])]
    for key, label in _FIGURES.items():
        example = _EXAMPLE.get(key, ())
        outcomes = [outcome for outcome, keys in _NEEDED.items() if key in keys]
        box = cell(key, label, example[arm] if arm < len(example) else "")
        cells.append(ui.panel_conditional(f"{outcomes}.includes(input.decide_outcome)", box))
    dropped = ui.input_checkbox(f"dropped_{arm}", _LABELS["dropped"])
    return tags.div(
        tags.div(*cells, class_="cells"),
        ui.panel_conditional("input.stage == 'sequential' && input.decide_arms > 2", dropped),
        {"class": "variant", "role": "group", "aria-label": f"Variant {arm + 1}"},
    )


def decide_server(inputs: Inputs, session: Session) -> None:
    answer = Background[Words](session)

    # One effect each, so that a change to the plan overwrites only its own counterpart.
    @reactive.effect
    def _carry_size() -> None:
        ui.update_text("decide_size", value=inputs.size())

    @reactive.effect
    def _carry_arms() -> None:
        ui.update_select("decide_arms", selected=inputs.arms())

    @reactive.effect
    def _carry_better() -> None:
        ui.update_radio_buttons("decide_better", selected=inputs.better())

    def work() -> AsyncGenerator[Words, None]:
        """Reads the inputs now, and decides later."""
        arms = range(min(int(inputs.decide_arms()), _limits.ARMS))
        names = [filled(inputs[f"name_{k}"](), f"Name of variant {k + 1}") for k in arms]
        keys = _NEEDED[inputs.decide_outcome()]
        figures = [
            [filled(inputs[f"{key}_{k}"](), f"{_FIGURES[key]} of {names[k]}") for key in keys]
            for k in arms
        ]
        rule = "sequential" if inputs.stage() == "sequential" else None
        dropped = [names[k] for k in arms if rule and len(arms) > 2 and inputs[f"dropped_{k}"]()]
        observed = read_figures(zip(names, figures, strict=True), "Are Events and People swapped?")
        size = filled(inputs.decide_size(), "size")
        verdict = partial(judge, observed, size, rule, inputs.decide_better(), dropped)

        async def words() -> AsyncGenerator[Words, None]:
            yield decision_words(await asyncio.to_thread(verdict))

        return words()

    @reactive.effect
    def _ask() -> None:
        try:
            answer.start(work())
        except InputError as error:
            answer.stop()
            answer.error.set(error)

    @render.ui
    def decide_answer() -> ui.Tag:
        if error := answer.error():
            return problem(error, _LABELS)
        words = answer.value()
        return _display.answer_card(words) if words else tags.div(class_="answer")

    @render.ui
    def decide_details() -> ui.Tag | None:
        words = answer.value()
        return (
            _display.outdated_if(bool(answer.error()), _display.sections(words.sections))
            if words
            else None
        )
