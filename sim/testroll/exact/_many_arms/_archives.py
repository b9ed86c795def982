"""Averages over every subset of an archived experiment's arms, without listing the subsets.

The arms are taken from best to worst. Each running sum is a polynomial whose c-th coefficient
covers the subsets with c arms so far, as in the recurrence for elementary symmetric polynomials.
Every term is positive, so a small gap keeps its digits.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats
from testroll.exact._many_arms._selection import Averages, Table, lots, tables
from testroll.exact._totals import Family
from testroll.populations._archive import PastExperiments

_MOST_PRODUCTS = 4 * 10**8  # of table values, lots and coefficients: about two seconds


class _Experiments(NamedTuple):
    """Those with one number of arms. Each array is (arms, experiments), with the best arm first."""

    means: Floats  # times the sign
    optional: Array  # False for a control, which every subset holds
    steps: Floats  # how far each arm is behind the one before it
    subsets: int
    arms: int  # in a subset


def archive_averages(
    family: Family, units: int, archive: PastExperiments, sign: int, seen: float, gaps_only: bool
) -> Averages:
    """Of a plain test with `units` on each arm. `gaps_only` skips the error, switch and tie."""
    means, sds, counts = archive.arm_means, archive.arm_sds, archive.arm_counts
    arms, has_control = archive.arms, archive.has_control
    firsts = np.cumsum(counts) - counts
    sums = np.zeros(6 + arms)
    for count in np.unique(counts).tolist():
        index = firsts[counts == count] + np.arange(count)[:, None]
        order = np.argsort(-sign * means[index], axis=0, kind="stable")
        index = np.take_along_axis(index, order, axis=0)
        ranked, subsets = sign * means[index], math.comb(count - has_control, arms - has_control)
        steps = -np.diff(ranked, axis=0, prepend=ranked[:1])
        group = _Experiments(ranked, (order > 0) | (not has_control), steps, subsets, arms)

        # Each group may use its share of the budget, and some more, as their costs are uneven.
        share = min(1, 0.1 + 2 * index.size / len(means))
        budget = share * _MOST_PRODUCTS / (20 + (arms + 1) // 2 * min(arms, count - arms + 1))
        spreads = None if sds is None or family.is_count else sds[index]
        known = means[None, index] * (seen if spreads is None else 1)
        parts = tables(family, np.array([units]), known, spreads, sign, arms=arms, budget=budget)
        by_name = (1 - 1 / arms) * _all_equal(group, has_control)
        decided = _decided(parts, group, gaps_only) + np.array([0, by_name, 0, 0])
        control_error = _control_is_worse(group, has_control) + by_name
        sums += np.hstack([decided, control_error, *_best_and_gaps(group, has_control)])
    rollout_gap, error, switch, tie, control_error, best, *arm_gaps = (sums / len(counts)).tolist()
    if not has_control and not math.isnan(switch):
        switch = 1 - 1 / arms
    return Averages(best, np.array(arm_gaps), rollout_gap, error, switch, tie, control_error)


def _best_and_gaps(group: _Experiments, has_control: bool) -> tuple[float, Floats]:
    """Summed over the experiments."""
    behind, arms = np.cumsum(group.steps, axis=0), group.arms
    # The best arm is at this place or later if the subset holds no earlier arm.
    optional_left = np.cumsum(group.optional[::-1], axis=0)[::-1]
    control_left = np.cumsum(~group.optional[::-1], axis=0)[::-1] == has_control
    later = scipy.special.binom(optional_left, arms - has_control) * control_left / group.subsets
    best_behind = (group.steps * later).sum()
    others = behind[group.optional].sum() / (len(behind) - has_control)
    gaps = np.full(arms, others - best_behind)
    if has_control:
        gaps[0] = behind[~group.optional].sum() - best_behind
    return float(group.means[0].sum() - best_behind), gaps.clip(min=0)


def _control_is_worse(group: _Experiments, has_control: bool) -> float:
    """The chance that a subset holds a better arm than its control, summed over the experiments."""
    means, arms, comb = group.means, group.arms, scipy.special.binom
    no_better = (means[:, None] >= means).sum(axis=1) - 1
    is_worse = 1 - comb(no_better, arms - 1) / comb(len(means) - 1, arms - 1)
    return float(is_worse[~group.optional].sum() if has_control else is_worse.mean(axis=0).sum())


def _all_equal(group: _Experiments, has_control: bool) -> float:
    """The chance that a subset's arms are all equal, summed over the experiments."""
    if has_control:
        control = (group.means * ~group.optional).sum(axis=0)
        peers = (group.means == control).sum(axis=0) - 1
    else:  # count each subset at its last arm
        places = np.arange(len(group.steps))[:, None]
        peers = places - np.maximum.accumulate(places * (group.steps > 0), axis=0)
    return float(scipy.special.binom(peers, group.arms - 1).sum()) / group.subsets


def _decided(parts: Iterator[Table], group: _Experiments, gaps_only: bool) -> Floats:
    """The rollout's gap, error, switch and tie, summed over the experiments."""
    sums = np.array([0, *[math.nan if gaps_only else 0.0] * 3])
    try:
        for table in parts:
            for lot, weight in lots(group.arms, table.can_tie):
                beaten = table.below + lot * table.density
                sums[0] += weight * _loss(table, group, beaten, by_gap=True)
                if not gaps_only:
                    sums[1] += weight * _loss(table, group, beaten, by_gap=False)
                    sums[2] += weight * _switch(table, group, beaten)
            if table.can_tie and not gaps_only:
                sums[3] += _tie(table, group)
    except MemoryError:
        return np.full(4, math.nan)
    return sums / group.subsets


def _over_subsets(
    table: Table, group: _Experiments, count: int, take: Callable[..., tuple[Floats, ...]]
) -> float:
    """The last of `count` running sums, over the whole subsets and over the table's totals.

    `take(place, *sums)` gives the sums of the subsets that take the arm at this place, from theirs
    before it. The first sum starts at 1, for the empty subset, and the others at 0.
    """
    arms, sums = group.arms, np.zeros((count, group.arms + 1, *table.weights.shape))
    sums[0, 0] = 1
    for place, optional in enumerate(group.optional[:, table.states, None]):
        # The sizes that a subset can have before this arm, if it is to end with `arms` arms.
        start, stop = max(0, arms - (len(group.steps) - place)), min(place + 1, arms)
        grown = take(place, *sums[:, start:stop])
        if not optional.all():
            sums[:, start : stop + 1] *= optional
        for running, added in zip(sums, grown, strict=True):
            running[start + 1 : stop + 1] += added
    return float((sums[-1, arms] * table.weights).sum())


def _loss(table: Table, group: _Experiments, beaten: Floats, *, by_gap: bool) -> float:
    """The winner's gap behind the subset's best arm, or else whether it has one."""

    def take(place: int, losers: Floats, pending: Floats, won: Floats) -> tuple[Floats, ...]:
        """Subsets of losers; those times the loss of a winner here; and those with a winner."""
        step, loses = group.steps[place, table.states, None], beaten[place]
        filled = slice(place + group.arms <= len(beaten), None)  # all but the empty subset
        if by_gap:
            pending[filled] += step * losers[filled]
        else:
            pending[filled] = np.where(step > 0, losers[filled], pending[filled])
        return losers * loses, pending * loses, won * loses + pending * table.density[place]

    return _over_subsets(table, group, 3, take)


def _switch(table: Table, group: _Experiments, beaten: Floats) -> float:
    def take(place: int, losers: Floats, won: Floats) -> tuple[Floats, ...]:
        as_treatment = table.density[place] * group.optional[place, table.states, None]
        return losers * beaten[place], won * beaten[place] + losers * as_treatment

    return _over_subsets(table, group, 2, take)


def _tie(table: Table, group: _Experiments) -> float:
    def take(place: int, none: Floats, one: Floats, several: Floats) -> tuple[Floats, ...]:
        """By how many of a subset's arms are at the top."""
        mass, below = table.density[place], table.below[place]
        return none * below, one * below + none * mass, several * (below + mass) + one * mass

    return _over_subsets(table, group, 3, take)
