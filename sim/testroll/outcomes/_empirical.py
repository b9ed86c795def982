"""Outcomes resampled from each arm's rows in a log."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.outcomes._outcome import Outcome, State, Units
from testroll.outcomes._resampling import Resampler
from testroll.outcomes._sampler import Sampler


@dataclass(frozen=True, eq=False)
class Rows:
    """One arm's distinct outcomes, in order, and how many rows hold each."""

    values: Floats
    counts: Array

    @cached_property
    def chances(self) -> Floats:
        return self.counts / self.counts.sum()

    @cached_property
    def mean(self) -> Fraction:
        return Fraction(math.fsum(self.values * self.counts)) / int(self.counts.sum())

    @cached_property
    def variance(self) -> float:
        return float((self.chances * (self.values - float(self.mean)) ** 2).sum())

    @cached_property
    def resampler(self) -> Resampler:
        return Resampler(self.values, self.counts)

    def __reduce__(self) -> tuple[type, tuple[Floats, Array]]:
        return Rows, (self.values, self.counts)  # workers rebuild the cached arrays


@dataclass(frozen=True, eq=False)
class Empirical(Outcome):
    """With `decimals`, the values are whole numbers of 10^-decimals, so sums and ties are exact."""

    name = "logged"
    estimates_variance = True
    arms: tuple[Rows, ...]
    decimals: int | None

    def identity(self) -> list[Any]:
        return [self.name, *self.arms, self.decimals]

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        sizes = units if isinstance(units, int) else np.broadcast_to(units, shape).ravel()
        return self.arms[arm].resampler.sums(sampler, sizes, math.prod(shape)).reshape(shape)

    def totals_and_squares(
        self, sampler: Sampler, arm: int, units: int, episodes: int
    ) -> tuple[Array, Array]:
        totals, squares = self.arms[arm].resampler.sums(sampler, units, episodes, powers=2)
        return totals, squares

    def variances(self, state: State) -> list[Numbers]:
        return [arm.variance / self.scale**2 for arm in self.arms]

    def nanoseconds(self, units: int, arms: int, *, fixed_state: bool, stream: int) -> float:
        return sum(10 + 8 * arm.resampler.quickest(units, stream)[0] for arm in self.arms)

    @property
    def means(self) -> tuple[float, ...]:
        return tuple(float(arm.mean / self.scale) for arm in self.arms)

    @property
    def scale(self) -> int:
        return 10 ** (self.decimals or 0)

    @property
    def largest_unit(self) -> float:
        return float(np.ptp([arm.values[[0, -1]] for arm in self.arms])) / self.scale

    @property
    def tie_tolerance(self) -> float:
        return 1e-14 if self.decimals is None else 0.0


def empirical(arms: Sequence[tuple[Floats, Array]]) -> Empirical:
    """From each arm's distinct values and their counts."""
    decimals = _decimals(np.concatenate([values for values, _ in arms]))
    rows = (
        Rows(values if decimals is None else np.rint(values * 10**decimals), counts)
        for values, counts in arms
    )
    return Empirical(tuple(rows), decimals)


def _decimals(values: Floats) -> int | None:
    """The fewest decimal places that hold every value, give or take a spreadsheet's float noise."""
    for decimals in range(10):
        scaled = values * 10**decimals
        if np.abs(scaled).max() > 2**40:
            break
        if (np.abs(scaled - np.rint(scaled)) <= 2e-15 * np.abs(scaled)).all():
            return decimals
    return None
