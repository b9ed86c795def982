"""A population whose two means are given."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from testroll._errors import InputError
from testroll.inputs._options import Count, Number, OptionError, Options, Whole, blame, requires
from testroll.populations._population import Bounds, Mixture, Population, StateDistribution
from testroll.populations._spec import NUMBER_OR_KEYS, AsKeys, AsNumber, ModelSpec, RulePairs

_LARGE_LIFT = "a lift of 1 or more at least doubles the mean: 5 is +500%. Five percent is 5%."


@dataclass(frozen=True)
class FixedState(StateDistribution):
    name = "fixed"
    is_fixed = True
    control: float
    treatment: float

    def __str__(self) -> str:
        return "a fixed state"

    def draw(self, rng: np.random.Generator, episodes: int) -> tuple[float, float]:
        return self.means()

    def mixture(self) -> Mixture:
        return Mixture(*np.array([[self.control], [self.treatment], [1.0]]))

    def means(self) -> tuple[float, float]:
        return self.control, self.treatment

    def reach(self, tail: float) -> Bounds:
        return Bounds(abs(self.treatment - self.control), min(self.means()), max(self.means()))


class Counts(Options):
    successes: Count
    units: Annotated[Whole, requires(lambda units: units > 0, "above 0")]


Mean = Annotated[Annotated[Number, AsNumber] | Annotated[Counts, AsKeys], NUMBER_OR_KEYS]


def mean_of(arm: Fraction | Counts, outcome: str) -> Fraction:
    if isinstance(arm, Fraction):
        return arm
    if arm.successes > arm.units and outcome == "bernoulli":
        raise InputError(
            f"{arm.successes:,} successes are more than the {arm.units:,} units. Swap them, or use "
            "outcome: poisson if a unit can succeed more than once."
        )
    return Fraction(arm.successes, arm.units)


def second_arm_key(options: Options) -> str:
    """Which of treatment, effect and lift is given."""
    keys = ("treatment", "effect", "lift")
    given = [key for key in keys if getattr(options, key, None) is not None]
    if not given:
        raise OptionError("the second arm is missing. Add one of treatment, effect and lift.")
    if len(given) > 1:
        raise OptionError(f"{given[0]} already sets the second arm. Keep one of them.", given[1])
    return given[0]


class Fixed(ModelSpec):
    """Both arms' means are the same in every episode."""

    sibling_keys = ("archive", "log", "least_favourable")

    control: Mean
    treatment: Mean | None = None
    effect: Number | None = None
    lift: Number | None = None

    @classmethod
    def claims(cls, options: dict[str, Any]) -> bool:
        return True

    @model_validator(mode="after")
    def _has_one_second_arm(self) -> Self:
        second_arm_key(self)
        return self

    def build(self, rule_pairs: RulePairs) -> list[Population]:
        family, key = self.family(), second_arm_key(self)
        with blame("control"):
            control = mean_of(self.control, self.outcome)
            family.check_mean(float(control), "control")
        with blame(key):
            if self.treatment is not None:
                treatment = mean_of(self.treatment, self.outcome)
                family.check_mean(float(treatment), "treatment")
            else:
                treatment = control * (1 + (self.lift or 0)) + (self.effect or 0)
                value = float(getattr(self, key))
                name = f"with control {float(control):g} and {key} {value:g}, treatment"
                family.check_shifted(float(treatment), name, value)
        notes = (_LARGE_LIFT,) if (self.lift or 0) >= 1 else ()
        return [self.population(FixedState(float(control), float(treatment)), notes)]
