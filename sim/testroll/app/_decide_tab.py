"""The Decide tab: a test's totals so far, and what to do next."""

from collections.abc import Awaitable, Iterator
from dataclasses import replace
from string import ascii_uppercase

from shiny import Inputs, Session, reactive, render, ui
from shiny.ui import tags

from testroll import _limits
from testroll._errors import InputError
from testroll.app import _display
from testroll.app._background import Background
from testroll.app._display import Answer
from testroll.app._form import Box, Choice, Condition, Control, Group, Tick, naming, sent
from testroll.app._history import OUTCOME
from testroll.app._plan_tab import ARMS, BETTER, SIZE, WAVES
from testroll.planning._decide import Verdict
from testroll.planning._decide_words import decision_words
from testroll.planning._observed import read_figures

_STAGE = Choice(
    "stage",
    "Where is the test?",
    {
        "plan": "It follows the Plan tab",
        "over": "It is over, and had no plan",
        "sequential": "I am testing in many stages",
    },
)
_FOLLOWS = _STAGE.is_("plan")
_SIZE = replace(SIZE, key="decide_size", sets="size", hint="Those tested and those still to come.")
_ARMS, _OUTCOME, _BETTER = (
    replace(each, key=f"decide_{each.key}", sets=each.key) for each in (ARMS, OUTCOME, BETTER)
)
_HAS_WORTH = Tick("has_worth", "An event's value differs by variant")
_SETTING = Group(_STAGE, Group(_SIZE, _ARMS, _OUTCOME, _BETTER, shown=~_FOLLOWS))
_LABELS = _SETTING.labels() | {
    "dropped": '"Dropped earlier"',
    "worth": '"Value"',
    "plan": "the Plan tab",
    "lift": '"Typical lift" (under "It follows the Plan tab")',
}
_EXAMPLE = {"events_0": "212", "events_1": "251", "units_0": "5,300", "units_1": "5,300"}


def _in_use(planned: Choice, own: Choice, *values: str) -> Condition:
    return (_FOLLOWS & planned.is_(*values)) | (~_FOLLOWS & own.is_(*values))


def _more_variants_than(count: int) -> Condition:
    return _in_use(ARMS, _ARMS, *(option for option in ARMS.options if int(option) > count))


_IS_RATE, _IS_AMOUNT = _in_use(OUTCOME, _OUTCOME, "rate"), _in_use(OUTCOME, _OUTCOME, "mean")


def _variant(arm: int) -> Group:
    def cell(option: str, label: str, example: str = "") -> Box:
        key, full_label = f"{option}_{arm}", f"{label}, variant {arm + 1}"
        return Box(key, full_label, _EXAMPLE.get(key, example), short_label=label, sets=option)

    cells = Group(
        cell("name", "Name", ascii_uppercase[arm]),
        Group(cell("events", "Events"), shown=_IS_RATE),
        Group(cell("mean", "Mean"), shown=_IS_AMOUNT),
        Group(cell("sd", "Std. dev."), shown=_IS_AMOUNT),
        cell("units", "People"),
        Group(cell("worth", "Value"), shown=_IS_RATE & _HAS_WORTH.is_on()),
        attributes={"class": "cells"},
    )
    has_stages = _STAGE.is_("sequential") | (_FOLLOWS & WAVES.is_("2"))
    dropped = Tick(f"dropped_{arm}", "Dropped earlier", sets="dropped")
    return Group(
        cells,
        Group(dropped, shown=has_stages & _more_variants_than(2)),
        shown=_more_variants_than(arm),
        attributes={"class": "variant", "role": "group", "aria-label": f"Variant {arm + 1}"},
    )


_VARIANTS = [_variant(arm) for arm in range(_limits.ARMS)]


def decide_tab() -> ui.Tag:
    hint = tags.p("Replace the example with your totals, the current variant first.", class_="hint")
    form = Group(_SETTING, hint, *_VARIANTS, Group(_HAS_WORTH, shown=_IS_RATE))
    return _display.tab("decide", form)


def decide_server(inputs: Inputs, session: Session, plan: Background[Answer]) -> None:
    answer = Background[Answer](session)
    for source, target in ((SIZE, _SIZE), (ARMS, _ARMS), (OUTCOME, _OUTCOME), (BETTER, _BETTER)):
        _carry(inputs, session, source, target)

    @answer.follow
    def _ask() -> Awaitable[Answer]:
        setting = _SETTING.read(inputs)
        rows = [row for variant in _VARIANTS if (row := variant.read(inputs))]
        if _FOLLOWS.holds(inputs) and plan.error():
            raise InputError(f"Complete the Plan tab first.\n{plan.error()}")
        planned = plan.result() if _FOLLOWS.holds(inputs) else None
        return answer.in_thread(_decided, setting, rows, planned)

    def reminder() -> ui.Tag | None:
        planned = plan.value() if _FOLLOWS.holds(inputs) else None
        return planned and tags.p(f"The plan: {planned.words.headline}", class_="reminder")

    _display.show_answer("decide", session, answer, reminder)

    @render.download_button(filename="summary.html")
    def plan_summary() -> Iterator[str]:
        """The untouched example is no decision to forward."""
        is_typed = any(sent(inputs, key) != text for key, text in _EXAMPLE.items())
        is_decided = is_typed and _FOLLOWS.holds(inputs)
        yield _display.summary(plan.current(), answer.current() if is_decided else None)

    @render.download_button(filename="summary.html")
    def decide_summary() -> Iterator[str]:
        planned = plan.current() if _FOLLOWS.holds(inputs) else None
        yield _display.summary(planned, answer.current())


def _carry(inputs: Inputs, session: Session, source: Control, target: Control) -> None:
    """A change on the Plan tab overwrites its counterpart. A link's own values stay."""

    @reactive.effect
    @reactive.event(lambda: sent(inputs, source.key), ignore_init=True)
    def _copy() -> None:
        session.send_input_message(target.key, {"value": sent(inputs, source.key)})


def _decided(setting: dict[str, str], rows: list[dict[str, str]], plan: Answer | None) -> Answer:
    figures = [
        (row["name"], [row[key] for key in ("events", "mean", "sd", "units") if key in row])
        for row in rows
    ]
    with naming(_LABELS):
        verdict = Verdict(
            read_figures(figures, "Are Events and People swapped?"),
            plan.planner.saved if plan and plan.planner else None,
            [row["name"] for row in rows if "dropped" in row],
            size=setting.get("size"),
            rule="sequential" if setting["stage"] == "sequential" else None,
            better=setting.get("better"),
            worth={row["name"]: row["worth"] for row in rows if "worth" in row} or None,
        )
        return Answer(decision_words(verdict))
