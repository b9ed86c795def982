"""How far one episode of a kind not yet seen could move a total."""

from typing import NamedTuple

import numpy as np

from testroll.outcomes._outcome import State
from testroll.populations._population import Population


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
