"""A population whose state is drawn anew in each episode."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Tag, model_validator

from testroll._arrays import Floats, Numbers
from testroll._errors import InputError
from testroll.inputs._options import (
    BRANCH,
    BetaShape,
    Number,
    OptionError,
    Options,
    Positive,
    blame,
    requires,
)
from testroll.populations._distributions import (
    Beta,
    Distribution,
    Normal,
    StudentT,
    nodes_between,
    width,
)
from testroll.populations._fixed import Counts, mean_of, second_arm_key
from testroll.populations._population import Bounds, Mixture, Population, StateDistribution
from testroll.populations._spec import ModelSpec, RulePairs

_LAWS = {"beta", "normal", "student_t"}


@dataclass(frozen=True)
class Prior(StateDistribution):
    """Independent means, one of which may be a constant, clipped to `bounds`."""

    name = "prior"
    control: Distribution | float
    treatment: Distribution | float
    bounds: tuple[float, float]

    def __str__(self) -> str:
        arms = (
            f"{name} from {arm}" if isinstance(arm, Distribution) else f"{name} at {arm:g}"
            for name, arm in (("control", self.control), ("treatment", self.treatment))
        )
        return "a new state each episode: " + ", ".join(arms)

    @property
    def accuracy(self) -> float:
        laws = (arm for arm in (self.control, self.treatment) if isinstance(arm, Distribution))
        return 1e-6 / min(law.smoothness for law in laws) ** 4

    def draw(self, rng: np.random.Generator, episodes: int) -> tuple[Numbers, Numbers]:
        control, treatment = (
            arm.draw(rng, episodes).clip(*self.bounds) if isinstance(arm, Distribution) else arm
            for arm in (self.control, self.treatment)
        )
        return control, treatment

    def mixture(self) -> Mixture:
        return _quadrature(self)

    def means(self) -> tuple[float, float]:
        states = self.mixture()
        control, treatment = (
            _rounded(float(states.mean(nodes)), arm) if isinstance(arm, Distribution) else arm
            for arm, nodes in ((self.control, states.control), (self.treatment, states.treatment))
        )
        return control, treatment

    def reach(self, tail: float) -> Bounds:
        (c_low, c_high), (t_low, t_high) = (
            [
                float(arm.quantile(tail, side)) if isinstance(arm, Distribution) else arm
                for side in (-1, 1)
            ]
            for arm in (self.control, self.treatment)
        )
        # The gap is not clipped: where nearly every draw is, it would be 0, unlike the rare rest.
        gap = min(max(t_high - c_low, c_high - t_low), self.bounds[1] - self.bounds[0])
        return Bounds(
            gap, *np.clip([min(c_low, t_low), max(c_high, t_high)], *self.bounds).tolist()
        )


def _rounded(mean: float, law: Distribution) -> float:
    """Drops the digits that are quadrature error."""
    return round(mean, 8 - math.ceil(math.log10(width(law) or 1))) + 0.0


@lru_cache(maxsize=16)
def _quadrature(prior: Prior) -> Mixture:
    """The narrower arm is outermost. The other is split where they meet, at regret's kink."""
    swapped = width(prior.control) > width(prior.treatment)
    outer, inner = (prior.treatment, prior.control) if swapped else (prior.control, prior.treatment)
    assert isinstance(inner, Distribution)
    if isinstance(outer, Distribution):
        step = 0.25 * inner.smoothness
        meets, weights = nodes_between(outer, *prior.bounds, step=0.4 * outer.smoothness)
    else:
        meets, weights, step = np.array([outer]), np.ones(1), 0.05
    low, high = prior.bounds
    parts = [nodes_between(inner, low, meets, step), nodes_between(inner, meets, high, step)]
    for bound, side in ((low, -1), (high, 1)):  # clipping piles the tails on the bounds
        column = np.ones((len(meets), 1))
        parts.append((bound * column, inner.tail(bound, side) * column))
    others: Floats = np.hstack([values for values, _ in parts])
    joint = np.hstack([chances for _, chances in parts]) * weights[:, None]
    kept = joint > (1e-17 if isinstance(outer, Distribution) else 0)
    arms = np.broadcast_to(meets[:, None], others.shape)[kept], others[kept]
    control, treatment = arms[::-1] if swapped else arms
    return Mixture(control, treatment, joint[kept] / joint[kept].sum())


class NormalShape(Options):
    mean: Number = Fraction(0)
    sd: Positive


class NormalMean(NormalShape):
    mean: Number


class StudentShape(Options):
    df: Annotated[Number, requires(lambda df: df > 2, "above 2, for regret to have a variance")]
    scale: Positive


class ArmPrior(Options):
    beta: BetaShape | None = None
    normal: NormalMean | None = None


class EffectPrior(Options):
    normal: NormalShape | None = None
    student_t: StudentShape | None = None


def _branch(value: object) -> str:
    if not isinstance(value, dict):
        return BRANCH
    return BRANCH + ("prior" if _LAWS & value.keys() else "counts")


Arm = Annotated[
    Annotated[Number, Tag(BRANCH)]
    | Annotated[Counts, Tag(BRANCH + "counts")]
    | Annotated[ArmPrior, Tag(BRANCH + "prior")],
    Discriminator(_branch),
]


class Drawn(ModelSpec):
    """An arm's mean, or the effect, comes from a prior."""

    control: Arm
    treatment: Arm | None = None
    effect: EffectPrior | None = None

    @classmethod
    def claims(cls, options: dict[str, Any]) -> bool:
        arms = (_branch(options.get(key)) for key in ("control", "treatment"))
        return isinstance(options.get("effect"), dict) or BRANCH + "prior" in arms

    @model_validator(mode="before")
    @classmethod
    def _has_no_lift(cls, options: Any) -> Any:
        if isinstance(options, dict) and "lift" in options:
            message = "a lift needs a fixed control. Give treatment a prior or a number instead."
            raise OptionError(message, "lift")
        return options

    def build(self, rule_pairs: RulePairs) -> list[Population]:
        second_arm_key(self)
        control = self._arm("control")
        treatment = self._shifted(control, self.effect) if self.effect else self._arm("treatment")
        return [self.population(Prior(control, treatment, self.family().bounds))]

    def _arm(self, key: str) -> Distribution | float:
        arm, family = getattr(self, key), self.family()
        with blame(key):
            if not isinstance(arm, ArmPrior):
                mean = float(mean_of(arm, self.outcome))
                family.check_mean(mean, key)
                return mean
            if arm.beta and not arm.normal and self.outcome == "bernoulli":
                return Beta(*map(float, arm.beta))
            if arm.normal and not arm.beta and self.outcome == "gaussian":
                return Normal(float(arm.normal.mean), float(arm.normal.sd))
            raise InputError(
                "draw Bernoulli rates from {beta: [a, b]}, and Gaussian means (outcome: gaussian) "
                "from {normal: {mean, sd}}. Any outcome can take a random effect instead."
            )

    @staticmethod
    def _shifted(control: Distribution | float, effect: EffectPrior) -> Distribution:
        if isinstance(control, Distribution):
            raise OptionError(
                "a random effect needs a fixed control. Give control a number, or draw treatment "
                "from a prior too.",
                "effect",
            )
        if effect.normal and not effect.student_t:
            return Normal(control + float(effect.normal.mean), float(effect.normal.sd))
        if effect.student_t and not effect.normal:
            return StudentT(float(effect.student_t.df), control, float(effect.student_t.scale))
        raise OptionError("give exactly one of normal and student_t.", "effect")
