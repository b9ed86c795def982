"""The state at which a design does worst."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Floats
from testroll.designs._design import Design
from testroll.exact._expectation import state_regrets
from testroll.exact._worst import WorstCase, worst_regret
from testroll.exact._worst_design import worst_state
from testroll.populations._population import Population
from testroll.populations._states import States


class DesignWorstCase(NamedTuple):
    regret: float
    means: tuple[float, ...]  # control first
    is_approximate: bool = False


def as_higher_is_better(states: States, sign: int) -> States:
    """In terms of failures, if lower is better. Two arms' regret is the same either way."""
    if sign > 0 or states.arms == 2 or states.sd is not None or states.rates is None:
        return states
    return replace(states, rates=(_tidy(1 - states.rates[1]), _tidy(1 - states.rates[0])))


def design_worst_case(like: Population, design: Design, states: States) -> DesignWorstCase | None:
    """Over `states`, in place of the population's own. None where it is not known."""
    if design.is_plain:
        worst = worst_regret(like.size, design.units[0], as_higher_is_better(states, like.sign))
        means = (worst.control, worst.treatment) if like.arms == 2 else tuple(worst.means)
        if like.sign < 0 and like.arms > 2:
            mirror = 1.0 if states.sd is None else max(means) + min(means)
            means = tuple(_tidy(mirror - mean) for mean in means)
        return DesignWorstCase(worst.value, means)
    is_posterior = not design.uses_z and design.is_gated
    if like.arms > 2 or (is_posterior and states.sd is not None and states.rates is None):
        return None  # a posterior's regret depends on the level of the means too

    def regret(control: Floats, treatment: Floats, **how: Any) -> Floats:
        means = np.array(np.broadcast_arrays(control, treatment))
        regrets = state_regrets(like, design, means.reshape(2, -1), **how)
        return regrets.reshape(means.shape[1:])

    worst = WorstCase(math.nan, math.nan, math.nan)
    if states.sd is not None or len(design.looks) == 1:
        worst, is_approximate = worst_state(regret, states, like.size)
    if math.isnan(worst.value):
        exact, stand_in = partial(regret, budget=0.25), partial(regret, normal=True)
        worst, is_approximate = worst_state(exact, states, like.size, approximate=stand_in)
    if math.isnan(worst.value):
        return None
    return DesignWorstCase(worst.value, (worst.control, worst.treatment), is_approximate)


def _tidy(mean: float) -> float:
    return round(mean, 15)
