"""Rollouts: which arm the rest get once a test is over."""

from fractions import Fraction
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy
from pydantic import model_validator

from testroll._arrays import Array
from testroll._errors import InputError, OptionError, blame
from testroll.designs._evidence import Z_TOLERANCE, Evidence, highest
from testroll.inputs._options import OpenShare, Options, Whole, requires
from testroll.populations._arms import ArmPrior
from testroll.populations._population import Population


class Line(NamedTuple):
    """Two arms are level where treatment's total is `slope` times control's, plus `intercept`."""

    slope: Fraction | Any
    intercept: Fraction | Any


class Rollout(Options):
    """Its fields are its options. It ranks the arms, unless it has a `threshold`."""

    key: ClassVar[str]  # its name in a scenario
    purpose: ClassVar[str]  # a clause that says who gets what
    favours_control: ClassVar[bool] = True  # whether it treats control and the rest differently

    def threshold(self, arms: int) -> float:
        """The z by which the best treatment must beat control. With 0, `winners` decides."""
        return 0.0

    def winners(self, evidence: Evidence, alive: Array) -> Array:
        """A mask, as (arms, episodes), of the arm that the rest get, or of several that tie."""
        return evidence.leaders(alive)

    def line(self, units: tuple[int, ...], variances: Array | None) -> Line | None:
        """`winners` for two arms, stated apart so that the exact engine can check it.

        None leaves the rollout without exact values. `variances` are those of Gaussian outcomes.
        """
        return None

    def reason(self, control: str) -> str:
        """A sentence on why the winner won, given control's name."""
        return f"With {control} as the control, {self.purpose}."

    def check(self, population: Population) -> None:
        """Raises InputError for a population that it cannot serve."""


class Best(Rollout):
    key = "best"
    purpose = "the arm with the best test mean is rolled out"
    favours_control = False

    def line(self, units: tuple[int, ...], variances: Array | None) -> Line:
        control, treatment = units
        return Line(Fraction(treatment, control), Fraction(0))

    def reason(self, control: str) -> str:
        return "It did best in the test."


Sides = Annotated[Whole, requires(lambda sides: sides in (1, 2), "1 or 2")]


class Significant(Rollout):
    key = "significant"
    purpose = "control is kept unless the best treatment beats it significantly"

    alpha: OpenShare = Fraction(1, 20)
    sides: Sides = 2

    @model_validator(mode="after")
    def _needs_a_lead(self) -> Self:
        if 2 * self.alpha >= self.sides:
            message = "must be below 50% in a one-sided test. For 50%, use rollout: best."
            raise OptionError(message, "alpha")
        return self

    def threshold(self, arms: int) -> float:
        return critical_z(self.alpha, arms, self.sides)


def critical_z(alpha: Fraction, arms: int, sides: int = 2) -> float:
    """The z with the upper tail alpha / (sides (arms - 1)): Bonferroni's share for a treatment."""
    return -float(scipy.special.ndtri(float(alpha / (sides * (arms - 1)))))


def winners_above(threshold: float, evidence: Evidence, alive: Array) -> Array:
    """The best treatment if control is out or its z is above `threshold`, and otherwise control.

    A z exactly on the threshold marks both, as a tie.
    """
    z, best = evidence.z_against(0), evidence.best_treatments(alive)
    winners = best & ((z >= threshold - Z_TOLERANCE) | ~alive[0])
    winners[0] = alive[0] & ~(best & (z > threshold + Z_TOLERANCE)).any(axis=0)
    return winners


class Posterior(Rollout):
    """Every treatment has the prior `treatment`."""

    key = "posterior"
    purpose = "the arm with the best posterior mean is rolled out"

    control: ArmPrior
    treatment: ArmPrior

    def winners(self, evidence: Evidence, alive: Array) -> Array:
        """Ranks by (worth x prior mean + total) / (worth + units). No stop can precede it."""
        means = np.empty(evidence.totals.shape)
        for arm, total in enumerate(evidence.totals):
            variance = None if evidence.variances is None else evidence.variances[arm]
            prior = self.treatment if arm else self.control
            mean, worth = (np.asarray(each, float) for each in _mean_and_worth(prior, variance))
            prior_total = (mean - evidence.outcome.baseline) * worth
            means[arm] = (prior_total + total) / (worth + evidence.units[arm])
        # Counts can tie, and rounding must not settle that.
        return highest(evidence.sign * means, tolerance=1e-15 * evidence.outcome.counts_events)

    def line(self, units: tuple[int, ...], variances: Array | None) -> Line:
        control_variance, variance = (None, None) if variances is None else variances
        control_mean, control_worth = _mean_and_worth(self.control, control_variance)
        mean, worth = _mean_and_worth(self.treatment, variance)
        slope = (worth + units[1]) / (control_worth + units[0])
        return Line(slope, slope * control_mean * control_worth - mean * worth)

    def reason(self, control: str) -> str:
        return f"It has the best posterior mean, with {control} as the control."

    def check(self, population: Population) -> None:
        if population.seen < 1:
            raise InputError("its priors count all events, seen or not. Remove seen, or use best.")
        for name in ("control", "treatment"):
            with blame(name):
                getattr(self, name).distribution(population.outcome)


def _mean_and_worth(prior: ArmPrior, variance: Array | None) -> tuple[Any, Any]:
    """The prior's mean, and the number of units that would say as much. Exact for a Beta prior."""
    if prior.beta:
        return prior.beta[0] / sum(prior.beta), sum(prior.beta)
    assert prior.normal
    assert variance is not None
    return float(prior.normal.mean), variance / float(prior.normal.sd) ** 2


_ROLLOUTS: list[type[Rollout]] = [Best, Significant, Posterior]
ROLLOUTS = {each.key: each for each in _ROLLOUTS}
