"""A design: each arm's test units, the looks with their boundaries, and the rollout decision.

A rule makes one, the simulator plays it, the exact engine takes its expectation, and `decide`
applies it to real counts.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from testroll._arrays import Array
from testroll._errors import InputError
from testroll.designs._evidence import Evidence
from testroll.designs._rollouts import Best, Rollout
from testroll.designs._stops import Decision, Looks, Stop
from testroll.inputs._options import OpenShare, OptionError, Options, blame
from testroll.outcomes._families import SMALLEST_SD, Gaussian
from testroll.populations._population import Population

BEST = Best()


@dataclass(frozen=True)
class Design:
    looks: Looks  # the last is the whole test
    shares: tuple[Fraction, ...]  # of the arrivals, by arm
    rollout: Rollout = BEST  # with a stop, that makes the last decision too
    stop: Stop | None = None
    boundaries: tuple[float, ...] = field(default=(), compare=False)  # of the stop, at each look

    def identity(self) -> list[Any]:
        return ["design", self.looks, self.shares, self.rollout, self.stop]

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
        """Whether it has equal arms and one look, and rolls out the best mean."""
        return self.is_even and self.stop is None and isinstance(self.rollout, Best)

    @property
    def uses_z(self) -> bool:
        return self.stop is not None or self.rollout.uses_z

    @property
    def is_gated(self) -> bool:
        """Whether its decision asks more of one arm than of another."""
        return self.rollout.is_gated if self.stop is None else not self.stop.drops_arms

    @property
    def goes_on_without_arms(self) -> bool:
        """Whether the test may go on after dropping an arm."""
        drops_arms = self.stop is not None and self.stop.drops_arms
        return drops_arms and len(self.units) > 2 and len(self.looks) > 1

    @property
    def leads_needed(self) -> list[float]:
        """The z that acts at each look. At the last, a stop that drops arms takes any lead."""
        if self.stop and self.stop.drops_arms:
            return [*self.boundaries[:-1], 0.0]
        return [z for z in self.boundaries if math.isfinite(z)]

    def decide(self, look: int, evidence: Evidence, alive: Array) -> Decision:
        """`alive` masks the arms that are still in the test."""
        if self.stop is None:
            winners = self.rollout.winners(evidence)
            return Decision(winners, np.ones(winners.shape[1], bool))
        is_last = look == len(self.looks) - 1
        return self.stop.decide(evidence, alive, self.boundaries[look], is_last)

    def check(self, population: Population) -> None:
        """Raises InputError for a population that it cannot be played on."""
        outcome, is_papers = population.outcome, self.is_plain and population.arms == 2
        if isinstance(outcome, Gaussian) and min(outcome.sds) < SMALLEST_SD and not is_papers:
            raise InputError(f"it needs an sd of at least {SMALLEST_SD:g}. Use smaller units.")
        with blame("rollout", self.rollout.key):
            self.rollout.check(population)
        if self.goes_on_without_arms and (population.novelty or population.drift):
            raise InputError(
                f"dropping some of {population.arms} arms changes when the others' units arrive, "
                f"and that is not built for {'novelty' if population.novelty else 'drift'}. Remove "
                "one of the two, or use two arms."
            )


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
        if self.stop is None:
            return Design((units,), shares, self.rollout or BEST)
        looks = self.stop.place_looks(units, size)
        # While an arm has no unit there is nothing to compare, so no boundary can be crossed.
        boundaries = self.stop.boundaries(looks, size) if all(units) else (math.inf,)
        return Design(looks, shares, BEST, self.stop, boundaries)
