"""Adaptive policies, which shift units as results come in, and Thompson sampling among them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from testroll._arrays import Array, Floats
from testroll.designs._evidence import Evidence


class Policy(ABC):
    """A frozen dataclass with a field `batches`."""

    batches: int

    @abstractmethod
    def allocate(
        self, rng: np.random.Generator, evidence: Evidence, parts: Sequence[int]
    ) -> list[Array]:
        """For each part of the next batch, the units that each arm gets in each episode."""


def assign(rng: np.random.Generator, units: int, shares: Floats) -> Array:
    """Gives each of so many units an arm, independently, with the chances in its column."""
    given = np.empty(shares.shape, np.int64)
    up_to_here = np.cumsum(shares, axis=0)
    left: int | Array = units
    for arm in range(len(shares) - 1, 0, -1):
        given[arm] = rng.binomial(left, shares[arm] / np.maximum(up_to_here[arm], 1e-300))
        left = left - given[arm]
    given[0] = left
    return given


_FEW_UNITS = 4
_FEW_EVENTS = 2  # below this the exact distribution function is worth its cost
# Where the best arm's mean is looked for, in standard deviations.
_LEVELS = np.array([-2.5, -1.5, -0.9, -0.4, 0, 0.4, 0.8, 1.2, 1.6, 2.1, 2.7, 3.5])[:, None, None]
_SUREST = [0, 2, 5, 8, 10]


@dataclass(frozen=True)
class BetaThompson(Policy):
    name = "thompson"
    batches: int
    prior: tuple[float, float]

    def allocate(
        self, rng: np.random.Generator, evidence: Evidence, parts: Sequence[int]
    ) -> list[Array]:
        a, b = self.prior[0] + evidence.totals, self.prior[1] + evidence.units - evidence.totals
        good, bad = (a, b)[:: evidence.sign]
        shares = beta_chances_best(good, bad) if max(parts) > _FEW_UNITS else None

        def drawn(units: int) -> Array:
            best = rng.beta(good, bad, (units, *good.shape)).argmax(axis=1)
            return (best[:, None] == np.arange(len(good))[:, None]).sum(axis=0)

        return [
            drawn(units) if shares is None or units <= _FEW_UNITS else assign(rng, units, shares)
            for units in parts
        ]


@dataclass(frozen=True)
class NormalThompson(Policy):
    name = "thompson"
    batches: int
    prior_mean: float  # above the outcome's baseline
    prior_precision: float
    family_variances: tuple[float, ...]  # part of a run's identity; a state may bring its own

    def allocate(
        self, rng: np.random.Generator, evidence: Evidence, parts: Sequence[int]
    ) -> list[Array]:
        assert evidence.variances is not None
        precision = self.prior_precision + evidence.units / evidence.variances
        informed = (precision > 0).all(axis=0)
        precision = np.where(informed, precision, 1)
        weighted = self.prior_precision * self.prior_mean + evidence.totals / evidence.variances
        shares = normal_chances_best(evidence.sign * weighted / precision, precision**-0.5)
        return [assign(rng, units, np.where(informed, shares, 1 / len(shares))) for units in parts]


def normal_chances_best(means: Floats, sds: Floats) -> Floats:
    if len(means) == 2:
        second = scipy.special.ndtr((means[1] - means[0]) / np.hypot(*sds))
        return np.array([1 - second, second])
    return _chances_best(means + _LEVELS * sds, lambda x: scipy.special.ndtr((x - means) / sds))


def beta_chances_best(a: Floats, b: Floats) -> Floats:
    if len(a) == 2:
        second = chance_second_is_higher(a, b)
        return np.array([1 - second, second])
    centre, a_term, b_term = np.cbrt(a / b), 1 / (9 * a), 1 / (9 * b)
    few = np.nonzero(np.minimum(a, b) < _FEW_EVENTS)

    def chance_below(x: Floats) -> Floats:
        """`x` is the cube root of the odds, in which Paulson's approximation is quick."""
        ratio = x / centre
        z = ((1 - b_term) * ratio - (1 - a_term)) / np.sqrt(ratio**2 * b_term + a_term)
        chances, odds = scipy.special.ndtr(z), x[:, 0, few[1]] ** 3
        chances[:, *few] = scipy.special.betainc(a[few], b[few], odds / (1 + odds))
        return chances

    return _chances_best(centre * np.exp(_LEVELS * np.sqrt(a_term + b_term)), chance_below)


def _chances_best(quantiles: Floats, chance_below: Callable[[Floats], Floats]) -> Floats:
    """From rough quantiles by level, arm and episode, and each arm's distribution function.

    The chance that the best mean falls between two points is divided among the arms by the
    relative rise of their distribution functions there. The points are the highest quantiles, and
    those of the arm that is surest to be high, which may be far narrower.
    """
    surest = np.take_along_axis(quantiles, quantiles[:1].argmax(axis=1, keepdims=True), axis=1)
    points = np.sort(np.vstack([quantiles.max(axis=1, keepdims=True), surest[_SUREST]]), axis=0)
    below = np.pad(chance_below(points), ((1, 1), (0, 0), (0, 0)), constant_values=(0, 1))
    rises = np.diff(below, axis=0).clip(min=0) / np.maximum(below[1:] + below[:-1], 1e-300)
    steps = np.diff(below.prod(axis=1, keepdims=True), axis=0).clip(min=0)
    chances = (rises * (steps / np.maximum(rises.sum(axis=1, keepdims=True), 1e-300))).sum(axis=0)
    return chances / chances.sum(axis=0)


def chance_second_is_higher(a: Floats, b: Floats) -> Floats:
    """P(Beta(a[1], b[1]) > Beta(a[0], b[0])), by the third-order r* approximation.

    The exact sum has a term for every success. Unlike a normal approximation, this one keeps its
    relative accuracy in the tails, which decide how long a trailing arm is still tried.
    """
    arm, whole = a + b, a.sum(axis=0) + b.sum(axis=0)
    pooled_a, pooled_b = a.sum(axis=0) / whole, b.sum(axis=0) / whole
    # Successes of the second arm beyond its share, were the rates equal.
    excess = (a[1] * b[0] - a[0] * b[1]) / whole
    signed = np.stack([-excess, excess])
    deviance = a * np.log1p(signed / (arm * pooled_a)) + b * np.log1p(-signed / (arm * pooled_b))
    root = np.copysign(np.sqrt(2 * np.abs(deviance.sum(axis=0))), excess)
    score = excess * np.sqrt(whole * pooled_a * pooled_b / (a * b / arm).prod(axis=0))
    # The correction is 0/0 between equal rates, so near there its limit stands in.
    limit = (
        (pooled_b - pooled_a)
        * (arm[1] - arm[0])
        / np.sqrt(arm.prod(axis=0) * whole * pooled_a * pooled_b)
        / 3
    )
    apart = np.abs(score) > 1e-3
    root_apart = np.where(apart, root, 1)
    correction = np.log(np.where(apart, score, 1) / root_apart) / root_apart
    return scipy.special.ndtr(root + np.where(apart, correction, limit))
