"""Regret and its relatives at trusted states. `noise` is None for Bernoulli outcomes."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from testroll._arrays import Array, Floats, Numbers


def error(pairs: Numbers, low: Numbers, high: Numbers, noise: Numbers | None) -> Floats:
    if noise is None:
        return count_error(pairs, low, high)
    return normal_error(pairs, high - low, noise)


def regret(
    size: Numbers, pairs: Numbers, low: Numbers, high: Numbers, noise: Numbers | None
) -> Floats:
    return (high - low) * (pairs + (size - 2 * pairs) * error(pairs, low, high, noise))


def relative_regret(
    size: Numbers, pairs: Numbers, low: Numbers, high: Numbers, noise: Numbers | None
) -> Floats:
    return regret(size, pairs, low, high, noise) / np.where(high > 0, size * high, np.nan)


def marginal_ratio(
    size: Numbers, pairs: Numbers, low: Numbers, high: Numbers, noise: Numbers | None
) -> Floats:
    """NaN where no further pair fits."""
    rest = size - 2 * pairs - 2
    ratio = 2 * error(pairs, low, high, noise) + rest * _error_drop(pairs, low, high, noise)
    return np.where(rest >= 0, ratio, np.nan)


def _error_drop(pairs: Numbers, low: Numbers, high: Numbers, noise: Numbers | None) -> Floats:
    if noise is None:
        return (high - low) / 2 * count_tie(pairs, low, high)
    return normal_error_drop(pairs, high - low, noise)


def next_pair_helps(
    size: int, pairs: int, low: Numbers, high: Numbers, noise: float | None
) -> Floats:
    """Positive where one more pair lowers regret by more than rounding error."""
    if noise is None:
        return next_pair_balance(size, pairs, low, high) - 1e-14
    return marginal_ratio(size, pairs, low, high, noise) - 1 - 1e-14


_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)


def normal_error(pairs: Numbers, gap: Numbers, noise: Numbers) -> Floats:
    """The chance that the worse arm wins the test."""
    return scipy.special.ndtr(-gap * np.sqrt(pairs) / noise)


def normal_error_drop(pairs: Numbers, gap: Numbers, noise: Numbers) -> Floats:
    """By how much one more pair lowers the error."""
    start = np.asarray(gap * np.sqrt(pairs) / noise)
    width = np.asarray(gap / noise / (np.sqrt(pairs) + np.sqrt(pairs + 1)))
    # Over a narrow step the two errors share most digits, so integrate the density instead.
    points = start[..., None] + width[..., None] * (1 + _GAUSS_NODES) / 2
    narrow = width / 2 * (_density(points) * _GAUSS_WEIGHTS).sum(axis=-1)
    return np.where(
        width * (1 + start) < 0.1,
        narrow,
        scipy.special.ndtr(-start) - scipy.special.ndtr(-start - width),
    )


def continuous_ratio(k: Numbers, t: Numbers) -> Floats:
    """The paper's f_k(t): k is rollout units per test unit, t the gap in standard errors."""
    return 2 * scipy.special.ndtr(-t) + k * t * _density(t)


def _density(t: Numbers) -> Floats:
    return np.exp(-np.square(t) / 2) / np.sqrt(2 * np.pi)


# The trapezoid rule in y = log tan(angle), stretched at both ends, where the integrands are flat.
_STEPS = np.arange(-8.625, 22.5, 0.125)
_BELOW, _ABOVE = np.exp(-_STEPS - 5), np.exp(_STEPS - 19)
_Y = _STEPS - _BELOW + _ABOVE
_WEIGHTS = (1 + _BELOW + _ABOVE) / np.cosh(_Y)
_WEIGHTS /= _WEIGHTS.sum()
_COS2, _SIN2 = 1 / (1 + np.exp(2 * _Y)), 1 / (1 + np.exp(-2 * _Y))

_STATES_AT_ONCE = 128  # keeps the temporaries in cache
TINY = 1e-280


def count_error(pairs: Numbers, low: Numbers, high: Numbers, *, poisson: bool = False) -> Floats:
    """The chance that the arm with the `low` mean wins the test, plus half the chance of a tie."""
    return _over_states(partial(_error, poisson=poisson), pairs, low, high)


def count_tie(pairs: Numbers, low: Numbers, high: Numbers, *, poisson: bool = False) -> Floats:
    """The chance that both arms have the same test total."""
    return _over_states(partial(_tie, poisson=poisson), pairs, low, high)


def next_pair_balance(size: Numbers, pairs: Numbers, low: Numbers, high: Numbers) -> Floats:
    """In [-1, 1], and positive exactly where one more Bernoulli pair lowers regret.

    It has the sign of the marginal ratio minus 1, but does not vanish with the gap, so on the
    diagonal it gives the limit's sign.
    """
    return _over_states(_balance, size, pairs, low, high)


def _over_states(integral: Callable[..., Floats], *arguments: Numbers) -> Floats:
    arrays = np.broadcast_arrays(*(np.asarray(each, float) for each in arguments))
    columns = [each.reshape(-1, 1) for each in arrays]
    result = np.empty(arrays[0].size)
    for start in range(0, len(result), _STATES_AT_ONCE):
        part = slice(start, start + _STATES_AT_ONCE)
        result[part] = integral(*(column[part] for column in columns))
    return result.reshape(arrays[0].shape)


def _average(values: Array) -> Floats:
    # einsum, unlike BLAS, sums in an order that does not depend on the number of threads.
    return np.einsum("ij,j->i", values, _WEIGHTS)


def ends(low: Array, high: Array, poisson: bool) -> tuple[Array, Array]:
    """P and Q."""
    a, c = (high, low) if poisson else (high * (1 - low), low * (1 - high))
    p = np.maximum((np.sqrt(a) + np.sqrt(c)) ** 2, TINY)
    return p, (high - low) / p * (high - low)


def _log_power(
    pairs: Array, low: Array, high: Array, on_p: Array, poisson: bool, w: Array
) -> Array:
    """log (1 - w)^n, where w = P * on_p + Q * (1 - on_p)."""
    if poisson:
        return -pairs * w
    logs = np.log1p(-np.minimum(w, 0.75))
    rows = np.flatnonzero(w[:, 0].clip(min=w[:, -1]) > 0.75)
    if rows.size:
        # Near w = 1 the subtraction loses digits: build 1 - w from 1 - P and 1 - Q instead.
        u, v = np.sqrt(high * low)[rows], np.sqrt((1 - high) * (1 - low))[rows]
        share = on_p[rows] if on_p.ndim == 2 else on_p
        rest = (u + v) ** 2 - 4 * u * v * share
        logs[rows] = np.where(w[rows] > 0.75, np.log(np.maximum(rest, 1e-320)), logs[rows])
    return pairs * logs


def _error(pairs: Array, low: Array, high: Array, poisson: bool) -> Floats:
    p, q = ends(low, high, poisson)
    on_p = q / p * _SIN2
    on_p /= on_p + _COS2
    power = np.exp(_log_power(pairs, low, high, on_p, poisson, q + (p - q) * on_p))
    toss_up = (pairs == 0) | (low == high)
    certain = (high - low == 1) & (not poisson)
    return np.where(toss_up[:, 0], 0.5, _average(power) / 2 * ~certain[:, 0])


def _tie_terms(pairs: Array, low: Array, high: Array, poisson: bool) -> tuple[Array, Array]:
    p, q = ends(low, high, poisson)
    w = q + (p - q) * _COS2
    return w, _log_power(pairs, low, high, _COS2, poisson, w)


def _tie(pairs: Array, low: Array, high: Array, poisson: bool) -> Floats:
    power = np.exp(_tie_terms(pairs, low, high, poisson)[1])
    always = (pairs == 0) | (high == 0) | ((low == 1) & (not poisson))
    never = (high - low == 1) & (not poisson)
    return np.where(always[:, 0], 1.0, _average(power) * ~never[:, 0])


def _balance(size: Array, pairs: Array, low: Array, high: Array) -> Floats:
    w, log_power = _tie_terms(pairs, low, high, poisson=False)
    benefit = (size / 2 - pairs - 1)[:, 0] * _average(np.exp(log_power))
    # The sum of the tie probabilities after 0, ..., n - 1 pairs, as a geometric series.
    cost = _average(np.where(w > TINY, -np.expm1(log_power) / np.maximum(w, TINY), pairs))
    return (benefit - cost) / np.maximum(np.abs(benefit) + cost, TINY)


_TERMS = 16
# The numbers of midpoints to choose from, and the squared sines at the first of them.
_MIDPOINTS = np.ceil(_TERMS * 2 ** (np.arange(400) / 8))
_MIDPOINT_SIN2 = np.sin((np.arange(_TERMS)[:, None] + 0.5) * (np.pi / 2) / _MIDPOINTS) ** 2
_MIDPOINT_STATES_AT_ONCE = 2048  # keeps the temporaries in cache


def error_and_tie(
    pairs: Numbers, low: Numbers, high: Numbers, *, poisson: bool = False
) -> tuple[Floats, Floats]:
    """As `_counts.count_error` and `_counts.count_tie`, to a relative 1e-11."""
    arrays = np.broadcast_arrays(np.asarray(pairs, float), low, high)
    columns = [each.ravel() for each in arrays]
    found = np.empty((2, arrays[0].size))
    for start in range(0, arrays[0].size, _MIDPOINT_STATES_AT_ONCE):
        part = slice(start, start + _MIDPOINT_STATES_AT_ONCE)
        some_pairs, lows, highs = (each[part] for each in columns)
        found[:, part] = _error_and_tie(some_pairs, lows, highs, poisson)
    error, tie = found.reshape(2, *arrays[0].shape)
    return error, tie


def _error_and_tie(pairs: Array, low: Array, high: Array, poisson: bool) -> tuple[Floats, Floats]:
    gap, (_, q) = high - low, ends(low, high, poisson)
    # (1 - w)^n is a peak at the angle 0, times (1 - slope sin^2)^n. `width` is P - Q.
    if poisson:
        worse_wins, width = low, 4 * np.sqrt(high * low)
        slope, peak = width, np.exp(-pairs * q)
    else:
        u, v = np.sqrt(high * low), np.sqrt((1 - high) * (1 - low))
        worse_wins, width, rest = low * (1 - high), 4 * u * v, np.maximum((u + v) ** 2, TINY)
        # `rest` is 1 - Q, without the subtraction that loses digits near Q = 1.
        log_rest = np.where(q < 0.5, np.log1p(-np.minimum(q, 0.5)), np.log(rest))
        slope, peak = width / rest, np.exp(pairs * log_rest) * (gap < 1)

    # So many midpoints leave a relative error of about exp(-32).
    choice = _MIDPOINTS.searchsorted(np.sqrt(8 * pairs * slope + 32))
    midpoints, sin2 = _MIDPOINTS[choice], _MIDPOINT_SIN2.take(choice, axis=1)
    powers = sin2 * -slope
    if not poisson:
        np.log1p(powers, out=powers)
    powers *= pairs
    np.exp(np.maximum(powers, -700, out=powers), out=powers)  # underflow is slow
    tie = peak * _total(powers) / midpoints
    sin2 *= width
    powers /= np.add(sin2, np.maximum(q, TINY), out=sin2)
    error = peak * _total(powers) * gap / (2 * midpoints)

    # The pole counts while the expected lead is below the frequency that the midpoints miss.
    odds = np.exp(-midpoints * np.log1p(gap / np.maximum(worse_wins, TINY)))
    error += odds / (1 + odds) * (pairs * gap < 2 * midpoints)
    return np.where(pairs == 0, 0.5, np.minimum(error, 0.5)), np.where(pairs == 0, 1.0, tie)


def _total(terms: Floats) -> Floats:
    """Of each column. `sum` would round a lone column otherwise than one among several."""
    while (half := len(terms) // 2) > 0:
        terms = terms[:half] + terms[half:]
    return terms[0]
