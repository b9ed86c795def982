"""What a batch of episodes gave under one design, and how far an unseen one could differ."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.outcomes._outcome import State
from testroll.populations._population import Population


class Decisions(NamedTuple):
    """Arrays with a column for each episode."""

    # By arm, whether it was rolled out. A tie of two arms has neither, as it counts half for each.
    rolled_out: Array
    wrong: Array
    tie: Array
    last_look: Array | None = None  # at which the test ended, where it has several
    tested: Array | None = None  # the units that those looks used


class Episodes(NamedTuple):
    """Arrays with a value for each episode."""

    welfare: Array  # without the population's baseline
    regret: Array
    # The design loss, as cases that exclude each other: where each holds, and its loss there. At a
    # fixed state that is one number, so the loss can be tallied by counting.
    loss_cases: list[tuple[Array, Floats]]
    decisions: Decisions | None  # an adaptive policy makes none

    def loss(self) -> Floats:
        return reduce(np.add, (holds * loss for holds, loss in self.loss_cases))

    def first(self, count: int) -> "Episodes":
        cases = [(holds[:count], loss[:count]) for holds, loss in self.loss_cases]
        decisions = self.decisions and Decisions._make(
            None if each is None else each[..., :count] for each in self.decisions
        )
        return Episodes(self.welfare[:count], self.regret[:count], cases, decisions)


class Extremes(NamedTuple):
    gap: float  # by giving every unit the worst arm
    level: float  # by the level of its means
    unit: float  # by one rare unit


def extremes(population: Population, episodes: int) -> Extremes:
    gap, low, high = population.bounds(episodes)
    means = np.array([low, min(max(0.5, low), high), high])
    outcome = population.outcome
    varies = any(np.any(each > 0) for each in outcome.variances(State([means] * population.arms)))
    level = 0.0 if population.states.is_fixed else population.size * (high - low)
    return Extremes(population.size * gap, level, 2 * outcome.largest_unit * varies)
