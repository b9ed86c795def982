"""Batched Thompson sampling: each unit gets an arm with the posterior chance that it is better."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

import numpy as np
import scipy

from testroll import _limits
from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.engine._adaptive import Policy
from testroll.inputs._options import BetaShape, OptionError, Whole, requires
from testroll.outcomes._outcome import Gaussian
from testroll.populations._population import Population
from testroll.populations._prior import NormalMean
from testroll.rules._rule import Benchmark

_FEW_UNITS = 4


@dataclass(frozen=True)
class BetaThompson(Policy):
    name = "thompson"
    batches: int
    prior: tuple[float, float]

    def treat(
        self, rng: np.random.Generator, units: int, seen: Array, totals: Floats, sign: int
    ) -> Array:
        good, bad = (self.prior[0] + totals, self.prior[1] + seen - totals)[::sign]
        if units <= _FEW_UNITS:
            rates = rng.beta(good, bad, (units, *good.shape))
            return (rates[:, 1] > rates[:, 0]).sum(axis=0)
        return rng.binomial(units, chance_second_is_higher(good, bad))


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


@dataclass(frozen=True)
class NormalThompson(Policy):
    name = "thompson"
    batches: int
    prior_mean: float  # above the outcome's baseline
    prior_precision: float
    variances: tuple[float, float]

    def treat(
        self, rng: np.random.Generator, units: int, seen: Array, totals: Floats, sign: int
    ) -> Array:
        variances = np.array(self.variances)[:, None]
        precision = self.prior_precision + seen / variances
        informed = (precision > 0).all(axis=0)
        precision = np.where(informed, precision, 1)
        means = (self.prior_precision * self.prior_mean + totals / variances) / precision
        lead = sign * (means[1] - means[0]) / np.sqrt((1 / precision).sum(axis=0))
        return rng.binomial(units, np.where(informed, scipy.special.ndtr(lead), 0.5))


class Thompson(Benchmark):
    """Updates its beliefs after each of `batches` equal batches. The default prior is flat."""

    key = "thompson"
    purpose = "A benchmark: a bandit that keeps shifting units to the arm that looks better."

    batches: Annotated[
        Whole,
        requires(
            lambda n: 1 <= n <= _limits.BATCHES, f"from 1 to the limit of {_limits.BATCHES:,}"
        ),
    ] = 100
    # Below 1/2 the r* approximation is off by more than 0.02.
    beta: Annotated[BetaShape, requires(lambda ab: min(ab) >= 0.5, "0.5 or more")] | None = None
    normal: NormalMean | None = None

    def design(self, population: Population) -> Policy:
        outcome, batches = population.outcome, min(self.batches, population.size)
        if outcome.name == "bernoulli":
            if self.normal and not self.beta:
                raise OptionError("Bernoulli outcomes take their prior as beta: [a, b].", "normal")
            a, b = self.beta or (Fraction(1), Fraction(1))
            return BetaThompson(batches, (float(a), float(b)))
        if isinstance(outcome, Gaussian):
            if self.beta and not self.normal:
                raise OptionError(
                    "Gaussian outcomes take their prior as normal: {mean, sd}.", "beta"
                )
            variances = outcome.control_sd**2, outcome.treatment_sd**2
            if self.normal is None:
                return NormalThompson(batches, 0.0, 0.0, variances)
            mean = float(self.normal.mean) - outcome.baseline
            return NormalThompson(batches, mean, float(self.normal.sd**-2), variances)
        raise InputError(
            f"thompson plays Bernoulli and Gaussian outcomes, and these are {outcome.name}. Remove "
            "the rule, or give this population a scenario of its own."
        )
