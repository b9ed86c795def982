"""Which arm of a log wins a plain test, by convolution on the lattice of its values."""

import math
from functools import lru_cache

import numpy as np

from testroll._arrays import Floats
from testroll.exact._lattice import Term, below_and_at_zero
from testroll.exact._many_arms._selection import logged_selection
from testroll.exact._two_arms._exits import ABSOLUTE_ERROR
from testroll.outcomes._empirical import Empirical


@lru_cache(maxsize=1024)
def logged_ending(outcome: Empirical, per_arm: int, sign: int) -> tuple[Floats, Floats, float]:
    """The fields of `Endings`, for one look and one state."""
    arms = outcome.arms
    if outcome.decimals is None:
        return np.full((1, len(arms), 1), math.nan), np.full(1, math.nan), 0.0
    lowest = min(arms, key=lambda arm: arm.mean)
    origin = lowest.values[lowest.counts.argmax()]
    values = [(arm.values - origin).astype(np.int64) for arm in arms]
    step = max(1, np.gcd.reduce(np.concatenate(values)))
    lattice = [(each // step, arm.chances) for each, arm in zip(values, arms, strict=True)]
    if len(arms) > 2:
        chances, ties = logged_selection(lattice, per_arm, sign)
        return chances[None], ties, ABSOLUTE_ERROR

    # The difference of two arms keeps the relative accuracy of a tiny error.
    order = 1 if lowest is arms[0] else -1
    (low, low_chances), (high, high_chances) = lattice[::order]
    terms = [Term(high, high_chances, per_arm), Term(-low, low_chances, per_arm)]
    below, tie = below_and_at_zero(terms) or (math.nan, math.nan)
    error = below + tie / 2
    return np.array([error, 1 - error])[:: order * sign].reshape(1, 2, 1), np.array([tie]), 0.0
