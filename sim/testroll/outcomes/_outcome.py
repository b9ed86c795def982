"""What every family of outcomes is, and those that a scenario names."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from testroll import _limits
from testroll._arrays import Array, Numbers
from testroll._errors import InputError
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
    """A value that never changes. In a total, one unit counts as (outcome - baseline) * scale."""

    name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    is_binary: ClassVar[bool] = False  # whether a unit's outcome is yes or no
    # Exactly one of these three says where a test's variance comes from.
    counts_events: ClassVar[bool] = False  # from the mean
    knows_variance: ClassVar[bool] = False  # it is given, as `sd`
    estimates_variance: ClassVar[bool] = False  # from the sample's squares
    largest_total: ClassVar[float] = math.inf  # the expected total that the sampler can draw

    baseline: float = 0.0
    scale: int = 1
    largest_unit: float = 1.0  # the most that one rare unit adds to a total
    tie_tolerance: float = 0.0  # totals this close, relatively, differ only by the order of summing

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
            _by_group(partial(self.totals, sampler, state, arm), sizes, episodes)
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

    def totals_and_squares(self, sampler: Sampler, arm: int, units: int, episodes: int) -> Array:
        """A row of totals, and one of the same units' summed squares, if `estimates_variance`."""
        raise NotImplementedError

    @property
    def resolution(self) -> float:
        """Differences in regret below this are not worth tallying. 0 keeps every value."""
        return 0.0

    @classmethod
    def check_mean(cls, mean: float, name: str, shift: float = 0.0) -> None:
        """Refuses a mean outside the bounds. The user wrote either it, or the `shift` behind it."""
        if cls.bounds[0] <= mean <= cls.bounds[1]:
            return
        span, fix = "mean cannot be below 0", "Check its sign."
        if cls.is_binary:
            span, fix = "rate lies between 0 and 1", "Write it as 0.04 or 4%."
        if 1 <= abs(written := shift or max(mean, 0)) <= 100:
            fix = f"Did you mean {written:g}%?"
        elif shift:
            fix = "Use a smaller one."
        raise InputError(f"{name} is {mean:g}, but a {cls.name.title()} {span}. {fix}")

    def check_variances(self) -> None:  # noqa: B027 - only a given variance can be too small
        """Refuses variances that a z cannot be computed with."""


def _by_group(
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


@dataclass(frozen=True)
class Bernoulli(Outcome):
    """Yes-or-no outcomes."""

    name = "bernoulli"
    bounds = (0.0, 1.0)
    is_binary = counts_events = True
    correlation: float = 0.0  # between one unit's outcomes under two arms

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        return sampler.binomial(units, state.means[arm], shape)

    def potential_totals(
        self, sampler: Sampler, state: State, groups: Sequence[Sequence[Units]], episodes: int
    ) -> list[Array]:
        if not self.correlation or not np.any(sds := self._product_of_sds(state)):
            return super().potential_totals(sampler, state, groups, episodes)
        covariance = self.correlation * sds
        control, treatment = state.means
        under_control = _by_group(partial(self.totals, sampler, state, 0), groups[0], episodes)
        if_success = np.clip(treatment + covariance / control, 0, 1)
        if_failure = np.clip(treatment - covariance / (1 - control), 0, 1)
        successes, shape = under_control.astype(np.int64), under_control.shape
        under_treatment = sampler.binomial(successes, if_success, shape)
        under_treatment += sampler.binomial(as_rows(groups[0]) - successes, if_failure, shape)
        return [under_control, under_treatment]

    def variances(self, state: State) -> list[Numbers]:
        return [rate * (1 - rate) for rate in state.means]

    def check_correlation(self, state: State) -> None:
        """Refuses a correlation that this fixed state rules out."""
        if not (sds := self._product_of_sds(state)):
            return
        control, treatment = map(float, state.means)
        lowest = -min(control * treatment, (1 - control) * (1 - treatment)) / sds
        highest = min(control * (1 - treatment), treatment * (1 - control)) / sds
        if not lowest - 1e-12 <= self.correlation <= highest + 1e-12:
            raise InputError(
                f"is impossible between rates of {control:g} and {treatment:g}. Use one from "
                f"{math.ceil(lowest * 1e4) / 1e4:g} to {math.floor(highest * 1e4) / 1e4:g}."
            )

    def _product_of_sds(self, state: State) -> Numbers:
        control, treatment = self.variances(state)
        return np.sqrt(control * treatment)


@dataclass(frozen=True)
class Poisson(Outcome):
    """Counts of events, of which one unit can have several."""

    name = "poisson"
    bounds = (0.0, math.inf)
    largest_total = _limits.POISSON_TOTAL
    counts_events = True

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        return sampler.poisson(units * state.means[arm], shape)

    def variances(self, state: State) -> list[Numbers]:
        return list(state.means)


SMALLEST_SD = 1e-100  # of which a variance, and its inverse, can still be computed with


@dataclass(frozen=True)
class Gaussian(Outcome):
    """Normally distributed outcomes whose standard deviation is known."""

    name = "gaussian"
    knows_variance = True
    largest_unit = 0.0
    sds: tuple[float, ...]  # by arm; where states bring their own, the smallest of those
    correlation: float = 0.0  # between one unit's outcomes under two arms
    baseline: float = 0.0  # subtracted before summing, or a large mean would swallow the noise

    def identity(self) -> list[Any]:
        return [self.name, *self.sds, self.correlation]

    def totals(
        self, sampler: Sampler, state: State, arm: int, units: Units, shape: tuple[int, ...]
    ) -> Array:
        return self._scaled(sampler.rng.standard_normal(shape), state, arm, units)

    def potential_totals(
        self, sampler: Sampler, state: State, groups: Sequence[Sequence[Units]], episodes: int
    ) -> list[Array]:
        noise = sampler.rng.standard_normal((len(groups), len(groups[0]), episodes))
        if self.correlation:
            noise[1] = self.correlation * noise[0] + math.sqrt(1 - self.correlation**2) * noise[1]
        return [
            self._scaled(noise[arm], state, arm, as_rows(sizes)) for arm, sizes in enumerate(groups)
        ]

    def unit_sds(self, state: State) -> Sequence[Numbers] | Array:
        return self.sds if state.sds is None else state.sds

    def variances(self, state: State) -> list[Numbers]:
        return [np.maximum(sd, SMALLEST_SD) ** 2 for sd in self.unit_sds(state)]

    @property
    def resolution(self) -> float:
        return max(min(self.sds), SMALLEST_SD) / 1024

    def check_variances(self) -> None:
        if min(self.sds) < SMALLEST_SD:
            raise InputError(f"it needs an sd of at least {SMALLEST_SD:g}. Use smaller units.")

    def _scaled(self, noise: Array, state: State, arm: int, units: Units) -> Array:
        sd = self.unit_sds(state)[arm]
        return units * (state.means[arm] - self.baseline) + np.sqrt(units) * sd * noise
