"""The rules' test sizes, as units on each arm: best in a known population, or in the worst case.

At every state of two arms regret is convex in the test size, which is what makes bisection valid.
For more arms that is not known, so their searches scan the sizes too. They alternate between the
few worst states met so far, which are cheap, and a search of the whole set at the size that those
suggest.
"""

import math
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats, gauss_legendre, normal_density
from testroll._errors import InputError
from testroll.designs._design import plain_design
from testroll.exact._charts import LevelStates, PairChart
from testroll.exact._criteria import (
    Criterion,
    Levels,
    Pair,
    next_round_helps,
    regret,
    relative_regret,
)
from testroll.exact._expectation import Expectation, expect
from testroll.exact._search import (
    convex_minimum,
    first_true,
    global_minimum,
    maximise,
    smallest_best,
)
from testroll.exact._worst_cases import check_criterion, peaks, plain_worst_case, reaches_zero
from testroll.populations._population import Population
from testroll.populations._states import Grid, States, gap_range, noise


def best_per_arm(population: Population) -> int:
    """The plain test with the lowest expected regret. LookupError if a regret is not known."""
    arms, most = population.arms, population.size // population.arms

    @cache
    def expected(per_arm: int) -> Expectation:
        (found,) = expect(population, [plain_design(per_arm, arms)])
        if math.isnan(found.regret):
            raise LookupError(f"no exact regret at a test size of {arms * per_arm:,}")
        return found

    def cost(per_arm: int) -> float:
        return expected(per_arm).regret

    if population.novelty or population.drift or population.outcome.estimates_variance:
        return global_minimum(cost, most, lambda per_arm: expected(per_arm).exploration_cost)
    if arms == 2 and not population.delay:
        # Regret is convex, and no test is best whose exploration costs more than a guess's regret.
        guess = min(2 * math.isqrt(most), most)
        if (explored := expected(guess).exploration_cost) > 0:
            most = math.ceil(min(most, guess * cost(guess) / explored))
        return convex_minimum(cost, 0, most)

    # Convexity is not proved here, so a scan by doubling finds the dip to descend into.
    tried = [0]
    while tried[-1] < most and expected(tried[-1]).exploration_cost < min(map(cost, tried)):
        tried.append(min(most, 2 * tried[-1] or 1))
    lowest = smallest_best(cost, tried)
    dip = convex_minimum(cost, lowest // 2, min(2 * lowest, tried[-1]))
    return smallest_best(cost, [lowest, dip])


class NormalArm(NamedTuple):
    mean: float  # of its prior, signed so that higher is better
    prior_sd: float
    sd: float


def best_unlike_units(size: int, control: NormalArm, treatment: NormalArm) -> tuple[int, int]:
    """A scan on a logarithmic scale, then ever finer grids of whole sizes around its best."""
    scan = np.unique(np.append(0, np.geomspace(1, size, 400).round()))
    axes, best = [scan, scan], np.full(2, -1.0)
    while True:
        first, second = np.meshgrid(*axes, indexing="ij")
        gains = np.where(first + second <= size, _gain(size, first, second, control, treatment), -1)
        found = np.array([first.flat[gains.argmax()], second.flat[gains.argmax()]])
        steps = [
            np.diff(axis)[min(axis.searchsorted(n), len(axis) - 2)]
            for axis, n in zip(axes, found, strict=True)
        ]
        if max(steps) == 1 and (found == best).all():
            return int(found[0]), int(found[1])
        best = found
        axes = [
            np.unique((n + np.arange(-12, 13) * max(1, step // 4)).clip(0, size))
            for n, step in zip(found, steps, strict=True)
        ]


def _gain(
    size: int, first: Array, second: Array, control: NormalArm, treatment: NormalArm
) -> Floats:
    """Expected welfare, beyond that of giving everyone the arm with the better prior mean."""
    lead = abs(treatment.mean - control.mean)
    # The standard deviation, before the test, of the difference of the posterior means.
    spread = np.sqrt(
        sum(
            arm.prior_sd**2 * units / (units + (arm.sd / arm.prior_sd) ** 2)
            for arm, units in ((control, first), (treatment, second))
        )
    )
    z = np.minimum(lead / np.maximum(spread, 1e-150), 40)
    learnt = spread * (normal_density(z) - z * scipy.special.ndtr(-z))
    trailing = first if treatment.mean > control.mean else second
    return (size - first - second) * learnt - trailing * lead


@lru_cache(maxsize=1024)
def minimax_regret_per_arm(
    size: int, states: States, *, relative: bool = False, sign: int = 1
) -> int:
    """`sign`, -1 where lower is better, matters past two arms. Relative regret needs it to be 1."""
    if relative and reaches_zero(states):
        raise InputError(
            f"where {'both' if states.arms == 2 else 'all'} rates can be near 0, the worst "
            f"relative regret is {states.arms - 1}/{states.arms} at every test size. "
            "Add rates: [low, high], with low above 0."
        )
    criterion = relative_regret if relative else regret
    check_criterion(criterion, states)
    if states.arms > 2:
        return minimax_rounds(criterion, size, LevelStates(states, 1 if relative else sign))
    worst = cache(lambda pairs: plain_worst_case(criterion, size, pairs, states))

    def enough(pairs: int) -> bool:
        # If a pair helps at the worst state, every smaller test does worse; if not, every larger.
        state = Pair(worst(pairs).control, worst(pairs).treatment, noise(states))
        return bool(next_round_helps(size, pairs, state) <= 0)

    found = first_true(enough, 0, size // 2)
    return smallest_best(lambda pairs: worst(pairs).value, [max(found - 1, 0), found])


@lru_cache(maxsize=1024)
def marginal_benefit_per_arm(size: int, states: States, *, sign: int = 1) -> int:
    """The largest of the states' own best sizes."""
    if states.sd is not None:
        return _gaussian_rounds(size, states.arms, *(gap / states.sd for gap in gap_range(states)))
    if states.arms > 2:
        return _marginal_benefit_rounds(size, LevelStates(states, sign))
    corners = PairChart(size, states, mirror=True).at(np.zeros(2), np.arange(2.0))
    low, high = np.array(Grid(states).listed() if states.grid else (corners.low, corners.high))
    # The closest arms nearly always want the largest test, so the rest need only one look.
    closest = high - low <= 1.5 * (high - low).min()
    pairs = _largest_own_best(size, 0, low[closest], high[closest])
    pairs = _largest_own_best(size, pairs, low, high)
    while pairs < size // 2 and not states.grid:
        worst = plain_worst_case(next_round_helps, size, pairs, states)
        if worst.value <= 0:
            break
        low, high = np.array([[worst.control], [worst.treatment]])
        pairs = _largest_own_best(size, pairs + 1, low, high)
    return pairs


def thirds_per_arm(size: int, arms: int = 2) -> int:
    return -(-size // (3 * arms))


def _largest_own_best(size: int, start: int, low: Array, high: Array) -> int:
    def enough(pairs: int) -> bool:
        nonlocal low, high
        wanting = next_round_helps(size, pairs, Pair(low, high, None)) > 0
        if not wanting.any():
            return True
        low, high = low[wanting], high[wanting]  # the others are content at every larger size
        return False

    if start < size // 2 and not enough(start):
        return first_true(enough, start + 1, size // 2)
    return start


_SCORES = np.arange(-9, 9, 0.125)
_SAME = 1e-11  # a search that raises the worst value by a smaller share has found nothing new


class _WorstSoFar:
    """States of the set that have been worst at some size."""

    def __init__(self, criterion: Criterion, size: int, covered: LevelStates) -> None:
        self._peaks, self._covered = partial(peaks, criterion, size, covered=covered), covered
        self._states = np.empty((7, 0))  # the rounds searched, best mean, gap and four counts

    def search(self, rounds: int) -> None:
        values, best, gap, counts = self._peaks(rounds)
        # Copies of a peak would only slow the bound down.
        is_kept = np.abs(np.diff(values, prepend=np.inf)) > 1e-9 * np.abs(values)
        found = np.vstack([np.full(len(gap), rounds), best, gap, counts])
        self._states = np.hstack([self._states, found[:, is_kept]])

    def at(self, rounds: int) -> Levels:
        """Each as it was, and with its gap shrunk like the standard error, which follows a peak."""
        searched, best, gap, *counts = self._states
        gaps = np.append(gap, gap * np.sqrt((searched + 1) / (rounds + 1)))
        return self._covered.levels(np.tile(best, 2), gaps, np.tile(counts, 2).astype(int))


def minimax_rounds(criterion: Criterion, size: int, covered: LevelStates) -> int:
    """The known states bound the worst value from below, and equal it at each size searched.

    So a searched size at which that bound is lowest is the best of all.
    """
    most, known = size // covered.arms, _WorstSoFar(criterion, size, covered)

    @cache
    def bound(rounds: int) -> float:
        return float(criterion(size, rounds, known.at(rounds)).max())

    def exploration(rounds: int) -> float:
        at = known.at(rounds)
        per_unit = size * at.means[0] if criterion is relative_regret else 1
        return float((rounds * at.round_cost / per_unit).max())

    def search(rounds: int) -> None:
        known.search(rounds)
        searched.add(rounds)
        bound.cache_clear()

    searched: set[int] = set()
    search(min(round(size ** (2 / 3) / covered.arms), most))
    while True:
        rounds = convex_minimum(bound, 0, most)
        if rounds not in searched:
            before = bound(rounds)
            search(rounds)
            if bound(rounds) > before * (1 + _SAME):
                continue
        other = global_minimum(bound, most, exploration)
        if other in searched or bound(other) > bound(rounds) * (1 - _SAME):
            return smallest_best(bound, [rounds, other])
        search(other)


def _marginal_benefit_rounds(size: int, covered: LevelStates) -> int:
    """The first size at which no state gains from one more round."""
    most, known = size // covered.arms, _WorstSoFar(next_round_helps, size, covered)
    rounds = 0
    if not covered.smallest and (covered.low in (0, -1) or covered.high in (0, 1)):
        # In the limit of rare events (or rare failures) the best test is half of the units.
        rounds = -((covered.arms - size) // (2 * covered.arms))
    known.search(max(rounds, most // 3))

    def is_enough(rounds: int) -> bool:
        return bool(next_round_helps(size, rounds, known.at(rounds)).max() <= 0)

    while rounds < most:
        # Short steps, since a bisection could pass the first such size.
        stop = rounds
        while stop < most and not is_enough(stop):
            rounds, stop = stop + 1, min(stop + 1 + stop // 4, most)
        rounds = first_true(is_enough, rounds, stop)
        if rounds == most:
            break
        known.search(rounds)
        if is_enough(rounds):
            break
    return rounds


def _gaussian_rounds(size: int, arms: int, smallest: float, largest: float) -> int:
    """The same for the continuous ratio, with the range of gaps in standard deviations."""
    if arms == 2 and not smallest:
        return thirds_per_arm(size)
    peak, share = _binding_gap(arms) if arms > 2 else (0.0, 1 / 3)

    def is_enough(rounds: int) -> bool:
        gap = min(max(peak, smallest * math.sqrt(rounds)), largest * math.sqrt(rounds))
        return bool(rounds * arms >= size * _own_share(arms, np.array(gap)))

    return first_true(is_enough, 1, math.ceil(share * size / arms))


@lru_cache
def _binding_gap(arms: int) -> tuple[float, float]:
    """The gap, in one arm's standard errors, that wants the largest share; and that share."""
    place, share = maximise(lambda at: _own_share(arms, 3 * at), rows=1, points=16, rounds=12)
    return 3 * float(place[0]), float(share[0])


def _own_share(arms: int, gap: Floats) -> Floats:
    """The share at which the continuous ratio is 1, if all rivals are `gap` errors behind.

    With c the chance of picking the best arm, the rollout has 2 (c - 1/K) / (gap c') units for each
    test unit. The mean of c' from 0 to the gap gives c - 1/K without a subtraction.
    """
    nodes, weights = gauss_legendre(40)
    gap = gap.clip(max=20)  # the share is below 1e-40 by then
    shifts = gap[..., None] * np.append(nodes, 1)
    # c' integrates two normal densities, whose product is centred halfway across the gap.
    rivals = _SCORES + shifts[..., None] / 2
    terms = np.exp(-(_SCORES**2)) * scipy.special.ndtr(rivals) ** (arms - 2)
    slopes = terms.sum(axis=-1) * np.exp(-(shifts**2) / 4)
    return slopes[..., -1] / (slopes[..., -1] + 2 * (slopes[..., :-1] * weights).sum(axis=-1))
