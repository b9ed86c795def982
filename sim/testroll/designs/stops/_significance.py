"""The common part of the stops that test each treatment against control."""

from fractions import Fraction

import numpy as np

from testroll._arrays import Array
from testroll.designs._crossing import boundary_constant
from testroll.designs._evidence import Evidence
from testroll.designs.rollouts._significant import winners_at
from testroll.designs.stops._stop import Decision, Looks, Stop
from testroll.inputs._options import OpenShare


class SignificanceStop(Stop):
    """`alpha` is two-sided, and is divided among the treatments."""

    drops_arms = False

    alpha: OpenShare = Fraction(1, 20)

    def default_looks(self, units: tuple[int, ...], size: int) -> int:
        return 5

    def decide(self, evidence: Evidence, alive: Array, boundary: float, is_last: bool) -> Decision:
        z = evidence.z_against(0)
        winners = winners_at(evidence, z, boundary)
        has_ended = ~winners[0] | (z[1:] <= -boundary).all(axis=0) | is_last
        return Decision(np.where(has_ended, winners, alive), has_ended)

    def alpha_each(self, looks: Looks) -> float:
        return float(self.alpha / (len(looks[0]) - 1))

    def scaled_to_alpha(self, looks: Looks, shape: tuple[float, ...]) -> tuple[float, ...]:
        """Boundaries of this shape, which two equal Gaussian arms cross with the chance alpha."""
        information = tuple(look[0] * look[1] / (look[0] + look[1]) for look in looks)
        constant = boundary_constant(information, shape, self.alpha_each(looks))
        return tuple(constant * each for each in shape)
