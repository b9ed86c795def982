"""The keys that say how a file of past experiments is laid out."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Tag, WithJsonSchema, model_validator

from testroll._errors import InputError
from testroll.inputs._options import BRANCH, OptionError, Options, Text, one_of, parsed_by, spelled
from testroll.inputs._text import fold
from testroll.inputs.tables._data_file import File, FileOptions, parse_texts

_PER_ARM = ({"units", "successes"}, {"units", "mean", "sd"})
_RATES = ({"mean"}, {"mean", "units"})
_MEANS = ({"mean", "sd", "units"},)
_COUNTS = ({"successes", "units"}, {"successes", "failures"})
_FORMS = """name the columns in one of two ways.
With a row per arm: {experiment} and {units}, then either {successes}, or {mean} and {sd}. If an \
arm has several rows, add {arm}.
With a row per experiment, for both control and treatment: the rates ({control}, and optionally \
{control_units}), the means ({control}, {control_sd} and {control_units}), or the counts \
({control_successes}, and {control_units} or {control_failures})."""


def check_distinct(options: FileOptions, keys: Iterable[str]) -> None:
    """Each of these keys that is given must name a column of its own."""
    named: dict[str, str] = {}
    for key in keys:
        column = getattr(options, key)
        if column and (other := named.setdefault(fold(column), key)) != key:
            raise OptionError(f"{spelled(other)} names the same column. Give each its own.", key)


class ArchiveFile(FileOptions):
    experiment: Text | None = None
    arm: Text | None = None
    control_arm: Text | None = None
    units: Text | None = None
    successes: Text | None = None
    mean: Text | None = None
    sd: Text | None = None
    control: Text | None = None
    treatment: Text | None = None
    control_units: Text | None = None
    treatment_units: Text | None = None
    control_successes: Text | None = None
    treatment_successes: Text | None = None
    control_failures: Text | None = None
    treatment_failures: Text | None = None
    control_sd: Text | None = None
    treatment_sd: Text | None = None

    def arms_in_a_row(self) -> list[dict[str, str]]:
        """For each arm that a row holds, its columns by what they measure."""
        sides = [""] if self.experiment else ["control", "treatment"]
        return [self._columns(side) for side in sides]

    def _columns(self, side: str) -> dict[str, str]:
        measures = ("units", "successes", "failures", "mean", "sd")
        keys = {each: f"{side}_{each}".removesuffix("_mean") if side else each for each in measures}
        return {each: name for each, key in keys.items() if (name := getattr(self, key, None))}

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        per_arm, *sides = (set(self._columns(side)) for side in ("", "control", "treatment"))
        if self.experiment:
            fits = per_arm in _PER_ARM and not any(sides)
        else:
            alike = (_RATES[:1], _RATES[1:], _MEANS, _COUNTS)
            fits = any(all(side in forms for side in sides) for forms in alike)
            fits &= not (per_arm or self.arm or self.control_arm)
        if not fits:
            raise InputError(_FORMS.format_map({key: spelled(key) for key in _COLUMN_KEYS}))
        if self.control_arm and not self.arm:
            message = f"this is a label in the column of arms. Name that with {spelled('arm')}."
            raise OptionError(message, "control_arm")
        columns = [key for key in type(self).model_fields if key in _COLUMN_KEYS]
        # The two arms may share one column of sizes, or of standard deviations.
        for side in ("control", "treatment"):
            check_distinct(self, (k for k in columns if k not in (f"{side}_units", f"{side}_sd")))
        return self


_COLUMN_KEYS = ArchiveFile.model_fields.keys() - {*FileOptions.model_fields, "control_arm"}


MOST_ARMS = 20
_CLASHES = {
    ("units", "count"): "a row holds either totals (units) or one value many times (count).",
    ("units", "success"): "with units, value holds counts. For rows of one label each, use count.",
    ("id", "units"): "a row that stands for many units has no id.",
    ("id", "count"): "a row that stands for many units has no id.",
}


def _parse_labels(value: object) -> tuple[str, ...]:
    if isinstance(value, list) and not value:
        raise InputError("the list is empty. Give it at least one label.")
    return parse_texts(value)


def _check_treatments(value: Any) -> Any:
    if not isinstance(value, list) or not 0 < len(value) < MOST_ARMS:
        raise InputError(f"expected a list of 1 to {MOST_ARMS - 1} arms, such as [short, emoji].")
    return value


class LogColumns(FileOptions):
    """A log's keys, but for the choice of arms."""

    arm: Text | None = None
    value: Text
    units: Text | None = None
    count: Text | None = None
    success: (
        Annotated[
            tuple[str, ...],
            parsed_by(_parse_labels),
            WithJsonSchema({"type": ["string", "number", "boolean", "array"]}),
        ]
        | None
    ) = None
    id: Text | None = None
    per_unit: Annotated[Literal["any", "sum"], one_of("any", "sum")] | None = None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for (first, second), reason in _CLASHES.items():
            if getattr(self, first) and getattr(self, second):
                raise OptionError(f"{reason} Remove {first} or {second}.", second)
        if self.per_unit and not self.id:
            raise OptionError("this needs the column of the units' ids. Add id.", "per_unit")
        check_distinct(self, ("arm", "value", "units", "count", "id"))
        return self


class ArmTable(Options):
    """An arm in a file or sheet of its own."""

    file: File | None = None
    sheet: Text | None = None

    @model_validator(mode="after")
    def _names_a_table(self) -> Self:
        if not (self.file or self.sheet):
            raise InputError("expected a label, {file: ...} or {sheet: ...}.")
        return self


Arm = Annotated[
    Annotated[Text, Tag(BRANCH)] | Annotated[ArmTable, Tag(BRANCH + "keys")],
    Discriminator(lambda value: BRANCH + ("keys" if isinstance(value, dict) else "")),
]


class LogFile(LogColumns):
    file: File | None = None  # type: ignore[assignment]
    control: Arm
    treatment: Arm | None = None
    treatments: Annotated[tuple[Arm, ...], BeforeValidator(_check_treatments)] | None = None

    def arms(self) -> dict[tuple[str | int, ...], str | ArmTable]:
        """Control first, each by the keys at which it stands."""
        arms: dict[tuple[str | int, ...], str | ArmTable] = {("control",): self.control}
        if self.treatment:
            return arms | {("treatment",): self.treatment}
        return arms | {("treatments", k): arm for k, arm in enumerate(self.treatments or ())}

    @model_validator(mode="after")
    def _finds_each_arm(self) -> Self:
        if self.treatment and self.treatments:
            raise OptionError("give either treatment or treatments. Remove one.", "treatments")
        arms = self.arms().values()
        needed = {
            "treatment": not self.treatments,
            "file": any(isinstance(arm, str) or not arm.file for arm in arms),
            "arm": any(isinstance(arm, str) for arm in arms),
        }
        for key, is_needed in needed.items():
            if is_needed and not getattr(self, key):
                raise InputError(f"the key '{key}' is missing. Add it.")
        if self.file and not needed["file"]:
            raise OptionError("every arm has a file of its own. Remove this key.", "file")
        return self


# The best guess comes first. Opens are the outcome only where there is nothing better.
_USUAL_NAMES = {
    "experiment": [".*(campaign|experiment|test).*"],
    "units": ["sent|sends|delivered|recipients|impressions|visitors|users|units|n"],
    "successes": [
        "unique.(clicks|conversions|orders|successes)",
        "(total.|link.)?(clicks|conversions|orders|successes)",
        "(unique.)?opens",
    ],
    "mean": ["mean|average|avg"],
    "sd": ["sd|std|stdev"],
}


def column_names(path: Path, encoding: str | None = None, sheet: str | None = None) -> list[str]:
    from testroll.inputs.tables._sources import open_sheet  # which imports pandas

    with open_sheet(path, [], encoding, sheet) as opened:
        return list(dict.fromkeys(filter(None, map(str.strip, opened.header))))


def guess_columns(keys: Iterable[str], columns: Sequence[str]) -> dict[str, str]:
    """A column of its own for each key, or "" where none has a usual name."""
    guesses: dict[str, str] = {}
    for key in keys:
        free = [name for name in columns if name not in guesses.values()]
        patterns = _USUAL_NAMES.get(key, [])
        found = (name for usual in patterns for name in free if re.fullmatch(usual, name.lower()))
        guesses[key] = next(found, "")
    return guesses
