"""The families that a scenario names: Bernoulli, Poisson and Gaussian outcomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from testroll import _limits
from testroll._arrays import Array, Numbers
from testroll._errors import InputError
from testroll.outcomes._outcome import Outcome, State, Units, as_rows, by_group
from testroll.outcomes._sampler import Sampler


@dataclass(frozen=True)
class Bernoulli(Outcome):
    """Yes-or-no outcomes."""

    name = "bernoulli"
    bounds = (0.0, 1.0)
    is_binary = counts_events = True
    correlation: float = 0.0  # between one unit's outcomes under two arms

    @classmethod
    def of(cls, sds: tuple[float, ...], correlation: float, centre: float) -> Self:
        return cls(correlation)

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        return sampler.binomial(units, state.means[arm], shape)

    def potential_totals(
        self, sampler: Sampler, state: State, groups: Sequence[Sequence[Units]], episodes: int
    ) -> list[Array]:
        if not self.correlation or not np.any(sds := self._product_of_sds(state)):
            return super().potential_totals(sampler, state, groups, episodes)
        covariance = self.correlation * sds
        control, treatment = state.means
        under_control = by_group(
            lambda units, shape: sampler.binomial(units, control, shape), groups[0], episodes
        )
        if_success = np.clip(treatment + covariance / control, 0, 1)
        if_failure = np.clip(treatment - covariance / (1 - control), 0, 1)
        successes, shape = under_control.astype(np.int64), under_control.shape
        under_treatment = sampler.binomial(successes, if_success, shape)
        under_treatment += sampler.binomial(as_rows(groups[0]) - successes, if_failure, shape)
        return [under_control, under_treatment]

    def variances(self, state: State) -> list[Numbers]:
        return [rate * (1 - rate) for rate in state.means]

    def check_mean(self, mean: float, name: str) -> None:
        check_rate(mean, name)

    def check_correlation(self, state: State) -> None:
        if not self.correlation or not (sds := self._product_of_sds(state)):
            return
        control, treatment = map(float, state.means)
        lowest = -min(control * treatment, (1 - control) * (1 - treatment)) / sds
        highest = min(control * (1 - treatment), treatment * (1 - control)) / sds
        if not lowest - 1e-12 <= self.correlation <= highest + 1e-12:
            raise InputError(
                f"a correlation of {self.correlation:g} is impossible between rates of {control:g} "
                f"and {treatment:g}. Use one from {math.ceil(lowest * 1e4) / 1e4:g} to "
                f"{math.floor(highest * 1e4) / 1e4:g}."
            )

    def _product_of_sds(self, state: State) -> Numbers:
        control, treatment = self.variances(state)
        return np.sqrt(control * treatment)


def check_rate(rate: float, name: str) -> None:
    """Refuses a Bernoulli rate outside [0, 1]."""
    if not 0 <= rate <= 1:
        hint = f"Did you mean {rate:g}%?" if 1 < rate <= 100 else "Write it as 0.04 or 4%."
        raise InputError(f"{name} is {rate:g}, but a Bernoulli rate lies between 0 and 1. {hint}")


@dataclass(frozen=True)
class Poisson(Outcome):
    """Counts of events, of which one unit can have several."""

    name = "poisson"
    bounds = (0.0, math.inf)
    largest_total = _limits.POISSON_TOTAL
    counts_events = True

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        return sampler.poisson(units * state.means[arm], shape)

    def variances(self, state: State) -> list[Numbers]:
        return list(state.means)


SMALLEST_SD = 1e-100  # of which a variance, and its inverse, can still be computed with


@dataclass(frozen=True)
class Gaussian(Outcome):
    """Normally distributed outcomes whose standard deviation is known."""

    name = "gaussian"
    knows_variance = True
    sds: tuple[float, ...]  # by arm; where states bring their own, the smallest of those
    correlation: float = 0.0  # between one unit's outcomes under two arms
    centre: float = 0.0  # subtracted before summing, or a large mean would swallow the noise

    @classmethod
    def of(cls, sds: tuple[float, ...], correlation: float, centre: float) -> Self:
        return cls(sds, correlation, centre)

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

    @property
    def baseline(self) -> float:
        return self.centre

    @property
    def largest_unit(self) -> float:
        return 0.0

    @property
    def resolution(self) -> float:
        return max(min(self.sds), SMALLEST_SD) / 1024

    def check_variances(self) -> None:
        if min(self.sds) < SMALLEST_SD:
            raise InputError(f"it needs an sd of at least {SMALLEST_SD:g}. Use smaller units.")

    def _scaled(self, noise: Array, state: State, arm: int, units: Units) -> Array:
        sd = self.unit_sds(state)[arm]
        return units * (state.means[arm] - self.centre) + np.sqrt(units) * sd * noise


_FAMILIES: list[type[Outcome]] = [Bernoulli, Gaussian, Poisson]
FAMILIES = {each.name: each for each in _FAMILIES}
