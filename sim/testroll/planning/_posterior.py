"""Under flat priors: each arm's chance of being best, and its expected gap below the best."""

import math

import numpy as np
import scipy

from testroll._arrays import Floats
from testroll._errors import InputError
from testroll.exact._many_arms._selection import product_of_others
from testroll.planning._observed import Observed
from testroll.populations._distributions import Beta, Distribution, Normal

_TAILS = scipy.special.ndtr(-np.arange(0, 8.1, 0.5))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def chances_and_gaps(observed: Observed, sign: int) -> tuple[Floats, Floats]:
    """One quadrature, with panels between all arms' quantiles so that it resolves each of them."""
    posteriors = _posteriors(observed)
    edges = np.unique([each.quantile(_TAILS, side) for each in posteriors for side in (-1, 1)])
    halves = np.diff(edges)[:, None] / 2
    levels, weights = (
        (edges[:-1, None] + halves * (1 + _NODES)).ravel(),
        (halves * _WEIGHTS).ravel(),
    )
    worse = np.array([each.tail(levels, -sign) for each in posteriors])
    logs = np.array([each.log_density(levels) for each in posteriors])
    masses = np.exp(logs - logs.max(axis=1, keepdims=True)) * weights
    others_worse = product_of_others(worse)
    chances = (masses * others_worse).sum(axis=1) / masses.sum(axis=1)
    # An arm's gap is the length of the levels that it falls short of and some other arm does not.
    return chances / chances.sum(), (worse * (1 - others_worse)) @ weights


def _posteriors(observed: Observed) -> list[Distribution]:
    arms = observed.arms
    if observed.is_rate:
        counts = [(arm.successes or 0, arm.units) for arm in arms]
        return [Beta(1 + successes, 1 + units - successes) for successes, units in counts]
    known = [arm.variance for arm in arms if arm.variance > 0]
    if not known:
        raise InputError(
            "no variant's outcomes vary, so there is no telling how far the means can be trusted. "
            "Check the standard deviations, or wait for more results."
        )
    errors = [
        math.sqrt((arm.variance if arm.variance > 0 else max(known)) / arm.units) for arm in arms
    ]
    # Measured from the most precise arm, so that a large mean does not swallow the differences.
    origin = arms[errors.index(min(errors))].mean
    gaps = [arm.mean - origin for arm in arms]
    return [
        Normal(gap, max(error, 1e-12 * abs(gap))) for gap, error in zip(gaps, errors, strict=True)
    ]
