"""Takes a design through its looks, in every episode of a batch."""

from typing import NamedTuple

import numpy as np

from testroll._arrays import Array
from testroll.designs._design import Design
from testroll.designs._evidence import Evidence, sample_variances
from testroll.engine._arrivals import Arrivals
from testroll.populations._population import Population

_WORTH_A_COPY = 0.7  # the share of the episodes held that are still running


class Ending(NamedTuple):
    """Arrays with a row for each arm and a column for each episode."""

    winners: Array  # a mask, which marks several arms after a tie
    left_at: Array | None  # the last look that the arm took part in, if there are several


def run_test(
    population: Population, design: Design, arrivals: Arrivals, variances: Array | None
) -> Ending:
    """`variances` are those of one unit, if the test is told them."""

    def evidence(look: int, episodes: Array | None) -> Evidence:
        def of_episodes(values: Array) -> Array:
            is_shared = episodes is None or len(episodes) == count or values.shape[1] < count
            return values if is_shared else values.take(episodes, axis=1)  # type: ignore[arg-type]

        sums, units = arrivals.up_to(design.looks[look]), np.array(design.looks[look])[:, None]
        totals = of_episodes(sums.own if sums.seen is None else sums.seen)
        spread = None if variances is None else of_episodes(variances)
        if sums.squares is not None:
            spread = sample_variances(units, totals.astype(float), of_episodes(sums.squares))
        return Evidence(population.outcome, population.sign, units, totals, spread)

    count = len(arrivals.oracle_adds)
    alive = np.ones((population.arms, count), bool)
    if len(design.looks) == 1:
        return Ending(design.decide(0, evidence(0, None), alive).arms, None)

    # An episode that has ended stays in the arrays, frozen, until enough have to be worth a copy.
    winners, left_at = np.empty(alive.shape, bool), np.zeros(alive.shape, np.int16)
    held, looks_seen = np.arange(count), np.zeros(alive.shape, np.int16)
    is_running = np.ones(count, bool)
    for look in range(len(design.looks)):
        arms, has_ended = design.decide(look, evidence(look, held), alive)
        alive = (arms & is_running) | (alive & ~is_running)
        is_running &= ~has_ended
        looks_seen += alive & is_running
        if np.count_nonzero(is_running) <= _WORTH_A_COPY * len(held):
            for arm in range(population.arms):
                winners[arm, held], left_at[arm, held] = alive[arm], looks_seen[arm]
            going_on = np.flatnonzero(is_running)
            if not going_on.size:
                break
            held, is_running = held[going_on], is_running[going_on]
            alive, looks_seen = alive.take(going_on, axis=1), looks_seen.take(going_on, axis=1)
    return Ending(winners, left_at)
