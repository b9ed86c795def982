"""What every stop is."""

import math
from abc import abstractmethod
from fractions import Fraction
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
import scipy

from testroll import _limits
from testroll._arrays import Array
from testroll.designs._crossing import boundary_constant
from testroll.designs._evidence import Evidence
from testroll.designs._rollouts import critical_z, winners_at
from testroll.inputs._options import OpenShare, Options, Whole, one_of, requires

Looks = tuple[tuple[int, ...], ...]  # at each look, each arm's units so far
LookCount = Annotated[
    Whole, requires(lambda n: 1 <= n <= _limits.LOOKS, f"from 1 to the limit of {_limits.LOOKS:,}")
]
Spacing = Annotated[Literal["equal", "doubling"], one_of("equal", "doubling")]


class Decision(NamedTuple):
    """With a column for each episode."""

    arms: Array  # a mask of those still in the test or, where it has ended, of the winners
    has_ended: Array


class Stop(Options):
    """Its fields are its options.

    With two arms, the exact engine takes it to end a test once either leads by the boundary.
    """

    key: ClassVar[str]  # its name in a scenario
    purpose: ClassVar[str]  # a clause that says when the test ends
    drops_arms: ClassVar[bool]  # or else it compares with control, which stays if none wins

    looks: LookCount | None = None
    spacing: Spacing = "equal"

    @abstractmethod
    def default_looks(self, units: tuple[int, ...], size: int) -> int: ...

    @abstractmethod
    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        """The z at each look."""

    @abstractmethod
    def decide(self, evidence: Evidence, alive: Array, boundary: float, is_last: bool) -> Decision:
        """`alive` masks the arms that are still in the test."""

    def place_looks(self, units: tuple[int, ...], size: int) -> Looks:
        """Leaves out repeats, and early looks at which an arm has no unit."""
        count = self.looks or self.default_looks(units, size)
        early = (
            tuple(n * j // count if self.spacing == "equal" else n >> (count - j) for n in units)
            for j in range(1, count)
        )
        return tuple(dict.fromkeys([*filter(all, early), units]))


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


class Peeking(SignificanceStop):
    key = "peeking"
    purpose = "the test ends at the first look with an uncorrected significant result"

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        return (critical_z(self.alpha, len(looks[0])),) * len(looks)


class Pocock(SignificanceStop):
    key = "pocock"
    purpose = "the test ends once a result is significant by Pocock's level boundary"

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        return self.scaled_to_alpha(looks, (1.0,) * len(looks))


class OBrienFleming(SignificanceStop):
    key = "obrien_fleming"
    purpose = "the test ends once a result is significant by O'Brien and Fleming's boundary"

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        shape = tuple(math.sqrt(sum(looks[-1]) / sum(look)) for look in looks)
        return self.scaled_to_alpha(looks, shape)


class AlwaysValid(SignificanceStop):
    key = "always_valid"
    purpose = "the test ends once a result is significant by an always-valid boundary"

    # The number of units at which the boundary is tightest. It defaults to the test size.
    tuning: Annotated[Whole, requires(lambda units: units > 0, "above 0")] | None = None

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        alpha = self.alpha_each(looks)
        strictness = -2 * math.log(alpha)
        precision = (strictness + math.log1p(strictness)) / (self.tuning or sum(looks[-1]))
        weights = ((look[0] + look[1]) * precision for look in looks)
        return tuple(math.sqrt((1 + 1 / w) * (math.log1p(w) + strictness)) for w in weights)


_STOPS: list[type[Stop]] = [Anscombe, Peeking, Pocock, OBrienFleming, AlwaysValid]
STOPS = {each.key: each for each in _STOPS}
