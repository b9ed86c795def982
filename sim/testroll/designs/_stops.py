"""Stops: where a test's looks fall, the boundaries at each, and whom a crossed boundary drops.

With two arms all act alike: z at or above `upper` ends the test for the treatment, and z at or
below `lower` for control. They differ in what that means for more arms.
"""

import math
from abc import abstractmethod
from fractions import Fraction
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
import scipy

from testroll import _limits
from testroll._arrays import Array
from testroll.designs._crossing import boundary_constant
from testroll.designs._evidence import Z_TOLERANCE, Evidence
from testroll.designs._rollouts import critical_z
from testroll.inputs._options import (
    OpenShare,
    Options,
    PositiveWhole,
    Whole,
    one_of,
    within,
)

Looks = tuple[tuple[int, ...], ...]  # at each look, each arm's units so far
LookCount = Annotated[Whole, within(1, _limits.LOOKS)]
Spacing = Annotated[Literal["equal", "doubling"], one_of("equal", "doubling")]


class Boundaries(NamedTuple):
    """Those of one look, in standard errors. An infinite one is absent."""

    lower: float = -math.inf  # a treatment's z against control, at which the treatment is out
    upper: float = math.inf  # the best treatment's z against control, at which control is out
    between: float = math.inf  # how far a treatment may trail the best treatment


class Decision(NamedTuple):
    arms: Array  # (arms, episodes): those still in the test or, where it has ended, the winners
    has_ended: Array  # (episodes,)


def drop_arms(evidence: Evidence, alive: Array, boundaries: Boundaries) -> Decision:
    """Each boundary drops its own arms, and the test ends when one is left.

    `lower` lapses once control is out, so some arm always stays.
    """
    lower, upper, between = boundaries
    z, best = evidence.z_against(0), evidence.best_treatments(alive)
    control_stays = alive[0] & ~(best & (z >= upper - Z_TOLERANCE)).any(axis=0)
    kept = alive & ~(control_stays & (z <= lower + Z_TOLERANCE))
    if between < math.inf:
        kept &= best | (-evidence.z_against(best.argmax(axis=0)) < between - Z_TOLERANCE)
    kept[0] = control_stays
    return Decision(kept, kept.sum(axis=0) == 1)


class Stop(Options):
    """A named family of symmetric boundaries. Its fields are its options."""

    key: ClassVar[str]  # its name in a scenario
    purpose: ClassVar[str]  # a clause that says when the test ends
    drops_arms: ClassVar[bool]  # or else all arms stay until the test ends

    looks: LookCount | None = None
    spacing: Spacing = "equal"

    @abstractmethod
    def default_looks(self, units: tuple[int, ...], size: int) -> int: ...

    @abstractmethod
    def critical_values(self, looks: Looks, size: int) -> tuple[float, ...]:
        """The z that acts, in either direction, at each look."""

    @abstractmethod
    def decide(self, evidence: Evidence, alive: Array, boundaries: Boundaries) -> Decision:
        """At an early look. `alive` masks the arms that are still in the test."""

    def boundaries(self, looks: Looks, size: int) -> list[Boundaries]:
        """At the last look, a stop that drops arms takes any lead."""
        # While an arm has no unit there is nothing to compare, so no boundary can be crossed.
        *early, last = self.critical_values(looks, size) if all(looks[-1]) else (math.inf,)
        has_between = self.drops_arms and len(looks[0]) > 2
        boundaries = [Boundaries(-z, z, z if has_between else math.inf) for z in early]
        return [*boundaries, Boundaries(upper=0.0 if self.drops_arms else last)]

    def place_looks(self, units: tuple[int, ...], size: int) -> Looks:
        """Leaves out repeats, and early looks at which an arm has no unit."""
        count = self.looks or self.default_looks(units, size)
        early = (
            tuple(n * j // count if self.spacing == "equal" else n >> (count - j) for n in units)
            for j in range(1, count)
        )
        return tuple(dict.fromkeys([*filter(all, early), units]))


class Anscombe(Stop):
    """Anscombe's (1963) rule: stop once the one-sided p-value is below half the share tested."""

    key = "anscombe"
    purpose = "an arm is dropped once it clearly trails the leader"
    drops_arms = True

    spacing: Spacing = "doubling"

    def default_looks(self, units: tuple[int, ...], size: int) -> int:
        """The fewest doublings of which the first has at most sqrt(size) / 4 units an arm."""
        per_arm, most = sum(units) // len(units), math.isqrt(size) // 4
        return (per_arm // (most + 1)).bit_length() + 1

    def critical_values(self, looks: Looks, size: int) -> tuple[float, ...]:
        return tuple(abs(float(scipy.special.ndtri(sum(look) / (2 * size)))) for look in looks)

    def decide(self, evidence: Evidence, alive: Array, boundaries: Boundaries) -> Decision:
        """Every arm, control too, is measured against the leader alone."""
        leaders = evidence.leaders(alive)
        trails_by = -evidence.z_against(leaders.argmax(axis=0))
        kept = alive & ((trails_by < boundaries.upper) | (trails_by == 0) | leaders)
        return Decision(kept, kept.sum(axis=0) == 1)


class SignificanceStop(Stop):
    """Tests each treatment against control. `alpha` is two-sided, and is divided among them."""

    drops_arms = False

    alpha: OpenShare = Fraction(1, 20)

    def default_looks(self, units: tuple[int, ...], size: int) -> int:
        return 5

    def decide(self, evidence: Evidence, alive: Array, boundaries: Boundaries) -> Decision:
        """Ends once the best treatment reaches `upper`, or every treatment `lower`."""
        z = evidence.z_against(0)
        winners = evidence.best_treatments(alive) & (z >= boundaries.upper)
        winners[0] = ~winners.any(axis=0)
        has_ended = ~winners[0] | (z[1:] <= boundaries.lower).all(axis=0)
        return Decision(np.where(has_ended, winners, alive), has_ended)

    def alpha_each(self, looks: Looks) -> float:
        return float(self.alpha / (len(looks[0]) - 1))

    def scaled_to_alpha(self, looks: Looks, shape: tuple[float, ...]) -> tuple[float, ...]:
        """Boundaries of this shape, which two equal Gaussian arms cross with the chance alpha."""
        information = tuple(look[0] * look[1] / (look[0] + look[1]) for look in looks)
        constant = boundary_constant(information, shape, self.alpha_each(looks))
        return tuple(constant * each for each in shape)


class Peeking(SignificanceStop):
    """A plain significance test at every look, which finds more false winners than alpha says."""

    key = "peeking"
    purpose = "the test ends at the first look with an uncorrected significant result"

    def critical_values(self, looks: Looks, size: int) -> tuple[float, ...]:
        return (critical_z(self.alpha, len(looks[0])),) * len(looks)


class Pocock(SignificanceStop):
    """Pocock's (1977) group-sequential test: the same corrected boundary at every look."""

    key = "pocock"
    purpose = "the test ends once a result is significant by Pocock's level boundary"

    def critical_values(self, looks: Looks, size: int) -> tuple[float, ...]:
        return self.scaled_to_alpha(looks, (1.0,) * len(looks))


class OBrienFleming(SignificanceStop):
    """O'Brien and Fleming's (1979) group-sequential test: z in proportion to 1 / sqrt(units)."""

    key = "obrien_fleming"
    purpose = "the test ends once a result is significant by O'Brien and Fleming's boundary"

    def critical_values(self, looks: Looks, size: int) -> tuple[float, ...]:
        shape = tuple(math.sqrt(sum(looks[-1]) / sum(look)) for look in looks)
        return self.scaled_to_alpha(looks, shape)


class AlwaysValid(SignificanceStop):
    """A normal-mixture boundary, which holds alpha however often one looks."""

    key = "always_valid"
    purpose = "the test ends once a result is significant by an always-valid boundary"

    # The number of units at which the boundary is tightest. It defaults to the test size.
    tuning: PositiveWhole | None = None

    def critical_values(self, looks: Looks, size: int) -> tuple[float, ...]:
        """z^2 = (1 + 1/w) (log(1 + w) - 2 log alpha), where w is in proportion to the units."""
        alpha = self.alpha_each(looks)
        strictness = -2 * math.log(alpha)
        precision = (strictness + math.log1p(strictness)) / (self.tuning or sum(looks[-1]))
        weights = ((look[0] + look[1]) * precision for look in looks)
        return tuple(math.sqrt((1 + 1 / w) * (math.log1p(w) + strictness)) for w in weights)


_STOPS: list[type[Stop]] = [Anscombe, Peeking, Pocock, OBrienFleming, AlwaysValid]
STOPS = {each.key: each for each in _STOPS}
