"""Binomial and Poisson draws: from a lookup table where one pays, and by inversion elsewhere."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.outcomes import _inversion
from testroll.outcomes._inversion import CountLaw

# Numbers the way in which random numbers become episodes. A run keeps the stream that it began
# with, so every earlier one must stay available, draw for draw.
STREAM = 2

_SLOTS = 2**16
_WIDEST_TABLE = 2**18
_EPISODES_BEFORE_TABLES = 2048


class LookupTable:
    """Draws from one distribution on consecutive whole numbers, mostly with 16 random bits.

    A value gets as many of the 65,536 slots as its chance covers in full (Marsaglia's table). The
    slots left over stand for the chance left over, tails included, and are drawn again with 64
    bits by Walker's alias method. No chance is rounded to the slots.
    """

    def __init__(self, first: int, chances: Floats) -> None:
        leftover, whole = np.modf(chances * _SLOTS)
        filled = np.repeat(np.arange(first, first + len(chances)), whole.astype(np.intp))
        # A slot holds its value less the base, in few bytes so as to stay in cache. 0 is left over.
        self._first, self._base = first, int(filled[0] if filled.size else first) - 1
        slots = np.pad(filled - self._base, (0, _SLOTS - len(filled)))
        self._slots = slots.astype(np.min_scalar_type(slots.max()))
        bits = max(1, (len(chances) - 1).bit_length())
        self._shift = np.uint64(64 - bits)
        keep, self._alias = _alias_table(np.pad(leftover, (0, 2**bits - len(leftover))))
        self._keep_below = (np.arange(2**bits, dtype=np.uint64) << self._shift) + np.minimum(
            (keep * 2.0 ** (64 - bits)).astype(np.uint64), np.uint64(2 ** (64 - bits) - 1)
        )

    def draw(self, bits: np.random.BitGenerator, shape: tuple[int, ...], dtype: Any) -> Array:
        count = math.prod(shape)
        slots = bits.random_raw(-(-count // 4)).view(np.uint16)[:count]
        found = self._slots.take(slots, mode="wrap")  # none is out of range, so skip the check
        values = found.astype(dtype)
        values += self._base
        again = np.flatnonzero(found == 0)
        if again.size:
            words = bits.random_raw(again.size)
            column = (words >> self._shift).view(np.int64)
            kept = words < self._keep_below.take(column)
            values[again] = self._first + np.where(kept, column, self._alias.take(column))
        return values.reshape(shape)


def _alias_table(weights: Floats) -> tuple[Floats, Array]:
    """Each column's chance of keeping its own value, and the value that it gives otherwise.

    The heavy columns fill the light ones in order. One that gives more than its surplus is itself
    filled by the next, so running sums settle every column at once.
    """
    alias = np.arange(len(weights), dtype=np.int32)
    if not weights.any():
        return np.ones(len(weights)), alias
    keep = weights / weights.mean()
    is_heavy = keep >= min(1.0, keep.max())
    light, heavy = np.flatnonzero(~is_heavy), np.flatnonzero(is_heavy)
    needed = np.concatenate([[0], np.cumsum(1 - keep[light])])
    surplus = np.cumsum(keep[heavy] - 1)
    alias[light] = heavy[np.searchsorted(surplus, needed[:-1], "right").clip(max=len(heavy) - 1)]
    keep[heavy] = 1 - (needed[np.searchsorted(needed[:-1], surplus)] - surplus).clip(0, 1)
    alias[heavy[:-1]] = heavy[1:]
    return keep, alias


@dataclass
class Sampler:
    """A random stream, with the tables that a cell has built so far.

    Whether a table is used depends on the episodes `played` before this block and never on how
    many are to come, so that a topped-up run draws what a fresh one draws.
    """

    rng: np.random.Generator
    played: int = 0
    tables: dict[object, LookupTable] = field(default_factory=dict)
    dtype: Any = np.int64  # of the draws from tables
    stream: int = STREAM

    def binomial(self, trials: int | Array, rate: Numbers, shape: tuple[int, ...]) -> Array:
        is_fixed = isinstance(trials, int) and isinstance(rate, float) and 0 < rate < 1
        return (self._listed if is_fixed else self._one_by_one)(CountLaw(trials, rate), shape)

    def poisson(self, mean: Numbers, shape: tuple[int, ...]) -> Array:
        is_fixed = isinstance(mean, float) and mean > 0
        return (self._listed if is_fixed else self._one_by_one)(CountLaw(None, mean), shape)

    def _listed(self, law: CountLaw, shape: tuple[int, ...]) -> Array:
        """Draws of one distribution: from a table or a shuffled multinomial, where either pays."""
        first, last = _bulk(*law)
        width, draws = last - first, math.prod(shape)
        if width < _WIDEST_TABLE and self.played >= max(_EPISODES_BEFORE_TABLES, width // 2):
            if law not in self.tables:
                self.tables[law] = LookupTable(first, _chances(*law))
            return self.tables[law].draw(self.rng.bit_generator, shape, self.dtype)
        if self.stream > 1 and width < draws:
            # Independent draws are a multinomial count of each value, in a random order.
            times = self.rng.multinomial(draws, _chances(*law))
            values = np.arange(first, last + 1).repeat(times)
            self.rng.shuffle(values)
            return values.reshape(shape)
        return self._one_by_one(law, shape)

    def _one_by_one(self, law: CountLaw, shape: tuple[int, ...]) -> Array:
        if self.stream == 1:
            return law.plainly(self.rng, shape)
        return _inversion.draw(self.rng, law, shape)


@lru_cache(maxsize=32)  # the cells of a sweep often share an arm
def _chances(trials: int | None, rate: float) -> Floats:
    """Of each value in the bulk, from P(k + 1) / P(k): mean / (k + 1) for a Poisson count, and
    (n - k) p / ((k + 1) (1 - p)) for a binomial one.
    """
    k = np.arange(*_bulk(trials, rate), dtype=float)
    ratios = rate / (k + 1) if trials is None else (trials - k) / (k + 1) * rate / (1 - rate)
    logs = np.zeros(len(k) + 1)
    np.add.accumulate(np.log(np.maximum(ratios, 1e-300)), out=logs[1:])
    chances = np.exp(logs - np.maximum.reduce(logs))
    return chances / np.add.reduce(chances)


@lru_cache(maxsize=256)
def poisson_table(mean: float) -> LookupTable:
    return LookupTable(_bulk(None, mean)[0], _chances(None, mean))


def narrowest_type(mean: float, draws: int) -> Any:
    """The integer type for sums of `draws` from tables, where a sum's mean is at most `mean`.

    Tables end, so the bound is certain. It leaves room for the span of such sums' differences.
    """
    mean = max(mean, 0.0)
    span = 2 * (mean + draws * (_bulk(None, mean)[1] - mean))
    return np.int16 if span < 2**15 - 1 else np.int32 if span < 2**31 - 1 else np.int64


def _bulk(trials: int | None, rate: float) -> tuple[int, int]:
    """The first and last likely value of a binomial count or, without `trials`, a Poisson count.

    The values outside have a chance below 2^-64 a side, by Bernstein's inequality.
    """
    mean = rate if trials is None else trials * rate
    reach = 15 + math.sqrt(225 + 90 * (mean if trials is None else mean * (1 - rate)))
    last = math.ceil(mean + reach)
    return max(0, math.floor(mean - reach)), last if trials is None else min(last, trials)
