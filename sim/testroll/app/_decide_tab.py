"""The Decide tab: a test's totals so far, and what to do next."""

from collections.abc import Callable
from dataclasses import replace
from string import ascii_uppercase

from shiny import Inputs, Session, reactive, render, ui
from shiny.ui import tags

from testroll import _limits
from testroll.app import _display
from testroll.app._background import Background
from testroll.app._display import Answer
from testroll.app._form import Box, Choice, Condition, Control, Group, Tick, naming, sent
from testroll.app._history import OUTCOME
from testroll.app._plan_tab import ARMS, BETTER, SIZE
from testroll.planning._decide import judge
from testroll.planning._decide_words import decision_words
from testroll.planning._observed import read_figures

_STAGE = Choice(
    "stage",
    "Where is the test?",
    {"over": "It is over", "sequential": "I am testing in stages"},
)
_SIZE = replace(SIZE, key="decide_size", sets="size", hint="Those tested and those still to come.")
_ARMS, _OUTCOME, _BETTER = (
    replace(each, key=f"decide_{each.key}", sets=each.key) for each in (ARMS, OUTCOME, BETTER)
)
_SETTING = Group(_STAGE, _SIZE, _ARMS, _OUTCOME, _BETTER)
_EXAMPLE = {"events_0": "212", "events_1": "251", "units_0": "5,300", "units_1": "5,300"}


def _variant(arm: int) -> Group:
    def cell(option: str, label: str, example: str = "") -> Box:
        key, full_label = f"{option}_{arm}", f"{label}, variant {arm + 1}"
        return Box(key, full_label, _EXAMPLE.get(key, example), short_label=label, sets=option)

    is_rate, is_amount = _OUTCOME.is_("rate"), _OUTCOME.is_("mean")
    cells = Group(
        cell("name", "Name", ascii_uppercase[arm]),
        Group(cell("events", "Events"), shown=is_rate),
        Group(cell("mean", "Mean"), shown=is_amount),
        Group(cell("sd", "Std. dev."), shown=is_amount),
        cell("units", "People"),
        attributes={"class": "cells"},
    )
    dropped = Tick(f"dropped_{arm}", "Dropped earlier", sets="dropped")
    return Group(
        cells,
        Group(dropped, shown=_STAGE.is_("sequential") & _more_variants_than(2)),
        shown=_more_variants_than(arm),
        attributes={"class": "variant", "role": "group", "aria-label": f"Variant {arm + 1}"},
    )


def _more_variants_than(count: int) -> Condition:
    return _ARMS.is_(*(option for option in ARMS.options if int(option) > count))


_VARIANTS = [_variant(arm) for arm in range(_limits.ARMS)]


def decide_tab() -> ui.Tag:
    hint = tags.p("Replace the example with your own totals so far.", class_="hint")
    form = Group(_SETTING, hint, *_VARIANTS).html()
    return _display.tab(form, "decide_answer", ui.output_ui("decide_details"))


def decide_server(inputs: Inputs, session: Session, plan: Background[Answer]) -> None:
    answer = Background[Answer](session)
    for source, target in ((SIZE, _SIZE), (ARMS, _ARMS), (OUTCOME, _OUTCOME), (BETTER, _BETTER)):
        _carry(inputs, session, source, target)

    @answer.follow
    def _ask() -> Callable[[], Answer] | None:
        setting, labels = _SETTING.read(inputs), _SETTING.labels(inputs)
        rows = [row for variant in _VARIANTS if (row := variant.read(inputs))]
        return lambda: _decided(setting, rows, labels)

    @render.ui
    def decide_answer() -> ui.Tag:
        return _display.answer_card(answer)

    @render.ui
    def decide_details() -> ui.Tag | None:
        return _display.details(answer)


def _carry(inputs: Inputs, session: Session, source: Control, target: Control) -> None:
    """A change on the Plan tab overwrites its counterpart. A link's own values stay."""

    @reactive.effect
    @reactive.event(lambda: sent(inputs, source.key), ignore_init=True)
    def _copy() -> None:
        session.send_input_message(target.key, {"value": sent(inputs, source.key)})


def _decided(setting: dict[str, str], rows: list[dict[str, str]], labels: dict[str, str]) -> Answer:
    figures = [
        (row["name"], [row[key] for key in ("events", "mean", "sd", "units") if key in row])
        for row in rows
    ]
    observed = read_figures(figures, "Are Events and People swapped?")
    dropped = [row["name"] for row in rows if "dropped" in row]
    rule = "sequential" if setting["stage"] == "sequential" else None
    with naming(labels | {"dropped": "Dropped earlier"}):
        return Answer(
            decision_words(judge(observed, setting["size"], rule, setting["better"], dropped))
        )
