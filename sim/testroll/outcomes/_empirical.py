"""Outcomes resampled from each arm's rows in a log, by the quickest of several exact methods."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.outcomes._outcome import Outcome, State, Units
from testroll.outcomes._sampler import Sampler, poisson_table

# These numbers choose the method, and so the draws. Like engine/_blocks.py, they are frozen.
_CELLS_AT_ONCE = 2**20
# Weights, in picks of one row: a count of a multinomial, a count from a table, and a sparse pick.
_COUNT, _TABLE_COUNT, _SPARSE_PICK = 8, 0.5, 2
_MOST_ROWS_LISTED = 10**7
_MOST_TABLES = 8
_MOST_TABLE_MEAN = 1e5
_SHORTFALL = 3  # standard deviations

# From a generator, the units, the number of sums and of powers: a row of sums for each power.
Method = Callable[[np.random.Generator, Any, int, int], Floats]


@dataclass(frozen=True, eq=False)
class Rows:
    """One arm's distinct outcomes, in order, and how many rows hold each."""

    values: Floats
    counts: Array

    def __reduce__(self) -> tuple[type, tuple[Floats, Array]]:
        return Rows, (self.values, self.counts)  # workers rebuild the cached arrays

    @cached_property
    def chances(self) -> Floats:
        return self.counts / self.counts.sum()

    @cached_property
    def mean(self) -> Fraction:
        return Fraction(math.fsum(self.values * self.counts)) / int(self.counts.sum())

    @cached_property
    def variance(self) -> float:
        return float((self.chances * (self.values - float(self.mean)) ** 2).sum())

    def sums(self, sampler: Sampler, units: Units, draws: int, powers: int = 1) -> Floats:
        """Sums of `units` rows and, in a second row if `powers` is 2, of their squares."""
        result = np.empty((powers, draws))
        weight, method = self.method_for(units, sampler.stream)
        at_once = max(1, _CELLS_AT_ONCE // max(math.ceil(weight), 1))
        for start in range(0, draws, at_once):
            part = slice(start, min(start + at_once, draws))
            sizes = units if isinstance(units, int) else units[part]
            result[:, part] = method(sampler.rng, sizes, part.stop - start, powers)
        return result

    def method_for(self, units: Units, stream: int) -> tuple[float, Method]:
        """The least weight of one sum, in picks of one row, and the method that has it."""
        methods: list[tuple[float, Method]] = [(_COUNT * len(self.values), self._counted)]
        if isinstance(units, int):
            methods.insert(0, (units, self._picked))
        if stream > 1 and np.size(units):
            per_unit = _SPARSE_PICK * self._other_share
            methods.append((_COUNT + per_unit * float(np.mean(units)), self._picked_sparsely))
            if isinstance(units, int) and units > _SHORTFALL**2:
                tabled = sum(map(len, self._groups(units)))
                counting = _TABLE_COUNT * tabled + _COUNT * (len(self.values) - tabled + 2)
                methods.append((counting + per_unit * _SHORTFALL * units**0.5, self._by_poisson))
        return min(methods, key=lambda each: each[0])

    def _picked(self, rng: np.random.Generator, units: int, draws: int, powers: int) -> Floats:
        values = self._pick(rng, (draws, units))
        return _summed(values, values, powers)

    def _counted(self, rng: np.random.Generator, units: Units, draws: int, powers: int) -> Floats:
        terms = rng.multinomial(units, self.chances, draws) * self.values
        return _summed(terms, self.values, powers)

    def _picked_sparsely(
        self, rng: np.random.Generator, units: Units, draws: int, powers: int
    ) -> Floats:
        """Counts the commonest value, which is often the 0 of no purchase, and picks the others."""
        others = rng.binomial(units, self._other_share, draws)
        sums = _raised(self.values[[self.counts.argmax()]], powers) * (units - others)
        if (filled := np.flatnonzero(others)).size:
            picks = self._others._pick(rng, others.sum())
            starts = (others.cumsum() - others)[filled]
            sums[:, filled] += np.add.reduceat(_raised(picks, powers), starts, axis=1)
        return sums

    def _by_poisson(self, rng: np.random.Generator, units: int, draws: int, powers: int) -> Floats:
        """Independent Poisson counts of the values are multinomial, given their total.

        So they are a sample of that many rows. It is made to fall a little short, and is filled up.
        """
        means = (units - _SHORTFALL * math.sqrt(units)) * self.chances
        terms = np.vstack([_raised(self.values, powers), np.ones(len(means))])
        found, is_plain = np.zeros((powers + 1, draws)), np.ones(len(means), bool)
        for group in self._groups(units):
            table, is_plain[group] = poisson_table(float(means[group[0]])), False
            counts = table.draw(rng.bit_generator, (len(group), draws), float)
            # einsum, unlike BLAS, sums in an order that does not depend on the number of threads.
            found += np.einsum("pv,vd->pd", terms[:, group], counts)
        counts = rng.poisson(means[is_plain, None], (np.count_nonzero(is_plain), draws))
        found += np.einsum("pv,vd->pd", terms[:, is_plain], counts)
        left = units - found[-1].astype(np.int64)
        sums = found[:-1] + self._picked_sparsely(rng, np.maximum(left, 0), draws, powers)
        too_many = np.flatnonzero(left < 0)
        sums[:, too_many] = self._counted(rng, units, len(too_many), powers)
        return sums

    def _pick(self, rng: np.random.Generator, size: Any) -> Floats:
        rows = int(self.counts.sum())
        picked = rng.integers(rows, size=size)
        if rows > _MOST_ROWS_LISTED:  # a frequency table can stand for billions
            return self.values[np.cumsum(self.counts).searchsorted(picked, "right")]
        return self._rows.take(picked)

    def _groups(self, units: int) -> list[Array]:
        """The values whose counts come from a table, by table."""
        return [each for each in self._alike if units * self.chances[each[0]] < _MOST_TABLE_MEAN]

    @cached_property
    def _alike(self) -> list[Array]:
        """The largest groups of values that are equally common."""
        counts, sizes = np.unique(self.counts, return_counts=True)
        largest = np.argsort(-sizes, kind="stable")[:_MOST_TABLES]
        return [np.flatnonzero(self.counts == count) for count in counts[largest]]

    @cached_property
    def _rows(self) -> Floats:
        return np.repeat(self.values, self.counts)

    @cached_property
    def _others(self) -> "Rows":
        """Without the commonest value."""
        return Rows(*(np.delete(each, self.counts.argmax()) for each in (self.values, self.counts)))

    @cached_property
    def _other_share(self) -> float:
        return float((self.counts.sum() - self.counts.max()) / self.counts.sum())


def _summed(terms: Floats, values: Floats, powers: int) -> Floats:
    return np.array([(terms * values if power else terms).sum(axis=1) for power in range(powers)])


def _raised(values: Floats, powers: int) -> Floats:
    return values[None] if powers == 1 else np.array([values, values**2])


class Empirical(Outcome):
    """With `decimals`, the values are whole numbers of 10^-decimals, so sums and ties are exact."""

    name = "logged"
    estimates_variance = True

    def __init__(self, arms: Sequence[tuple[Floats, Array]]) -> None:
        """From each arm's distinct values and their counts."""
        self.decimals = _decimals(np.concatenate([values for values, _ in arms]))
        if self.decimals is None:
            self.tie_tolerance = 1e-14
        else:
            self.scale = 10**self.decimals
            arms = [(np.rint(values * self.scale), counts) for values, counts in arms]
        self.arms = tuple(Rows(*arm) for arm in arms)
        self.means = tuple(float(arm.mean / self.scale) for arm in self.arms)
        self.largest_unit = float(np.ptp([arm.values[[0, -1]] for arm in self.arms])) / self.scale

    def identity(self) -> list[Any]:
        return [self.name, *self.arms, self.decimals]

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        sizes = units if isinstance(units, int) else np.broadcast_to(units, shape).ravel()
        return self.arms[arm].sums(sampler, sizes, math.prod(shape)).reshape(shape)

    def totals_and_squares(self, sampler: Sampler, arm: int, units: int, episodes: int) -> Array:
        return self.arms[arm].sums(sampler, units, episodes, powers=2)

    def variances(self, state: State) -> list[Numbers]:
        return [arm.variance / self.scale**2 for arm in self.arms]


def _decimals(values: Floats) -> int | None:
    """The fewest decimal places that hold every value, give or take a spreadsheet's float noise."""
    for decimals in range(10):
        scaled = values * 10**decimals
        if np.abs(scaled).max() > 2**40:
            break
        if (np.abs(scaled - np.rint(scaled)) <= 2e-15 * np.abs(scaled)).all():
            return decimals
    return None
