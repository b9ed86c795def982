"""The distribution of an arm's total: the families that have one, and the chances of a count."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats, Numbers
from testroll.outcomes._families import Bernoulli, Gaussian, Poisson
from testroll.outcomes._outcome import Outcome


class Family(NamedTuple):
    """What the formulas need to know of a family of outcomes."""

    is_count: bool  # or else its totals are normal, with a known variance
    is_binary: bool = False  # or else a count is Poisson

    def variance(self, units: Numbers, means: Floats) -> Floats:
        """Of a count over so many units."""
        return units * means * (1 - means if self.is_binary else 1)

    def largest(self, units: Numbers) -> Numbers:
        """The most that so many units can count."""
        return units if self.is_binary else np.inf


BINOMIAL = Family(is_count=True, is_binary=True)
POISSON = Family(is_count=True)
NORMAL = Family(is_count=False)


def family_of(outcome: Outcome) -> Family | None:
    """None where no formula gives the distribution of its totals."""
    families = {Bernoulli: BINOMIAL, Poisson: POISSON, Gaussian: NORMAL}
    return next((each for kind, each in families.items() if type(outcome) is kind), None)


def reach(variance: Floats, log_odds: float = 40) -> Floats:
    """How far from its mean a count falls with a chance under exp(-log_odds), by Bernstein."""
    return log_odds / 3 + np.sqrt((log_odds / 3) ** 2 + 2 * log_odds * variance)


def total_chances(family: Family, units: Array, means: Floats) -> tuple[Array, Floats]:
    """For each state, the lowest likely total, and the chances of it and of those that follow.

    The arm has `units[p]` units whose mean is `means[p, state]`.
    """
    first, chances = _stretch(family, int(units[0]), means[0])
    for count, mean in zip(units[1:], means[1:], strict=True):
        more, added = _stretch(family, int(count), mean)
        first, chances = first + more, _convolved(chances, added)
    return first, chances


def _convolved(first: Floats, second: Floats) -> Floats:
    """Row by row. scipy.signal would do the same, but takes a second to import."""
    width = first.shape[1] + second.shape[1] - 1
    points = scipy.fft.next_fast_len(width, real=True)
    product = scipy.fft.rfft(first, points) * scipy.fft.rfft(second, points)
    return scipy.fft.irfft(product, points)[:, :width].clip(min=0)


def _stretch(family: Family, units: int, means: Floats) -> tuple[Array, Floats]:
    """Built from each value's chance over that of the one before, which loses no digits."""
    margin = reach(family.variance(units, means))
    first = np.floor(units * means - margin).clip(min=0).astype(np.int64)
    last = np.ceil(units * means + margin).clip(max=family.largest(units))
    value, mean = first[:, None] + np.arange(int((last - first).max())), means[:, None]
    if family.is_binary:
        ratios = (units - value) / (value + 1) * (mean / np.maximum(1 - mean, 1e-100))
    else:
        ratios = units * mean / (value + 1)
    logs = np.pad(np.cumsum(np.log(ratios.clip(min=1e-300)), axis=1), ((0, 0), (1, 0)))
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return first, chances / chances.sum(axis=1, keepdims=True)


SMALLEST_SD = 12  # from here on, the series below is exact to rounding
_CUMULANTS = 16
_TILT = 3  # in standard deviations
_BANDWIDTH = 11  # the frequency, times the standard deviation, past which the transform is nil


def mass_and_below(
    family: Family,
    units: Array,
    means: Floats,
    sign: int,
    first: Floats,
    stride: Floats,
    points: int,
) -> tuple[Floats, Floats]:
    """The chances that `sign` times the total is at, and is below, `first + stride * i`.

    One row for each column of `means`. The points must span the whole distribution.

    The total must be wide, so that its transform, which comes from its cumulants, dies out within
    a few dozen frequencies whatever the number of units. Each half of the distribution is tilted
    towards its own tail before the transform is inverted, which keeps the digits of small chances.
    """
    series = _cumulant_series(family, units, means)[:, :, None]
    sd = np.sqrt(2 * series[0])
    # In extended precision, because a mean of 1e12 would otherwise be rounded by 1e-4.
    start = (first - sign * (units[:, None] * means.astype(np.longdouble)).sum(axis=0))[:, None]
    start, period = start.astype(float), stride[:, None] * points
    count = min(math.ceil(_BANDWIDTH * (period / sd).max() / (2 * np.pi)), points // 2)
    frequencies = 2j * np.pi / period * np.arange(count + 1)
    distance = start + stride[:, None] * np.arange(points)

    halves = []
    for side in (-1, 1):
        rate = side * _TILT / sd - frequencies
        signed = sign * rate
        logs = series[-1] * signed
        for coefficient in series[-2::-1]:
            logs += coefficient
            logs *= signed
        # A row with fewer live frequencies than the others must not follow its series past them.
        alive = frequencies.imag * sd < _BANDWIDTH
        transform = np.exp(np.where(alive, logs * signed + frequencies * start, -np.inf))
        untilt = np.exp(-_TILT * np.abs(distance) / sd) / stride[:, None]
        # The chance beyond a point, on this side, is a geometric series in the frequency domain.
        beyond = transform / np.expm1(side * rate)
        halves.append([np.fft.irfft(each, points) * untilt for each in (transform, beyond)])
    (low_mass, below), (high_mass, above) = halves
    is_low = distance < 0
    return (
        np.where(is_low, low_mass, high_mass).clip(min=0),
        np.where(is_low, below, 1 - above - high_mass).clip(0, 1),
    )


def _cumulant_series(family: Family, units: Array, means: Floats) -> Floats:
    """The total's cumulant generating function: the coefficients of s^2, s^3 and so on."""
    # The Taylor coefficients of a unit's tilted mean y(s), from y' = y (1 - y) or y' = y.
    slopes = np.empty((_CUMULANTS - 1, *means.shape))
    slopes[0] = family.variance(1, means)
    for k in range(1, len(slopes)):
        slopes[k] = slopes[k - 1]
        if family.is_binary:
            earlier = slopes[: k - 1]
            slopes[k] = (1 - 2 * means) * slopes[k] - (earlier * earlier[::-1]).sum(axis=0)
        slopes[k] /= k + 1
    return (slopes * units[:, None]).sum(axis=1) / np.arange(2, _CUMULANTS + 1)[:, None]
