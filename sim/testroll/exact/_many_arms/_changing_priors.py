"""The best of independent arms, when novelty or clipped drift reshapes their priors."""

import numpy as np

from testroll._arrays import Floats
from testroll.outcomes._outcome import State
from testroll.populations._distributions import Distribution, Normal, nodes_between
from testroll.populations._independent import IndependentArms
from testroll.populations._population import Population

# The larger of two means has a kink, so the error falls only with the square of the step.
_STEP = 0.002


def best_and_means(population: Population, states: IndependentArms) -> tuple[Floats, Floats]:
    """The expected best mean by phase, and each arm's by phase and arm, times the sign."""
    nodes = [_nodes(arm, states.limits) for arm in states.arms]
    weights = np.array([chances for _, chances in nodes])
    best, means = [], []
    for phase in population.phases(State([values for values, _ in nodes])):
        values = population.sign * np.array(phase.means)
        levels = np.unique(values)
        below = np.ones(len(levels))
        for arm, chances in zip(values, weights, strict=True):
            below = below * np.cumsum(np.bincount(levels.searchsorted(arm), chances, len(levels)))
        best.append(levels @ np.diff(below, prepend=0))
        means.append((values * weights).sum(axis=1))
    return np.array(best), np.array(means)


def _nodes(arm: Distribution | float, limits: tuple[float, float]) -> tuple[Floats, Floats]:
    """Every arm gets equally many, of which the last two are the limits that clipping fills."""
    if not isinstance(arm, Distribution):
        count = len(_nodes(Normal(0, 1), limits)[0])
        return np.full(count, arm), np.full(count, 1 / count)
    values, chances = nodes_between(arm, *limits, step=_STEP)
    tails = [float(arm.tail(limit, side)) for limit, side in zip(limits, (-1, 1), strict=True)]
    ends = np.where(np.isfinite(limits), limits, values[0])
    chances = np.append(chances, tails)
    return np.append(values, ends), chances / chances.sum()
