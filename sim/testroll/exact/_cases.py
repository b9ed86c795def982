"""The figures at checked arguments of the public formulas. All arrays have one shape."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testroll._arrays import Array, Floats
from testroll.exact._many_arms import _levels
from testroll.exact._many_arms._selection import Selection, selection
from testroll.exact._two_arms import _counts, _formulas


@dataclass(frozen=True)
class Case:
    """Any number of arms, along the first axis of `means` and `sds`."""

    size: Floats
    rounds: Floats
    means: Floats
    sds: Floats | None
    sign: int

    @property
    def rollout_units(self) -> Floats:
        return self.size - len(self.means) * self.rounds

    @property
    def best(self) -> Floats:
        """The best arm's mean, times the sign."""
        return (self.sign * self.means).max(axis=0)

    @property
    def gaps(self) -> Floats:
        return self.best - self.sign * self.means

    def error(self) -> Floats:
        is_worse = self.gaps > 0
        wrong = self._by_rounds(
            lambda n, at: (self._select(n, at).chances * is_worse[:, at]).sum(0)
        )
        return np.where(is_worse.any(axis=0), wrong, 1 - 1 / len(self.means))

    def tie(self) -> Floats:
        return self._by_rounds(lambda rounds, at: self._select(rounds, at).tie)

    def rollout_gap(self) -> Floats:
        return self._by_rounds(lambda rounds, at: _levels.rollout_gap(rounds, self._levels(at)))

    def rollout_risk(self) -> Floats:
        return self.rollout_units * self.rollout_gap()

    def regret(self) -> Floats:
        return self.rounds * self.gaps.sum(axis=0) + self.rollout_risk()

    def marginal_ratio(self) -> Floats:
        ratio = self._by_rounds(
            lambda n, at: _levels.marginal_ratio(self.size[at], n, self._levels(at))
        )
        return np.where(self.rollout_units >= len(self.means), ratio, np.nan)

    def _by_rounds(self, figure: Callable[[int, Array], Floats]) -> Floats:
        """The kernels take one test size, and the states that a mask picks."""
        result = np.empty(self.rounds.shape)
        for rounds in np.unique(self.rounds):
            at = self.rounds == rounds
            result[at] = figure(int(rounds), at)
        return result

    def _select(self, rounds: int, at: Array) -> Selection:
        family, sds = ("bernoulli", None) if self.sds is None else ("gaussian", self.sds[:, at])
        means = self.means[:, at][None]
        return selection(family, np.array([rounds]), means, sds, self.sign, budget=np.inf)

    def _levels(self, at: Array) -> _levels.Levels:
        means = self.sign * self.means[:, at]
        order = np.argsort(-means, axis=0)
        sds = None if self.sds is None else np.take_along_axis(self.sds[:, at], order, axis=0)
        ranked = np.take_along_axis(means, order, axis=0)
        return _levels.Levels(ranked, np.ones((len(means), 1), int), sds, self.sign)


class TwoArms(Case):
    """Has formulas of its own, which are faster and keep the digits of any chance."""

    def error(self) -> Floats:
        return _formulas.error(self.rounds, *self._state)

    def tie(self) -> Floats:
        low, high, noise = self._state
        if noise is None:
            return _counts.count_tie(self.rounds, low, high)
        return np.where(self.rounds == 0, 1.0, 0.0)

    def rollout_gap(self) -> Floats:
        return self.gaps.sum(axis=0) * self.error()

    def rollout_risk(self) -> Floats:
        return self.gaps.sum(axis=0) * self.rollout_units * self.error()

    def regret(self) -> Floats:
        return _formulas.regret(self.size, self.rounds, *self._state)

    def marginal_ratio(self) -> Floats:
        return _formulas.marginal_ratio(self.size, self.rounds, *self._state)

    @property
    def _state(self) -> tuple[Floats, Floats, Floats | None]:
        noise = None if self.sds is None else np.hypot(*self.sds)
        return self.means.min(axis=0), self.means.max(axis=0), noise
