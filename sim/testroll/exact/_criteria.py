"""The regret of a plain test at given states, and the criteria that derive from it.

Of N units, each of K arms gets n in the test. With c what a round of one unit on each arm loses,
and g(n) how far the rolled-out arm is expected to be behind the best:

    regret          = n c + (N - K n) g(n)
    relative regret = regret / (N x the best mean)
    marginal ratio  = (K g(n) + (N - K n - K) (g(n) - g(n + 1))) / c

`Pair` gives c and g for two arms, and `Levels` for more. The public formulas, plain tests' worst
cases and the sizes that guard against those all come here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.exact import _two_arms
from testroll.exact._many_arms._selection import Selection, lots, selection, tables
from testroll.exact._totals import BINOMIAL, NORMAL, Phases

# Past this many rounds, the change over one round is lost in rounding: take it over several.
_ROUNDS_PER_STEP = 30_000
_RATIO_TOLERANCE = 1e-9  # a marginal ratio of `Levels` this close to 1 counts as 1


@dataclass
class Pair:
    """States of two arms. The arrays broadcast, with one another and with the test sizes.

    Its losses count in units of the gap, so that g is the error, and a ratio has a limit at gap 0.
    """

    low: Numbers
    high: Numbers
    noise: Numbers | None  # the standard deviation of a pair's difference, or None for rates
    sign: int = 1
    arms = 2
    round_cost = 1.0

    @property
    def best(self) -> Numbers:
        return self.high if self.sign > 0 else -self.low

    @property
    def unit(self) -> Numbers:
        return self.high - self.low

    def error(self, pairs: Numbers) -> Floats:
        if self.noise is None:
            return _two_arms.rate_error(pairs, self.low, self.high)
        return _two_arms.normal_error(pairs, self.unit, self.noise)

    rollout_gap = error

    def tie(self, pairs: Numbers) -> Floats:
        if self.noise is None:
            return _two_arms.error_and_tie(pairs, self.low, self.high)[1]
        return np.where(pairs == 0, 1.0, 0.0)

    def gap_and_drop(self, pairs: Numbers) -> tuple[Floats, Floats]:
        """g(n), and g(n) - g(n + 1)."""
        if self.noise is None:
            error, tie = _two_arms.error_and_tie(pairs, self.low, self.high)
            return error, self.unit / 2 * tie
        return self.error(pairs), _two_arms.normal_error_drop(pairs, self.unit, self.noise)


@dataclass
class Levels:
    """States in which `counts[..., level, state]` arms have the mean `means[level, state]`.

    The means are multiplied by `sign`, and the first is the best. Leading axes of `counts` hold
    other ways to spread the arms over the same means, which cost little more than one. Its methods
    take one test size at a time.
    """

    means: Floats
    counts: Array
    sds: Floats | None
    sign: int
    unit = 1.0

    @property
    def arms(self) -> int:
        return int(self.counts.sum(axis=-2).max())

    @property
    def best(self) -> Floats:
        return self.means[0]

    @property
    def round_cost(self) -> Floats:
        return (self.counts * (self.best - self.means)).sum(axis=-2)

    def error(self, rounds: int) -> Floats:
        """For one arm on each level. Of arms all equal, one is named the best."""
        is_worse = self.means < self.best
        chances, _ = self._selection(rounds)
        wrong = (chances * is_worse).sum(axis=0)
        return np.where(is_worse.any(axis=0), wrong, 1 - 1 / self.arms)

    def tie(self, rounds: int) -> Floats:
        """For one arm on each level."""
        return self._selection(rounds)[1]

    def rollout_gap(self, rounds: int) -> Floats:
        """g(n): the sum over totals of prod(F^count) x sum(count x gap x f / F).

        f and F are a level's chances of having that total, and of losing to it.
        """
        if not rounds:
            return self.round_cost / self.arms
        shape = *self.counts.shape[:-1], self.means.shape[1]
        counts = np.broadcast_to(self.counts, shape).astype(float)
        level_gaps = counts * (self.best - self.means)
        # A level that holds no arm is moved to the best one, where it cannot narrow the table.
        is_held = counts.reshape(-1, *self.means.shape).any(axis=0)
        phases = self._phases(np.where(is_held, self.means, self.best))
        gaps, units, arms = np.zeros((shape[-1], *shape[:-2])), np.array([rounds]), self.arms
        for table in tables(phases, units, self.sign, arms):
            # Where every total is rare, the lot matters so little that three nodes are enough.
            degree = arms if table.density.max() > 0.005 else min(arms, 6)
            for lot, weight in lots(degree, table.can_tie):
                beaten = (table.below + lot * table.density).clip(min=1e-300)
                logs = np.einsum("...lr,lrx->r...x", counts[..., table.states], np.log(beaten))
                hazards = table.density / beaten * table.weights
                lost = np.einsum("...lr,lrx->r...x", level_gaps[..., table.states], hazards)
                all_lose = np.exp(logs.clip(min=-700)) * (logs > -700)
                np.add.at(gaps, table.states, weight * np.einsum("...x,...x->...", all_lose, lost))
        return np.moveaxis(gaps, 0, -1)

    def gap_and_drop(self, rounds: int) -> tuple[Floats, Floats]:
        """g(n), and g(n) - g(n + 1)."""
        step = rounds // _ROUNDS_PER_STEP
        before, after = self.rollout_gap(rounds - step), self.rollout_gap(rounds + 1 + step)
        drop = (before - after) / (2 * step + 1)
        return before - step * drop, drop

    def _phases(self, means: Floats) -> Phases:
        return Phases(BINOMIAL if self.sds is None else NORMAL, self.sign * means[None], self.sds)

    def _selection(self, rounds: int) -> Selection:
        return selection(self._phases(self.means), np.array([rounds]), self.sign, budget=np.inf)


Arms: TypeAlias = Pair | Levels
Criterion: TypeAlias = Callable[[Any, Any, Any], Floats]  # of N, n and the `Arms`


def regret(size: Numbers, per_arm: Any, at: Arms) -> Floats:
    rest = size - at.arms * per_arm
    return at.unit * (per_arm * at.round_cost + rest * at.rollout_gap(per_arm))


def relative_regret(size: Numbers, per_arm: Any, at: Arms) -> Floats:
    """NaN unless the best mean is positive."""
    return regret(size, per_arm, at) / np.where(at.best > 0, size * at.best, np.nan)


def marginal_ratio(size: Numbers, per_arm: Any, at: Arms) -> Floats:
    """The rollout risk that one more round saves, over its cost. It is 1 for equal arms."""
    (gap, drop), cost = at.gap_and_drop(per_arm), at.round_cost
    saved = at.arms * gap + (size - at.arms * (per_arm + 1)) * drop
    return np.where(cost > 0, saved / np.where(cost > 0, cost, 1), 1.0)


def next_round_helps(size: int, per_arm: int, at: Arms) -> Floats:
    """Positive where one more round lowers regret by more than rounding error.

    The marginal ratio less 1 vanishes with the gaps. Where a search looks for its peak it is scaled
    so that it does not, and equal arms then hide no other peak.
    """
    if isinstance(at, Levels):
        gaps, rate = np.where(at.counts > 0, at.best - at.means, 0).max(axis=-2), np.abs(at.best)
        variance = rate * (1 - rate) + 1 / (per_arm + 1) if at.sds is None else at.sds**2
        scale = np.tanh(gaps * np.sqrt((per_arm + 1) / variance)).clip(min=1e-30)
        return (marginal_ratio(size, per_arm, at) - 1 - _RATIO_TOLERANCE) / scale
    if at.noise is None:
        return _two_arms.next_pair_balance(size, per_arm, at.low, at.high) - 1e-14
    return marginal_ratio(size, per_arm, at) - 1 - 1e-14
