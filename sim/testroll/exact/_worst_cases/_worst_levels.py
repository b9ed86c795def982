"""Worst states of more than two arms.

The search covers states with one best arm, some arms tied at a free gap behind it, and the others
either all as far behind or all as close as the set allows. That this family holds the worst state
is not proved: the tests hold it to a global search over all the means.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.exact._many_arms import _levels
from testroll.exact._many_arms._levels import Levels
from testroll.exact._worst_cases._climb import climb, grid_peaks
from testroll.populations._states import States, gap_range

Criterion = Callable[[int, int, Levels], Floats]

_RATIO_TOLERANCE = 1e-9  # a marginal ratio this close to 1 counts as 1
_FINALISTS = 4


class Peaks(NamedTuple):
    """Local maxima of a criterion, the highest first."""

    values: Floats
    best: Floats
    gap: Floats
    counts: Array


class Family:
    """The states that the search covers. Its means are multiplied by `sign`."""

    def __init__(self, states: States, sign: int) -> None:
        self.arms, self.sd, self.sign = states.arms, states.sd, sign
        self.smallest, self.largest = gap_range(states)
        if states.sd and math.isinf(self.largest):
            self.largest = self.smallest + 60 * states.sd  # the error is 0 by then
        rates = states.rates or (0.0, self.largest if states.sd else 1.0)
        self.low, self.high = sorted(sign * rate for rate in rates)

    def widest(self, best: Floats) -> Floats:
        return (best - self.low).clip(self.smallest, self.largest)

    def error(self, rounds: int, best: Floats) -> Floats:
        """About one standard error of a test mean, and never 0."""
        if self.sd:
            return np.full_like(best, self.sd / math.sqrt(rounds + 1))
        return np.sqrt(np.abs(best) * (1 - np.abs(best)) / (rounds + 1)) + 1 / (rounds + 1)

    def levels(self, best: Floats, gap: Floats, counts: Array) -> Levels:
        """`counts` are of the best arm, the closest, those at `gap` and the farthest."""
        widest = self.widest(best)
        gaps = np.broadcast_arrays(0, self.smallest, gap.clip(self.smallest, widest), widest)
        means = (best - np.array(gaps)).clip(min=self.low)
        if not self.smallest:  # the closest arms are best too
            counts = counts[..., [0, 2, 3], :] + counts[..., [1], :] * [[1], [0], [0]]
            means = means[[0, 2, 3]]
        return Levels(means, counts, None if self.sd is None else np.array(self.sd), self.sign)

    def spreads(self, *, with_closest: bool) -> Array:
        """The ways to spread the arms over the four levels."""
        rivals = self.arms - 1
        ways = [(1, 0, rivals - far, far) for far in range(rivals)]
        ways += [(1, close, rivals - close, 0) for close in range(1, rivals) if with_closest]
        return np.array(ways)


def excess(size: int, rounds: int, at: Levels) -> Floats:
    """Positive where one more round lowers regret.

    The marginal ratio less 1 vanishes with the gaps, so it is divided by the widest of them, in
    standard errors. Equal arms then make no peak that could hide another.
    """
    gaps = np.where(at.counts > 0, at.means[0] - at.means, 0).max(axis=-2)
    rate = np.abs(at.means[0])
    variance = rate * (1 - rate) + 1 / (rounds + 1) if at.sds is None else at.sds**2
    scale = np.tanh(gaps * np.sqrt((rounds + 1) / variance)).clip(min=1e-30)
    return (_levels.marginal_ratio(size, rounds, at) - 1 - _RATIO_TOLERANCE) / scale


_MARGINAL = (excess, _levels.marginal_ratio)


def peaks(criterion: Criterion, size: int, rounds: int, family: Family) -> Peaks:
    """Scans the best mean and the free gap, and climbs every spread's two highest peaks."""
    found = [
        _peaks_on(chart, criterion, size, rounds, family)
        for chart in _charts(criterion, rounds, family)
    ]
    values, best, gap, counts = (np.hstack(each) for each in zip(*found, strict=True))
    order = np.argsort(-values, kind="stable")
    return Peaks(values[order], best[order], gap[order], counts[:, order])


class _Chart(NamedTuple):
    """Maps the unit square onto the best mean, evenly in a logit, and the gap, in a logarithm."""

    family: Family
    rounds: int
    start: float
    stop: float
    margins: tuple[float, float]  # the logit's poles are this far beyond `start` and `stop`
    reach: float  # of the gap beyond the smallest, in standard errors

    @property
    def spans(self) -> tuple[float, float]:
        below, above = (math.log1p((self.stop - self.start) / each) for each in self.margins)
        return below, above

    def best(self, place: Floats) -> Floats:
        below, above = self.spans
        if not below + above:
            return np.full_like(place, self.stop)
        grown = np.expm1(place * (below + above))
        share = grown / (grown + (self.stop - self.start + sum(self.margins)) / self.margins[0])
        moved = (self.stop - self.start + self.margins[1]) * share
        return np.where(place == 1, self.stop, np.minimum(self.start + moved, self.stop))

    def gap_scale(self, best: Floats) -> tuple[Floats, Floats]:
        """The gap's steps are even below this scale, and geometric for this many e-folds above."""
        error = self.family.error(self.rounds, best)
        room = np.minimum(self.family.widest(best) - self.family.smallest, self.reach * error)
        return 0.2 * error, np.log1p(room / (0.2 * error))

    def state(self, places: Floats) -> tuple[Floats, Floats]:
        best = self.best(places[0])
        scale, span = self.gap_scale(best)
        gap = self.family.smallest + scale * np.expm1(places[1] * span)
        return best, gap * (1 + 1e-14 * (places[1] == 1))  # so that rounding reaches the widest


def _charts(criterion: Criterion, rounds: int, family: Family) -> list[_Chart]:
    """Two where the farthest arms leave the lowest mean, as the criterion has a kink there."""
    first, last = min(family.low + family.smallest, family.high), family.high
    reach = 30 if criterion in _MARGINAL else math.inf  # no round helps at a wider gap
    if family.sd and criterion is not _levels.relative_regret:
        return [_Chart(family, rounds, last, last, (1.0, 1.0), reach)]  # only the gaps matter
    kink = family.low + family.largest
    edges = [first, kink, last] if first < kink < last - 1e-12 * (last - first) else [first, last]
    charts = []
    for start, stop in itertools.pairwise(edges):
        # Regret is small near a rate of 0 or 1. The ratios change there until events are rare.
        nearest = 0.1 * (stop - start or 1)
        if criterion is not _levels.regret:
            nearest = min(nearest, 0.3 / (rounds + 1))
        lowest = min(family.sign, 0)
        margins = (start, stop) if family.sd else (start - lowest, lowest + 1 - stop)
        if criterion is _levels.relative_regret:
            nearest = min(nearest, start)
        below, above = (max(margin, 0) + nearest for margin in margins)
        charts.append(_Chart(family, rounds, start, stop, (below, above), reach))
    return charts


def _peaks_on(chart: _Chart, criterion: Criterion, size: int, rounds: int, family: Family) -> Peaks:
    spreads = family.spreads(with_closest=criterion in _MARGINAL)
    across = np.ones(1)
    if chart.start < chart.stop:
        across = np.linspace(0, 1, 6 + int(sum(chart.spans) / 1.5))
        across[0] = 1e-3  # the edge is one state at every gap, a plateau that could hide a peak
    along = np.linspace(0, 1, 7 + int(1.5 * chart.gap_scale(chart.best(across))[1].max()))
    scan = np.array(np.meshgrid(across, along, indexing="ij"))
    states = family.levels(*chart.state(scan.reshape(2, -1)), spreads[..., None])
    way, *cell = grid_peaks(criterion(size, rounds, states).reshape(-1, *scan.shape[1:]), most=2)
    places, counts = scan[:, cell[0], cell[1]], spreads[way].T

    def heights(at: Floats) -> Floats:
        states = family.levels(*chart.state(at.reshape(2, -1)), counts.repeat(at.shape[2], axis=1))
        return criterion(size, rounds, states).reshape(at.shape[1:])

    steps = np.ones(places.shape) / [[max(len(across) - 1, 2)], [len(along) - 1]]
    places, values, steps = climb(heights, places, steps, rounds=4)
    kept = np.argsort(-values, kind="stable")[:_FINALISTS]
    counts = counts[:, kept]
    places, values, _ = climb(heights, places[:, kept], steps[:, kept], rounds=60)
    return Peaks(values, *chart.state(places), counts)
