"""Normally distributed outcomes whose standard deviation is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from testroll._arrays import Array, Numbers
from testroll.outcomes._outcome import Outcome, State, Units, as_rows
from testroll.outcomes._sampler import Sampler

SMALLEST_SD = 1e-100  # of which a variance, and its inverse, can still be computed with


@dataclass(frozen=True)
class Gaussian(Outcome):
    name = "gaussian"
    sds: tuple[float, ...]  # by arm; where states bring their own, the smallest of those
    correlation: float = 0.0  # between one unit's outcomes under two arms
    centre: float = 0.0  # subtracted before summing, or a large mean would swallow the noise

    def identity(self) -> list[Any]:
        return [self.name, *self.sds, self.correlation]

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        return self._scaled(sampler.rng.standard_normal(shape), state, arm, units)

    def potential_totals(
        self, sampler: Sampler, state: State, groups: Sequence[Sequence[Units]], episodes: int
    ) -> list[Array]:
        noise = sampler.rng.standard_normal((len(groups), len(groups[0]), episodes))
        if self.correlation:
            noise[1] = self.correlation * noise[0] + math.sqrt(1 - self.correlation**2) * noise[1]
        return [
            self._scaled(noise[arm], state, arm, as_rows(sizes)) for arm, sizes in enumerate(groups)
        ]

    def unit_sds(self, state: State) -> Sequence[Numbers] | Array:
        return self.sds if state.sds is None else state.sds

    def variances(self, state: State) -> list[Numbers]:
        return [np.maximum(sd, SMALLEST_SD) ** 2 for sd in self.unit_sds(state)]

    def nanoseconds(self, units: int, arms: int, *, fixed_state: bool, stream: int) -> float:
        return 20 * arms

    @property
    def baseline(self) -> float:
        return self.centre

    @property
    def largest_unit(self) -> float:
        return 0.0

    @property
    def resolution(self) -> float:
        return max(min(self.sds), SMALLEST_SD) / 1024

    def _scaled(self, noise: Array, state: State, arm: int, units: Units) -> Array:
        sd = self.unit_sds(state)[arm]
        return units * (state.means[arm] - self.centre) + np.sqrt(units) * sd * noise
