"""Averages over every subset of an archived experiment's arms, without listing the subsets.

The arms are taken from best to worst. Each running sum is a polynomial whose c-th coefficient
covers the subsets with c arms so far, as in the recurrence for elementary symmetric polynomials.
Every term is positive, so a small gap keeps its digits.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats
from testroll.exact._many_arms._selection import Averages, OverBudgetError, Table, lots, tables
from testroll.exact._totals import Family

_MOST_PRODUCTS = 4 * 10**8  # of table values, lots and coefficients: about two seconds


class _Experiments(NamedTuple):
    """Those with one number of arms. Each array is (arms, experiments), with the best arm first."""

    means: Floats
    sds: Floats | None
    optional: Array  # False for a control, which every subset holds
    steps: Floats  # how far each arm is behind the one before it
    subsets: int


def archive_averages(
    family: Family,
    units: int,
    means: Floats,
    sds: Floats | None,
    arms_per_experiment: Array,
    arms: int,
    has_control: bool,
    sign: int,
    seen: float = 1,
    *,
    gaps_only: bool = False,
) -> Averages:
    """An episode takes any experiment, then `arms` of its arms in random order.

    `means` lists each experiment's arms in turn. With `has_control`, the first is always control.
    `gaps_only` skips the error, the switch and the tie.
    """
    counts = np.asarray(arms_per_experiment)
    firsts = np.cumsum(counts) - counts
    best, arm_gaps, decided, control_error = 0.0, np.zeros(arms), np.zeros(4), 0.0
    for count in np.unique(counts).tolist():
        index = firsts[counts == count] + np.arange(count)[:, None]
        order = np.argsort(-sign * means[index], axis=0, kind="stable")
        index = np.take_along_axis(index, order, axis=0)
        group = _Experiments(
            means[index],
            sds[index] if sds is not None and not family.is_count else None,
            (order > 0) | (not has_control),
            -sign * np.diff(means[index], axis=0, prepend=means[index[:1]]),
            math.comb(count - has_control, arms - has_control),
        )
        top, gaps = _best_and_gaps(group, arms, has_control, sign)
        best, arm_gaps = best + top, arm_gaps + gaps
        # Each group may use its share of the budget, and some more, as their costs are uneven.
        share = min(1, 0.1 + 2 * index.size / len(means))
        decided += _decided(family, units, group, arms, sign, seen, gaps_only, share)
        by_name = (1 - 1 / arms) * _all_equal(group, arms, has_control)
        decided[1] += by_name
        control_error += (_control_is_worse(group, arms, has_control, sign) + by_name) / len(counts)
    rollout_gap, error, switch, tie = (decided / len(counts)).tolist()
    if not has_control and not math.isnan(switch):
        switch = 1 - 1 / arms
    best, arm_gaps = best / len(counts), arm_gaps / len(counts)
    return Averages(best, arm_gaps, rollout_gap, error, switch, tie, control_error)


def _best_and_gaps(
    group: _Experiments, arms: int, has_control: bool, sign: int
) -> tuple[float, Floats]:
    """Summed over the experiments."""
    behind = np.cumsum(group.steps, axis=0)
    # The best arm is at this place or later if the subset holds no earlier arm.
    optional_left = np.cumsum(group.optional[::-1], axis=0)[::-1]
    control_left = np.cumsum(~group.optional[::-1], axis=0)[::-1] == has_control
    later = scipy.special.binom(optional_left, arms - has_control) * control_left / group.subsets
    best_behind = (group.steps * later).sum()
    others = behind[group.optional].sum() / (len(behind) - has_control)
    gaps = np.full(arms, others - best_behind)
    if has_control:
        gaps[0] = behind[~group.optional].sum() - best_behind
    return float(sign * group.means[0].sum() - best_behind), gaps.clip(min=0)


def _control_is_worse(group: _Experiments, arms: int, has_control: bool, sign: int) -> float:
    """The chance that a subset holds a better arm than its control, summed over the experiments."""
    means, comb = sign * group.means, scipy.special.binom
    no_better = (means[:, None] >= means).sum(axis=1) - 1
    is_worse = 1 - comb(no_better, arms - 1) / comb(len(means) - 1, arms - 1)
    return float(is_worse[~group.optional].sum() if has_control else is_worse.mean(axis=0).sum())


def _all_equal(group: _Experiments, arms: int, has_control: bool) -> float:
    """The chance that a subset's arms are all equal, summed over the experiments."""
    if has_control:
        control = (group.means * ~group.optional).sum(axis=0)
        peers = (group.means == control).sum(axis=0) - 1
    else:  # count each subset at its last arm
        places = np.arange(len(group.steps))[:, None]
        peers = places - np.maximum.accumulate(places * (group.steps > 0), axis=0)
    return float(scipy.special.binom(peers, arms - 1).sum()) / group.subsets


def _decided(
    family: Family,
    units: int,
    group: _Experiments,
    arms: int,
    sign: int,
    seen: float,
    gaps_only: bool,
    share: float,
) -> Floats:
    """The rollout's gap, error, switch and tie, summed over the experiments."""
    count, experiments = group.means.shape
    if units:
        per_value = 20 + (arms + 1) // 2 * min(arms, count - arms + 1)
        budget = share * _MOST_PRODUCTS / per_value
        known = group.means[None] * (seen if group.sds is None else 1)
        parts = tables(family, np.array([units]), known, group.sds, sign, arms=arms, budget=budget)
    else:  # every total is 0
        ones = np.ones((count, experiments, 1))
        parts = iter([Table(np.arange(experiments), ones[0], ones, 0 * ones, can_tie=True)])
    sums = np.array([0, *[math.nan if gaps_only else 0.0] * 3])
    try:
        for table in parts:
            steps, optional = (
                each[:, table.states, None] for each in (group.steps, group.optional)
            )
            for lot, weight in lots(arms, table.can_tie):
                beaten = table.below + lot * table.density
                sums[0] += weight * _loss(table, beaten, steps, optional, arms, by_gap=True)
                if not gaps_only:
                    sums[1] += weight * _loss(table, beaten, steps, optional, arms, by_gap=False)
                    sums[2] += weight * _switch(table, beaten, optional, arms)
            if table.can_tie and not gaps_only:
                sums[3] += _tie(table, optional, arms)
    except OverBudgetError:
        return np.full(4, math.nan)
    return sums / group.subsets


def _polynomials(table: Table, arms: int, count: int) -> Floats:
    """The first is 1, for the empty subset, and the others are 0."""
    polynomials = np.zeros((count, arms + 1, *table.weights.shape))
    polynomials[0, 0] = 1
    return polynomials


def _live(place: int, count: int, arms: int) -> slice:
    """The sizes that a subset can have before this arm, if it is to end with `arms` arms."""
    return slice(max(0, arms - (count - place)), min(place + 1, arms))


def _grow(polynomials: Floats, live: slice, optional: Array, *with_arm: Floats) -> None:
    """Adds the subsets that take an arm to those that may leave it out."""
    if not optional.all():
        polynomials[:, live.start : live.stop + 1] *= optional
    for polynomial, added in zip(polynomials, with_arm, strict=True):
        polynomial[live.start + 1 : live.stop + 1] += added


def _loss(
    table: Table, beaten: Floats, steps: Floats, optional: Array, arms: int, *, by_gap: bool
) -> float:
    """The winner's gap behind the subset's best arm, or else whether it has one."""
    sums = _polynomials(table, arms, 3)
    for place, (mass, loses, step) in enumerate(zip(table.density, beaten, steps, strict=True)):
        live = _live(place, len(steps), arms)
        # Subsets of losers; those times the loss of a winner at this place; those with a winner.
        losers, pending, won = sums[:, live]
        filled = slice(live.start == 0, None)
        if by_gap:
            pending[filled] += step * losers[filled]
        else:
            pending[filled] = np.where(step > 0, losers[filled], pending[filled])
        grown = losers * loses, pending * loses, won * loses + pending * mass
        _grow(sums, live, optional[place], *grown)
    return float((sums[2, arms] * table.weights).sum())


def _switch(table: Table, beaten: Floats, optional: Array, arms: int) -> float:
    sums = _polynomials(table, arms, 2)
    for place, (mass, loses) in enumerate(zip(table.density, beaten, strict=True)):
        live = _live(place, len(beaten), arms)
        losers, won = sums[:, live]
        grown = losers * loses, won * loses + losers * (mass * optional[place])
        _grow(sums, live, optional[place], *grown)
    return float((sums[1, arms] * table.weights).sum())


def _tie(table: Table, optional: Array, arms: int) -> float:
    sums = _polynomials(table, arms, 3)
    for place, (mass, below) in enumerate(zip(table.density, table.below, strict=True)):
        live = _live(place, len(optional), arms)
        none, one, several = sums[:, live]  # how many arms are at the top
        grown = none * below, one * below + none * mass, several * (below + mass) + one * mass
        _grow(sums, live, optional[place], *grown)
    return float((sums[2, arms] * table.weights).sum())
