"""Binomial and Poisson draws whose distribution changes from draw to draw, over whole arrays.

A draw is the count that has the same rank as a standard normal draw z. A cubic in z gives that
count to within a known error, and only where a whole number lies within that error is the true
distribution function asked. The idea is Giles's (2016, "Approximation of the inverse Poisson
cumulative distribution function").
"""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats, Numbers

LEAST_VARIANCE = 3  # below it, close calls are so common that NumPy is quicker
# Past these means, SciPy's distribution functions are slow or lose digits in the tails.
MOST_BINOMIAL_MEAN, MOST_POISSON_MEAN = 1e9, 1e5
_FEWEST_DRAWS = 1024  # fewer are quicker one by one
_MOST_LEFT_OUT = 0.6  # the share of unsuited draws past which NumPy makes them all
_AT_ONCE = 2**14  # keeps the temporaries in cache


class Quantiles(NamedTuple):
    """The Cornish-Fisher expansion: a count is the whole part of a cubic in z."""

    coefficients: tuple[Any, ...]  # the highest power's first
    error_scale: Floats

    @classmethod
    def of(cls, mean: Floats, rate: Numbers) -> "Quantiles":
        """With sd^2 = mean (1 - p), for a rate p that is 0 for a Poisson count:

        mean + 1/2 + sd z + (1 - 2p) (z^2 - 1) / 6 - ((1 + 2pq) z^3 + (2 - 14pq) z) / (72 sd),

        where q = 1 - p. Arrays have an entry for each distribution.
        """
        failure = 1 - rate
        variance, spread = mean * failure, rate * failure
        sd = np.sqrt(variance)
        small = (1 / 36) / sd
        cubic, linear = (-0.5 - spread) * small, (7 * spread - 1) * small + sd
        third = rate * (1 / 3)
        terms = cubic, 1 / 6 - third, linear, mean + third + 1 / 3
        # The expansion's error is at most half of its part of this bound, by a numerical search
        # that the tests repeat. The other part is for rounding.
        return cls(terms, 0.025 / variance + 1e-15 * mean)

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        """The cubic, and a bound on its error."""
        value = self.coefficients[0] * z
        for coefficient in self.coefficients[1:-1]:
            value += coefficient
            value *= z
        value += self.coefficients[-1]
        error = np.square(z)
        error *= error
        error += 2
        error *= self.error_scale
        return value, error


class CountLaw(NamedTuple):
    """Binomial counts or, without `trials`, Poisson counts whose mean is `rate`."""

    trials: Any
    rate: Any

    def plainly(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """NumPy's draws."""
        return rng.poisson(self.rate, shape) if self.trials is None else rng.binomial(*self, shape)

    def at_least(self, count: Floats) -> Floats:
        """The chance of so many or more."""
        if self.trials is None:
            return scipy.special.gammainc(count, self.rate)
        left = self.trials - count + 1
        return scipy.special.betainc(count, np.maximum(left, 1), self.rate) * (left > 0)

    def map(self, change: Callable[[Any], Array]) -> "CountLaw":
        return CountLaw(*(None if each is None else change(each) for each in self))


def draw(rng: np.random.Generator, law: CountLaw, shape: tuple[int, ...]) -> Array:
    """By inversion where a distribution suits it, and otherwise by NumPy."""
    if math.prod(shape) < _FEWEST_DRAWS:
        return law.plainly(rng, shape)
    # Rows that share their parameters stay rows. Otherwise every draw is a column.
    columns = shape if max(map(np.ndim, law)) > 1 else shape[-1:]
    law = law.map(lambda each: np.broadcast_to(each, columns).reshape(-1))
    if law.trials is None:
        mean, rate, most_mean = law.rate, np.zeros(len(law.rate)), MOST_POISSON_MEAN
    else:
        mean, rate, most_mean = law.trials * law.rate, law.rate, MOST_BINOMIAL_MEAN
    rows = math.prod(shape) // len(mean)
    suits = (mean * (1 - rate) >= LEAST_VARIANCE) & (mean <= most_mean)
    others: Any = np.flatnonzero(~suits)
    if not len(others):
        return _inverted(rng, law, mean, rate, rows).reshape(shape)
    if len(others) > _MOST_LEFT_OUT * len(mean):
        values, others = np.empty((rows, len(mean)), np.int64), np.s_[:]
    else:
        # Drawing a stand-in and overwriting it is quicker than gathering the rest.
        mean, rate = mean.copy(), rate.copy()
        mean[others], rate[others] = MOST_POISSON_MEAN, 0
        values = _inverted(rng, law, mean, rate, rows)
    # NumPy sets up less where the same distribution comes twice running.
    rest = law.map(lambda each: each[others, None])
    values[:, others] = rest.plainly(rng, (len(rest.rate), rows)).T
    return values.reshape(shape)


def _inverted(
    rng: np.random.Generator, law: CountLaw, mean: Floats, rate: Floats, rows: int
) -> Array:
    """`rows` draws of each distribution, as (rows, distributions).

    A close call has a whole number within the cubic's error, and is settled by bisection.
    """
    values, close_calls = np.empty((rows, len(mean)), np.int64), []
    for start in range(0, len(mean), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        quantiles = Quantiles.of(mean[part], rate[part])
        for row in range(rows):
            z = rng.standard_normal(len(mean[part]))
            value, error = quantiles.at(z)
            values[row, part] = value
            off = np.rint(value)
            off -= value
            close = (np.abs(off, out=off) <= error).nonzero()[0]
            close_calls.append(
                (row * len(mean) + start + close, z[close], value[close], error[close])
            )

    places, z, value, error = map(np.concatenate, zip(*close_calls, strict=True))
    low, high = np.floor(np.maximum([value - error, value + error], 0))
    rank, columns = scipy.special.ndtr(-z), places % len(mean)
    while (unsettled := (low < high).nonzero()[0]).size:
        middle = np.ceil((low[unsettled] + high[unsettled]) / 2)
        reaches = rank[unsettled] < law.map(itemgetter(columns[unsettled])).at_least(middle)
        low[unsettled[reaches]], high[unsettled[~reaches]] = middle[reaches], middle[~reaches] - 1
    values.put(places, low)
    return values
