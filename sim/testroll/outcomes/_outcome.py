"""What every family of outcomes is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from testroll._arrays import Array, Numbers
from testroll._errors import InputError
from testroll.inputs._options import OptionError
from testroll.outcomes._sampler import Sampler

# The size of a group of units: the same in every episode, or one for each.
Units = int | Array


class State(NamedTuple):
    """Each arm's true mean, control first: one number, or one for each episode."""

    means: Sequence[Numbers] | Array
    sds: Sequence[Numbers] | Array | None = None  # where they come with the state, not the family

    def of(self, episodes: Array) -> "State":
        def taken(arms: Sequence[Numbers] | Array) -> list[Numbers]:
            return [each[episodes] if isinstance(each, np.ndarray) else each for each in arms]

        return State(taken(self.means), None if self.sds is None else taken(self.sds))


class Outcome(ABC):
    """A frozen dataclass. In a total, one unit counts as (outcome - baseline) * scale."""

    name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    is_binary: ClassVar[bool] = False  # whether a unit's outcome is yes or no
    # Exactly one of these three says where a test's variance comes from.
    counts_events: ClassVar[bool] = False  # from the mean
    knows_variance: ClassVar[bool] = False  # it is given, as `sd`
    estimates_variance: ClassVar[bool] = False  # from the sample's squares
    largest_total: ClassVar[float] = math.inf  # the expected total that the sampler can draw

    @classmethod
    def of(cls, sds: tuple[float, ...], correlation: float, centre: float) -> Self:
        """From a scenario's keys. `sds` are by arm, and `centre` is about the arms' mean."""
        if correlation:
            message = "only Bernoulli and Gaussian outcomes can be correlated. Remove it."
            raise OptionError(message, "correlation")
        return cls()

    @abstractmethod
    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        """Independent totals of so many units under one arm."""

    @abstractmethod
    def variances(self, state: State) -> list[Numbers]:
        """Of one unit's outcome under each arm."""

    def potential_totals(
        self, sampler: Sampler, state: State, groups: Sequence[Sequence[Units]], episodes: int
    ) -> list[Array]:
        """Under each arm, a row of totals for each of that arm's `groups` of units.

        With two arms both list the same groups, which lets a family correlate their totals.
        """
        return [
            by_group(partial(self.totals, sampler, state, arm), sizes, episodes)
            for arm, sizes in enumerate(groups)
        ]

    def totals_under(self, sampler: Sampler, state: State, arms: Array, units: Array) -> Array:
        """In each episode, the total of its `units` under the arm that the mask `arms` marks."""
        parts = []
        for arm, is_marked in enumerate(np.broadcast_to(arms, (len(arms), len(units)))):
            episodes = np.flatnonzero(is_marked)
            part = self.totals(sampler, state.of(episodes), arm, units[episodes], episodes.shape)
            parts.append((episodes, part))
        totals = np.empty(len(units), np.result_type(*(part for _, part in parts)))
        for episodes, part in parts:
            totals[episodes] = part
        return totals

    def totals_and_squares(
        self, sampler: Sampler, arm: int, units: int, episodes: int
    ) -> tuple[Array, Array]:
        """Totals, and the same units' summed squares. Needed only with `estimates_variance`."""
        raise NotImplementedError

    @property
    def baseline(self) -> float:
        return 0.0

    @property
    def scale(self) -> int:
        return 1

    @property
    def largest_unit(self) -> float:
        """The most that one rare unit adds to a total."""
        return 1.0

    @property
    def resolution(self) -> float:
        """Differences in regret below this are not worth tallying. 0 keeps every value."""
        return 0.0

    @property
    def tie_tolerance(self) -> float:
        """Totals this close, relatively, are equal but for the order of summation."""
        return 0.0

    def check_mean(self, mean: float, name: str) -> None:
        if mean < self.bounds[0]:
            raise InputError(f"{name} is {mean:g}, but a {self.name} mean cannot be below 0.")

    def check_shifted(self, mean: float, name: str, shift: float) -> None:
        """As `check_mean`, for a mean that comes from a `shift` which the user wrote."""
        low, high = self.bounds
        if not low <= mean <= high:
            span = f"lies between {low:g} and {high:g}" if high < math.inf else "cannot be below 0"
            fix = f"Did you mean {shift:g}%?" if 1 <= abs(shift) <= 100 else "Use a smaller one."
            raise InputError(f"{name} is {mean:g}, but a {self.name.title()} mean {span}. {fix}")

    def check_variances(self) -> None:  # noqa: B027 - only a given variance can be too small
        """Refuses variances that a z cannot be computed with."""

    def check_correlation(self, state: State) -> None:  # noqa: B027 - most families allow any
        """Refuses a correlation that this fixed state rules out."""


def by_group(
    draw: Callable[[Units, tuple[int, ...]], Array], sizes: Sequence[Units], episodes: int
) -> Array:
    """A row of draws for each size, in as few calls as keep each size a plain number."""
    shape = (len(sizes), episodes)
    if not isinstance(sizes[0], int):
        return draw(np.stack(sizes), shape)
    if len(set(sizes)) == 1:
        return draw(sizes[0], shape)
    return np.stack([draw(size, (episodes,)) for size in sizes])


def as_rows(values: Sequence[Any] | Array) -> Array:
    """Numbers and arrays as the rows of one array, which is a single column if all are numbers."""
    if not any(isinstance(each, np.ndarray) and each.ndim for each in values):
        return np.array(values)[:, None]
    return np.stack(np.broadcast_arrays(*values))
