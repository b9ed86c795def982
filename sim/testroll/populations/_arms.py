"""Populations that write out their arms. Each mean is fixed, or drawn anew in each episode.

`GivenArms` reads the keys, and makes a `FixedState` or `IndependentArms`.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag

from testroll import _limits
from testroll._arrays import Floats, Numbers
from testroll._errors import InputError, OptionError, blame
from testroll.inputs._options import (
    BRANCH,
    BetaShape,
    Count,
    Number,
    Options,
    PlainOrKeys,
    Positive,
    PositiveWhole,
    Text,
    requires,
)
from testroll.inputs._text import fold
from testroll.outcomes._outcome import Outcome, State
from testroll.populations._distributions import (
    Beta,
    Distribution,
    Normal,
    StudentT,
    nodes_between,
    width,
)
from testroll.populations._population import (
    Bounds,
    Mixture,
    Population,
    StateDistribution,
    default_names,
)
from testroll.populations._spec import ModelSpec, WorstStates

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


_Arm = Distribution | float


@dataclass(frozen=True)
class IndependentArms(StateDistribution):
    """Each arm's mean is a constant, or a draw that is clipped to `limits`."""

    arms: tuple[_Arm, ...]
    limits: tuple[float, float]

    def identity(self) -> list[Any]:
        return ["prior", *self.arms, self.limits]

    def __str__(self) -> str:
        control, *treatments = (
            f"from {arm}" if isinstance(arm, Distribution) else f"at {arm:g}" for arm in self.arms
        )
        listed = " and ".join(dict.fromkeys(treatments))
        plural = "s" if len(treatments) > 1 else ""
        return f"a new state each episode: control {control}, treatment{plural} {listed}"

    @property
    def accuracy(self) -> float:
        drawn = (arm for arm in self.arms if isinstance(arm, Distribution))
        # A fat tail has this share of its mean beyond 1e-13, where the sums start to lose it.
        beyond = 1e-13 ** (1 - 1 / self.tail_index) if math.isinf(self.limits[1]) else 0
        return 1e-6 / min(arm.smoothness for arm in drawn) ** 4 + beyond

    @property
    def tail_index(self) -> float:
        return min((arm.df for arm in self.arms if isinstance(arm, StudentT)), default=math.inf)

    @property
    def is_exchangeable(self) -> bool:
        return len(set(self.arms)) == 1

    def draw(self, rng: np.random.Generator, episodes: int) -> State:
        return State(
            [
                arm.draw(rng, episodes).clip(*self.limits) if isinstance(arm, Distribution) else arm
                for arm in self.arms
            ]
        )

    def mixture(self) -> Mixture | None:
        return _quadrature(self) if len(self.arms) == 2 else None

    def means(self) -> tuple[float, ...]:
        return tuple(_clipped_mean(arm, self.limits) for arm in self.arms)

    def bounds(self, tail: float) -> Bounds:
        low, high = np.array([_range(arm, tail) for arm in self.arms]).T
        # The gap is not clipped: where nearly every draw is, it would be 0, unlike the rare rest.
        gap = (high[:, None] - low)[~np.eye(len(low), dtype=bool)].max()
        gap = min(float(gap), self.limits[1] - self.limits[0])
        return Bounds(gap, *np.clip([low.min(), high.max()], *self.limits).tolist())


def _range(arm: _Arm, tail: float) -> list[Numbers]:
    return [arm.quantile(tail, side) if isinstance(arm, Distribution) else arm for side in (-1, 1)]


def _clipped_nodes(arm: Distribution, limits: tuple[float, float], step: float) -> Floats:
    """A row of quadrature nodes and one of weights, with the clipped tails piled on the limits."""
    piles = np.array([limits, (arm.tail(limits[0], -1), arm.tail(limits[1], 1))])
    return np.hstack([nodes_between(arm, *limits, step), piles[:, piles[1] > 0]])


@lru_cache(maxsize=64)
def _clipped_mean(arm: _Arm, limits: tuple[float, float]) -> float:
    if not isinstance(arm, Distribution):
        return arm
    mean = float(np.dot(*_clipped_nodes(arm, limits, step=0.05)))
    # Drops the digits that are quadrature error.
    return round(mean, 8 - math.ceil(math.log10(width(arm) or 1))) + 0.0


@lru_cache(maxsize=64)
def _quadrature(prior: IndependentArms) -> Mixture:
    """A product rule for two arms, with a clipped arm's tails piled on the limits.

    The narrower arm is outermost. The other is split where they meet, at regret's kink.
    """
    order = -1 if width(prior.arms[0]) > width(prior.arms[1]) else 1
    outer, inner = prior.arms[::order]
    assert isinstance(inner, Distribution)
    if isinstance(outer, Distribution):
        step = 0.25 * inner.smoothness
        meets, weights = _clipped_nodes(outer, prior.limits, step=0.4 * outer.smoothness)
    else:
        meets, weights, step = np.array([outer]), np.ones(1), 0.05
    low, high = prior.limits
    parts = [nodes_between(inner, low, meets, step), nodes_between(inner, meets, high, step)]
    for limit, side in ((low, -1), (high, 1)):
        column = np.ones((len(meets), 1))
        parts.append((limit * column, inner.tail(limit, side) * column))
    others: Floats = np.hstack([values for values, _ in parts])
    joint = np.hstack([chances for _, chances in parts]) * weights[:, None]
    kept = joint > (1e-17 if isinstance(outer, Distribution) else 0)
    arms = np.array([np.broadcast_to(meets[:, None], others.shape)[kept], others[kept]])
    return Mixture(arms[::order], joint[kept] / joint[kept].sum())


class NormalShape(Options):
    mean: Number = Fraction(0)
    sd: Positive


class NormalMean(NormalShape):
    mean: Number


class StudentShape(Options):
    df: Annotated[Number, requires(lambda df: df > 1, "above 1, for regret to have a mean")]
    scale: Positive


class ArmPrior(Options):
    beta: BetaShape | None = None
    normal: NormalMean | None = None

    def distribution(self, outcome: Outcome, hint: str = "") -> Distribution:
        if self.beta and not self.normal and outcome.is_binary:
            return Beta(*map(float, self.beta))
        if self.normal and not self.beta and outcome.knows_variance:
            return Normal(float(self.normal.mean), float(self.normal.sd))
        raise InputError(
            "Bernoulli rates take the prior {beta: [a, b]}, and Gaussian means (outcome: gaussian) "
            f"take {{normal: {{mean, sd}}}}. These outcomes are {outcome.name}.{hint}"
        )


class EffectPrior(Options):
    normal: NormalShape | None = None
    student_t: StudentShape | None = None

    def around(self, control: float, unit: float) -> Distribution:
        """A treatment's mean: control + unit x a draw."""
        if not unit:
            raise InputError("a lift is a share of control, which is 0. Use effect.")
        if self.normal and not self.student_t:
            mean, sd = float(self.normal.mean), float(self.normal.sd)
            return Normal(control + unit * mean, abs(unit) * sd)
        if self.student_t and not self.normal:
            df, scale = float(self.student_t.df), float(self.student_t.scale)
            return StudentT(df, control, abs(unit) * scale)
        raise InputError("give exactly one of normal and student_t.")


class Counts(Options):
    successes: Count
    units: PositiveWhole

    def mean(self, outcome: Outcome) -> Fraction:
        if self.successes > self.units and outcome.is_binary:
            message = f"{self.successes:,} successes are more than the {self.units:,} units."
            raise InputError(f"{message} Swap them, or use outcome: poisson.")
        return Fraction(self.successes, self.units)


def _branch(value: object) -> str:
    if not isinstance(value, dict):
        return BRANCH
    return BRANCH + ("prior" if {"beta", "normal", "student_t"} & value.keys() else "counts")


_GivenArm = Annotated[
    Annotated[Number, Tag(BRANCH)]
    | Annotated[Counts, Tag(BRANCH + "counts")]
    | Annotated[ArmPrior, Tag(BRANCH + "prior")],
    Discriminator(_branch),
]


def _check_names(treatments: object) -> object:
    if not isinstance(treatments, dict):
        raise InputError("give each treatment a name and a mean, as in {short: 4.2%, emoji: 4.4%}.")
    if not 1 <= len(treatments) < _limits.ARMS:
        raise InputError(f"name from 1 to {_limits.ARMS - 1} treatments, as in {{b: 4%, c: 5%}}.")
    if len({"control", *map(fold, treatments)}) <= len(treatments):
        raise InputError("each needs a name of its own, and control is taken. Rename one.")
    return treatments


class GivenArms(ModelSpec):
    """Control, and the treatments by one of four keys. Any of them may be a distribution."""

    sibling_keys = ("prior", "archive", "log", "least_favourable")

    control: _GivenArm
    treatment: _GivenArm | None = None
    treatments: Annotated[dict[Text, _GivenArm], BeforeValidator(_check_names)] | None = None
    effect: PlainOrKeys[Number, EffectPrior] | None = None
    lift: PlainOrKeys[Number, EffectPrior] | None = None

    def build(self, worst_states: WorstStates) -> list[Population]:
        names = ("control", *self.treatments) if self.treatments else default_names(self.arms or 2)
        family, key = self.family(len(names)), self._treatment_key()
        arms = [_given(self.control, family, "control")]
        if self.treatments:
            arms += (_given(arm, family, key, name) for name, arm in self.treatments.items())
        elif self.treatment is not None:
            arms += [_given(self.treatment, family, key)] * (len(names) - 1)
        else:
            with blame(key):
                arms += [_beside(arms[0], key, getattr(self, key), family)] * (len(names) - 1)
        means = tuple(arm if isinstance(arm, Distribution) else float(arm) for arm in arms)
        fixed = tuple(mean for mean in means if isinstance(mean, float))
        states = FixedState(fixed) if fixed == means else IndependentArms(means, family.bounds)
        is_large = isinstance(self.lift, Fraction) and self.lift >= 1
        return [self.population(family, states, names, (LARGE_LIFT,) if is_large else ())]

    def _treatment_key(self) -> str:
        keys = ("treatment", "treatments", "effect", "lift")
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise InputError("the second arm is missing. Add treatment, effect or lift.")
        if len(given) > 1:
            message = f"{given[0]} already sets the second arm. Keep one of them."
            raise OptionError(message, given[1])
        return given[0]


def _given(arm: _GivenArm, family: Outcome, *keys: str) -> Distribution | Fraction:
    """The mean of the arm that is written at these keys."""
    with blame(*keys):
        if isinstance(arm, ArmPrior):
            return arm.distribution(family, " Any outcome can take a random effect.")
        mean = arm.mean(family) if isinstance(arm, Counts) else arm
        family.check_mean(float(mean), keys[-1])
        return mean


def _beside(
    control: Distribution | Fraction, key: str, gap: Fraction | EffectPrior, family: Outcome
) -> Distribution | Fraction:
    """A treatment's mean, from control's and the effect or lift that `key` names."""
    if isinstance(control, Distribution):
        raise InputError("needs a fixed control. Give control a number, or use treatment.")
    unit = control if key == "lift" else Fraction(1)
    if isinstance(gap, EffectPrior):
        return gap.around(float(control), float(unit))
    name = f"with control {float(control):g} and {key} {float(gap):g}, treatment"
    family.check_mean(float(control + unit * gap), name, float(gap))
    return control + unit * gap
