"""What every rule is, and what it may know of a population."""

from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, NamedTuple, Self

from testroll._errors import InputError
from testroll.designs._design import Design, Protocol
from testroll.designs._policy import Policy
from testroll.inputs._options import Options
from testroll.outcomes._outcome import Outcome
from testroll.populations._arms import FixedState
from testroll.populations._population import (
    NO_COSTS,
    Costs,
    Population,
    StateDistribution,
    default_names,
)
from testroll.populations._states import States


@dataclass(frozen=True)
class Setting:
    """All that a rule may know of a population: what a team knows before its test."""

    size: int
    family: type[Outcome] | None = None  # None where the rule's options are left to imply it
    sign: int = 1
    arms: int = 2
    costs: Costs = NO_COSTS
    delay: int = 0
    seen: float = 1.0

    @classmethod
    def of(cls, population: Population) -> Self:
        return cls(
            size=population.size,
            family=type(population.outcome),
            sign=population.sign,
            arms=population.arms,
            costs=population.costs,
            delay=population.delay,
            seen=population.seen,
        )

    def population(self, outcome: Outcome, states: StateDistribution | None = None) -> Population:
        """One without costs or stresses. Without `states`, it serves where no mean matters."""
        states = states or FixedState((0.0,) * self.arms)
        return Population(self.size, self.sign, outcome, states, default_names(self.arms))

    @property
    def non_binary(self) -> str | None:
        """The family's name, if its outcomes are known to be other than yes or no."""
        return self.family.name if self.family and not self.family.is_binary else None

    @property
    def counts_repeats(self) -> bool:
        """Whether the outcome counts events, of which one unit can have several."""
        return bool(self.family and self.family.counts_events and not self.family.is_binary)


NO_TEST = "it has no test and no rollout"  # why a bandit takes no protocol


class Sized(NamedTuple):
    design: Design
    notes: tuple[str, ...] = ()  # each goes on from the rule's label, as in "is capped at ..."

    @classmethod
    def of(cls, design: Design, notes: tuple[str, ...] = ()) -> "Sized":
        """With a note if its test cannot compare the arms. A prior can stand in for units."""
        needs_units = design.uses_z or not design.favours_control
        if design.test_size and not all(design.units) and needs_units:
            result = "control is kept" if design.favours_control else "the winner is picked by lot"
            starved = "the treatments get" if design.units[0] else "control gets"
            notes += (f"tests so unevenly that {starved} no unit, so {result}.",)
        return cls(design, notes)


class Rule(Options):
    """A rule's fields are its options. Its methods raise InputError where it does not apply."""

    key: ClassVar[str]  # its name in a scenario
    purpose: ClassVar[str]  # one plain line on what it is for
    shorthand: ClassVar[str | None] = None  # the option that `key: value` sets
    sweeps: ClassVar[bool] = True  # whether a list among its options stands for several rules
    # A benchmark is not a test-and-roll design that one can field, so it is never recommended.
    is_benchmark: ClassVar[bool] = False

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        raise NotImplementedError

    def remark(self, setting: Setting, test_size: int) -> str | None:
        """What a planner should know about the size chosen."""
        return None

    def unit_sd(self) -> float | None:
        """The standard deviation of one unit, if the rule reasons about Gaussian outcomes."""
        return None

    def own_states(self, arms: int) -> States | None:
        """The set of states that the rule guards, if it has one."""
        return None

    def own_prior(self, setting: Setting) -> Population | None:
        """The population that the rule believes in, if it has a prior."""
        return None


class SizeRule(Rule):
    """A rule that chooses only a size. The keys beside it say how that test is run."""

    def per_arm(self, setting: Setting) -> int:
        """The test units of each of equal arms. They are capped later."""
        raise NotImplementedError

    def total(self, setting: Setting, protocol: Protocol) -> int:
        return setting.arms * self.per_arm(setting)

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        wanted, most = self.total(setting, protocol), setting.size // setting.arms * setting.arms
        notes = self.notes(setting)
        if wanted > most:
            notes += (f"asks for {wanted:,} units of {setting.size:,}, so is capped at {most:,}.",)
        return Sized.of(protocol.design(min(wanted, most), setting.size, setting.arms), notes)

    def notes(self, setting: Setting) -> tuple[str, ...]:
        """What the user should know about how the options were taken."""
        return ()


class InformedRule(Rule):
    """A rule that is shown the whole population, so it has a design only within a scenario."""

    is_benchmark = True

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        raise InputError("a benchmark has no size to plan. Play it with testroll run.")

    def design_for(self, population: Population, protocol: Protocol) -> Design | Policy:
        raise NotImplementedError


ONE_SPREAD = "give exactly one of sd (of one unit) and rate (of a yes-or-no outcome)"


def rate_variance(rate: Fraction, setting: Setting) -> Fraction:
    if setting.counts_repeats:
        raise InputError(f"for Poisson counts, replace rate with its root, sd: {rate**0.5:.4g}")
    return rate * (1 - rate)
