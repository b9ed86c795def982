"""The Plan tab: its controls, and the plan that follows them."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from shiny import Inputs, Session, render, ui
from shiny.ui import tags

from testroll import _limits
from testroll._errors import InputError
from testroll.app import _display
from testroll.app._background import Background
from testroll.app._display import Answer
from testroll.app._form import Box, Choice, Group, naming, sent
from testroll.app._history import (
    ESTIMATES,
    OUTCOME,
    PAST_TESTS,
    Past,
    history_labels,
    history_server,
)
from testroll.app._stress import stress_section, stress_server
from testroll.inputs._numbers import parse_number
from testroll.inputs._options import blame
from testroll.planning._plan import Planner
from testroll.planning._plan_words import plan_words
from testroll.planning._question import Question

SIZE = Box(
    "size", "Audience size", "80,000", "Everyone who gets a variant, in the test or after it."
)
ARMS = Choice(
    "arms", "Number of variants", {str(k): str(k) for k in range(2, _limits.ARMS + 1)}, is_list=True
)
BETTER = Choice(
    "better", "Which way is good?", {"higher": "Higher is better", "lower": "Lower is better"}
)
_BASIS = Choice(
    "basis",
    "What do you know about the results?",
    {"belief": "I can make a guess", "history": "I have past tests", "none": "Nothing yet"},
)
_GUESSES, _HAS_HISTORY = _BASIS.is_("belief"), _BASIS.is_("history")
_IS_RATE, _IS_AMOUNT = OUTCOME.is_("rate"), OUTCOME.is_("mean")
_RATE = Box("rate", "Usual rate", "4", is_percent=True)
_LIFT = Box(
    "lift",
    "Typical lift",
    "10",
    "How far apart two variants tend to be. 10% is 4% against 4.4%.",
    is_percent=True,
)


def _with_reading(box: Box) -> Group:
    return Group(box, tags.div(ui.output_ui(f"{box.key}_reading"), role="status"))


_LEVEL = Group(
    Group(_with_reading(_RATE), shown=_IS_RATE),
    Group(
        Box("mean", "Usual average", "5", "For each person, counting those with 0."),
        Box("sd", "Standard deviation", "20", "Of one person's amount."),
        shown=_IS_AMOUNT,
    ),
    shown=_GUESSES | (_HAS_HISTORY & ESTIMATES),
)
# Each outcome has a box of its own, since an order's value is not that of a unit of revenue.
_VALUE = Box("value", "Value of one event", hint="Shows the gain in money.", is_optional=True)
_VALUE_OF_AMOUNT = Box(
    "amount_value",
    "Value of one unit of the amount",
    hint="Leave it empty if the amount is money.",
    is_optional=True,
    sets="value",
)
_FIRST = Group(SIZE, ARMS, _BASIS, OUTCOME)
_REST = Group(
    _LEVEL,
    Group(_with_reading(_LIFT), shown=_GUESSES),
    Group(
        Box("per_week", "People a week", hint="Shows how long the test takes.", is_optional=True),
        Group(_VALUE, shown=_IS_RATE),
        Group(_VALUE_OF_AMOUNT, shown=_IS_AMOUNT),
        BETTER,
        folded_under="Time, money and direction",
    ),
)
_QUESTION = Group(_FIRST, _REST)


def plan_tab() -> ui.Tag:
    form = Group(_FIRST, Group(PAST_TESTS, shown=_HAS_HISTORY), _REST).html()
    return _display.tab(form, "plan_answer", ui.output_ui("plan_details"), stress_section())


def plan_labels(inputs: Inputs) -> dict[str, str]:
    return _QUESTION.labels(inputs) | {"history": _BASIS.options["history"]}


def plan_server(inputs: Inputs, session: Session) -> Background[Answer]:
    answer = Background[Answer](session)
    past = history_server(
        inputs,
        session,
        level=lambda: _LEVEL.read(inputs) if _HAS_HISTORY.holds(inputs) else None,
        labels=lambda: plan_labels(inputs) | history_labels(inputs),
    )

    @answer.follow
    def _ask() -> Callable[[], Answer] | None:
        ask = partial(_planned, _QUESTION.read(inputs), plan_labels(inputs))
        if not _HAS_HISTORY.holds(inputs):
            return ask
        return partial(ask, fitted) if (fitted := past.result()) else None

    @render.ui
    def plan_answer() -> ui.Tag:
        return _display.answer_card(answer)

    @render.ui
    def plan_details() -> ui.Tag | None:
        latest = answer.value()
        planner = latest.planner if latest else None
        return _display.details(
            answer, _display.curve_figure(planner) if planner and planner.prior else None
        )

    @render.ui
    def rate_reading() -> ui.Tag | None:
        return _percent_reading(_RATE, inputs)

    @render.ui
    def lift_reading() -> ui.Tag | None:
        return _percent_reading(_LIFT, inputs)

    stress_server(inputs, session, answer.current)
    return answer


def _planned(typed: dict[str, str], labels: dict[str, str], past: Past | None = None) -> Answer:
    with naming(labels):
        with blame("rate"):
            if "rate" in typed and not 0 < parse_number(typed["rate"].removesuffix("%")) < 100:
                raise InputError("give a percentage above 0 and below 100.")
        question = Question.parse({k: v for k, v in typed.items() if k in Question.model_fields})
        planner = Planner.of(question, past.history if past else None)
        return Answer(
            plan_words(planner, planner.simulated), planner, past.upload if past else None
        )


def _percent_reading(box: Box, inputs: Inputs) -> ui.Tag | None:
    """A share typed into a box of percent is valid, and a hundred times too small."""
    with suppress(InputError):
        number = float(parse_number(box.read(inputs).removesuffix("%")))
        if 0 < number < 1 and "%" not in str(sent(inputs, box.key)):
            meant = f"{100 * number:g}"
            return tags.p(f"This means {number:g}%. For {meant}%, type {meant}.", class_="caution")
    return None
