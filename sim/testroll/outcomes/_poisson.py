"""Counts of events, of which one unit can have several."""

import math
from dataclasses import dataclass

from testroll._arrays import Array, Numbers
from testroll.outcomes._outcome import Outcome, State, Units
from testroll.outcomes._sampler import Sampler


@dataclass(frozen=True)
class Poisson(Outcome):
    name = "poisson"
    bounds = (0.0, math.inf)
    counts_events = True

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        return sampler.poisson(units * state.means[arm], shape)

    def variances(self, state: State) -> list[Numbers]:
        return list(state.means)

    def nanoseconds(self, units: int, arms: int, *, fixed_state: bool, stream: int) -> float:
        from_table, otherwise = (10, 65) if stream == 1 else (4, 35)
        return arms * (from_table if fixed_state and units < 10**8 else otherwise)
