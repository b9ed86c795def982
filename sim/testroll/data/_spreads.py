"""Learns how far the arms of a test truly differ, from many tests whose means are noisy.

Everything is in units of one outcome's standard deviation, each test with its own. A test draws a
spread s from a grid, and then its arms' true means from a normal with that standard deviation,
around a level of its own. Treatments are higher than a named control by one average effect.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from testroll._arrays import Floats
from testroll.data._experiments import Experiments

_SMALLEST_SPREAD = 1e-5
_WIDTHS = 0.25 * math.sqrt(2) ** np.arange(7)  # of the logarithm of the spread
_EVIDENCE = 2.0  # in log-likelihood, which is two standard errors
_REFITS = 100
_WIDENING = 1.1  # without which ranges hold the truth 75% of the time, on synthetic archives
_MOST_ROUNDS = 10
_MOST_PARTS = 40
_NEGLIGIBLE = 0.001  # of the weight, and of the mean spread
_TINY = 1e-100  # keeps logarithms finite, and products clear of slow subnormal numbers
_TESTS_AT_ONCE = 1000


class Range(NamedTuple):
    """An estimate inside its 80% range."""

    low: float
    estimate: float
    high: float

    def times(self, factor: float) -> "Range":
        return Range(*(factor * each for each in self))


class Likelihoods(NamedTuple):
    """A test's log-likelihood is height + slope a - curvature a^2 / 2, at the average effect a.

    The arrays are (tests, spreads). An arm has the mean x, the noise v, and d = 1 if it faces a
    named control. With w = 1 / (v + s^2), and x and d less their test's averages under those
    weights, integrating the level out leaves

        height    = (sum(log w) - log sum(w) - sum(w x^2)) / 2
        slope     = sum(w x d)
        curvature = sum(w d^2)
    """

    height: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def of(cls, past: Experiments, spreads: Floats) -> Self:
        means, noises = past.standardised()
        treated = past.is_treatment.astype(float)

        def terms(spread: float) -> tuple[Floats, Floats, Floats]:
            w = 1 / (noises + spread**2)
            total = past.totals(w)
            x, d = (y - past.for_each_arm(past.totals(w * y) / total) for y in (means, treated))
            height = (past.totals(np.log(w) - w * x**2) - np.log(total)) / 2
            return height, past.totals(w * x * d), past.totals(w * d**2)

        return cls(*np.stack([terms(spread) for spread in spreads], axis=-1))

    def at(self, average: float) -> Floats:
        return self.height + average * self.slope - average**2 / 2 * self.curvature

    def mixed(self, average: float, weights: Floats) -> float:
        """The log-likelihood of all the tests, if each draws its spread with these weights."""
        each = self.at(average)
        top = each.max(axis=1, keepdims=True)
        return float(top.sum() + np.log(np.exp(each - top) @ weights).sum())

    def profile(self) -> tuple[Floats, Floats]:
        """For each spread, if all tests had it: the best average effect, and its log-likelihood."""
        height, slope, curvature = (each.sum(axis=0) for each in self)
        average = slope / np.where(curvature > 0, curvature, 1)
        return average, height + average * slope / 2


class Spreads:
    """The distribution of the spread, and the average effect, that past tests point to."""

    def __init__(self, past: Experiments) -> None:
        telling = past.without_constant_outcomes()
        tests = len(telling.arms)
        # One gap cannot be parted into an average and a spread, so it all counts as spread.
        self.telling = replace(telling, has_control=past.has_control and tests > 1)
        distances, noises = telling.standardised()
        largest = max(2, 20 * np.median(np.abs(distances)))
        self._grid = _geometric(_SMALLEST_SPREAD, largest, math.sqrt(2))
        self._likelihoods = Likelihoods.of(self.telling, self._grid)
        self._lognormals = _lognormals(self._grid, error=np.median(noises) ** 0.5)
        # The standard errors from an estimate to either end of its range.
        self._reach = _WIDENING * float(scipy.special.stdtrit(max(1, tests - 1), 0.9))

    @cached_property
    def has_signal(self) -> bool:
        """Whether some spread, or else an average effect, fits clearly better than none."""
        alike = Likelihoods.of(self.telling, np.zeros(1))
        with_average = alike.profile()[1].item()
        with_spread = self._likelihoods.profile()[1].max()
        return bool(max(with_spread - with_average, with_average - alike.height.sum()) > _EVIDENCE)

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        """The spreads and their weights, but for those that are neither likely nor large."""
        (weights,) = self._weights(self.average_effect.estimate)
        shares = weights * np.maximum(1, self._grid / (weights @ self._grid))
        kept = np.sort(np.argsort(-shares)[:_MOST_PARTS])
        kept = kept[shares[kept] > _NEGLIGIBLE]
        return self._grid[kept], weights[kept] / weights[kept].sum()

    @cached_property
    def typical_effect(self) -> Range:
        """The standard deviation of two arms' difference: sqrt(2) times the mean spread.

        Without a signal, it runs from 0 to the largest that could have gone unseen.
        The error of its logarithm is that of refits under Dirichlet weightings of the tests. A few
        tests may agree by chance, so it is at least that of a variance seen without noise.
        """
        if not self.has_signal:
            return Range(0.0, 0.0, self._largest_hidden()).times(math.sqrt(2))
        tests = len(self.telling.arms)
        counts = tests * np.random.default_rng(0).dirichlet(np.ones(tests), _REFITS)
        refits = self._weights(self.average_effect.estimate, counts) @ self._grid
        error = max(np.log(refits).std(), (2 * (self.telling.arms - 1).sum()) ** -0.5)
        estimate, factor = float(np.dot(*self.parts)), math.exp(self._reach * error)
        return Range(estimate / factor, estimate, estimate * factor).times(math.sqrt(2))

    @cached_property
    def average_effect(self) -> Range:
        """A treatment less control: the mean of its likelihood, fitted in turn with the weights."""
        if not self.telling.has_control:
            return Range(0.0, 0.0, 0.0)
        averages, support = self._likelihoods.profile()
        estimate = float(averages[support.argmax()])
        error = self._likelihoods.curvature[:, support.argmax()].sum() ** -0.5
        for _ in range(_MOST_ROUNDS):
            (weights,) = self._weights(estimate)
            nearby = estimate + error * np.linspace(-5, 5, 21)
            chances = scipy.special.softmax(
                [self._likelihoods.mixed(each, weights) for each in nearby]
            )
            earlier, estimate = estimate, round(float(chances @ nearby), 12)
            # Points half an error apart cannot measure one that is much smaller.
            finest = error / 4
            error = max(math.sqrt(chances @ (nearby - estimate) ** 2), finest)
            if error > finest and abs(estimate - earlier) < error / 10:
                break
        return Range(estimate - self._reach * error, estimate, estimate + self._reach * error)

    def _weights(self, average: float, counts: Floats | None = None) -> Floats:
        """The spreads' weights (fits, spreads), with each test taken `counts` (fits, tests) times.

        A free mixture is unsteady on a dozen tests, and a lognormal one invents a tail. So this
        averages lognormals by their likelihood, and then takes a step of EM for every 25 tests.
        """
        likelihoods = scipy.special.softmax(self._likelihoods.at(average), axis=1) + _TINY
        tests, lognormals = len(likelihoods), self._lognormals
        counts = np.ones((1, tests)) if counts is None else counts
        # An average fitted to the same tests hides some of their spread. Integrating it out, under
        # a normal prior of its own size, charges each lognormal for that.
        curvatures = lognormals @ self._likelihoods.curvature.sum(axis=0)
        support = -np.log1p(average**2 * curvatures) / 2
        for start in range(0, tests, _TESTS_AT_ONCE):
            some = slice(start, start + _TESTS_AT_ONCE)
            support = support + counts[:, some] @ np.log(likelihoods[some] @ lognormals.T)
        weights: Floats = scipy.special.softmax(support, axis=1) @ lognormals
        for _ in range(min(1 + tests // 25, 50)):
            weights *= (counts / (weights @ likelihoods.T)) @ likelihoods / tests
        return weights

    def _largest_hidden(self) -> float:
        """The largest spread, common to all tests, that fits not clearly worse than the best."""
        support = self._likelihoods.profile()[1]
        shortfall = np.sqrt(support.max() - support[support.argmax() :])  # nearly linear
        return float(np.interp(_EVIDENCE**0.5, shortfall, self._grid[support.argmax() :]))


def _lognormals(grid: Floats, error: float) -> Floats:
    """Weights (lognormals, spreads), for medians from an eighth of an arm's `error` up."""
    medians = _geometric(np.clip(error / 8, _SMALLEST_SPREAD, 1), grid[-1], 1.05)
    distances = np.log(grid / medians[:, None]) / _WIDTHS[:, None, None]
    weights: Floats = scipy.special.softmax(-(distances**2) / 2, axis=-1)
    return weights.reshape(-1, len(grid)) + _TINY


def _geometric(low: float, high: float, ratio: float) -> Floats:
    return low * ratio ** np.arange(1 + math.log(high / low, ratio) // 1)
