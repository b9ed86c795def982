"""Regret and its relatives at trusted states. `noise` is None for Bernoulli outcomes."""

import numpy as np

from testroll._arrays import Floats, Numbers
from testroll.exact._two_arms import _counts, _gaussian


def error(pairs: Numbers, low: Numbers, high: Numbers, noise: Numbers | None) -> Floats:
    if noise is None:
        return _counts.count_error(pairs, low, high)
    return _gaussian.normal_error(pairs, high - low, noise)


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
        return (high - low) / 2 * _counts.count_tie(pairs, low, high)
    return _gaussian.normal_error_drop(pairs, high - low, noise)


def next_pair_helps(
    size: int, pairs: int, low: Numbers, high: Numbers, noise: float | None
) -> Floats:
    """Positive where one more pair lowers regret by more than rounding error."""
    if noise is None:
        return _counts.next_pair_balance(size, pairs, low, high) - 1e-14
    return marginal_ratio(size, pairs, low, high, noise) - 1 - 1e-14
