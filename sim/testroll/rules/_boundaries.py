"""The rule `boundaries`, which states a whole staged design as data."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import WithJsonSchema, model_validator

from testroll import _limits
from testroll._errors import InputError
from testroll.designs._design import Design, Protocol
from testroll.designs._stops import Boundaries
from testroll.inputs._numbers import parse_number, parse_whole
from testroll.inputs._options import OptionError, blame, one_of, parsed_by
from testroll.rules._rule import Rule, Setting, Sized


def _by_look(parse: Callable[[Any], Any]) -> Any:
    def parse_list(given: object) -> tuple[Any, ...]:
        if not isinstance(given, list | tuple) or len(given) > _limits.LOOKS:
            raise InputError(
                f"expected a list in square brackets, with an entry for each of up to "
                f"{_limits.LOOKS:,} looks."
            )
        entries = []
        for look, entry in enumerate(given):
            with blame(look):
                entries.append(parse(entry))
        return tuple(entries)

    return parsed_by(parse_list)


_LIST = WithJsonSchema({"type": "array", "items": {"type": ["number", "string", "null"]}})
_Units = Annotated[tuple[int, ...], _by_look(parse_whole), _LIST]
_Zs = Annotated[
    tuple[Fraction | None, ...], _by_look(lambda z: None if z is None else parse_number(z)), _LIST
]


class StatedBoundaries(Rule):
    """Each list has an entry for each look. z is a treatment's against control; null is none."""

    key = "boundaries"
    purpose = "Plays the looks and boundaries that you state."
    sweeps = False

    per_arm: _Units
    lower: _Zs | None = None
    upper: _Zs | None = None
    between: _Zs | None = None
    untested: Annotated[Literal["control", "treatment"], one_of("control", "treatment")] | None = (
        None
    )

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        looks = len(self.per_arm)
        if any(later <= earlier for earlier, later in pairwise([0, *self.per_arm])):
            message = "counts each arm's units so far, so it must start above 0 and grow."
            raise OptionError(f"{message} For no test, write [].", "per_arm")
        for key in Boundaries._fields:
            if (values := getattr(self, key)) is not None and len(values) != looks:
                message = f"needs an entry for each of the {looks} looks, but has {len(values)}."
                raise OptionError(f"{message} Write null for no boundary.", key)
        if not looks and not self.untested:
            raise InputError("with no look, add untested: control or untested: treatment.")
        if looks and self.untested:
            raise OptionError("is only for per_arm: [], which is no test. Remove it.", "untested")
        if looks and (self.upper is None or self.upper[-1] is None):
            raise OptionError(
                "the last look needs the z above which a treatment is rolled out. Write 0 to roll "
                "out the leader.",
                "upper",
            )
        for look, (lower, upper, between) in enumerate(self._boundaries(), 1):
            if lower > upper:
                message = f"at look {look} it is {lower:g}, above the upper boundary of {upper:g}."
                raise OptionError(f"{message} Lower it, or swap the two.", "lower")
            if between <= 0:
                message = (
                    f"is a distance, so it must be above 0, but at look {look} is {between:g}."
                )
                raise OptionError(message, "between")
        return self

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        protocol.refuse("it states its own split, looks and rollout")
        if not self.per_arm:
            return Sized(Design.untested(setting.arms, keeps_control=self.untested == "control"))
        if self.per_arm[-1] > (most := setting.size // setting.arms):
            raise OptionError(
                f"{self.per_arm[-1]:,} units for each of {setting.arms} arms are more than the "
                f"population of {setting.size:,} has. Use at most {most:,}.",
                "per_arm",
            )
        return Sized(Design.staged(self.per_arm, self._boundaries(), setting.arms))

    def _boundaries(self) -> list[Boundaries]:
        def filled(values: tuple[Fraction | None, ...] | None, absent: float) -> list[float]:
            return [absent if z is None else float(z) for z in values or [None] * len(self.per_arm)]

        lower = filled(self.lower, -math.inf)
        upper, between = filled(self.upper, math.inf), filled(self.between, math.inf)
        return [Boundaries(*look) for look in zip(lower, upper, between, strict=True)]
