"""Bernoulli and Poisson test outcomes, at a cost that does not grow with the test size.

With n pairs, gap tau and P = (sqrt a + sqrt c)^2, Q = tau^2 / P, every quantity is an average
over an angle in [0, pi/2] of the power (1 - w)^n, for some w between Q and P. For Bernoulli
outcomes a = high (1 - low) and c = low (1 - high). For Poisson outcomes a = high, c = low and
the power is exp(-n w). docs/method.md has the formulas.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from testroll._arrays import Array, Floats, Numbers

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
