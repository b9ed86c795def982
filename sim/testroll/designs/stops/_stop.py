"""What every stop is."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, NamedTuple

from testroll import _limits
from testroll._arrays import Array
from testroll.designs._evidence import Evidence
from testroll.inputs._options import Options, Whole, one_of, requires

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
