"""Charts, which lay a set of states out on the unit square, so that a search can scan it evenly.

`PairChart` serves a plain test of two arms, `LevelChart` one of more arms, and `OrderedChart` any
other design of two arms. Each uses the symmetry that its regret has.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats, Numbers
from testroll.exact._criteria import Criterion, Levels, Pair, regret, relative_regret
from testroll.populations._states import Grid, States, gap_range, noise


def _gaps(states: States) -> tuple[float, float]:
    """The smallest and largest gap worth searching. At 60 standard deviations the error is 0."""
    smallest, largest = gap_range(states)
    return smallest, smallest + 60 * states.sd if states.sd and math.isinf(largest) else largest


def _folds(start: Numbers, stop: Numbers, floor: float) -> Floats:
    """The e-folds from `start` to `stop`, with steps that are even below the `floor`."""
    return np.log1p((stop - start) / (np.abs(start) + floor))


def _geometric(start: Numbers, stop: Numbers, floor: float, place: Array) -> Floats:
    """So far along those e-folds, for a `place` from 0 to 1."""
    moved = (np.abs(start) + floor) * np.expm1(place * _folds(start, stop, floor))
    return np.where(place == 1, stop, np.minimum(start + moved, stop))


class PairChart:
    """Maps the unit square onto a continuous set, evenly in the logarithms of gap and rate.

    One coordinate is the gap. The other, the inset, moves the pair of rates from the edge of the
    set to where their midpoint is nearest 1/2. Mirroring (rate -> 1 - rate) changes neither error
    nor regret, so this covers the set; for relative regret the lower side is always the worse one.
    """

    def __init__(self, size: int, states: States, *, mirror: bool) -> None:
        self._states = states
        self._low, self._high = states.rates or (0.0, 1.0)
        self._mirrored = mirror and states.sd is None and self._low + self._high > 1
        if self._mirrored:
            self._low, self._high = 1 - self._high, 1 - self._low
        self._smallest, self._largest = _gaps(states)
        if states.sd is None:
            # Far below one success in the whole population, no criterion changes any more.
            self._floor = min(1e-3 / size, 1e-3 * (self._low or 1))
        else:
            self._floor = 1e-3 * min(states.sd / math.sqrt(size), abs(self._low) or math.inf)
        self.gap_points = 9 + int(3 * _folds(self._smallest, self._largest, self._floor))
        self.inset_points = 9 + int(_folds(self._low, self._high, self._floor))

    def at(self, gap_place: Array, inset: Array) -> Pair:
        gap = _geometric(self._smallest, self._largest, self._floor, gap_place)
        if self._states.sd is not None:
            return Pair(np.full_like(gap, self._low), self._low + gap, noise(self._states))
        kappa = self._states.kappa or 0
        outer = np.maximum(self._low, kappa - gap / 2)
        inner = np.maximum(outer, np.minimum(self._high - gap, 0.5 - gap / 2))
        low = _geometric(outer, inner, self._floor, inset)
        high = np.minimum(low + gap, self._high)
        if self._mirrored:
            beyond = low < 1 - self._high
            low, high = np.where(beyond, 1 - high, low), np.where(beyond, 1 - low, high)
        return Pair(low, high, None)


class LevelStates:
    """The states of more than two arms that a search covers. Means are multiplied by `sign`.

    They have one best arm, some arms tied at a free gap behind it, and the others either all as far
    behind or all as close as the set allows. That these hold the worst state is not proved: the
    tests hold it to a global search over all the means.
    """

    def __init__(self, states: States, sign: int) -> None:
        self.arms, self.sd, self.sign = states.arms, states.sd, sign
        self.smallest, self.largest = _gaps(states)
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


class LevelChart(NamedTuple):
    """Maps the unit square onto the best mean, evenly in a logit, and the gap, in a logarithm."""

    states: LevelStates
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
        error = self.states.error(self.rounds, best)
        room = np.minimum(self.states.widest(best) - self.states.smallest, self.reach * error)
        return 0.2 * error, np.log1p(room / (0.2 * error))

    def at(self, places: Floats) -> tuple[Floats, Floats]:
        best = self.best(places[0])
        scale, span = self.gap_scale(best)
        gap = self.states.smallest + scale * np.expm1(places[1] * span)
        return best, gap * (1 + 1e-14 * (places[1] == 1))  # so that rounding reaches the widest


def level_charts(criterion: Criterion, rounds: int, states: LevelStates) -> list[LevelChart]:
    """Two where the farthest arms leave the lowest mean, as the criterion has a kink there."""
    first, last = min(states.low + states.smallest, states.high), states.high
    reach = math.inf if criterion in (regret, relative_regret) else 30  # no round helps beyond
    if states.sd and criterion is not relative_regret:
        return [LevelChart(states, rounds, last, last, (1.0, 1.0), reach)]  # only the gaps matter
    kink = states.low + states.largest
    edges = [first, kink, last] if first < kink < last - 1e-12 * (last - first) else [first, last]
    charts = []
    for start, stop in pairwise(edges):
        # Regret is small near a rate of 0 or 1. The ratios change there until events are rare.
        nearest = 0.1 * (stop - start or 1)
        if criterion is not regret:
            nearest = min(nearest, 0.3 / (rounds + 1))
        lowest = min(states.sign, 0)
        margins = (start, stop) if states.sd else (start - lowest, lowest + 1 - stop)
        if criterion is relative_regret:
            nearest = min(nearest, start)
        below, above = (max(margin, 0) + nearest for margin in margins)
        charts.append(LevelChart(states, rounds, start, stop, (below, above), reach))
    return charts


class OrderedChart:
    """Maps places (side, gap, level) onto a set whose gaps are bounded.

    The side is 0 where treatment has the higher mean, and 1 where control has. The gap and the
    level run from 0 to 1: evenly in the gap's logarithm, and in the log odds of the rates. Gaussian
    means without `rates` have one level, at which the lower mean is 0. On a grid, a place stands
    for the nearest state.
    """

    def __init__(self, states: States, size: int) -> None:
        self._states, self._size = states, size
        self._low, self._high = states.rates or (0.0, 1.0)
        self._smallest, self._largest = _gaps(states)
        self.has_levels = states.sd is None or states.rates is not None
        central = min(max(0.5, self._low), self._high)
        sd = states.sd or math.sqrt(central * (1 - central) + 1 / size)
        # Regret is nearly linear in gaps that even the whole population could not detect.
        self._gap_floor = 0.3 * sd / math.sqrt(size)
        if states.grid:
            self._grid = Grid(states)
            self._smallest, self._largest = states.grid * self._grid.gaps[[0, -1]]

    def at(self, places: Floats) -> tuple[Floats, Floats]:
        """The means of control and treatment, for places as rows."""
        side, gap_place, level = places.T
        gap = _geometric(self._smallest, self._largest, self._gap_floor, gap_place)
        if step := self._states.grid:
            grid, gaps = self._grid, self._grid.gaps
            row = np.searchsorted((gaps[1:] + gaps[:-1]) / 2, gap / step)
            ends = step * grid.lowest[row], step * grid.highest[row]
            lows = np.rint(self._between(*ends, step * gaps[row], level) / step)
            low, high = grid.at(lows.astype(int), gaps[row])
        elif self.has_levels:
            lowest, highest = np.full_like(gap, self._low), self._high - gap
            if kappa := self._states.kappa:
                lowest = np.maximum(lowest, kappa - gap / 2)
                highest = np.minimum(highest, 1 - kappa - gap / 2)
            low = self._between(lowest, np.maximum(lowest, highest), gap, level)
            high = np.minimum(low + gap, self._high)
        else:
            low, high = np.zeros_like(gap), gap
        return np.where(side, high, low), np.where(side, low, high)

    def _between(self, lowest: Array, highest: Array, gap: Array, level: Floats) -> Floats:
        """The lower of the two means."""
        if self._states.sd is not None:
            return lowest + level * (highest - lowest)
        floor = 1 / self._size  # one event in the population: the odds stay finite at 0 and 1
        room = 1 - gap + 2 * floor
        start, stop = (
            scipy.special.logit(((end + floor) / room).clip(max=1 - 1e-15))
            for end in (lowest, highest)
        )
        low = room * scipy.special.expit(start + level * (stop - start)) - floor
        return np.select([level == 0, level == 1], [lowest, highest], low.clip(lowest, highest))
