"""Averages over every subset of an archived experiment's arms, without listing the subsets.

The arms are taken from best to worst. Each running sum is a polynomial whose c-th coefficient
covers the subsets with c arms so far, as in the recurrence for elementary symmetric polynomials.
Every term is positive, so a small gap keeps its digits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats
from testroll.exact._many_arms._selection import Averages, Table, lots, tables
from testroll.exact._totals import Family, Phases
from testroll.populations._archive import PastExperiments

_MOST_PRODUCTS = 4 * 10**8  # of table values, lots and coefficients: about two seconds


class _Experiments(NamedTuple):
    """Those with one number of arms. Each array is (arms, experiments), with the best arm first."""

    means: Floats  # times the sign
    optional: Array  # False for a control, which every subset holds
    steps: Floats  # how far each arm is behind the one before it
    arms: int  # in a subset


def archive_averages(
    family: Family, units: int, archive: PastExperiments, sign: int, seen: float, gaps_only: bool
) -> Averages:
    """Of a plain test with `units` on each arm. `gaps_only` skips the error, switch and tie."""
    means, sds, counts = archive.past.means, archive.past.sds, archive.past.arms
    arms, has_control = archive.arms, archive.past.has_control
    untested, decided = np.zeros(5), np.zeros(4)
    for count in np.unique(counts).tolist():
        index = archive.past.starts[counts == count] + np.arange(count)[:, None]
        order = np.argsort(-sign * means[index], axis=0, kind="stable")
        index = np.take_along_axis(index, order, axis=0)
        ranked, subsets = sign * means[index], math.comb(count - has_control, arms - has_control)
        steps = -np.diff(ranked, axis=0, prepend=ranked[:1])
        group = _Experiments(ranked, (order > 0) | (not has_control), steps, arms)
        untested += _untested(group, has_control) / len(counts)

        # Each group may use its share of the budget, and some more, as their costs are uneven.
        share = min(1, 0.1 + 2 * index.size / len(means))
        budget = share * _MOST_PRODUCTS / (20 + (arms + 1) // 2 * min(arms, count - arms + 1))
        spreads = None if sds is None or family.is_count else sds[index]
        known = Phases(family, means[None, index] * (seen if spreads is None else 1), spreads)
        for table in tables(known, np.array([units]), sign, arms, budget):
            decided += _decided(table, group, gaps_only) / subsets / len(counts)
    best, control_gap, treatment_gap, control_is_worse, all_equal = untested.tolist()
    rollout_gap, error, switch, tie = decided.tolist()
    gaps = np.array([control_gap, *[treatment_gap] * (arms - 1)])
    by_name = (1 - 1 / arms) * all_equal  # of arms all equal, one is named the best
    switch = switch if has_control else 1 - 1 / arms
    return Averages(
        best, gaps, rollout_gap, error + by_name, switch, tie, control_is_worse + by_name
    )


def _untested(group: _Experiments, has_control: bool) -> Floats:
    """What needs no test, summed over the experiments.

    That is the best mean, control's gap, a treatment's gap, and the chances that control is not
    best and that all arms are equal. Where no control is named, each arm takes that part as often.
    """
    means, optional, steps, arms = group
    rivals = len(means) - 1

    def all_among(some: Array) -> Floats:
        """The chance that a subset's treatments are all among so many of control's rivals."""
        return scipy.special.binom(some, arms - 1) / scipy.special.binom(rivals, arms - 1)

    is_control = 1.0 * ~optional if has_control else np.full(means.shape, 1 / len(means))
    # A step adds to control's gap if control comes after it, and some treatment before it.
    is_after = np.cumsum(is_control[::-1], axis=0)[::-1]
    gap = (steps * is_after * (1 - all_among(np.arange(rivals, -1, -1)))[:, None]).sum()
    behind = np.cumsum(steps, axis=0)
    lead = has_control * (behind[optional].sum() / rivals - behind[~optional].sum())
    is_worse = 1 - all_among((means[:, None] >= means).sum(axis=1) - 1)
    all_equal = all_among((means[:, None] == means).sum(axis=1) - 1)
    mean, *chances = (is_control * [means, is_worse, all_equal]).sum(axis=(1, 2))
    return np.array([mean + gap, gap, max(gap + lead, 0), *chances])


def _decided(table: Table, group: _Experiments, gaps_only: bool) -> Floats:
    """The rollout's gap, error, switch and tie, summed over the experiments and their subsets."""
    gap = 0.0
    error = switch = tie = math.nan if gaps_only else 0.0
    for lot, weight in lots(group.arms, table.can_tie):
        beaten = table.below + lot * table.density
        gap += weight * _loss(table, group, beaten, by_gap=True)
        if not gaps_only:
            error += weight * _loss(table, group, beaten, by_gap=False)
        if not gaps_only and not group.optional.all():
            switch += weight * _switch(table, group, beaten)
    if table.can_tie and not gaps_only:
        tie = _tie(table, group)
    return np.array([gap, error, switch, tie])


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
