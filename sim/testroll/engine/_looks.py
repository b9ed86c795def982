"""Takes a design through its looks, in every episode of a batch."""

from typing import NamedTuple

import numpy as np

from testroll._arrays import Array
from testroll.designs._design import Design
from testroll.designs._evidence import Evidence, sample_variances
from testroll.engine._arrivals import Arrivals
from testroll.populations._population import Population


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
            is_shared = episodes is None or values.shape[1] < count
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

    winners, left_at = np.empty(alive.shape, bool), np.zeros(alive.shape, np.int16)
    running, looks_seen = np.arange(count), np.zeros(alive.shape, np.int16)
    for look in range(len(design.looks)):
        alive, has_ended = design.decide(look, evidence(look, running), alive)
        if has_ended.any():
            ended, going_on = np.flatnonzero(has_ended), np.flatnonzero(~has_ended)
            winners[:, running[ended]] = alive.take(ended, axis=1)
            left_at[:, running[ended]] = looks_seen.take(ended, axis=1)
            running = running[going_on]
            alive, looks_seen = alive.take(going_on, axis=1), looks_seen.take(going_on, axis=1)
        if not running.size:
            break
        looks_seen += alive
    return Ending(winners, left_at)
