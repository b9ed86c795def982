"""The largest regret, or other criterion, over a set of states.

Start at `plain_worst_case`, or at `design_worst_case` for any design. Each search scans a chart of
the set, and then refines the highest peaks.

A `least_favourable` population plays the state at which a search finds regret highest, and a replay
searches again. So all three searches must keep their steps. In format 1 the run's hash holds the
digits from `_worst_pair`. In format 2 it holds none, but a state that moves by a millionth changes
about one episode in 10,000, and on a plateau another search would end at another state altogether.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.designs._design import Design
from testroll.exact._charts import LevelChart, LevelStates, OrderedChart, PairChart, level_charts
from testroll.exact._criteria import Criterion, Pair, regret, relative_regret
from testroll.exact._expectation import SideBySide, expect
from testroll.exact._search import climb, grid_peaks, maximise
from testroll.exact._totals import NoExactValueError
from testroll.populations._population import Population
from testroll.populations._states import Grid, States, gap_range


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


class DesignWorstCase(NamedTuple):
    regret: float
    means: tuple[float, ...]  # control first
    is_approximate: bool = False


def check_criterion(criterion: Criterion, states: States) -> None:
    """Raises InputError for a set on which it has no largest value."""
    if criterion is regret and math.isinf(gap_range(states)[1]):
        raise InputError(
            "Gaussian regret grows without bound in the gap between the arms, so it has no worst "
            "case. Add max_gap, the largest gap that you find plausible."
        )
    if criterion is relative_regret and states.sd and (not states.rates or states.rates[0] <= 0):
        raise InputError(
            "relative regret needs a positive welfare. Add rates: [low, high], with low above 0."
        )


def reaches_zero(states: States) -> bool:
    """Whether the set comes arbitrarily close to two Bernoulli rates of 0."""
    narrowed = states.sd or states.grid or states.min_gap or states.kappa
    return not narrowed and (states.rates is None or states.rates[0] == 0)


def plain_worst_case(
    criterion: Criterion, size: int, per_arm: int, states: States, sign: int = 1
) -> WorstCase:
    """Of a plain test. `sign`, -1 where lower is better, matters past two arms."""
    check_criterion(criterion, states)
    if criterion is relative_regret and reaches_zero(states):
        return WorstCase(1 - 1 / states.arms, 0.0, 0.0, (0.0,) * states.arms)
    if states.arms == 2:
        return _worst_pair(criterion, size, per_arm, states)
    covered = LevelStates(states, sign)
    found = peaks(criterion, size, per_arm, covered)
    worst = covered.levels(found.best[:1], found.gap[:1], found.counts[:, :1])
    ranked = sign * np.repeat(worst.means[:, 0], worst.counts[:, 0])
    if states.sd and criterion is not relative_regret:  # only the gaps matter
        ranked = ranked - ranked.min() + (states.rates or (0.0,))[0]
    best, rival, *others = (_tidy(mean) + 0.0 for mean in ranked)
    return WorstCase(float(found.values[0]), rival, best, (rival, best, *others))


def _worst_pair(criterion: Criterion, size: int, pairs: int, states: States) -> WorstCase:
    """Its state has control below treatment."""
    value = partial(criterion, size, pairs)
    # At a given gap the error is largest where the rates are nearest 1/2 (docs/method.md).
    is_central = criterion is regret
    if states.grid:
        low, high = Grid(states).central() if is_central else Grid(states).listed()
        values = value(Pair(low, high, None))
        worst = values.argmax()
        return WorstCase(float(values[worst]), float(low[worst]), float(high[worst]))

    chart = PairChart(size, states, mirror=criterion is not relative_regret)
    has_insets = states.sd is None and not is_central

    def over_insets(gaps: Array, rounds: int = 5) -> tuple[Floats, Floats]:
        def at(insets: Floats) -> Floats:
            return value(chart.at(gaps.reshape(-1, 1), insets))

        if has_insets:
            return maximise(at, gaps.size, chart.inset_points, rounds)
        return np.ones(gaps.size), at(np.ones(1))[:, 0]

    # The gap is outermost. The largest gap is one state at every inset, and the other way round
    # that plateau would hide any peak between two points of the scan.
    rounds = 7 if has_insets else 11
    gap, _ = maximise(lambda gaps: over_insets(gaps)[1][None], 1, chart.gap_points, rounds)
    inset, highest = over_insets(gap, rounds=10)
    state = chart.at(gap, inset)
    low, high = np.append(state.low, state.high)
    return WorstCase(float(highest[0]), _tidy(low), _tidy(high))


def _tidy(mean: float) -> float:
    """Drops the float noise of a sum such as 0.02 + 0.04."""
    return float(f"{mean:.15g}")


class Peaks(NamedTuple):
    """Local maxima of a criterion, the highest first."""

    values: Floats
    best: Floats
    gap: Floats
    counts: Array


def peaks(criterion: Criterion, size: int, rounds: int, covered: LevelStates) -> Peaks:
    """Scans the best mean and the free gap, and climbs every spread's two highest peaks."""
    charts = level_charts(criterion, rounds, covered)
    found = [_peaks_on(chart, criterion, size) for chart in charts]
    values, best, gap, counts = (np.hstack(each) for each in zip(*found, strict=True))
    order = np.argsort(-values, kind="stable")
    return Peaks(values[order], best[order], gap[order], counts[:, order])


def _peaks_on(chart: LevelChart, criterion: Criterion, size: int) -> Peaks:
    covered, rounds = chart.states, chart.rounds
    spreads = covered.spreads(with_closest=criterion not in (regret, relative_regret))
    across = np.ones(1)
    if chart.start < chart.stop:
        across = np.linspace(0, 1, 6 + int(sum(chart.spans) / 1.5))
        across[0] = 1e-3  # the edge is one state at every gap, a plateau that could hide a peak
    along = np.linspace(0, 1, 7 + int(1.5 * chart.gap_scale(chart.best(across))[1].max()))
    scan = np.array(np.meshgrid(across, along, indexing="ij"))
    states = covered.levels(*chart.at(scan.reshape(2, -1)), spreads[..., None])
    way, *cell = grid_peaks(criterion(size, rounds, states).reshape(-1, *scan.shape[1:]), most=2)
    places, counts = scan[:, cell[0], cell[1]], spreads[way].T

    def heights(at: Floats) -> Floats:
        states = covered.levels(*chart.at(at.reshape(2, -1)), counts.repeat(at.shape[2], axis=1))
        return criterion(size, rounds, states).reshape(at.shape[1:])

    steps = np.ones(places.shape) / [[max(len(across) - 1, 2)], [len(along) - 1]]
    places, values, steps = climb(heights, places, steps, rounds=4)
    kept = np.argsort(-values, kind="stable")[:4]  # only the highest climb all the way
    counts = counts[:, kept]
    places, values, _ = climb(heights, places[:, kept], steps[:, kept], rounds=60)
    return Peaks(values, *chart.at(places), counts)


def design_worst_case(like: Population, design: Design, states: States) -> DesignWorstCase | None:
    """Over `states`, in place of the population's own. None where it is not known."""
    if design.is_plain:
        plain = plain_worst_case(regret, like.size, design.units[0], states, like.sign)
        return DesignWorstCase(plain.value, plain.means)
    is_posterior = not design.upper[-1] and design.rollout.favours_control
    if like.arms > 2 or (is_posterior and states.sd is not None and states.rates is None):
        return None  # a posterior's regret depends on the level of the means too
    check_criterion(regret, states)

    def regrets(control: Floats, treatment: Floats, **how: Any) -> Floats:
        each = SideBySide(np.array([control, treatment]), np.ones(len(control)))
        (found,) = expect(like, [design], states=each, **how)
        if np.isnan(found.regret).any():
            raise NoExactValueError
        return np.asarray(found.regret)

    if states.sd is not None or len(design.looks) == 1:
        with suppress(NoExactValueError):
            return worst_state(regrets, states, like.size)
    exact, stand_in = partial(regrets, budget=0.25), partial(regrets, normal=True, budget=5)
    with suppress(NoExactValueError):
        return worst_state(exact, states, like.size, approximate=stand_in)
    return None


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
) -> DesignWorstCase:
    """The largest of `regret(control, treatment)`, which may have many peaks and no symmetry.

    Past its budget, `regret` raises NoExactValueError, which ends a search that has no stand-in.
    With the stand-in `approximate`, the search uses that. `regret` only refines the highest peaks,
    in at most 8 calls of at most 16 states, so that its own budget bounds the time.
    """
    if states.grid and not approximate and 2 * (grid := Grid(states)).counts.sum() <= _MOST_LISTED:
        low, high = grid.listed(with_mirrors=True)
        control, treatment = np.append(low, high), np.append(high, low)
        return _highest(regret(control, treatment), control, treatment)
    chart, cheap = OrderedChart(states, size), approximate or regret
    spacing = np.array([0, 1 / (_GAPS - 1), chart.has_levels / (_LEVELS - 1)])
    places, values = _scan(cheap, chart)
    _pattern_search(cheap, chart, places, values, spacing, _CLIMBS)
    if not approximate:
        return _highest(values, *chart.at(places))
    for count in (_COSTLY_PEAKS, 1):
        best = places[_ranked(values)[:count]]
        try:
            places, values = best, regret(*chart.at(best))
        except NoExactValueError:
            continue
        with suppress(NoExactValueError):  # the peaks then stay where they have got to
            _pattern_search(regret, chart, places, values, spacing / 2, _COSTLY_CLIMBS)
        break
    return _highest(values, *chart.at(places))._replace(is_approximate=True)


def _scan(regret: Regret, chart: OrderedChart) -> tuple[Floats, Floats]:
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


def _pattern_search(
    regret: Regret,
    chart: OrderedChart,
    places: Floats,
    values: Floats,
    spacing: Floats,
    climbs: tuple[tuple[int, int], ...],
) -> None:
    """A peak moves to its highest neighbour, or else looks half as far. That suits a grid too.

    It changes `places` and `values` in place.
    """
    moves = np.unique(np.array(list(product([0], [-1, 0, 1], [-1, 0, 1]))) * spacing, axis=0)
    moves = moves[moves.any(axis=1)]
    steps = np.full(values.size, 0.5)
    for count, rounds in climbs:
        leaders = _ranked(values)[:count]
        for _ in range(rounds):
            active = leaders[steps[leaders] > _SMALLEST_STEP]
            if not active.size:
                break
            around = (places[active, None] + steps[active, None, None] * moves).clip(0, 1)
            heights = regret(*chart.at(around.reshape(-1, 3))).reshape(active.size, -1)
            rose = heights.max(axis=1) > values[active] + 1e-13 * np.abs(values[active])
            places[active[rose]] = around[rose, heights[rose].argmax(axis=1)]
            values[active[rose]] = heights[rose].max(axis=1)
            steps[active[~rose]] /= 2


def _ranked(values: Floats) -> Array:
    """Indices from the highest value down, with only the first of equal values."""
    scale = np.abs(values).max() or 1
    return np.unique(np.round(-values / scale, _DIGITS), return_index=True)[1]


def _highest(values: Floats, control: Floats, treatment: Floats) -> DesignWorstCase:
    top = _ranked(values)[0]
    return DesignWorstCase(float(values[top]), (_tidy(control[top]), _tidy(treatment[top])))
