"""Control stays unless a treatment beats it significantly."""

from fractions import Fraction
from typing import Annotated, Self

import numpy as np
import scipy
from pydantic import model_validator

from testroll._arrays import Array
from testroll.designs._evidence import Evidence
from testroll.designs.rollouts._rollout import Rollout
from testroll.inputs._options import OpenShare, OptionError, Whole, requires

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
