"""A population whose arms' means are given."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from testroll import _limits
from testroll._errors import InputError
from testroll.inputs._options import (
    Count,
    Number,
    OptionError,
    Options,
    Text,
    Whole,
    blame,
    requires,
)
from testroll.inputs._text import fold
from testroll.outcomes._outcome import Outcome, State
from testroll.populations._population import (
    Bounds,
    Mixture,
    Population,
    StateDistribution,
    default_names,
)
from testroll.populations._spec import NUMBER_OR_KEYS, AsKeys, AsNumber, ModelSpec, WorstStates

LARGE_LIFT = "a lift of 1 or more at least doubles the mean: 5 is +500%. Five percent is 5%."


@dataclass(frozen=True)
class FixedState(StateDistribution):
    is_fixed = True
    arms: tuple[float, ...]

    def identity(self) -> list[Any]:
        return ["fixed", *self.arms]

    def __str__(self) -> str:
        return "a fixed state"

    def draw(self, rng: np.random.Generator, episodes: int) -> State:
        return State(self.arms)

    def mixture(self) -> Mixture:
        return Mixture(np.array(self.arms)[:, None], np.ones(1))

    def means(self) -> tuple[float, ...]:
        return self.arms

    def bounds(self, tail: float) -> Bounds:
        return Bounds(max(self.arms) - min(self.arms), min(self.arms), max(self.arms))


class Counts(Options):
    successes: Count
    units: Annotated[Whole, requires(lambda units: units > 0, "above 0")]


Mean = Annotated[Annotated[Number, AsNumber] | Annotated[Counts, AsKeys], NUMBER_OR_KEYS]


def mean_of(arm: Fraction | Counts, outcome: Outcome) -> Fraction:
    if isinstance(arm, Fraction):
        return arm
    if arm.successes > arm.units and outcome.is_binary:
        raise InputError(
            f"{arm.successes:,} successes are more than the {arm.units:,} units. Swap them, or use "
            "outcome: poisson if a unit can succeed more than once."
        )
    return Fraction(arm.successes, arm.units)


def _check_names(treatments: dict[str, Any]) -> dict[str, Any]:
    if not 1 <= len(treatments) < _limits.ARMS:
        raise InputError(f"name from 1 to {_limits.ARMS - 1} treatments, as in {{b: 4%, c: 5%}}.")
    if len({"control", *map(fold, treatments)}) <= len(treatments):
        raise InputError("each needs a name of its own, and control is taken. Rename one.")
    return treatments


NAMED = AfterValidator(_check_names)


class ArmsSpec(ModelSpec):
    """A kind that writes out its control, and its treatments by one of four keys."""

    @model_validator(mode="before")
    @classmethod
    def _has_named_treatments(cls, options: Any) -> Any:
        if isinstance(options, dict) and not isinstance(options.get("treatments") or {}, dict):
            message = "give each treatment a name and a mean, as in {short: 4.2%, emoji: 4.4%}."
            raise OptionError(message, "treatments")
        return options

    @model_validator(mode="after")
    def _has_one_treatment_key(self) -> Self:
        self.treatment_key()
        return self

    def treatment_key(self) -> str:
        keys = ("treatment", "treatments", "effect", "lift")
        given = [key for key in keys if getattr(self, key, None) is not None]
        if not given:
            raise OptionError(
                "the second arm is missing. Add one of treatment, effect and lift, or treatments."
            )
        if len(given) > 1:
            message = f"{given[0]} already sets the second arm. Keep one of them."
            raise OptionError(message, given[1])
        return given[0]

    def treatment_entries(self) -> dict[str, tuple[tuple[str, ...], Any]]:
        """By each treatment's name: the keys that lead to its value, and that value."""
        key = self.treatment_key()
        value = getattr(self, key)
        if key == "treatments":
            return {name: ((key, name), each) for name, each in value.items()}
        return dict.fromkeys(default_names(self.arms or 2)[1:], ((key,), value))


class Fixed(ArmsSpec):
    """Every arm's mean is the same in every episode."""

    sibling_keys = ("prior", "archive", "log", "least_favourable")

    control: Mean
    treatment: Mean | None = None
    treatments: Annotated[dict[Text, Mean], NAMED] | None = None
    effect: Number | None = None
    lift: Number | None = None

    @classmethod
    def claims(cls, options: dict[str, Any]) -> bool:
        return True

    def build(self, worst_states: WorstStates) -> list[Population]:
        family, treatments = self.family(), self.treatment_entries()
        with blame("control"):
            means = [control := mean_of(self.control, family)]
            family.check_mean(float(control), "control")
        for path, value in treatments.values():
            with blame(*path):
                if self.effect is None and self.lift is None:
                    means.append(mean_of(value, family))
                    family.check_mean(float(means[-1]), path[-1])
                else:
                    means.append(control * (1 + (self.lift or 0)) + (self.effect or 0))
                    name = f"with control {float(control):g} and {path[0]} {float(value):g},"
                    family.check_shifted(float(means[-1]), f"{name} treatment", float(value))
        notes = (LARGE_LIFT,) if (self.lift or 0) >= 1 else ()
        state = FixedState(tuple(map(float, means)))
        return [self.modelled(state, ("control", *treatments), notes)]
