"""The keys that say how the log of one experiment is laid out."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Tag, WithJsonSchema, model_validator

from testroll._errors import InputError
from testroll.data._archive_file import check_distinct
from testroll.inputs._options import BRANCH, OptionError, Options, Text, one_of, parsed_by
from testroll.inputs.tables._data_file import File, FileOptions, parse_texts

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
