"""One population at one size: its outcomes, its true means, and how these change over time."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll._fingerprint import unless_default
from testroll._format import listed, plain
from testroll.inputs._options import NotNegative, Options
from testroll.outcomes._outcome import Outcome, State


class Mixture(NamedTuple):
    """States and their chances: all of them, or the nodes of a quadrature."""

    means: Floats  # by arm and state
    weights: Floats
    sds: Floats | None = None
    # Whether each state stands as well for the one in which its two arms change places.
    is_unordered: bool = False

    @property
    def state(self) -> State:
        return State(self.means, self.sds)

    def average(self, values: Array) -> Floats:
        return (values * self.weights).sum(axis=-1)

    def ordered(self) -> "Mixture":
        if not self.is_unordered:
            return self
        sds = None if self.sds is None else np.hstack([self.sds, self.sds[::-1]])
        return Mixture(np.hstack([self.means, self.means[::-1]]), np.tile(self.weights / 2, 2), sds)


class Bounds(NamedTuple):
    """The largest gap, and the lowest and highest mean."""

    gap: float
    low: float
    high: float


class StateDistribution(ABC):
    """A frozen dataclass, whose fingerprint seeds the random numbers."""

    is_fixed: ClassVar[bool] = False

    @property
    def accuracy(self) -> float:
        """The relative error allowed for in an expectation over the states."""
        return 1e-9

    @property
    def tail_index(self) -> float:
        """The order from which the means' moments are infinite, were they not clipped."""
        return math.inf

    @property
    def is_exchangeable(self) -> bool:
        """Whether the means are random, and control is an arm like any other."""
        return False

    @abstractmethod
    def draw(self, rng: np.random.Generator, episodes: int) -> State: ...

    @abstractmethod
    def mixture(self) -> Mixture | None:
        """None where there are too many states to sum over."""

    @abstractmethod
    def means(self) -> tuple[float, ...]:
        """Each arm's mean, averaged over episodes."""

    @abstractmethod
    def bounds(self, tail: float) -> Bounds:
        """Those that an episode exceeds with a chance of about `tail` at most."""


_STAGES = 10  # of a drift


class Novelty(NamedTuple):
    """Every treatment's mean is higher by `effect` in the first rounds."""

    rounds: int
    effect: float


class Costs(Options):
    """What testing and shipping cost, in the outcome's units. They change no draw."""

    test: NotNegative = Fraction(0)  # of running any test at all
    per_unit: NotNegative = Fraction(0)  # of each unit that the looks use
    switch: NotNegative = Fraction(0)  # of rolling out a treatment

    def __bool__(self) -> bool:
        return bool(self.test or self.per_unit or self.switch)

    def __str__(self) -> str:
        prices = {"a test": self.test, "a unit tested": self.per_unit, "a switch": self.switch}
        return listed([f"{plain(float(price))} {what}" for what, price in prices.items() if price])

    def expected(self, test_size_mean: Numbers, switch_rate: Numbers) -> Any:
        """test [any unit is tested] + per_unit x test_size_mean + switch x switch_rate.

        A figure that is not known (NaN) does no harm where it costs nothing.
        """
        cost = float(self.test) * np.not_equal(test_size_mean, 0)
        for price, amount in ((self.per_unit, test_size_mean), (self.switch, switch_rate)):
            cost = cost + (float(price) * amount if price else 0.0)
        return cost


NO_COSTS = Costs.model_construct()


@dataclass(frozen=True, eq=False)
class Population:
    """A round is one unit for each arm, and a phase a run of rounds with constant means."""

    size: int
    sign: int  # -1 where lower outcomes are better
    outcome: Outcome
    states: StateDistribution
    names: tuple[str, ...]  # of the arms, control first
    notes: tuple[str, ...] = ()
    novelty: Novelty | None = None
    drift: float = 0.0  # the relative change of every mean, from the first stage to the last
    delay: int = 0  # units that arrive before an outcome is known
    seen: float = 1.0  # the chance that an event is known to the decision
    costs: Costs = NO_COSTS  # outside the identity, which seeds the draws
    # Stands in for `states` in the identity, where they are the result of a numerical search.
    found_by: Any = None

    def identity(self) -> list[Any]:
        stresses = unless_default(drift=(self.drift, 0), delay=(self.delay, 0), seen=(self.seen, 1))
        states = self.found_by or self.states
        return ["", self.size, self.sign, self.outcome, states, *(self.novelty or ()), *stresses]

    def __str__(self) -> str:
        better = "higher" if self.sign > 0 else "lower"
        parts = [f"{self.outcome.name.capitalize()} outcomes", f"{better} is better"]
        parts += [f"{self.arms} arms", str(self.states)] if self.arms > 2 else [str(self.states)]
        stresses = {
            "a novelty effect that wears off": self.novelty,
            f"means that drift by {100 * self.drift:+g}%": self.drift,
            f"outcomes known {self.delay:,} units late": self.delay,
            f"{100 * self.seen:g}% of events seen in time": self.seen < 1,
            f"costs of {self.costs or 0}": self.costs,
        }
        return ", ".join(parts + [f"and {text}" for text, holds in stresses.items() if holds])

    @property
    def arms(self) -> int:
        return len(self.names)

    @property
    def is_exchangeable(self) -> bool:
        return self.states.is_exchangeable and not self.novelty

    @property
    def tail_index(self) -> float:
        """The order from which regret's moments are infinite: at 2 or less it has no variance."""
        return math.inf if math.isfinite(self.outcome.bounds[1]) else self.states.tail_index

    @property
    def welfare_baseline(self) -> float:
        """The part of every episode's welfare that the simulator's totals leave out."""
        return self.sign * self.size * self.outcome.baseline

    @cached_property
    def phase_starts(self) -> tuple[int, ...]:
        """In units. The last phase is the long run, and it may hold no unit."""
        starts = {0, *self._stage_starts, *([self.novelty.rounds] if self.novelty else [])}
        return tuple(self.arms * start for start in sorted(starts))

    def phases(self, state: State) -> list[State]:
        """The state in each phase."""
        return [self._at(state, start // self.arms) for start in self.phase_starts]

    def bounds(self, episodes: int) -> Bounds:
        """Those that so many episodes are unlikely to exceed. The gap is an average over time."""
        gap, low, high = self.states.bounds(0.1 / episodes)
        rounds, effect = self.novelty or (0, 0.0)
        ends = [low + min(effect, 0), high + max(effect, 0)]
        ends += [end * (1 + self.drift) for end in ends]
        least, most = self.outcome.bounds
        low, high = (min(max(end, least), most) for end in (min(ends), max(ends)))
        gap += abs(effect) * self.arms * rounds / self.size
        return Bounds(gap * max(1, 1 + self.drift), low, high)

    def drift_factor(self, start: int) -> float:
        """What drift multiplies the means by in the round `start`."""
        stage = bisect_right(self._stage_starts, start) - 1
        return 1 + self.drift * stage / (_STAGES - 1)

    @cached_property
    def _stage_starts(self) -> list[int]:
        rounds = self.size // self.arms
        return [stage * rounds // _STAGES for stage in range(_STAGES if self.drift else 1)]

    def _at(self, state: State, start: int) -> State:
        if self.novelty and start < self.novelty.rounds:
            control, *treatments = state.means
            novel = [self._novel(control, each, self.novelty.effect) for each in treatments]
            state = State([control, *novel], state.sds)
        if self.drift:
            factor = self.drift_factor(start)
            state = State([self._clipped(mean * factor) for mean in state.means], state.sds)
        return state

    def _novel(self, control: Numbers, treatment: Numbers, effect: float) -> Numbers:
        mean = self._clipped(treatment + effect)
        # 0.045 + 0.005 must equal 0.05, or float noise would decide which arm the oracle takes.
        noise = 5e-16 * (abs(effect) + np.abs(control))
        return self._clipped(np.where(np.abs(mean - control) < noise, control, mean))

    def _clipped(self, mean: Numbers) -> Numbers:
        clipped = np.clip(mean, *self.outcome.bounds)
        return clipped if np.ndim(clipped) else float(clipped)


def default_names(arms: int) -> tuple[str, ...]:
    if arms == 2:
        return "control", "treatment"
    return "control", *(f"treatment {number}" for number in range(1, arms))
