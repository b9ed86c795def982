"""The state at which a design does worst."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Floats
from testroll.designs._design import Design
from testroll.exact._expectation import state_regrets
from testroll.exact._worst_cases._worst import WorstCase, worst_regret
from testroll.exact._worst_cases._worst_design import worst_state
from testroll.populations._population import Population
from testroll.populations._states import States


class DesignWorstCase(NamedTuple):
    regret: float
    means: tuple[float, ...]  # control first
    is_approximate: bool = False


def design_worst_case(like: Population, design: Design, states: States) -> DesignWorstCase | None:
    """Over `states`, in place of the population's own. None where it is not known."""
    if design.is_plain:
        worst = worst_regret(like.size, design.units[0], states, sign=like.sign)
        return DesignWorstCase(worst.value, tuple(worst.means))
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
        exact, stand_in = partial(regret, budget=0.25), partial(regret, normal=True, budget=5)
        worst, is_approximate = worst_state(exact, states, like.size, approximate=stand_in)
    if math.isnan(worst.value):
        return None
    return DesignWorstCase(worst.value, (worst.control, worst.treatment), is_approximate)
