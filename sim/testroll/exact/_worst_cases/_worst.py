"""Global maxima over a set of states."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll._errors import InputError
from testroll.exact._many_arms import _levels
from testroll.exact._search import maximise
from testroll.exact._two_arms import _formulas
from testroll.exact._worst_cases import _worst_levels
from testroll.populations._states import States, gap_range, grid_states, noise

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
        return _search_levels(_levels.regret, size, pairs, states, sign)
    # At a given gap the error is largest where the rates are nearest 1/2 (docs/method.md).
    return search(_formulas.regret, size, pairs, states, central_only=True)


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
        return _search_levels(_levels.relative_regret, size, pairs, states, 1)
    return search(_formulas.relative_regret, size, pairs, states)


def worst_marginal_ratio(size: int, pairs: int, states: States, *, sign: int = 1) -> WorstCase:
    if states.arms * (pairs + 1) > size:
        step = "pair" if states.arms == 2 else "unit on each arm"
        raise InputError(f"the marginal ratio needs room for one more {step}. Use a smaller test.")
    if states.arms > 2:
        return _search_levels(_levels.marginal_ratio, size, pairs, states, sign)
    return search(_formulas.marginal_ratio, size, pairs, states)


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

    chart = _PairChart(size, states, mirror=criterion is not _formulas.relative_regret)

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
    criterion: _worst_levels.Criterion, size: int, rounds: int, states: States, sign: int
) -> WorstCase:
    family = _worst_levels.Family(states, sign)
    found = _worst_levels.peaks(criterion, size, rounds, family)
    worst = family.levels(found.best[:1], found.gap[:1], found.counts[:, :1])
    ranked = sign * np.repeat(worst.means[:, 0], worst.counts[:, 0])
    if states.sd and criterion is not _levels.relative_regret:  # only the gaps matter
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
