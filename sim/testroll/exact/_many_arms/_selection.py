"""Which arm a test rolls out: the best test mean wins, and ties go by lot."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.exact import _lattice
from testroll.exact._many_arms._tables import OverBudgetError, Table, lots, tables
from testroll.exact._totals import BINOMIAL, NORMAL, Family

_MOST_PRODUCTS = 2 * 10**8  # of table values and lots: about two seconds
_MOST_LOGGED_VALUES = 2**24  # over all arms: about two seconds and 500 MB
_POINTS_AT_ONCE = 2**14


class Selection(NamedTuple):
    """NaN past the budget."""

    chances: Floats  # (arms, states): of being rolled out
    tie: Floats  # (states,): the chance that the top total is shared


class Averages(NamedTuple):
    """Expectations over the states. A figure that was skipped or is past the budget is NaN."""

    best: float  # the best arm's mean, times the sign
    arm_gaps: Floats  # how far each arm is behind the best
    rollout_gap: float  # how far the rolled-out arm is
    error: float  # the chance that it is not a best arm; of arms all equal, one is named best
    switch: float  # the chance that it is not control
    tie: float
    control_error: float  # the error of keeping control, whatever the test shows


def selection(
    family: Family,
    units: Array,
    means: Floats,
    sds: Floats | None,
    sign: int,
    *,
    budget: float = _MOST_PRODUCTS,
) -> Selection:
    """Every arm has `units[p]` test units whose mean is `means[p, arm, state]`.

    `sds[arm, state]` is for Gaussian outcomes, and `sign` is -1 where lower is better.
    """
    _, arms, states = means.shape
    if not units.any():
        return _by_lot(arms, states)
    units, means = units[units > 0], means[units > 0]
    sds = None if family.is_count else sds
    found = Selection(np.zeros((arms, states)), np.zeros(states))
    values = budget / (6 + arms / 2)  # a value costs as much to tabulate as six lots do
    try:
        for table in tables(family, units, means, sds, sign, arms=arms, budget=values):
            np.add.at(found.chances.T, table.states, wins(table).T)
            np.add.at(found.tie, table.states, shared_top(table))
    except OverBudgetError:
        return _unknown(arms, states)
    return Selection(found.chances / found.chances.sum(axis=0), found.tie.clip(max=1))


def logged_selection(arms: Sequence[tuple[Array, Floats]], units: int, sign: int) -> Selection:
    """One state, in which each arm draws `units` times from its whole `values`, by `chances`."""
    if not units:
        return _by_lot(len(arms), 1)
    terms = [_lattice.Term(sign * values, chances, units) for values, chances in arms]
    try:
        stride, mass, below = _lattice.highest_sums(terms, _MOST_LOGGED_VALUES)
    except MemoryError:
        return _unknown(len(arms), 1)
    chances, tie = np.zeros((len(arms), 1)), np.zeros(1)
    for start in range(0, mass.shape[1], _POINTS_AT_ONCE):
        part = np.s_[:, None, start : start + _POINTS_AT_ONCE]
        table = Table(np.zeros(1, int), np.full((1, 1), stride), mass[part], below[part], True)
        chances += wins(table)
        tie += shared_top(table)
    chances = chances.clip(min=0)
    return Selection(chances / chances.sum(), tie.clip(0, 1))


def wins(table: Table) -> Floats:
    """Each arm's chance of winning at a total in each row."""
    total = np.zeros(table.density.shape)
    for lot, weight in lots(len(total), table.can_tie):
        total += weight * product_of_others(table.below + lot * table.density)
    return np.einsum("krx,krx,rx->kr", total, table.density, table.weights)


def shared_top(table: Table) -> Floats:
    """The chance that two or more arms share the top, at a total in each row."""
    if not table.can_tie:
        return np.zeros(len(table.states))
    none, one, several = table.below[0], table.density[0], np.zeros(table.below.shape[1:])
    for mass, below in zip(table.density[1:], table.below[1:], strict=True):
        several = several * (below + mass) + one * mass
        one, none = one * below + none * mass, none * below
    return (several * table.weights).sum(axis=1)


def product_of_others(factors: Floats) -> Floats:
    """Along the first axis, and without dividing, since a factor may be 0."""
    products = np.ones(factors.shape)
    for k in range(1, len(factors)):
        products[k] = products[k - 1] * factors[k - 1]
    later = factors[-1]
    for k in range(len(factors) - 2, -1, -1):
        products[k] *= later
        later = later * factors[k]
    return products


def _by_lot(arms: int, states: int) -> Selection:
    return Selection(np.full((arms, states), 1 / arms), np.ones(states))


def _unknown(arms: int, states: int) -> Selection:
    return Selection(np.full((arms, states), math.nan), np.full(states, math.nan))


# Past this many rounds, the change over one round is lost in rounding: take it over several.
_ROUNDS_PER_STEP = 30_000


class Levels(NamedTuple):
    """States in which `counts[..., level, state]` arms have the mean `means[level, state]`.

    The means are multiplied by `sign`, and the first is the best. Leading axes of `counts` hold
    other ways to spread the arms over the same means, which cost little more than one.
    """

    means: Floats
    counts: Array
    sds: Floats | None
    sign: int

    @property
    def arms(self) -> int:
        return int(self.counts.sum(axis=-2).max())

    @property
    def round_cost(self) -> Floats:
        """What one unit on each arm loses."""
        return (self.counts * (self.means[0] - self.means)).sum(axis=-2)


def rollout_gap(rounds: int, at: Levels) -> Floats:
    """How far the rolled-out arm is expected to be behind the best."""
    if not rounds:
        return at.round_cost / at.arms
    counts = np.broadcast_to(at.counts, (*at.counts.shape[:-1], at.means.shape[1])).astype(float)
    stakes = counts * (at.means[0] - at.means)
    family = BINOMIAL if at.sds is None else NORMAL
    # A level that holds no arm is moved to the best one, where it cannot narrow the table.
    is_held = counts.reshape(-1, *at.means.shape).any(axis=0)
    known = at.sign * np.where(is_held, at.means, at.means[0])[None]
    gaps = np.zeros((at.means.shape[1], *counts.shape[:-2]))
    for table in tables(family, np.array([rounds]), known, at.sds, at.sign, arms=at.arms):
        # Where every total is rare, the lot matters so little that three nodes are enough.
        degree = at.arms if table.density.max() > 0.005 else min(at.arms, 6)
        for lot, weight in lots(degree, table.can_tie):
            beaten = (table.below + lot * table.density).clip(min=1e-300)
            logs = np.einsum("...lr,lrx->r...x", counts[..., table.states], np.log(beaten))
            hazards = table.density / beaten * table.weights
            lost = np.einsum("...lr,lrx->r...x", stakes[..., table.states], hazards)
            all_beaten = np.exp(logs.clip(min=-700)) * (logs > -700)
            np.add.at(gaps, table.states, weight * np.einsum("...x,...x->...", all_beaten, lost))
    return np.moveaxis(gaps, 0, -1)


def regret(size: int | Floats, rounds: int, at: Levels) -> Floats:
    return rounds * at.round_cost + (size - at.arms * rounds) * rollout_gap(rounds, at)


def relative_regret(size: int, rounds: int, at: Levels) -> Floats:
    return regret(size, rounds, at) / (size * at.means[0].clip(min=1e-300))


def marginal_ratio(size: int | Floats, rounds: int, at: Levels) -> Floats:
    """The rollout risk that one more round saves, over its cost. It is 1 for equal arms."""
    step = rounds // _ROUNDS_PER_STEP
    before, after = rollout_gap(rounds - step, at), rollout_gap(rounds + 1 + step, at)
    drop = (before - after) / (2 * step + 1)
    saved = at.arms * (before - step * drop) + (size - at.arms * (rounds + 1)) * drop
    cost = at.round_cost
    return np.where(cost > 0, saved / np.where(cost > 0, cost, 1), 1.0)
