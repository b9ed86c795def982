"""Regret and its relatives for more than two arms, several of which may share a mean."""

from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.exact._many_arms._tables import lots, tables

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
    family = "bernoulli" if at.sds is None else "gaussian"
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
