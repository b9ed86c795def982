"""Worst states of more than two arms.

The search covers states with one best arm, some arms tied at a free gap behind it, and the others
either all as far behind or all as close as the set allows. That this family holds the worst state
is not proved: the tests hold it to a global search over all the means.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll._errors import InputError
from testroll.designs._design import Design
from testroll.exact import _two_arms
from testroll.exact._charts import OrderedStates
from testroll.exact._expectation import SideBySide, expect
from testroll.exact._many_arms import _selection
from testroll.exact._many_arms._selection import Levels
from testroll.exact._search import climb, grid_peaks, maximise
from testroll.populations._population import Population
from testroll.populations._states import States, gap_range, grid_states, noise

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
    return (_selection.marginal_ratio(size, rounds, at) - 1 - _RATIO_TOLERANCE) / scale


_MARGINAL = (excess, _selection.marginal_ratio)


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
    if family.sd and criterion is not _selection.relative_regret:
        return [_Chart(family, rounds, last, last, (1.0, 1.0), reach)]  # only the gaps matter
    kink = family.low + family.largest
    edges = [first, kink, last] if first < kink < last - 1e-12 * (last - first) else [first, last]
    charts = []
    for start, stop in itertools.pairwise(edges):
        # Regret is small near a rate of 0 or 1. The ratios change there until events are rare.
        nearest = 0.1 * (stop - start or 1)
        if criterion is not _selection.regret:
            nearest = min(nearest, 0.3 / (rounds + 1))
        lowest = min(family.sign, 0)
        margins = (start, stop) if family.sd else (start - lowest, lowest + 1 - stop)
        if criterion is _selection.relative_regret:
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


PairCriterion = Callable[[int, int, Array, Array, float | None], Floats]


@dataclass(frozen=True)
class WorstCase:
    """The largest value over a set of states, and the least favourable state that attains it.

    `means` holds every arm's mean, with `control` and `treatment` first. Among more than two arms,
    `treatment` is the best and `control` is its closest rival.
    """

    value: float
    control: float
    treatment: float
    means: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "means", tuple(self.means) or (self.control, self.treatment))


def check_bounded(states: States) -> None:
    if math.isinf(gap_range(states)[1]):
        raise InputError(
            "Gaussian regret grows without bound in the gap between the arms, so it has no worst "
            "case. Add max_gap, the largest gap that you find plausible."
        )


def worst_regret(size: int, pairs: int, states: States, *, sign: int = 1) -> WorstCase:
    """`pairs` is the units on each arm. `sign`, -1 where lower is better, matters past two arms."""
    check_bounded(states)
    if states.arms > 2:
        return _search_levels(_selection.regret, size, pairs, states, sign)
    # At a given gap the error is largest where the rates are nearest 1/2 (docs/method.md).
    return search(_two_arms.regret, size, pairs, states, central_only=True)


def check_positive(states: States) -> None:
    if states.sd is not None and (states.rates is None or states.rates[0] <= 0):
        raise InputError(
            "relative regret needs a positive welfare. Add rates: [low, high], with low above 0."
        )


def worst_relative_regret(size: int, pairs: int, states: States) -> WorstCase:
    check_positive(states)
    if reaches_zero(states):
        return WorstCase(1 - 1 / states.arms, 0.0, 0.0, (0.0,) * states.arms)
    if states.arms > 2:
        return _search_levels(_selection.relative_regret, size, pairs, states, 1)
    return search(_two_arms.relative_regret, size, pairs, states)


def worst_marginal_ratio(size: int, pairs: int, states: States, *, sign: int = 1) -> WorstCase:
    if states.arms * (pairs + 1) > size:
        step = "pair" if states.arms == 2 else "unit on each arm"
        raise InputError(f"the marginal ratio needs room for one more {step}. Use a smaller test.")
    if states.arms > 2:
        return _search_levels(_selection.marginal_ratio, size, pairs, states, sign)
    return search(_two_arms.marginal_ratio, size, pairs, states)


def reaches_zero(states: States) -> bool:
    """Whether the set comes arbitrarily close to two Bernoulli rates of 0."""
    narrowed = states.sd or states.grid or states.min_gap or states.kappa
    return not narrowed and (states.rates is None or states.rates[0] == 0)


def search(
    criterion: PairCriterion, size: int, pairs: int, states: States, *, central_only: bool = False
) -> WorstCase:
    """The maximum of a criterion. Its state has control below treatment."""

    def value(low: Array, high: Array) -> Floats:
        return criterion(size, pairs, low, high, noise(states))

    if states.grid:
        low, high = grid_states(states, central_only=central_only)
        values = value(low, high)
        worst = values.argmax()
        return WorstCase(float(values[worst]), float(low[worst]), float(high[worst]))

    chart = _PairChart(size, states, mirror=criterion is not _two_arms.relative_regret)

    has_insets = states.sd is None and not central_only

    def over_insets(gaps: Array, rounds: int = 5) -> tuple[Floats, Floats]:
        if not has_insets:
            insets = np.ones(gaps.size)
            return insets, value(*chart.state(gaps.ravel(), insets))
        return maximise(
            lambda insets: value(*chart.state(gaps.reshape(-1, 1), insets)),
            rows=gaps.size,
            points=chart.inset_points,
            rounds=rounds,
        )

    # The gap is outermost. The largest gap is one state at every inset, and the other way round
    # that plateau would hide any peak between two points of the scan.
    gap, _ = maximise(
        lambda gaps: over_insets(gaps)[1][None],
        rows=1,
        points=chart.gap_points,
        rounds=7 if has_insets else 11,
    )
    inset, highest = over_insets(gap, rounds=10)
    low, high = chart.state(gap, inset)
    return WorstCase(float(highest[0]), _tidy(low[0]), _tidy(high[0]))


def _search_levels(
    criterion: Criterion, size: int, rounds: int, states: States, sign: int
) -> WorstCase:
    family = Family(states, sign)
    found = peaks(criterion, size, rounds, family)
    worst = family.levels(found.best[:1], found.gap[:1], found.counts[:, :1])
    ranked = sign * np.repeat(worst.means[:, 0], worst.counts[:, 0])
    if states.sd and criterion is not _selection.relative_regret:  # only the gaps matter
        ranked = ranked - ranked.min() + (states.rates or (0.0,))[0]
    best, rival, *others = (_tidy(mean) + 0.0 for mean in ranked)
    return WorstCase(float(found.values[0]), rival, best, (rival, best, *others))


def corner_states(size: int, states: States) -> tuple[Floats, Floats]:
    """The states from which the search for a rule's size starts: on a grid, all of them."""
    if states.grid:
        return grid_states(states)
    return _PairChart(size, states, mirror=True).state(np.zeros(2), np.arange(2.0))


class _PairChart:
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
        self._smallest, self._largest = gap_range(states)
        if states.sd is None:
            # Far below one success in the whole population, no criterion changes any more.
            self._floor = min(1e-3 / size, 1e-3 * (self._low or 1))
        else:
            self._floor = 1e-3 * min(states.sd / math.sqrt(size), abs(self._low) or math.inf)
            if math.isinf(self._largest):
                self._largest = self._smallest + 60 * states.sd  # the error is 0 by then
        self.gap_points = 9 + int(3 * self._span(self._smallest, self._largest))
        self.inset_points = 9 + int(self._span(self._low, self._high))

    def state(self, gap_place: Array, inset: Array) -> tuple[Floats, Floats]:
        gap = self._between(self._smallest, self._largest, gap_place)
        if self._states.sd is not None:
            return np.full_like(gap, self._low), self._low + gap
        kappa = self._states.kappa or 0
        outer = np.maximum(self._low, kappa - gap / 2)
        inner = np.maximum(outer, np.minimum(self._high - gap, 0.5 - gap / 2))
        low = self._between(outer, inner, inset)
        high = np.minimum(low + gap, self._high)
        if self._mirrored:
            beyond = low < 1 - self._high
            return np.where(beyond, 1 - high, low), np.where(beyond, 1 - low, high)
        return low, high

    def _span(self, start: Numbers, stop: Numbers) -> Floats:
        return np.log1p((stop - start) / (np.abs(start) + self._floor))

    def _between(self, start: Numbers, stop: Numbers, place: Array) -> Floats:
        moved = (np.abs(start) + self._floor) * np.expm1(place * self._span(start, stop))
        return np.where(place == 1, stop, np.minimum(start + moved, stop))


def _tidy(mean: float) -> float:
    """Drops the float noise of a sum such as 0.02 + 0.04."""
    return float(f"{mean:.15g}")


Regret = Callable[[Floats, Floats], Floats]

_GAPS, _LEVELS = 49, 49  # points of the scan
_MOST_LISTED = 12_000  # a grid with no more states is tried in full: a grid of 0.01 has 10,100
# How many of the highest peaks climb, and for how many rounds. A round is one call of the function.
_CLIMBS = ((24, 3), (8, 5), (3, 24))
_COSTLY_PEAKS, _COSTLY_CLIMBS = 8, ((2, 2), (1, 5))
_SMALLEST_STEP = 1e-4  # of the scan's spacing
_DIGITS = 10  # peaks that agree to this many digits are images of one another


def worst_state(
    regret: Regret, states: States, size: int, *, approximate: Regret | None = None
) -> tuple[WorstCase, bool]:
    """The largest of `regret(control, treatment)` over the set, and whether it is approximate.

    `regret` gives NaN past its budget, and without a stand-in the worst case is then NaN too.
    With the stand-in `approximate`, the search uses that. `regret` only refines the highest peaks,
    in at most 8 calls of at most 16 states, so that its own budget bounds the time.
    """
    if math.isinf(gap_range(states)[1]):
        raise InputError(
            "Gaussian regret grows without bound in the gap between the arms, so it has no worst "
            "case. Add max_gap, the largest gap that you find plausible."
        )
    chart = OrderedStates(states, size)
    if approximate is None and (listed := chart.listed(_MOST_LISTED)):
        return _highest(regret(*listed), *listed)
    cheap = approximate or regret
    spacing = np.array([0, 1 / (_GAPS - 1), chart.has_levels / (_LEVELS - 1)])
    places, values = _scan(cheap, chart)
    places, values, finished = _climb(cheap, chart, places, values, spacing, _CLIMBS)
    if approximate is None or not finished:
        return _highest(values if finished else values * np.nan, *chart.at(places))
    for count in (_COSTLY_PEAKS, 1):
        best = places[_ranked(values)[:count]]
        exact = regret(*chart.at(best))
        if not np.isnan(exact).any():
            places, values, _ = _climb(regret, chart, best, exact, spacing / 2, _COSTLY_CLIMBS)
            break
    return _highest(values, *chart.at(places))[0], True


def _scan(regret: Regret, chart: OrderedStates) -> tuple[Floats, Floats]:
    """The places of a lattice that no neighbour tops, and their values."""
    levels = np.linspace(0, 1, _LEVELS if chart.has_levels else 1)
    places = np.stack(np.meshgrid([0, 1], np.linspace(0, 1, _GAPS), levels, indexing="ij"), axis=-1)
    values = regret(*chart.at(places.reshape(-1, 3))).reshape(places.shape[:-1])
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), constant_values=-np.inf)
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(1, 2))
    topped = values < around.max(axis=(3, 4))
    # A narrow ridge often ends at its highest on an edge of the set, so edges have their own peaks.
    topped[:, :, [0, -1]] = (values < around[..., 1].max(axis=3))[:, :, [0, -1]]
    return places[~topped], values[~topped]


def _climb(
    regret: Regret,
    chart: OrderedStates,
    places: Floats,
    values: Floats,
    spacing: Floats,
    climbs: tuple[tuple[int, int], ...],
) -> tuple[Floats, Floats, bool]:
    """Pattern search: a peak moves to its highest neighbour, or else looks half as far.

    It ends early, and says so, at the first NaN.
    """
    if np.isnan(values).any():
        return places, values, False
    moves = np.unique(np.array(list(product([0], [-1, 0, 1], [-1, 0, 1]))) * spacing, axis=0)
    moves = moves[moves.any(axis=1)]
    places, values, steps = places.copy(), values.copy(), np.full(values.size, 0.5)
    for count, rounds in climbs:
        leaders = _ranked(values)[:count]
        for _ in range(rounds):
            active = leaders[steps[leaders] > _SMALLEST_STEP]
            if not active.size:
                break
            around = (places[active, None] + steps[active, None, None] * moves).clip(0, 1)
            heights = regret(*chart.at(around.reshape(-1, 3))).reshape(active.size, -1)
            if np.isnan(heights).any():
                return places, values, False
            rose = heights.max(axis=1) > values[active] + 1e-13 * np.abs(values[active])
            places[active[rose]] = around[rose, heights[rose].argmax(axis=1)]
            values[active[rose]] = heights[rose].max(axis=1)
            steps[active[~rose]] /= 2
    return places, values, True


def _ranked(values: Floats) -> Array:
    """Indices from the highest value down, with only the first of equal values."""
    scale = np.abs(values).max() or 1
    return np.unique(np.round(-values / scale, _DIGITS), return_index=True)[1]


def _highest(values: Floats, control: Floats, treatment: Floats) -> tuple[WorstCase, bool]:
    if np.isnan(values).any():
        return WorstCase(math.nan, math.nan, math.nan), True
    top = _ranked(values)[0]
    return WorstCase(float(values[top]), _tidy(control[top]), _tidy(treatment[top])), False


class DesignWorstCase(NamedTuple):
    regret: float
    means: tuple[float, ...]  # control first
    is_approximate: bool = False


def design_worst_case(like: Population, design: Design, states: States) -> DesignWorstCase | None:
    """Over `states`, in place of the population's own. None where it is not known."""
    if design.is_plain:
        worst = worst_regret(like.size, design.units[0], states, sign=like.sign)
        return DesignWorstCase(worst.value, tuple(worst.means))
    is_posterior = not design.upper[-1] and design.rollout.favours_control
    if like.arms > 2 or (is_posterior and states.sd is not None and states.rates is None):
        return None  # a posterior's regret depends on the level of the means too

    def regret(control: Floats, treatment: Floats, **how: Any) -> Floats:
        means = np.array(np.broadcast_arrays(control, treatment))
        each = SideBySide(means.reshape(2, -1), np.ones(means[0].size))
        return np.reshape(expect(like, [design], states=each, **how)[0].regret, means.shape[1:])

    worst = WorstCase(math.nan, math.nan, math.nan)
    if states.sd is not None or len(design.looks) == 1:
        worst, is_approximate = worst_state(regret, states, like.size)
    if math.isnan(worst.value):
        exact, stand_in = partial(regret, budget=0.25), partial(regret, normal=True, budget=5)
        worst, is_approximate = worst_state(exact, states, like.size, approximate=stand_in)
    if math.isnan(worst.value):
        return None
    return DesignWorstCase(worst.value, (worst.control, worst.treatment), is_approximate)
