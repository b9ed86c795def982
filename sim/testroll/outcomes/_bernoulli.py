"""Yes-or-no outcomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testroll._arrays import Array, Numbers
from testroll._errors import InputError
from testroll.outcomes._outcome import Outcome, State, Units, as_rows, by_group
from testroll.outcomes._sampler import Sampler


@dataclass(frozen=True)
class Bernoulli(Outcome):
    name = "bernoulli"
    bounds = (0.0, 1.0)
    counts_events = True
    correlation: float = 0.0  # between one unit's outcomes under two arms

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

    def nanoseconds(self, units: int, arms: int, *, fixed_state: bool, stream: int) -> float:
        from_table, otherwise = (5, 65) if stream == 1 else (3.5, 38)
        has_table = fixed_state and not self.correlation and units < 10**9
        return arms * (from_table if has_table else otherwise)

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
