"""The keys that say how a file of past experiments is laid out."""

from collections.abc import Iterable
from typing import Self

from pydantic import model_validator

from testroll._errors import InputError
from testroll.data._spelling import spelled
from testroll.inputs._options import OptionError, Text
from testroll.inputs._text import fold
from testroll.inputs.tables._data_file import FileOptions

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
