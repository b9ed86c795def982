"""Binomial and Poisson draws whose distribution changes from draw to draw, over whole arrays.

A draw is the count that has the same rank as a standard normal draw z. A cubic in z gives that
count to within a known error, and only where a whole number lies within that error is the true
distribution function asked. The idea is Giles's (2016, "Approximation of the inverse Poisson
cumulative distribution function").
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats, Numbers

LEAST_VARIANCE = 3  # below it, close calls are so common that NumPy is quicker
# Past these means, SciPy's distribution functions are slow or lose digits in the tails.
MOST_BINOMIAL_MEAN, MOST_POISSON_MEAN = 1e9, 1e6
_FEWEST_DRAWS = 1024  # fewer are quicker one by one
_AT_ONCE = 2**14  # keeps the temporaries in cache


class Quantiles(NamedTuple):
    """The Cornish-Fisher expansion: a count is the whole part of a cubic in z."""

    coefficients: tuple[Floats, ...]  # the highest power's first
    least_error: Floats
    error_growth: Floats

    @classmethod
    def of(cls, mean: Floats, rate: Numbers) -> "Quantiles":
        """A Poisson count has the rate 0."""
        variance, spread = mean * (1 - rate), rate * (1 - rate)
        sd = np.sqrt(variance)
        cubic, linear = (spread + 0.5) / (-36 * sd), sd + (7 * spread - 1) / (36 * sd)
        # The largest error found is half of this bound, and the tests hold it to that.
        growth = 0.025 / variance
        rounding = 2e-15 * mean
        terms = cubic, 1 / 6 - rate / 3, linear, mean + (1 + rate) / 3
        return cls(terms, 2 * growth + rounding, growth)

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        """The cubic, and a bound on its error."""
        value = self.coefficients[0] * z
        for coefficient in self.coefficients[1:-1]:
            value += coefficient
            value *= z
        value += self.coefficients[-1]
        error = np.square(z)
        error *= error
        error *= self.error_growth
        error += self.least_error
        return value, error


def binomial(
    rng: np.random.Generator, trials: int | Array, rate: Numbers, shape: tuple[int, ...]
) -> Array:
    if math.prod(shape) < _FEWEST_DRAWS:
        return rng.binomial(trials, rate, shape)
    n, p = _by_column(shape, trials, rate)

    def at_least(counts: Floats, columns: Array) -> Floats:
        left = n[columns] - counts + 1
        return scipy.special.betainc(counts, np.maximum(left, 1), p[columns]) * (left > 0)

    def plainly(columns: Array, size: tuple[int, ...]) -> Array:
        return rng.binomial(n[columns], p[columns], size)

    return _draw(rng, n * p, p, MOST_BINOMIAL_MEAN, shape, at_least, plainly)


def poisson(rng: np.random.Generator, mean: Numbers, shape: tuple[int, ...]) -> Array:
    if math.prod(shape) < _FEWEST_DRAWS:
        return rng.poisson(mean, shape)
    (means,) = _by_column(shape, mean)

    def at_least(counts: Floats, columns: Array) -> Floats:
        return scipy.special.gammainc(counts, means[columns])

    def plainly(columns: Array, size: tuple[int, ...]) -> Array:
        return rng.poisson(means[columns], size)

    return _draw(rng, means, np.zeros(len(means)), MOST_POISSON_MEAN, shape, at_least, plainly)


def _by_column(shape: tuple[int, ...], *parameters: Numbers) -> list[Array]:
    """Rows that share their parameters stay rows. Otherwise every draw is a column."""
    columns = shape if any(np.ndim(each) > 1 for each in parameters) else shape[-1:]
    return [np.broadcast_to(each, columns).reshape(-1) for each in parameters]


def _draw(
    rng: np.random.Generator,
    mean: Floats,
    rate: Floats,
    most_mean: float,
    shape: tuple[int, ...],
    at_least: Callable[[Floats, Array], Floats],
    plainly: Callable[[Array, tuple[int, ...]], Array],
) -> Array:
    """`at_least` gives the chance of so many or more, and `plainly` draws by NumPy."""
    rows = math.prod(shape) // len(mean)
    suits = (mean * (1 - rate) >= LEAST_VARIANCE) & (mean <= most_mean)
    if suits.all():
        return _inverted(rng, mean, rate, rows, at_least).reshape(shape)
    values = np.empty((rows, len(mean)), np.int64)
    suited, others = np.flatnonzero(suits), np.flatnonzero(~suits)
    # NumPy sets up less where the same distribution comes twice running.
    values[:, others] = plainly(others[:, None], (len(others), rows)).T
    if suited.size:
        inverted = _inverted(
            rng, mean[suited], rate[suited], rows, lambda k, places: at_least(k, suited[places])
        )
        for row, found in zip(values, inverted, strict=True):
            row[suited] = found
    return values.reshape(shape)


def _inverted(
    rng: np.random.Generator,
    mean: Floats,
    rate: Floats,
    rows: int,
    at_least: Callable[[Floats, Array], Floats],
) -> Array:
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
        reaches = rank[unsettled] < at_least(middle, columns[unsettled])
        low[unsettled[reaches]], high[unsettled[~reaches]] = middle[reaches], middle[~reaches] - 1
    values.put(places, low)
    return values
