"""The error and the chance of a tie for two equal arms, at a cost that does not grow with the test.

Normal outcomes have the error Phi(-gap sqrt(n) / noise), after n pairs whose differences have the
standard deviation `noise`. For rates, let a = high (1 - low), c = low (1 - high), P = (sqrt a +
sqrt c)^2 and Q = gap^2 / P. Over an angle that is uniform on [0, pi/2]:

    tie   = the mean of (1 - w)^n,     with w = P cos^2 + Q sin^2
    error = the mean of (1 - w)^n / 2, with w = gap^2 / (P cos^2 + Q sin^2)

Poisson means have a = high, c = low, and exp(-n w) for the power. All arguments broadcast.

Two quadratures take these means. `error_and_tie` is the quick one. The searches for sizes and
least favourable states use the trapezoid rule of `rate_error` and `next_pair_balance`, on whose
last digits old runs depend.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np
import scipy

from testroll._arrays import Array, Floats, Numbers, normal_density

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
    narrow = width / 2 * (normal_density(points) * _GAUSS_WEIGHTS).sum(axis=-1)
    return np.where(
        width * (1 + start) < 0.1,
        narrow,
        scipy.special.ndtr(-start) - scipy.special.ndtr(-start - width),
    )


# The trapezoid rule in y = log tan(angle), stretched at both ends, where the integrands are flat.
_STEPS = np.arange(-8.625, 22.5, 0.125)
_BELOW, _ABOVE = np.exp(-_STEPS - 5), np.exp(_STEPS - 19)
_Y = _STEPS - _BELOW + _ABOVE
_WEIGHTS = (1 + _BELOW + _ABOVE) / np.cosh(_Y)
_WEIGHTS /= _WEIGHTS.sum()
_COS2, _SIN2 = 1 / (1 + np.exp(2 * _Y)), 1 / (1 + np.exp(-2 * _Y))
_TINY = 1e-280


def _by_state(at_once: int) -> Callable[[Callable[..., Floats]], Callable[..., Floats]]:
    """Lets a function of flat arrays broadcast, and keeps its temporaries in cache."""

    def decorate(function: Callable[..., Floats]) -> Callable[..., Floats]:
        @wraps(function)
        def broadcast(*arguments: Numbers, **options: bool) -> Floats:
            arrays = np.broadcast_arrays(*(np.asarray(each, float) for each in arguments))
            flat, starts = [each.ravel() for each in arrays], range(0, arrays[0].size or 1, at_once)
            parts = [function(*(each[i : i + at_once] for each in flat), **options) for i in starts]
            return np.hstack(parts).reshape(parts[0].shape[:-1] + arrays[0].shape)

        return broadcast

    return decorate


@_by_state(128)
def rate_error(pairs: Array, low: Array, high: Array) -> Floats:
    """The chance that the arm with the `low` rate wins the test, plus half the chance of a tie."""
    p, q = (end[:, None] for end in _ends(low, high))
    on_p = q / p * _SIN2
    on_p /= on_p + _COS2
    power = np.exp(_log_power(pairs, low, high, on_p, q + (p - q) * on_p))
    return np.where((pairs == 0) | (low == high), 0.5, _average(power) / 2 * (high - low != 1))


@_by_state(128)
def next_pair_balance(size: Array, pairs: Array, low: Array, high: Array) -> Floats:
    """(benefit - cost) / (|benefit| + cost) of one more pair of rates, both over the gap squared.

    It has the sign of the marginal ratio minus 1, but does not vanish with the gap, so on the
    diagonal it gives the limit's sign.
    """
    p, q = (end[:, None] for end in _ends(low, high))
    w = q + (p - q) * _COS2
    log_power = _log_power(pairs, low, high, _COS2, w)
    benefit = (size / 2 - pairs - 1) * _average(np.exp(log_power))
    # The sum of the tie probabilities after 0, ..., n - 1 pairs, as a geometric series.
    ties = np.where(w > _TINY, -np.expm1(log_power) / np.maximum(w, _TINY), pairs[:, None])
    cost = _average(ties)
    return (benefit - cost) / np.maximum(np.abs(benefit) + cost, _TINY)


def _average(values: Array) -> Floats:
    # einsum, unlike BLAS, sums in an order that does not depend on the number of threads.
    return np.einsum("ij,j->i", values, _WEIGHTS)


def _ends(low: Array, high: Array, poisson: bool = False) -> tuple[Array, Array]:
    """P and Q."""
    a, c = (high, low) if poisson else (high * (1 - low), low * (1 - high))
    p = np.maximum((np.sqrt(a) + np.sqrt(c)) ** 2, _TINY)
    return p, (high - low) / p * (high - low)


def _log_power(pairs: Array, low: Array, high: Array, on_p: Array, w: Array) -> Array:
    """log (1 - w)^n as (states, angles), where w = P * on_p + Q * (1 - on_p)."""
    logs = np.log1p(-np.minimum(w, 0.75))
    rows = np.flatnonzero(w[:, 0].clip(min=w[:, -1]) > 0.75)
    if rows.size:
        # Near w = 1 the subtraction loses digits: build 1 - w from 1 - P and 1 - Q instead.
        u, v = np.sqrt(high * low)[rows, None], np.sqrt((1 - high) * (1 - low))[rows, None]
        rest = (u + v) ** 2 - 4 * u * v * (on_p[rows] if on_p.ndim == 2 else on_p)
        logs[rows] = np.where(w[rows] > 0.75, np.log(np.maximum(rest, 1e-320)), logs[rows])
    return pairs[:, None] * logs


_TERMS = 16
# The numbers of midpoints to choose from, and the squared sines at the first of them.
_MIDPOINTS = np.ceil(_TERMS * 2 ** (np.arange(400) / 8))
_MIDPOINT_SIN2 = np.sin((np.arange(_TERMS)[:, None] + 0.5) * (np.pi / 2) / _MIDPOINTS) ** 2


@_by_state(2048)
def error_and_tie(pairs: Array, low: Array, high: Array, *, poisson: bool = False) -> Floats:
    """Both along a first axis, to a relative 1e-11, from 16 terms each.

    With w = Q + (P - Q) sin^2, the tie is the mean of (1 - w)^n, and the error that of (1 - w)^n
    gap / (2 w). The first is a cosine series whose terms die out at a known rate, so a mean over M
    midpoints is exact to rounding, and all but the first few of them add nothing. The second has a
    pole at w = 0 as well, whose effect on that mean has a closed form.
    """
    gap, (_, q) = high - low, _ends(low, high, poisson)
    # (1 - w)^n is a peak at the angle 0, times (1 - slope sin^2)^n. `width` is P - Q.
    if poisson:
        worse_wins, width = low, 4 * np.sqrt(high * low)
        slope, peak = width, np.exp(-pairs * q)
    else:
        u, v = np.sqrt(high * low), np.sqrt((1 - high) * (1 - low))
        worse_wins, width, rest = low * (1 - high), 4 * u * v, np.maximum((u + v) ** 2, _TINY)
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
    powers /= np.add(sin2, np.maximum(q, _TINY), out=sin2)
    error = peak * _total(powers) * gap / (2 * midpoints)

    # The pole counts while the expected lead is below the frequency that the midpoints miss.
    odds = np.exp(-midpoints * np.log1p(gap / np.maximum(worse_wins, _TINY)))
    error += odds / (1 + odds) * (pairs * gap < 2 * midpoints)
    return np.where(pairs == 0, [[0.5], [1.0]], [np.minimum(error, 0.5), tie])


def _total(terms: Floats) -> Floats:
    """Of each column. `sum` would round a lone column otherwise than one among several."""
    while (half := len(terms) // 2) > 0:
        terms = terms[:half] + terms[half:]
    return terms[0]
