"""A design: each arm's test units, the looks with their boundaries, and the rollout decision.

A rule makes one, the simulator plays it, the exact engine takes its expectation, and `decide`
applies it to real counts. The functions at the end say when its units arrive.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from testroll._arrays import Array
from testroll._errors import InputError, OptionError, blame
from testroll.designs._evidence import Evidence
from testroll.designs._rollouts import Best, Line, Rollout, winners_above
from testroll.designs._stops import Boundaries, Decision, Looks, Stop, drop_arms
from testroll.inputs._options import OpenShare, Options
from testroll.populations._population import Population

BEST = Best()
Position = tuple[int, ...]  # by arm, the units that it would have had, had the test gone so far


@dataclass(frozen=True)
class Design:
    """The three boundaries have an entry for each look, as `Boundaries` describes them.

    The last look has only `upper`: the z by which the best treatment must beat control. Where that
    is 0, the `rollout` ranks the arms.
    """

    looks: Looks  # the last is the whole test
    shares: tuple[Fraction, ...] = field(hash=False)  # of the arrivals, by arm; slow to hash
    lower: tuple[float, ...] = (-math.inf,)
    upper: tuple[float, ...] = (0.0,)
    between: tuple[float, ...] = (math.inf,)
    rollout: Rollout = field(default=BEST, hash=False)
    stop: Stop | None = None  # the named stop that the boundaries come from, if any
    # Stands in for all of the above in the identity, where they are the result of a search.
    found_by: Any = field(default=None, compare=False)

    @classmethod
    def staged(cls, per_arm: Sequence[int], boundaries: Sequence[Boundaries], arms: int) -> Self:
        """Of equal arms. It forgets the boundaries that cannot act."""
        *early, last = boundaries
        early = [each if arms > 2 else each._replace(between=math.inf) for each in early]
        lower, upper, between = zip(*early, Boundaries(upper=last.upper), strict=True)
        looks = tuple((units,) * arms for units in per_arm)
        return cls(looks, (Fraction(1, arms),) * arms, lower, upper, between)

    @classmethod
    def no_test(cls, arms: int, *, keeps_control: bool) -> Self:
        """No test: control stays, or else a treatment is rolled out by lot."""
        return cls.staged([0], [Boundaries(upper=math.inf if keeps_control else -math.inf)], arms)

    def identity(self) -> list[Any]:
        if self.found_by:
            return ["found by", self.found_by]
        named = ["design", self.looks, self.shares, self.rollout, self.stop]
        is_stated = self.stop is None and self.rollout == BEST and self.uses_z
        return [*named, self.lower, self.upper, self.between] if is_stated else named

    @property
    def units(self) -> tuple[int, ...]:
        return self.looks[-1]

    @property
    def test_size(self) -> int:
        """The most that the test may use."""
        return sum(self.units)

    @cached_property
    def is_even(self) -> bool:
        return len(set(self.shares)) == len(set(self.units)) == 1

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is the classic test and roll: equal arms, one look, and the best mean wins."""
        return self.is_even and not self.uses_z and isinstance(self.rollout, Best)

    @property
    def uses_z(self) -> bool:
        """Whether its decisions need standard errors, as well as means."""
        return self.stop is not None or self.upper != (0.0,)

    @cached_property
    def favours_control(self) -> bool:
        """Whether its decisions treat control differently from the other arms, for or against.

        Boundaries that meet at 0 do, since a z of exactly 0 ships the treatment.
        """
        has_between = len(self.units) > 2
        early = map(self.boundaries_at, range(len(self.looks) - 1))
        is_symmetric = all(
            -lower == upper > 0 and (between == upper or not has_between)
            for lower, upper, between in early
        )
        return not is_symmetric or self.upper[-1] != 0 or self.rollout.favours_control

    @property
    def is_symmetric(self) -> bool:
        """Whether control is an arm like any other, in its units and in the decisions."""
        return self.is_even and not self.favours_control

    @property
    def untested(self) -> str | None:
        """Who gets everyone where there is no test: "control", "treatment", or None for by lot."""
        sides = {math.inf: "control", -math.inf: "treatment"}
        return None if self.test_size else sides.get(self.upper[-1])

    @property
    def drops_arms(self) -> bool:
        """Whether an early look can drop single arms, rather than end the test for all."""
        return self.stop.drops_arms if self.stop else len(self.looks) > 1

    @property
    def goes_on_without_arms(self) -> bool:
        """Whether the test may go on after dropping an arm."""
        return self.drops_arms and len(self.units) > 2 and len(self.looks) > 1

    def boundaries_at(self, look: int) -> Boundaries:
        return Boundaries(self.lower[look], self.upper[look], self.between[look])

    def decide(self, look: int, evidence: Evidence, alive: Array) -> Decision:
        """`alive` masks the arms that are still in the test, as (arms, episodes)."""
        if look < len(self.looks) - 1:
            decide = self.stop.decide if self.stop else drop_arms
            return decide(evidence, alive, self.boundaries_at(look))
        if self.upper[-1]:
            winners = winners_above(self.upper[-1], evidence, alive)
        else:
            winners = self.rollout.winners(evidence, alive)
        return Decision(winners, np.ones(winners.shape[1], bool))

    def line(self, variances: Array | None) -> Line | None:
        """The last decision of two arms as a line in their totals, unless it is a z or unknown."""
        return None if self.upper[-1] else self.rollout.line(self.units, variances)

    def as_boundaries(self) -> dict[str, Any]:
        """As the rule `boundaries` writes it, with None for what is absent."""
        stated: dict[str, Any] = {"per_arm": [look[-1] for look in self.looks if any(look)]}
        for key in Boundaries._fields:
            values = getattr(self, key) if self.test_size else ()
            stated[key] = [z if math.isfinite(z) else None for z in values]
        return stated | {"untested": self.untested}

    def looks_record(self) -> dict[str, list[Any]] | None:
        """Each look's `units` and boundaries, if a z decides anything. A run folder keeps it."""
        if not (self.uses_z and self.test_size):
            return None
        stated = self.as_boundaries()
        return {"units": list(self.looks)} | {key: stated[key] for key in Boundaries._fields}

    def check(self, population: Population) -> None:
        """Raises InputError for a population that it cannot be played on."""
        if self.is_plain and population.arms == 2:
            return
        population.outcome.check_variances()
        with blame("rollout", self.rollout.key):
            self.rollout.check(population)
        if self.goes_on_without_arms and (population.novelty or population.drift):
            arms, stress = population.arms, "novelty" if population.novelty else "drift"
            raise InputError(f"dropping some of {arms} arms is not built for {stress}. Remove it.")


def plain_design(per_arm: int, arms: int = 2) -> Design:
    return Design(((per_arm,) * arms,), (Fraction(1, arms),) * arms)


def split(units: int, shares: tuple[Fraction, ...]) -> tuple[int, ...]:
    """Control gets its share to the nearest unit, halves up. The rest go round the treatments."""
    control = math.floor(shares[0] * units + Fraction(1, 2))
    each, spare = divmod(units - control, len(shares) - 1)
    return control, *(each + (turn < spare) for turn in range(len(shares) - 1))


class Protocol(Options):
    """How a test of any size is run: the keys that may stand beside a size rule."""

    control_share: OpenShare | None = None
    rollout: Rollout | None = None
    stop: Stop | None = None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.stop and self.rollout and not (self.stop.drops_arms and self.rollout == BEST):
            winner = "the leader" if self.stop.drops_arms else "a significant winner, or control"
            message = f"the stop {self.stop.key} rolls out {winner}. Remove this key."
            raise OptionError(message, "rollout")
        return self

    def refuse(self, reason: str) -> None:
        """For a rule that settles all of this itself."""
        if given := [key for key, value in self if value is not None]:
            raise InputError(f"{reason}, so it takes no {given[0]}. Remove it.")

    def shares(self, arms: int) -> tuple[Fraction, ...]:
        control = self.control_share or Fraction(1, arms)
        return control, *[(1 - control) / (arms - 1)] * (arms - 1)

    def design(self, test_size: int, size: int, arms: int) -> Design:
        """The treatments get equal units, so the test can fall a little short of `test_size`."""
        shares = self.shares(arms)
        control, *treatments = split(test_size, shares)
        return self.design_with((control, *[min(treatments)] * (arms - 1)), shares, size)

    def design_with(
        self, units: tuple[int, ...], shares: tuple[Fraction, ...], size: int
    ) -> Design:
        """`units` are each arm's at the last look."""
        if self.stop is None:
            rollout = self.rollout or BEST
            return Design((units,), shares, upper=(rollout.threshold(len(units)),), rollout=rollout)
        looks = self.stop.place_looks(units, size)
        lower, upper, between = zip(*self.stop.boundaries(looks, size), strict=True)
        return Design(looks, shares, lower, upper, between, stop=self.stop)


def effect_positions(design: Design, population: Population) -> tuple[Position, ...]:
    """Where each look takes effect: under a delay, the arms go on until its outcomes are known."""
    if not population.delay or not design.test_size:
        return design.looks
    more = [math.floor(share * population.delay) for share in design.shares]
    most = [math.floor(share * population.size) for share in design.shares]
    return tuple(
        tuple(max(n, min(n + extra, cap)) for n, extra, cap in zip(look, more, most, strict=True))
        for look in design.looks
    )


def phase_positions(design: Design, population: Population) -> list[Position]:
    """Where each phase starts under the design's split, and then where the last one ends.

    Equal arms take whole rounds, which can leave a few units over.
    """
    arms, arrivals = population.arms, (*population.phase_starts, population.size)
    if design.is_even:
        return [(count // arms,) * arms for count in arrivals]
    return [split(count, design.shares) for count in arrivals]
