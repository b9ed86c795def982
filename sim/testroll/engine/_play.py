"""Plays a batch of test-and-roll episodes under every design of one split, on the same units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from testroll._arrays import Array, Floats
from testroll.designs._design import Design
from testroll.designs._schedule import effect_positions
from testroll.engine._arrivals import Arrivals, Plan, Sums
from testroll.engine._episodes import (
    Decisions,
    Episodes,
    Phase,
    as_welfare,
    known_variances,
    selected,
)
from testroll.engine._looks import run_test
from testroll.outcomes._sampler import Sampler
from testroll.populations._population import Population


def play(
    population: Population, phases: list[Phase], plan: Plan, ties: str, sampler: Sampler, count: int
) -> list[Episodes]:
    """The order of the draws here is part of every random stream."""
    arms, long_run = population.arms, phases[-1]
    arrivals = Arrivals(population, plan, phases, sampler, count)
    splits_ties = ties == "split" and arms == 2 and plan.designs[0].is_even
    spare = population.size - sum(plan.end)  # the units after the last whole round
    lot = None if splits_ties and not spare else _lots(sampler.rng, arms, count)
    spare_totals = None
    if spare:
        groups = [(spare,)] * arms
        spare_totals = np.vstack(
            population.outcome.potential_totals(sampler, long_run.state, groups, count)
        )

    right = long_run.gaps == 0
    if (all_equal := right.all(axis=0)).any():
        # None of equal arms is worse. Naming one by lot makes the error that of a guess.
        named = _lots(sampler.rng, arms, count) % np.uint8(arms) == np.arange(arms)[:, None]
        right = right & (named | ~all_equal)
    batch = _Batch(population, phases, arrivals, arrivals.up_to(plan.end), sampler, spare_totals)
    return [batch.play(design, lot, splits_ties, right) for design in plan.designs]


def _lots(rng: np.random.Generator, arms: int, count: int) -> Array:
    """Numbers whose remainder is uniform for any count of tied arms."""
    tickets = math.lcm(*range(1, arms + 1))
    return rng.integers(tickets, size=count, dtype=bool if tickets == 2 else np.uint32)


def _by_lot(winners: Array, tie: Array, lot: Array) -> Array:
    """Keeps one winner in each tied episode."""
    tied = np.flatnonzero(tie)
    candidates = winners.take(tied, axis=1)
    ranks = candidates.cumsum(axis=0)
    chosen = winners.copy()
    chosen[:, tied] = candidates & (ranks - 1 == lot[tied] % ranks[-1])
    return chosen


@dataclass
class _Batch:
    population: Population
    phases: list[Phase]
    arrivals: Arrivals
    whole: Sums  # over all the rounds
    sampler: Sampler
    spare_totals: Array | None

    def __post_init__(self) -> None:
        self._own_arms = self.whole.own.sum(axis=0, dtype=self.whole.own.dtype)
        self._variances = known_variances(self.population, self.phases[-1].state)

    def play(self, design: Design, lot: Array | None, splits_ties: bool, right: Array) -> Episodes:
        population = self.population
        winners, left_at = run_test(population, design, self.arrivals, self._variances)
        tie = winners.sum(axis=0, dtype=np.int8) > 1
        outright = winners & ~tie
        chosen = outright if lot is None else _by_lot(winners, tie, lot)
        rolled_out = outright if population.arms == 2 else chosen
        decisions = Decisions(rolled_out, np.logical_or.reduce(rolled_out & ~right), tie)
        if left_at is not None:
            tested = np.take_along_axis(np.array(design.looks).T, left_at, axis=1)
            decisions = decisions._replace(last_look=left_at.max(axis=0), tested=tested.sum(axis=0))

        if left_at is not None and design.goes_on_without_arms:
            welfare, regret, cases = self._after_dropping(design, left_at, chosen)
        else:
            takes_all = outright if splits_ties else chosen
            welfare, regret, cases = self._after(design, decisions.last_look, takes_all, chosen)
        welfare, regret = as_welfare(population, welfare), as_welfare(population, regret)
        return Episodes(welfare, regret, cases, decisions)

    def _after(
        self, design: Design, last_look: Array | None, takes_all: Array, chosen: Array
    ) -> tuple[Array, Array, list[tuple[Array, Floats]]]:
        """Where no arm `takes_all`, the rounds go on as in the test. Spare units get `chosen`."""
        population, whole, long_run = self.population, self.whole, self.phases[-1]
        spare = population.size % population.arms * design.is_even

        def loss_by_arm(sums: Sums) -> Floats:
            rollout = whole.whole_loss - sums.whole_loss
            return sums.own_loss.sum(axis=0) + rollout + spare * long_run.gaps

        switched = self._at_effect(design, last_look, lambda sums: sums.switch)
        rollout_adds = selected(whole.switch - switched, takes_all)
        welfare, regret = self._own_arms + rollout_adds, self.arrivals.oracle_adds - rollout_adds
        if self.spare_totals is not None:
            received = selected(self.spare_totals, chosen)
            welfare = welfare + received
            regret = regret + (selected(self.spare_totals, long_run.oracle) - received)

        cases = list(zip(takes_all, self._at_effect(design, last_look, loss_by_arm), strict=True))
        if (is_split := ~takes_all.any(axis=0)).any():
            alternating = whole.own_loss.sum(axis=0)
            if spare:
                losses = alternating + spare * long_run.gaps
                cases += zip(is_split & chosen, losses, strict=True)
            else:
                cases.append((is_split, alternating))
        return welfare, regret, cases

    def _after_dropping(
        self, design: Design, left_at: Array, chosen: Array
    ) -> tuple[Array, Array, list[tuple[Array, Floats]]]:
        """The shared totals cannot tell one dropped arm's units from another's.

        So the test's outcomes are the shared ones, and the units after it are drawn afresh.
        """
        population, (state, gaps, oracle) = self.population, self.phases[-1]
        effects = effect_positions(design, population)
        given = np.take_along_axis(np.array(effects).T, left_at, axis=1)
        tested = self._at_effect(design, left_at, lambda sums: sums.own)
        rest = population.size - given.sum(axis=0)
        given = given + rest * chosen

        def totals(mask: Array, units: Array) -> Array:
            return population.outcome.totals_under(self.sampler, state, mask, units)

        received = tested + totals(chosen, rest) * chosen
        missed = totals(oracle, population.size - selected(given, oracle))
        welfare = received.sum(axis=0)
        regret = missed - (welfare - selected(received, oracle))
        return welfare, regret, [(np.ones(len(rest), bool), (given * gaps).sum(axis=0))]

    def _at_effect(self, design: Design, looks: Array | None, of: Callable[[Sums], Array]) -> Array:
        """Some sums by arm, up to where each episode's look, or each arm's, takes effect."""
        effects = effect_positions(design, self.population)
        by_look: Any = [of(self.arrivals.up_to(position)) for position in effects]
        if looks is None:
            return by_look[0]
        stacked = np.stack(np.broadcast_arrays(*by_look))
        return np.take_along_axis(stacked, np.atleast_2d(looks)[None], axis=0)[0]
