"""Where an episode's true means come from."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.outcomes._outcome import State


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
