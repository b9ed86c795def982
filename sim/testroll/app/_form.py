"""Labelled inputs, and errors that name them by those labels."""

from collections.abc import Mapping

from shiny import ui
from shiny.ui import tags

from testroll._errors import InputError
from testroll.inputs._options import OptionError, placed

OUTCOMES = {"rate": "A rate, such as clicks", "mean": "An amount, such as revenue"}
DIRECTIONS = {"higher": "Higher is better", "lower": "Lower is better"}


def field(key: str, label: str, value: str = "", hint: str = "", unit: str = "") -> ui.Tag:
    """Numbers are typed as text, so that 80k and 80,000 work as they do everywhere else."""
    described = {"aria-describedby": f"{key}_hint"} if hint else {}
    box = text_box(key, value, described)
    return tags.div(
        tags.label(
            label, tags.span(f" in {unit}", class_="visually-hidden") if unit else None, for_=key
        ),
        tags.div(box, tags.span(unit, class_="input-group-text"), class_="input-group")
        if unit
        else box,
        tags.p(hint, id=f"{key}_hint", class_="hint") if hint else None,
        class_="field",
    )


def text_box(key: str, value: str, attributes: Mapping[str, str]) -> ui.Tag:
    fixed = {"type": "text", "class": "form-control", "autocomplete": "off", "maxlength": "200"}
    return tags.input({**fixed, **attributes}, id=key, value=value)


def columns(form: list[ui.TagChild], answer: str, *details: ui.TagChild) -> ui.Tag:
    """`answer` names an output, which a screen reader announces when it changes."""
    live = tags.div(ui.output_ui(answer), {"aria-live": "polite"})
    jump = tags.a("See the answer", href=f"#{answer}", class_="jump")
    return tags.div(
        tags.div(*form, jump, class_="form"),
        tags.div(live, *details, class_="result"),
        class_="view",
    )


def problem(error: Exception, labels: Mapping[str, str]) -> ui.Tag:
    lines = []
    for fault in placed(error) if isinstance(error, InputError) else [error]:
        place = [labels.get(key, key) for key in map(str, getattr(fault, "path", ()))]
        lines += ": ".join([*place, str(fault)]).splitlines()
    return tags.div(
        tags.h2("No answer yet"),
        *map(tags.p, lines),
        class_="answer problem",
    )


def filled(text: str, *place: str) -> str:
    if not text.strip():
        raise OptionError("fill this in.", *place)
    return text.strip()
