"""An adaptive policy: in place of a test and a rollout, it shifts units as results come in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from testroll._arrays import Array, Floats
from testroll.designs._evidence import Evidence


class Policy(ABC):
    """A frozen dataclass with a field `batches`."""

    batches: int

    @abstractmethod
    def allocate(
        self, rng: np.random.Generator, evidence: Evidence, parts: Sequence[int]
    ) -> list[Array]:
        """For each part of the next batch, the units that each arm gets in each episode."""


def assign(rng: np.random.Generator, units: int, shares: Floats) -> Array:
    """Gives each of so many units an arm, independently, with the chances in its column."""
    given = np.empty(shares.shape, np.int64)
    up_to_here = np.cumsum(shares, axis=0)
    left: int | Array = units
    for arm in range(len(shares) - 1, 0, -1):
        given[arm] = rng.binomial(left, shares[arm] / np.maximum(up_to_here[arm], 1e-300))
        left = left - given[arm]
    given[0] = left
    return given
