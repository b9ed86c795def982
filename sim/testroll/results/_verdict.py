"""Whether simulation and exact engine agree. docs/method.md explains the tests."""

from typing import NamedTuple

import numpy as np
from scipy import special

from testroll._arrays import Array, Floats, Numbers

FALSE_ALARM = 0.001  # for the whole run
_POWER = 0.9


class Sample(NamedTuple):
    """A simulated mean, for each row of the summary."""

    episodes: Array
    mean: Floats
    variance: Floats
    extreme: Floats  # the most that one episode of a kind not yet seen could differ by
    rounding: Floats  # float error in the simulation


def mean_p_value(sample: Sample, expected: Floats, accuracy: Numbers) -> Floats:
    """A z-test whose variance is the largest that the sample allows if `expected` is true.

    Were the mean off by d, the episodes missed could add extreme * d to the variance. That keeps
    the test valid when a rare, costly error has not been seen, and it fades as the episodes grow.
    """
    slack = sample.rounding + accuracy * np.abs(expected)
    off = (np.abs(sample.mean - expected) - slack).clip(min=0)
    variance = sample.variance + off * (sample.extreme + off)
    z = off * np.sqrt(sample.episodes) / np.sqrt(np.where(variance > 0, variance, 1))
    return 2 * special.ndtr(-z)


def count_p_value(count: Array, episodes: Array, chance: Floats, slack: Floats) -> Floats:
    """An exact two-sided binomial test, at the kindest chance within `slack`."""
    low, high = (chance - slack).clip(0, 1), (chance + slack).clip(0, 1)
    at_most = special.betaincc(count + 1, np.maximum(episodes - count, 1), low)
    at_least = special.betainc(np.maximum(count, 1), episodes - count + 1, high)
    tails = np.minimum(np.where(count == episodes, 1, at_most), np.where(count == 0, 1, at_least))
    return np.where(np.isnan(chance), np.nan, np.minimum(2 * tails, 1))


def combined(p_values: list[Floats]) -> Floats:
    """One p-value a row, by Bonferroni's bound over those of its tests that are not NaN."""
    return np.minimum(np.fmin.reduce(p_values) * (~np.isnan(p_values)).sum(axis=0), 1)


def verdicts(p_values: Floats) -> Array:
    """Holm's procedure over the rows that have a p-value."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    small = p_values[order] <= FALSE_ALARM / np.arange(len(order), 0, -1)
    result = np.full(len(p_values), "no_exact", dtype=object)
    result[order] = np.where(np.logical_and.accumulate(small), "disagrees", "agrees")
    return result


def detectable(sample: Sample, tests: int) -> Floats:
    """The smallest shift of the mean that would be flagged nine times in ten, among `tests`."""
    z2 = (special.ndtri(_POWER) - special.ndtri(FALSE_ALARM / max(tests, 1) / 2)) ** 2
    room = np.maximum(sample.episodes - z2, 1e-9)
    half = z2 * sample.extreme / (2 * room)
    shift = half + np.sqrt(half**2 + z2 * sample.variance / room) + sample.rounding
    return np.where(sample.episodes > z2, shift, np.inf)


def z_score(sample: Sample, expected: Floats) -> Floats:
    """The plain z-score where it is near normal: where no one episode can move the mean far."""
    spread = np.sqrt(sample.variance * sample.episodes)
    error = spread / sample.episodes
    is_normal = (sample.extreme <= 0.15 * spread) & (error > 100 * sample.rounding)
    return (sample.mean - expected) / np.where(is_normal & (sample.episodes >= 100), error, np.nan)
