"""The prior: how much arms typically differ, and whether treatments tend to win.

One prior goes all the way. `fit` learns it, `optimal` turns it into a design, a population draws
its states from it, and `decide` updates it with real counts. Arm k has the mean

    mean + average [k > 0] + effect / sqrt(2) x e_k,

with independent standard normal e_k, and an `effect` that each test draws by the `weights`.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from testroll import _limits
from testroll._arrays import Floats
from testroll._errors import InputError, OptionError
from testroll._format import amount
from testroll.inputs._numbers import parse_number
from testroll.inputs._options import Number, Options, Positive, parsed_by, written
from testroll.outcomes._outcome import State
from testroll.populations._arms import LARGE_LIFT, IndependentArms
from testroll.populations._distributions import Normal
from testroll.populations._population import Bounds, Population, StateDistribution, default_names
from testroll.populations._spec import ModelSpec, WorstStates

_Weighted = tuple[tuple[Fraction, Fraction], ...]  # pairs of a value and its weight
# Of an effect to one unit's standard deviation, either way. Past this, squares lose their digits.
_WIDEST_RATIO = 1e12
_EXAMPLE = "{2%: 0.7, 15%: 0.3}"


def _parse_typical(given: object) -> Fraction | _Weighted:
    pairs = given.items() if isinstance(given, dict) else [(given, 1)]
    parts = tuple((parse_number(value), parse_number(weight)) for value, weight in pairs)
    values, weights = [value for value, _ in parts], [weight for _, weight in parts]
    if not 1 <= len(parts) <= _limits.PRIOR_PARTS:
        raise InputError(f"give from 1 to {_limits.PRIOR_PARTS} values, as in {_EXAMPLE}.")
    if min(values) <= 0:
        raise InputError(f"must be above 0, but is {written(min(values))}.")
    if min(weights) < 0 or not any(weights):
        raise InputError(f"weights are 0 or more, and not all 0, as in {_EXAMPLE}.")
    if len(set(values)) < len(values):
        raise InputError("a value stands twice. Keep one, and add up its weights.")
    return parts if isinstance(given, dict) else values[0]


_Typical = Annotated[
    Fraction | _Weighted, parsed_by(_parse_typical, type=["number", "string", "object"])
]


class Prior(Options):
    """With `sd` outcomes are Gaussian, and otherwise Bernoulli. A lift is a share of |mean|."""

    mean: Number
    sd: Positive | None = None
    typical_lift: _Typical | None = None
    typical_effect: _Typical | None = None
    average_lift: Number | None = None
    average_effect: Number | None = None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.typical_lift is None) == (self.typical_effect is None):
            raise InputError(
                "give exactly one of typical_lift (how much two arms typically differ, as a share "
                "of the mean) and typical_effect (the same in the outcome's units)."
            )
        if self.average_lift is not None and self.average_effect is not None:
            raise OptionError("average_lift already sets it. Keep one of them.", "average_effect")
        if self.sd is None and not 0 < self.mean < 1:
            message = "is not a rate such as 0.04 or 4%. For the mean of an amount, add sd."
            raise OptionError(message, "mean")
        if not self.mean and (self.typical_lift or self.average_lift):
            message = "is 0, and a lift is a share of it. Use typical_effect and average_effect."
            raise OptionError(message, "mean")
        if self.sd is None and not 0 <= self.mean + Fraction(self.average) <= 1:
            key = "average_lift" if self.average_lift else "average_effect"
            raise OptionError("puts the treatments' rate outside 0 to 1. Five percent is 5%.", key)
        ratios = self.effects / self.unit_sd
        is_in_range = ratios.min() > 1 / _WIDEST_RATIO and ratios.max() < _WIDEST_RATIO
        if not is_in_range or abs(self.average) > _WIDEST_RATIO * self.unit_sd:
            message = f"these differences are out of all proportion to an sd of {self.unit_sd:.3g}."
            raise InputError(f"{message} Check both.")
        return self

    @property
    def unit_sd(self) -> float:
        return float(self.sd or math.sqrt(self.mean * (1 - self.mean)))

    @property
    def effects(self) -> Floats:
        """By part, the standard deviation of two arms' difference, in the outcome's units."""
        unit = abs(self.mean) if self.typical_lift else 1
        return np.array([float(value * unit) for value, _ in self._parts])

    @property
    def weights(self) -> Floats:
        """By part. They are above 0, and sum to 1."""
        total = sum(weight for _, weight in self._parts)
        return np.array([float(weight / total) for _, weight in self._parts])

    @property
    def average(self) -> float:
        """How much higher a treatment's mean is than control's, on average."""
        return float(self.average_effect or (self.average_lift or 0) * abs(self.mean))

    def noise_sd(self, seen: float = 1.0) -> float:
        """The standard deviation of a normal unit that tells as much about its arm's mean.

        Where a share q of events is `seen`, a rate p has the variance p (1 - q p) / q.
        """
        if self.sd is None:
            return math.sqrt(float(self.mean) * (1 - seen * float(self.mean)) / seen)
        return float(self.sd) / math.sqrt(seen)

    def states(self, arms: int, limits: tuple[float, float]) -> "PriorStates":
        effects, weights = tuple(self.effects.tolist()), tuple(self.weights.tolist())
        return PriorStates(float(self.mean), self.average, effects, weights, arms, limits)

    @property
    def _parts(self) -> _Weighted:
        typical = self.typical_lift or self.typical_effect
        assert typical
        if isinstance(typical, Fraction):
            return ((typical, Fraction(1)),)
        return tuple(sorted(part for part in typical if float(part[1])))


@dataclass(frozen=True)
class PriorStates(StateDistribution):
    """The states that a `Prior` gives so many arms, clipped to `limits`."""

    name = "prior"
    mean: float
    average: float
    effects: tuple[float, ...]
    weights: tuple[float, ...]
    arms: int
    limits: tuple[float, float]

    def __str__(self) -> str:
        typical = amount(float(np.dot(self.effects, self.weights)))
        favourite = f", with treatments {self.average:+.3g} on average" if self.average else ""
        return (
            f"a new state each episode: means around {self.mean:g} that typically differ by "
            f"{typical}{favourite}"
        )

    @property
    def accuracy(self) -> float:
        return self.parts()[0][1].accuracy

    @property
    def is_exchangeable(self) -> bool:
        return not self.average

    def parts(self) -> list[tuple[float, IndependentArms]]:
        """Each is one normal prior, so an expectation is the sum of theirs by these weights."""
        return list(zip(self.weights, map(self._part, self.effects), strict=True))

    def draw(self, rng: np.random.Generator, episodes: int) -> State:
        spreads = rng.choice(self.effects, episodes, p=self.weights) / math.sqrt(2)
        deviations = spreads * rng.standard_normal((self.arms, episodes))
        return State((np.array(self._centres)[:, None] + deviations).clip(*self.limits))

    def mixture(self) -> None:
        """Each of the `parts` has its own."""

    def means(self) -> tuple[float, ...]:
        if math.isinf(self.limits[0]):
            return self._centres
        by_part = [part.means() for _, part in self.parts()]
        return tuple(float(f"{mean:.9g}") for mean in np.dot(self.weights, by_part))

    def bounds(self, tail: float) -> Bounds:
        """Each part gets an equal share of the `tail`, and one that is rarer than that none."""
        each = tail / len(self.weights)
        found = [part.bounds(min(each / w, 0.25)) for w, part in self.parts() if w >= each]
        gaps, lows, highs = zip(*found, strict=True)
        return Bounds(max(gaps), min(lows), max(highs))

    @property
    def _centres(self) -> tuple[float, ...]:
        return self.mean, *[self.mean + self.average] * (self.arms - 1)

    def _part(self, effect: float) -> IndependentArms:
        arms = tuple(Normal(centre, effect / math.sqrt(2)) for centre in self._centres)
        return IndependentArms(arms, self.limits)


class FromPrior(ModelSpec):
    """Each episode draws its arms' means from the prior."""

    key = "prior"

    prior: Prior

    def build(self, worst_states: WorstStates) -> list[Population]:
        prior, arms = self.prior, self.arms or 2
        outcome = self.own_family(arms, prior.sd)
        is_large = prior.typical_lift and prior.effects.min() >= abs(prior.mean)
        states, notes = prior.states(arms, outcome.bounds), (LARGE_LIFT,) if is_large else ()
        return [self.population(outcome, states, default_names(arms), notes)]
