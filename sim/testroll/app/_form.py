"""The page's controls. Each draws itself, and checks the value that a browser sends for it.

A client can set any input to any JSON value, or to none, so the tabs read only through these.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass

from shiny import Inputs, ui
from shiny.ui import tags

from testroll._errors import InputError, Value, quoted, spelling

_MOST_CHARACTERS = 200


def sent(inputs: Inputs, key: str) -> object:
    """The unchecked value of an input, or None."""
    return inputs[key]() if inputs[key].is_set() else None


@dataclass(frozen=True)
class Condition:
    """One test of the inputs, for the browser (to show a control) and the server (to read it)."""

    script: str
    holds: Callable[[Inputs], bool]

    def __and__(self, other: Condition) -> Condition:
        script = f"({self.script} && {other.script})"
        return Condition(script, lambda inputs: self.holds(inputs) and other.holds(inputs))

    def __or__(self, other: Condition) -> Condition:
        script = f"({self.script} || {other.script})"
        return Condition(script, lambda inputs: self.holds(inputs) or other.holds(inputs))

    def __invert__(self) -> Condition:
        return Condition(f"!{self.script}", lambda inputs: not self.holds(inputs))


@dataclass(frozen=True)
class Control(ABC):
    key: str  # the input's id
    label: str
    _: KW_ONLY
    sets: str = ""  # the option of `planning` or of a data file, if that is not `key`

    @property
    def option(self) -> str:
        return self.sets or self.key

    @abstractmethod
    def html(self) -> ui.Tag: ...

    @abstractmethod
    def read(self, inputs: Inputs) -> str:
        """The checked value, which is empty where none is given."""


@dataclass(frozen=True)
class Box(Control):
    """Numbers are typed as text, so that 80k and 80,000 work as they do everywhere else."""

    example: str = ""
    hint: str = ""
    is_percent: bool = False
    is_optional: bool = False
    keeps_spaces: bool = False
    short_label: str = ""  # shown in place of the label, where the place says the rest

    def html(self) -> ui.Tag:
        box = tags.input(
            {"type": "text", "class": "form-control", "autocomplete": "off"},
            {"aria-label": self.label + (" in %" if self.is_percent else "")},
            {"aria-describedby": f"{self.key}_hint"} if self.hint else {},
            id=self.key,
            value=self.example,
            maxlength=_MOST_CHARACTERS,
        )
        if self.is_percent:
            box = tags.div(box, tags.span("%", class_="input-group-text"), class_="input-group")
        return tags.div(
            tags.label(self.short_label or self.label, for_=self.key),
            box,
            tags.p(class_="caution reading", role="status") if self.is_percent else None,
            tags.p(self.hint, id=f"{self.key}_hint", class_="hint") if self.hint else None,
            class_="field",
        )

    def read(self, inputs: Inputs) -> str:
        value = sent(inputs, self.key) or ""
        if not isinstance(value, str) or len(value) > _MOST_CHARACTERS:
            raise InputError(f"{self.label}: type at most {_MOST_CHARACTERS} characters.")
        text = value.encode(errors="replace").decode()
        text = text if self.keeps_spaces else text.strip()
        if not (text or self.is_optional):
            raise InputError(f"{self.label}: fill this in.")
        return f"{text.removesuffix('%')}%" if text and self.is_percent else text


@dataclass(frozen=True)
class Choice(Control):
    """The first option is chosen at the start."""

    options: Mapping[str, str]  # the words for each value
    is_list: bool = False  # in place of radio buttons

    def html(self) -> ui.Tag:
        draw = ui.input_select if self.is_list else ui.input_radio_buttons
        return draw(self.key, self.label, dict(self.options))

    def read(self, inputs: Inputs) -> str:
        value = sent(inputs, self.key)
        if not isinstance(value, str) or value not in self.options:
            raise InputError(f"{self.label}: choose one of the options.")
        return value

    def is_(self, *values: str) -> Condition:
        script = f"{list(values)}.includes(input.{self.key})"
        return Condition(script, lambda inputs: self.read(inputs) in values)


@dataclass(frozen=True)
class Tick(Control):
    def html(self) -> ui.Tag:
        return ui.input_checkbox(self.key, self.label)

    def read(self, inputs: Inputs) -> str:
        return "true" if sent(inputs, self.key) is True else ""

    def is_on(self) -> Condition:
        return Condition(f"input.{self.key}", lambda inputs: bool(self.read(inputs)))


class Group:
    """Controls, with any HTML between them. A hidden control is not read; a folded one is."""

    def __init__(
        self,
        *parts: Control | Group | ui.Tag,
        shown: Condition | None = None,
        folded_under: str = "",
        attributes: Mapping[str, str] | None = None,
    ) -> None:
        self._parts, self._shown, self._title = parts, shown, folded_under
        self._attributes = dict(attributes or {})

    def html(self) -> ui.Tag:
        parts = [part if isinstance(part, ui.Tag) else part.html() for part in self._parts]
        whole = tags.div(*parts, {**self._attributes})
        if self._title:
            whole = tags.details(tags.summary(self._title), whole)
        return ui.panel_conditional(self._shown.script, whole) if self._shown else whole

    def controls(self, inputs: Inputs | None = None) -> Iterator[Control]:
        """All of them or, given the inputs, those that are shown."""
        if inputs is None or self._shown is None or self._shown.holds(inputs):
            for part in self._parts:
                if isinstance(part, Group):
                    yield from part.controls(inputs)
                elif isinstance(part, Control):
                    yield part

    def read(self, inputs: Inputs) -> dict[str, str]:
        """The values that are shown and not empty, by option."""
        values = {each.option: each.read(inputs) for each in self.controls(inputs)}
        return {option: value for option, value in values.items() if value}

    def labels(self, inputs: Inputs | None = None) -> dict[str, str]:
        """How a message names each option."""
        return {each.option: f'"{each.label}"' for each in self.controls(inputs)}


def naming(labels: Mapping[str, str]) -> AbstractContextManager[None]:
    """Messages written inside name an option by its control, or as a flag if it has none."""

    def spell(keys: Sequence[str], value: Value) -> str:
        flags = {key: f"the terminal's --{key.replace('_', '-')}" for key in keys if key != "file"}
        named = " and ".join(dict.fromkeys(labels.get(key, flag) for key, flag in flags.items()))
        if value in ("", True, "0", "COLUMN", ("COLUMN", "VALUE")):  # a tick, or no suggestion
            return named
        if isinstance(value, tuple):
            return f"{named} {quoted(value[0])} is {quoted(value[1])}"
        return f"{named} set to {quoted(str(value))}"

    return spelling(spell)
