"""Anscombe's (1963) rule: stop once the one-sided p-value is below half the share tested."""

import math

import numpy as np
import scipy

from testroll._arrays import Array
from testroll.designs._evidence import Evidence
from testroll.designs.stops._stop import Decision, Looks, Spacing, Stop


class Anscombe(Stop):
    key = "anscombe"
    purpose = "an arm is dropped once it clearly trails the leader"
    drops_arms = True

    spacing: Spacing = "doubling"

    def default_looks(self, units: tuple[int, ...], size: int) -> int:
        """The fewest doublings of which the first has at most sqrt(size) / 4 units an arm."""
        per_arm, most = sum(units) // len(units), math.isqrt(size) // 4
        return (per_arm // (most + 1)).bit_length() + 1

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        return tuple(abs(float(scipy.special.ndtri(sum(look) / (2 * size)))) for look in looks)

    def decide(self, evidence: Evidence, alive: Array, boundary: float, is_last: bool) -> Decision:
        leaders = evidence.leaders(alive)
        if is_last:
            return Decision(leaders, np.ones(leaders.shape[1], bool))
        trails_by = -evidence.z_against(leaders.argmax(axis=0))
        kept = alive & ((trails_by < boundary) | (trails_by == 0) | leaders)
        return Decision(kept, kept.sum(axis=0) == 1)
