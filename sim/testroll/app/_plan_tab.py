"""The Plan tab: its controls, and the plan that follows them."""

from collections.abc import Awaitable
from functools import partial

from shiny import Inputs, Session, req, ui

from testroll import _limits
from testroll._errors import InputError, OptionError, blame
from testroll.app import _display, _history
from testroll.app._background import Background
from testroll.app._display import Answer
from testroll.app._form import Box, Choice, Group, Tick, naming
from testroll.app._history import ESTIMATES, OUTCOME, PAST_TESTS, Upload
from testroll.app._stress import stress_section, stress_server
from testroll.data._fit import History
from testroll.inputs._numbers import parse_number
from testroll.planning._plan import Planner
from testroll.planning._plan_words import Steps, plan_words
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
_LEVEL = Group(
    Group(Box("rate", "Usual rate", "4", is_percent=True), shown=_IS_RATE),
    Group(
        Box("mean", "Usual average", "5", "For each person, counting those with 0."),
        Box("sd", "Standard deviation", "20", "Of one person's amount."),
        shown=_IS_AMOUNT,
    ),
    shown=_GUESSES | (_HAS_HISTORY & ESTIMATES),
)
_TYPICAL = "How far apart two variants tend to be. 10% is 4% against 4.4%."
_AVERAGE = "How much higher a challenger tends to be. Put -2 for 2% lower."
_HAS_CURRENT = Tick("has_current", "The first variant is the one we use now")
_LIFTS = Group(
    Box("lift", "Typical lift", "10", _TYPICAL, is_percent=True),
    Group(
        _HAS_CURRENT,
        Group(
            Box("average_lift", "Average lift", "0", _AVERAGE, is_percent=True),
            shown=_HAS_CURRENT.is_on(),
        ),
        folded_under="The current variant",
    ),
    shown=_GUESSES,
)
WAVES = Choice("looks", "Waves of testing", {"1": "One", "2": "Two, if the first is close"})
_SEEN = "Put 60 if 40% of the results come only after you pick the winner."
_TIMING = Group(
    WAVES,
    Box("seen", "Results in when you pick", "", _SEEN, is_percent=True, is_optional=True),
    shown=~_BASIS.is_("none"),
    folded_under="Waves and late results",
)
_extra = partial(Box, is_optional=True)
_COSTS = Group(
    _extra("test_cost", "Cost of running a test"),
    _extra("unit_cost", "Cost of each person tested"),
    _extra("switch_cost", "Cost of switching", hint="From the first variant to any other."),
    shown=~_BASIS.is_("none"),
)
# Each outcome has its own box, since an order's value is not that of one unit of revenue.
_EVENT_VALUE = _extra("value", "Value of one event", hint="Shows the gain in money.")
_AMOUNT_VALUE = _extra("unit_value", "Value of one unit", hint="For revenue, put 1.", sets="value")
_FIRST = Group(SIZE, ARMS, _BASIS, OUTCOME)
_REST = Group(
    _LEVEL,
    _LIFTS,
    _TIMING,
    Group(
        _extra("per_week", "People a week", hint="Shows how long the test takes."),
        Group(_EVENT_VALUE, shown=_IS_RATE),
        Group(_AMOUNT_VALUE, shown=_IS_AMOUNT),
        _COSTS,
        BETTER,
        folded_under="Time, money and direction",
    ),
)
_QUESTION = Group(_FIRST, _REST)
_STEPS = Steps(
    two_looks=f'To plan it, open "Waves and late results" and choose "{WAVES.options["2"]}".',
    decide="The Decide tab takes them, and follows this plan.",
)


def plan_tab() -> ui.Tag:
    form = Group(_FIRST, Group(PAST_TESTS, shown=_HAS_HISTORY), _REST)
    return _display.tab("plan", form, stress_section())


def plan_server(inputs: Inputs, session: Session) -> Background[Answer]:
    """Three steps, each redone only when its own inputs change: the upload, its fit, the plan."""
    upload = _history.upload_server(inputs, session)
    history, answer = Background[History](session), Background[Answer](session)

    def labels() -> dict[str, str]:
        past_tests = {"history": f'"{_BASIS.options["history"]}"'}
        return _QUESTION.labels() | _QUESTION.labels(inputs) | past_tests

    @history.follow
    def _fit() -> Awaitable[History]:
        req(_HAS_HISTORY.holds(inputs))
        keys = _history.archive_keys(inputs, upload.result()) | _LEVEL.read(inputs)
        names = labels() | _history.history_labels(inputs) | _LEVEL.labels(inputs)
        return history.in_thread(_history.fitted, upload.result(), keys, names)

    @answer.follow
    def _ask() -> Awaitable[Answer]:
        typed = _QUESTION.read(inputs)
        past = (history.result(), upload.result()) if _HAS_HISTORY.holds(inputs) else ()
        return answer.in_thread(_planned, typed, labels(), *past)

    _display.show_answer("plan", session, answer, lambda: _display.curve_figure(answer.value()))
    stress_server(inputs, session, answer)
    return answer


def _planned(
    typed: dict[str, str],
    labels: dict[str, str],
    history: History | None = None,
    upload: Upload | None = None,
) -> Answer:
    asked = {key: text for key, text in typed.items() if key in Question.model_fields}
    if asked.get("looks") == "1":  # so that the plan is that of the command without the flag
        del asked["looks"]
    with naming(labels):
        with blame("rate"):
            if "rate" in asked and not 0 < parse_number(asked["rate"].removesuffix("%")) < 100:
                raise InputError("give a percentage above 0 and below 100.")
        if "value" not in asked and any(key.endswith("_cost") for key in asked):
            raise OptionError("fill this in, so that costs and gains are both in money.", "value")
        planner = Planner(Question.parse(asked), history)
        return Answer(plan_words(planner, _STEPS), planner, upload)
