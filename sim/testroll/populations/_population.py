"""One population at one size: what the simulator draws, and what the exact engine expects."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.exact import _gaussian
from testroll.exact._search import convex_minimum, global_minimum
from testroll.outcomes._outcome import Outcome

Chance = Callable[[Array, Array, Array], Floats]  # of pairs, control and treatment


class Mixture(NamedTuple):
    """States and their chances: all of them, or the nodes of a quadrature."""

    control: Floats
    treatment: Floats
    weights: Floats

    def mean(self, values: Array) -> Floats:
        return (values * self.weights).sum(axis=-1)

    def at(self, pairs: Array, chance: Chance) -> Iterator[Floats]:
        """The chance by test size and state, a few test sizes at a time to bound memory."""
        rows = max(1, 100_000 // len(self.weights))
        for start in range(0, max(len(pairs), 1), rows):
            yield chance(pairs[start : start + rows, None], self.control, self.treatment)


class Bounds(NamedTuple):
    """The largest gap, and the lowest and highest mean."""

    gap: float
    low: float
    high: float


class StateDistribution(ABC):
    """Where an episode's two true means come from."""

    name: ClassVar[str]
    is_fixed: ClassVar[bool] = False

    @property
    def accuracy(self) -> float:
        """The relative error allowed for in an expectation over the mixture."""
        return 1e-9

    @abstractmethod
    def draw(self, rng: np.random.Generator, episodes: int) -> tuple[Numbers, Numbers]:
        """The control and treatment means of each episode, or one pair for all."""

    @abstractmethod
    def mixture(self) -> Mixture | None:
        """None where there are too many states to sum over."""

    @abstractmethod
    def means(self) -> tuple[float, float]:
        """Each arm's mean, averaged over episodes."""

    @abstractmethod
    def reach(self, tail: float) -> Bounds:
        """Bounds that an episode exceeds with a chance of about `tail` at most."""


class Phase(NamedTuple):
    """The true means of the pairs before `end`. The last phase is the long run."""

    end: int
    control: Numbers
    treatment: Numbers


class Expectation(NamedTuple):
    """One value for each test size asked for, NaN where there is no exact one."""

    exploration_cost: Floats
    rollout_risk: Floats
    error: Floats

    @property
    def regret(self) -> Floats:
        return self.exploration_cost + self.rollout_risk


class Swing(NamedTuple):
    """How far one episode can move a total: by its gap, its level of means, or one rare unit."""

    gap: float
    level: float
    unit: float


@dataclass(frozen=True, eq=False)
class Population:
    size: int
    sign: int  # -1 where lower outcomes are better
    outcome: Outcome
    truth: StateDistribution
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        better = "higher" if self.sign > 0 else "lower"
        return f"{self.outcome.name.capitalize()} outcomes, {better} is better, {self.truth}"

    @property
    def has_closed_form(self) -> bool:
        """Whether an expectation is one quick formula, not a long sum or a convolution."""
        return self.truth.is_fixed and self.outcome.has_convex_regret

    @property
    def welfare_baseline(self) -> float:
        """The part of every episode's welfare that the simulator's totals leave out."""
        return self.sign * self.size * self.outcome.baseline

    def phases(self, rng: np.random.Generator, episodes: int) -> list[Phase]:
        return [Phase(self.size // 2, *self.truth.draw(rng, episodes))]

    def expect(self, pairs: Array) -> Expectation:
        return self._expectation(pairs, self.outcome.error)

    def expect_normal(self, pairs: Array) -> Expectation:
        """As `expect`, but with the textbook normal formula for the error."""

        def error(pairs: Array, control: Array, treatment: Array) -> Floats:
            noise = np.sqrt(np.add(*self.outcome.variances(control, treatment)))
            return _gaussian.error(pairs, np.abs(treatment - control), noise.clip(min=1e-150))

        return self._expectation(pairs, error)

    def tie_chance(self, pairs: Array) -> Floats:
        states = self._states()
        return np.concatenate([states.mean(ties) for ties in states.at(pairs, self.outcome.tie)])

    def oracle_welfare(self) -> float:
        states = self._states()
        best = np.maximum(self.sign * states.control, self.sign * states.treatment)
        return self.size * float(states.mean(best))

    def reach(self, episodes: int) -> Bounds:
        """Bounds that so many episodes are unlikely to exceed."""
        return self.truth.reach(0.1 / episodes)

    def swing(self, episodes: int) -> Swing:
        gap, low, high = self.reach(episodes)
        means = np.array([low, min(max(0.5, low), high), high])
        variance = float(np.max(np.add(*self.outcome.variances(means, means))))
        level = 0.0 if self.truth.is_fixed else self.size * (high - low)
        return Swing(self.size * gap, level, 2 * self.outcome.jump * (variance > 0))

    def loss_swing(self, pairs: Array, episodes: int, rollout_risk: Floats) -> Floats:
        """How far one episode can move the design loss, given how rarely a large gap is missed.

        Wrong rollouts above some gap may be set aside, if all together they move the mean by no
        more than one episode at that gap does.
        """
        states = self._states()
        gaps = np.abs(states.treatment - states.control)
        if self.truth.is_fixed:
            return np.minimum(episodes * rollout_risk, (self.size - 2 * pairs) * gaps)
        order = np.argsort(-gaps)
        rollout = []
        for errors in states.at(pairs, self.outcome.error):
            set_aside = episodes * np.cumsum((errors * gaps * states.weights)[:, order], axis=1)
            lowest = np.maximum(set_aside, np.append(gaps[order][1:], 0)).min(axis=1)
            rollout.append(np.minimum(lowest, gaps.max()))
        in_test = pairs * self.reach(episodes).gap
        return in_test + (self.size - 2 * pairs) * np.concatenate(rollout)

    def best_pairs(self) -> int:
        """The test with the lowest exact regret. Raises LookupError where that is not known."""
        most = self.size // 2
        if not self._has_convex_regret():
            return global_minimum(self._regret, most, self._exploration_cost)
        # No test is best whose exploration alone costs more than the whole regret of a guess.
        guess = min(2 * math.isqrt(most), most)
        expected = self.expect(np.array([guess]))
        if expected.exploration_cost[0] > 0:
            ratio = expected.regret[0] / expected.exploration_cost[0]
            most = math.ceil(min(most, guess * ratio))
        return convex_minimum(self._regret, 0, most)

    def _has_convex_regret(self) -> bool:
        return self.outcome.has_convex_regret

    def _regret(self, pairs: int) -> float:
        regret = float(self.expect(np.array([pairs])).regret[0])
        if math.isnan(regret):
            raise LookupError(f"no exact regret at a test size of {2 * pairs:,}")
        return regret

    def _exploration_cost(self, pairs: int) -> float:
        return float(self.expect(np.array([pairs])).exploration_cost[0])

    def _states(self) -> Mixture:
        return self.truth.mixture() or Mixture(*np.array([[0.0], [0.0], [math.nan]]))

    def _expectation(self, pairs: Array, error: Chance) -> Expectation:
        states = self._states()
        gap = np.abs(states.treatment - states.control)
        unit_risk, errors = np.hstack(
            [[states.mean(gap * part), states.mean(part)] for part in states.at(pairs, error)]
        )
        return Expectation(pairs * states.mean(gap), (self.size - 2 * pairs) * unit_risk, errors)
