"""What every rule is."""

from typing import ClassVar, NamedTuple

from testroll._errors import InputError
from testroll.engine._cell import Design
from testroll.inputs._options import Options
from testroll.populations._population import Population
from testroll.populations._states import States


class Setting(NamedTuple):
    """All that a rule may know of a population."""

    size: int
    outcome: str | None = None  # the family; None where the rule's options are left to imply it
    sign: int = 1


class Rule(Options):
    """A rule's fields are its options. Its methods raise InputError where it does not apply."""

    key: ClassVar[str]  # its name in a scenario
    purpose: ClassVar[str]  # one plain line on what it guards against
    shorthand: ClassVar[str | None] = None  # the option that `key: value` sets

    def pairs(self, setting: Setting) -> int:
        """Test units per arm. The caller caps them at half the population."""
        raise NotImplementedError

    def own_states(self) -> States | None:
        """The set of states that the rule guards, if it has one."""
        return None

    def remark(self, size: int, pairs: int) -> str | None:
        """What a planner should know about the size chosen."""
        return None


class Benchmark(Rule):
    """A yardstick that nobody can field as a test-and-roll design, so it is never recommended."""

    def pairs(self, setting: Setting) -> int:
        raise InputError(
            f"{self.key} is a benchmark with no test size to plan. Put it in a scenario and use "
            "testroll run."
        )

    def design(self, population: Population) -> Design:
        raise NotImplementedError


def capped(pairs: int, size: int, label: str) -> tuple[int, str | None]:
    """The pairs that fit, and a note if that is fewer."""
    if pairs <= size // 2:
        return pairs, None
    return size // 2, (
        f"{label} asks for {2 * pairs:,} test units, more than a population of {size:,} has, so "
        f"it is capped at {size // 2 * 2:,}."
    )
