"""The test sizes that guard against a worst case of more than two arms, as numbers of rounds.

Each alternates between the few worst states met so far, which are cheap, and a search of the whole
set at the size that they suggest. Regret is not known to be convex in the size, so each also
scans the smaller sizes before it settles.
"""

import math
from functools import cache, lru_cache

import numpy as np
import scipy

from testroll._arrays import Floats
from testroll.exact._many_arms._levels import Levels, relative_regret
from testroll.exact._search import (
    convex_minimum,
    first_true,
    global_minimum,
    maximise,
    smallest_best,
)
from testroll.exact._worst_cases._worst_levels import Criterion, Family, Peaks, excess, peaks

_SCORES = np.arange(-9, 9, 0.125)
_SAME = 1e-11  # a search that raises the worst value by a smaller share has found nothing new


class _Known:
    """States of the set that have been worst at some size."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._best, self._gap, self._rounds = np.empty((3, 0))
        self._counts = np.empty((4, 0), int)

    def add(self, rounds: int, found: Peaks) -> None:
        # Copies of a peak would only slow the bound down.
        is_kept = np.abs(np.diff(found.values, prepend=np.inf)) > 1e-9 * np.abs(found.values)
        found = Peaks(*(each[..., is_kept] for each in found))
        self._best, self._gap = np.append(self._best, found.best), np.append(self._gap, found.gap)
        self._rounds = np.append(self._rounds, np.full(len(found.gap), rounds))
        self._counts = np.hstack([self._counts, found.counts])

    def at(self, rounds: int) -> Levels:
        """Each as it was, and with its gap shrunk like the standard error, which follows a peak."""
        followed = self._gap * np.sqrt((self._rounds + 1) / (rounds + 1))
        gaps = np.append(self._gap, followed)
        return self._family.levels(np.tile(self._best, 2), gaps, np.tile(self._counts, 2))


def minimax_rounds(criterion: Criterion, size: int, family: Family) -> int:
    """The known states bound the worst value from below, and equal it at each size searched.

    So a searched size at which that bound is lowest is the best of all.
    """
    most, known = size // family.arms, _Known(family)

    @cache
    def bound(rounds: int) -> float:
        return float(criterion(size, rounds, known.at(rounds)).max())

    def exploration(rounds: int) -> float:
        at = known.at(rounds)
        per_unit = size * at.means[0] if criterion is relative_regret else 1
        return float((rounds * at.round_cost / per_unit).max())

    def search(rounds: int) -> None:
        known.add(rounds, peaks(criterion, size, rounds, family))
        searched.add(rounds)
        bound.cache_clear()

    searched: set[int] = set()
    search(min(round(size ** (2 / 3) / family.arms), most))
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


def marginal_benefit_rounds(size: int, family: Family) -> int:
    """The first size at which no state gains from one more round."""
    most, known = size // family.arms, _Known(family)
    rounds = 0
    if not family.smallest and (family.low in (0, -1) or family.high in (0, 1)):
        # In the limit of rare events (or rare failures) the best test is half of the units.
        rounds = -((family.arms - size) // (2 * family.arms))
    start = max(rounds, most // 3)
    known.add(start, peaks(excess, size, start, family))

    def is_enough(rounds: int) -> bool:
        return bool(excess(size, rounds, known.at(rounds)).max() <= 0)

    while rounds < most:
        # Short steps, since a bisection could pass the first such size.
        stop = rounds
        while stop < most and not is_enough(stop):
            rounds, stop = stop + 1, min(stop + 1 + stop // 4, most)
        rounds = first_true(is_enough, rounds, stop)
        if rounds == most:
            break
        known.add(rounds, peaks(excess, size, rounds, family))
        if is_enough(rounds):
            break
    return rounds


def gaussian_rounds(size: int, arms: int, smallest: float, largest: float) -> int:
    """The same for the continuous ratio, with the range of gaps in standard deviations."""
    peak, share = binding_gap(arms)

    def is_enough(rounds: int) -> bool:
        gap = min(max(peak, smallest * math.sqrt(rounds)), largest * math.sqrt(rounds))
        return bool(rounds * arms >= size * _own_share(arms, np.array(gap)))

    return first_true(is_enough, 1, math.ceil(share * size / arms))


@lru_cache
def binding_gap(arms: int) -> tuple[float, float]:
    """The gap, in one arm's standard errors, that wants the largest share; and that share."""
    place, share = maximise(lambda at: _own_share(arms, 3 * at), rows=1, points=16, rounds=12)
    return 3 * float(place[0]), float(share[0])


def _own_share(arms: int, gap: Floats) -> Floats:
    """The share at which the continuous ratio is 1, if all rivals are `gap` errors behind.

    With c the chance of picking the best arm, the rollout has 2 (c - 1/K) / (gap c') units for each
    test unit. The mean of c' from 0 to the gap gives c - 1/K without a subtraction.
    """
    nodes, weights = np.polynomial.legendre.leggauss(40)
    gap = gap.clip(max=20)  # the share is below 1e-40 by then
    shifts = gap[..., None] * np.append((nodes + 1) / 2, 1)
    # c' integrates two normal densities, whose product is centred halfway across the gap.
    rivals = _SCORES + shifts[..., None] / 2
    terms = np.exp(-(_SCORES**2)) * scipy.special.ndtr(rivals) ** (arms - 2)
    slopes = terms.sum(axis=-1) * np.exp(-(shifts**2) / 4)
    return slopes[..., -1] / (slopes[..., -1] + (slopes[..., :-1] * weights).sum(axis=-1))
