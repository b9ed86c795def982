"""The distribution of an arm's total.

`Family` says which distribution it has. A count's chances come from `total_chances`, or from
`mass_and_below` where it is too wide to list. Sums of any whole numbers, as in a log, are convolved
in the frequency domain by `sign_chances` and `highest_sums`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats, Numbers
from testroll.outcomes._outcome import Bernoulli, Gaussian, Outcome, Poisson


class Family(NamedTuple):
    """What the formulas need to know of a family of outcomes."""

    is_count: bool  # or else its totals are normal, with a known variance
    is_binary: bool = False  # or else a count is Poisson
    is_known: bool = True  # or else no formula gives the distribution of its totals

    def variance(self, units: Numbers, means: Floats) -> Floats:
        """Of a count over so many units."""
        return units * means * (1 - means if self.is_binary else 1)

    def largest(self, units: Numbers) -> Numbers:
        """The most that so many units can count."""
        return units if self.is_binary else np.inf


BINOMIAL = Family(is_count=True, is_binary=True)
POISSON = Family(is_count=True)
NORMAL = Family(is_count=False)


def family_of(outcome: Outcome) -> Family:
    known = {Bernoulli: BINOMIAL, Poisson: POISSON, Gaussian: NORMAL}
    return known.get(type(outcome), Family(is_count=False, is_known=False))


class Phases(NamedTuple):
    """The arms' outcomes at some states, through time."""

    family: Family
    means: Floats  # (phases, arms, states)
    sds: Floats | None = None  # (arms, states), for normal outcomes


class NoExactValueError(Exception):
    """No formula covers the case, or its work is past the budget."""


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
        # scipy.signal would convolve the rows too, but takes a second to import.
        width = chances.shape[1] + added.shape[1] - 1
        points = scipy.fft.next_fast_len(width, real=True)
        product = scipy.fft.rfft(chances, points) * scipy.fft.rfft(added, points)
        first, chances = first + more, scipy.fft.irfft(product, points)[:, :width].clip(min=0)
    return first, chances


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


_MOST_POINTS = 2**23  # of an FFT: about 400 MB
_MOST_PRODUCTS = 5 * 10**7  # of a direct sum: a few seconds
_MOST_SUMS = 2**24  # of `highest_sums`, over all terms: about two seconds and 500 MB
_LOG_NEGLIGIBLE = -40.0


class Term(NamedTuple):
    """Independent draws from one distribution on the whole numbers."""

    values: Array
    chances: Floats
    draws: int


def sign_chances(terms: Sequence[Term]) -> tuple[float, ...]:
    """P(sum < 0), P(sum = 0) and P(sum > 0), or NaN where the convolution does not fit in memory.

    The sum is first tilted to a mean of zero. That centres the FFT's window on the decision, and
    keeps the relative accuracy of a tiny chance.
    """
    terms = [Term(values[p > 0], p[p > 0], draws) for values, p, draws in terms if draws]
    side = 1 if _mean(terms) >= 0 else -1
    rare, at = _lower_tail([term._replace(values=side * term.values) for term in terms])
    return (rare, at, max(1 - rare - at, 0.0))[::side]


def highest_sums(terms: Sequence[Term]) -> tuple[int, Floats, Floats]:
    """Each term's own sum, over the range in which the highest of the sums can lie.

    Gives a stride, and at every such step each sum's chance of being there and of being lower.
    """
    centres = [round(_mean([term._replace(draws=1)])) for term in terms]
    centred, lows, highs = [], [], []
    for (values, chances, draws), centre in zip(terms, centres, strict=True):
        term = Term(values[chances > 0] - centre, chances[chances > 0], draws)
        centred.append(term)
        lows.append(centre * draws - _extent(term, -1))
        highs.append(centre * draws + _extent(term, 1))
    start, stop = max(lows), max(highs) + 1
    rivals = [arm for arm, high in enumerate(highs) if high >= start]
    points = _power_of_two_above(max(highs[arm] - lows[arm] + 2 for arm in rivals))
    spectra = {arm: _spectrum([centred[arm]], points) for arm in rivals}
    # A product of the sums' functions has a wider spectrum than any one of them.
    widest = max(int(index[-1]) for index, _ in spectra.values()) + 1
    kept = min(points, _power_of_two_above(2 * widest * math.sqrt(len(terms))))
    if kept * len(terms) > _MOST_SUMS:
        raise NoExactValueError
    stride = points // kept
    count = -((start - stop) // stride)
    mass, below = np.zeros((len(terms), count)), np.ones((len(terms), count))
    for arm, (index, spectrum) in spectra.items():
        skipped = -((lows[arm] - start) // stride)
        origin = start - skipped * stride - centres[arm] * terms[arm].draws
        at, under = _inverted(index, spectrum, origin, points, kept)
        shown = min(count, kept - skipped)
        mass[arm, :shown], below[arm, :shown] = at[skipped:][:shown], under[skipped:][:shown]
    return stride, mass, below


def _inverted(
    index: Array, spectrum: Array, origin: int, points: int, kept: int
) -> tuple[Floats, Floats]:
    """The chances of being at and below `kept` even steps from an origin under the whole sum."""
    turn, stride = 2j * np.pi / points, points // kept
    padded = np.zeros(kept // 2 + 1, complex)
    # `points` is a power of two, so a product that overflows is still right modulo it.
    padded[index] = spectrum * np.exp(turn * (index * (origin % points) % points)) / stride
    mass = scipy.fft.irfft(padded, kept)
    padded[0] = 0
    padded[index[1:]] /= scipy.special.expm1(turn * index[1:])
    waves = scipy.fft.irfft(padded, kept)
    return mass, waves - waves[0] + np.arange(kept) / kept


def _chernoff(terms: list[Term], side: int) -> float:
    """How far from zero the sum can go on one side, but for a negligible chance."""
    rates = 16 / max(_sd(terms), 1.0) * 0.6 ** np.arange(20)
    return min((_log_mgf(terms, side * rate) - _LOG_NEGLIGIBLE) / rate for rate in rates)


def _extent(term: Term, side: int) -> int:
    return min(math.ceil(_chernoff([term], side)), int((side * term.values).max()) * term.draws)


def _lower_tail(terms: list[Term]) -> tuple[float, float]:
    """P(sum < 0) and P(sum = 0), for a sum whose mean is not negative."""
    lowest = sum(int(term.values.min()) * term.draws for term in terms)
    if lowest > 0:
        return 0.0, 0.0
    if lowest == 0:
        logs = (term.draws * math.log(term.chances[term.values.argmin()]) for term in terms)
        return 0.0, math.exp(sum(logs))

    tilt = _balancing_tilt(terms)
    log_scale = _log_mgf(terms, -tilt)  # Chernoff's bound on the answer
    tilted = _tilted(terms, -tilt)
    if log_scale < -750:
        return 0.0, 0.0  # below the smallest float
    points = 2 * _power_of_two_above(int(max(_chernoff(tilted, side) for side in (-1, 1))) + 2)
    try:
        index, spectrum = _spectrum(tilted, points)
    except NoExactValueError:
        return (0.0, 0.0) if log_scale < 2 * _LOG_NEGLIGIBLE else (math.nan, math.nan)
    spectrum *= np.where((index == 0) | (index == points // 2), 1, 2) / points
    # Undoing the tilt over the negative half of the window is a geometric series.
    step = -tilt - 2j * np.pi * index / points
    length = points // 2 - 1
    series = np.full(len(step), length, complex)
    np.divide(np.expm1(length * step), -np.expm1(-step), out=series, where=step != 0)
    scale = math.exp(log_scale)
    below, at = (spectrum * series).real.sum(), spectrum.real.sum()
    return scale * max(float(below), 0.0), scale * max(float(at), 0.0)


def _mean(terms: Sequence[Term]) -> float:
    return math.fsum(term.draws * float((term.values * term.chances).sum()) for term in terms)


def _sd(terms: Sequence[Term]) -> float:
    variance = 0.0
    for values, chances, draws in terms:
        variance += draws * float((chances * (values - (values * chances).sum()) ** 2).sum())
    return math.sqrt(variance)


def _log_mgf(terms: Sequence[Term], rate: float) -> float:
    total = 0.0
    for values, chances, count in terms:
        exponents = rate * values
        if np.abs(exponents).max() < 1:  # a huge count would magnify the error of a plain log
            total += count * math.log1p((chances * np.expm1(exponents)).sum())
        else:
            top = exponents.max()
            total += count * (top + math.log((chances * np.exp(exponents - top)).sum()))
    return total


def _tilted(terms: Sequence[Term], rate: float) -> list[Term]:
    result = []
    for values, chances, count in terms:
        weights = chances * np.exp(rate * values - (rate * values).max())
        result.append(Term(values, weights / weights.sum(), count))
    return result


def _balancing_tilt(terms: list[Term]) -> float:
    """Any tilt gives the right answer, so the mean need only come near zero."""

    def mean(tilt: float) -> float:
        tilted = _tilted(terms, -tilt)
        return _mean(tilted) * (abs(_mean(tilted)) > 0.05 * _sd(tilted))

    high = 1 / max(float(np.abs(term.values).max()) for term in terms)
    while mean(high) > 0:
        high *= 2
    return float(scipy.optimize.brentq(mean, 0, high, xtol=1e-300, maxiter=200, disp=False))


def _spectrum(terms: list[Term], points: int) -> tuple[Array, Array]:
    """The frequencies at which the sum's transform is not negligible, and its values there.

    A long sum has few such frequencies. They are found on ever finer grids: between two points, a
    term's squared modulus can rise by no more than its variance allows.
    """
    sds = [_sd([term._replace(draws=1)]) for term in terms]
    grid = min(points, _MOST_POINTS, _power_of_two_above(64 * max(*sds, 1)))
    index = np.arange(grid // 2 + 1)
    while grid < points:
        ceiling = np.zeros(len(index) - 1)
        for term, sd in zip(terms, sds, strict=True):
            squared = np.exp(2 * _log_transform(term, index, grid).real)
            between = np.maximum(squared[:-1], squared[1:]) + (sd * np.pi / grid) ** 2
            ceiling += term.draws / 2 * np.log(np.minimum(between, 1))
        starts = index[:-1][(np.diff(index) == 1) & (ceiling > _LOG_NEGLIGIBLE - 10)]
        is_sparse = len(starts) < grid / 8 or points > _MOST_POINTS
        finer = min(16, points // grid) if is_sparse else points // grid
        if len(starts) * finer > _MOST_POINTS // 2:
            raise NoExactValueError
        grid *= finer
        inner = (starts[:, None] * finer + np.arange(finer)).ravel()
        ends = (starts[np.append(np.diff(starts) > 1, True)] + 1) * finer
        index = np.insert(inner, np.searchsorted(inner, ends), ends)
    logs = np.zeros(len(index), complex)
    for term in terms:
        logs += term.draws * _log_transform(term, index, points)
    alive = logs.real > _LOG_NEGLIGIBLE - 10
    return index[alive], np.exp(logs[alive])


def _log_transform(term: Term, index: Array, grid: int) -> Array:
    values, chances, draws = term
    products = len(index) * len(values)
    # A large power magnifies the FFT's rounding, but leaves few frequencies to sum directly.
    if grid <= _MOST_POINTS and products > max(grid, 10**6 * (draws > 10**4)):
        transform = scipy.fft.rfft(np.bincount(values % grid, chances, grid))[index]
        # In two parts, because the complex logarithm is several times slower.
        return np.log(np.abs(transform) + 1e-300) + 1j * np.angle(transform)
    if products > _MOST_PRODUCTS:
        raise NoExactValueError
    changes = []
    for part in np.array_split(index, products // 10**6 + 1):
        # The grid is a power of two, so a product that overflows is still right modulo it.
        turns = (np.outer(part, values) + grid // 2) % grid - grid // 2
        changes.append((chances * scipy.special.expm1(-2j * np.pi / grid * turns)).sum(axis=1))
    return scipy.special.log1p(np.concatenate(changes) + 1e-300j)


def _power_of_two_above(value: float) -> int:
    return 2 ** math.ceil(math.log2(value))
