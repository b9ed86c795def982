"""What every rollout is."""

from abc import abstractmethod
from fractions import Fraction
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy
from pydantic import model_validator

from testroll._arrays import Array
from testroll._errors import InputError
from testroll.designs._evidence import Evidence, highest
from testroll.inputs._options import OpenShare, OptionError, Options, Whole, blame, requires
from testroll.populations._independent import ArmPrior
from testroll.populations._population import Population


class Line(NamedTuple):
    """Two arms are level where treatment's total is `slope` times control's, plus `intercept`."""

    slope: Fraction | Any
    intercept: Fraction | Any


class Rollout(Options):
    """Its fields are its options."""

    key: ClassVar[str]  # its name in a scenario
    purpose: ClassVar[str]  # a clause that says who gets what
    uses_z: ClassVar[bool] = False
    is_gated: ClassVar[bool] = True  # whether it treats control and the treatments differently

    @abstractmethod
    def winners(self, evidence: Evidence) -> Array:
        """A mask of the arm that the rest get in each episode, or of several that tie."""

    def cut(self, units: tuple[int, ...], variances: Array | None) -> Line | float | None:
        """The same decision for two arms, stated apart so that the exact engine can check it.

        It is a line in the two totals, or the z at which treatment displaces control. None leaves
        the rollout without exact values. `variances` are those of Gaussian outcomes.
        """
        return None

    def check(self, population: Population) -> None:
        """Raises InputError for a population that it cannot serve."""


class Best(Rollout):
    key = "best"
    purpose = "the arm with the best test mean is rolled out"
    is_gated = False

    def winners(self, evidence: Evidence) -> Array:
        return evidence.leaders()

    def cut(self, units: tuple[int, ...], variances: Array | None) -> Line:
        control, treatment = units
        return Line(Fraction(treatment, control), Fraction(0))


Sides = Annotated[Whole, requires(lambda sides: sides in (1, 2), "1 or 2")]


class Significant(Rollout):
    key = "significant"
    purpose = "control is kept unless the best treatment beats it significantly"
    uses_z = True

    alpha: OpenShare = Fraction(1, 20)
    sides: Sides = 2

    @model_validator(mode="after")
    def _needs_a_lead(self) -> Self:
        if 2 * self.alpha >= self.sides:
            message = "must be below 50% in a one-sided test. For 50%, use rollout: best."
            raise OptionError(message, "alpha")
        return self

    def winners(self, evidence: Evidence) -> Array:
        boundary = critical_z(self.alpha, len(evidence.totals), self.sides)
        return winners_at(evidence, evidence.z_against(0), boundary)

    def cut(self, units: tuple[int, ...], variances: Array | None) -> float:
        return critical_z(self.alpha, 2, self.sides)


def critical_z(alpha: Fraction, arms: int, sides: int = 2) -> float:
    """With `alpha` divided among the treatments (Bonferroni)."""
    return -float(scipy.special.ndtri(float(alpha / (sides * (arms - 1)))))


def winners_at(evidence: Evidence, z: Array, boundary: float) -> Array:
    """The best treatment if its `z` against control reaches the boundary, and otherwise control."""
    is_treatment = np.arange(len(z))[:, None] > 0
    # Treatments have equal units, so a lone one needs no comparing.
    winners = (z >= boundary) & (evidence.leaders(is_treatment) if len(z) > 2 else is_treatment)
    winners[0] = ~winners.any(axis=0)
    return winners


class Posterior(Rollout):
    """Every treatment has the prior `treatment`."""

    key = "posterior"
    purpose = "the arm with the best posterior mean is rolled out"

    control: ArmPrior
    treatment: ArmPrior

    def winners(self, evidence: Evidence) -> Array:
        means = np.empty(evidence.totals.shape)
        for arm, total in enumerate(evidence.totals):
            variance = None if evidence.variances is None else evidence.variances[arm]
            mean, worth = _mean_and_worth(self.treatment if arm else self.control, variance)
            prior_total = (float(mean) - evidence.outcome.baseline) * _as_float(worth)
            means[arm] = (prior_total + total) / (_as_float(worth) + evidence.units[arm])
        # Counts can tie, and rounding must not settle that.
        return highest(evidence.sign * means, tolerance=1e-15 * evidence.outcome.counts_events)

    def cut(self, units: tuple[int, ...], variances: Array | None) -> Line:
        control_variance, variance = (None, None) if variances is None else variances
        control_mean, control_worth = _mean_and_worth(self.control, control_variance)
        mean, worth = _mean_and_worth(self.treatment, variance)
        slope = (worth + units[1]) / (control_worth + units[0])
        return Line(slope, slope * control_mean * control_worth - mean * worth)

    def check(self, population: Population) -> None:
        if population.seen < 1:
            raise InputError(
                "its priors describe all events, but with seen the decision knows only some. "
                "Remove seen, or use another rollout."
            )
        for name in ("control", "treatment"):
            with blame(name):
                getattr(self, name).distribution(population.outcome.name)


def _mean_and_worth(prior: ArmPrior, variance: Array | None) -> tuple[Any, Any]:
    """The prior's mean, and the number of units that would say as much. Exact for a Beta prior."""
    if prior.beta:
        return prior.beta[0] / sum(prior.beta), sum(prior.beta)
    assert prior.normal
    assert variance is not None
    return float(prior.normal.mean), variance / float(prior.normal.sd) ** 2


def _as_float(value: Any) -> Any:
    return float(value) if isinstance(value, Fraction) else value


_ROLLOUTS: list[type[Rollout]] = [Best, Significant, Posterior]
ROLLOUTS = {each.key: each for each in _ROLLOUTS}
