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
from testroll.outcomes._sampler import Sampler

_CELLS_AT_ONCE = 2**20
_MOST_ROWS_LISTED = 10**7
_PICKS_PER_COUNT = 8  # counting one distinct value costs as much as picking this many rows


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
    def _rows(self) -> Floats:
        return np.repeat(self.values, self.counts)

    def _at(self, rows: Array) -> Floats:
        if self.counts.sum() > _MOST_ROWS_LISTED:  # a frequency table can stand for billions
            return self.values[np.cumsum(self.counts).searchsorted(rows, "right")]
        return self._rows.take(rows)

    def __reduce__(self) -> tuple[type, tuple[Floats, Array]]:
        return Rows, (self.values, self.counts)  # workers rebuild the cached arrays

    def cost(self, units: int) -> int:
        """In picks of one row."""
        return min(units, _PICKS_PER_COUNT * len(self.values))

    def sums(self, rng: np.random.Generator, units: Units, draws: int, powers: int = 1) -> Floats:
        """Sums of `units` rows and, in a second row if `powers` is 2, of their squares.

        Rows are picked one by one, or by counting how often each value comes.
        """
        result = np.empty((powers, draws))
        cost = self.cost(units if isinstance(units, int) else 2**62)
        at_once = max(1, _CELLS_AT_ONCE // max(cost, 1))
        for start in range(0, draws, at_once):
            part = slice(start, min(start + at_once, draws))
            count = part.stop - start
            if isinstance(units, int) and cost == units:
                values = self._at(rng.integers(int(self.counts.sum()), size=(count, units)))
                terms = values
            else:
                sizes = units if isinstance(units, int) else units[part]
                values = self.values
                terms = rng.multinomial(sizes, self.chances, count) * values
            result[0, part] = terms.sum(axis=1)
            if powers == 2:
                result[1, part] = (terms * values).sum(axis=1)
        return result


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
        return self.arms[arm].sums(sampler.rng, sizes, math.prod(shape)).reshape(shape)

    def totals_and_squares(
        self, sampler: Sampler, arm: int, units: int, episodes: int
    ) -> tuple[Array, Array]:
        totals, squares = self.arms[arm].sums(sampler.rng, units, episodes, powers=2)
        return totals, squares

    def variances(self, state: State) -> list[Numbers]:
        return [arm.variance / self.scale**2 for arm in self.arms]

    def nanoseconds(self, units: int, arms: int, *, fixed_state: bool, stream: int) -> float:
        return sum(10 + 8 * arm.cost(units) for arm in self.arms)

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
