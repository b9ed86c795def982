"""Two equal arms of counts at very many states and sizes, from 16 terms each.

With P, Q and the gap tau as in `_counts`, and w = Q + (P - Q) sin^2(angle), the chance of a tie
after n pairs is the average of (1 - w)^n over angles in [0, pi/2], and the error is that of
(1 - w)^n tau / (2 w). The first is a cosine series whose terms die out at a known rate, so an
average over M midpoints is exact to rounding, and all but the first few of them add nothing. The
second has a pole at w = 0 as well, whose effect on that average has a closed form.

The worst-case searches keep to `_counts`, because old runs are known by those results' last digits.
"""

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.exact._two_arms._counts import TINY, ends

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
