"""Outcome families: how a unit's outcome scatters around its arm's mean."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll._errors import InputError
from testroll.exact import _counts, _gaussian
from testroll.exact._lattice import Term, below_and_at_zero
from testroll.outcomes._sampler import Sampler
from testroll.populations._states import check_rate


class Outcome(ABC):
    """`totals` serves the simulator; `error` and `tie` serve the exact engine."""

    name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    has_convex_regret: ClassVar[bool] = True  # in the test size, at constant means

    @abstractmethod
    def totals(
        self,
        sampler: Sampler,
        units: int | Array,
        control: Numbers,
        treatment: Numbers,
        shape: tuple[int, ...],
    ) -> tuple[Array, Array]:
        """The totals of the same `units` under control and under treatment.

        A unit's outcome counts as (outcome - baseline) * scale.
        """

    @abstractmethod
    def variances(self, control: Numbers, treatment: Numbers) -> tuple[Numbers, Numbers]:
        """Of one unit's outcome under each arm."""

    @abstractmethod
    def error(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        """The chance that the test ranks the arms wrongly, ties counting half. NaN if unknown."""

    @abstractmethod
    def tie(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        """The chance of equal test totals. NaN if unknown."""

    @abstractmethod
    def nanoseconds(self, units: int, *, fixed_state: bool) -> float:
        """Roughly what the totals of `units` cost. It sets block sizes, and so the draws."""

    @property
    def baseline(self) -> float:
        return 0.0

    @property
    def scale(self) -> int:
        return 1

    @property
    def jump(self) -> float:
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

    def check_state(self, control: float, treatment: float) -> None:
        self.check_mean(control, "control")
        self.check_mean(treatment, "treatment")

    def trails(self, control: float, treatment: list[tuple[int, float]]) -> tuple[float, float]:
        """The chance that treatment has the lower total (ties counting half), and of a tie.

        `treatment` lists runs of test pairs with their mean. For a family that is closed under
        sums only the average matters.
        """
        pairs = sum(count for count, _ in treatment)
        mean = sum(count / pairs * each for count, each in treatment) if pairs else control
        error = float(self.error(pairs, control, mean))
        return error if mean >= control else 1 - error, float(self.tie(pairs, control, mean))


@dataclass(frozen=True)
class Bernoulli(Outcome):
    name = "bernoulli"
    bounds = (0.0, 1.0)
    correlation: float = 0.0

    def totals(
        self,
        sampler: Sampler,
        units: int | Array,
        control: Numbers,
        treatment: Numbers,
        shape: tuple[int, ...],
    ) -> tuple[Array, Array]:
        under_control = sampler.binomial(units, control, shape)
        covariance = self.correlation and self.correlation * self._sds(control, treatment)
        if not np.any(covariance):
            return under_control, sampler.binomial(units, treatment, shape)
        if_success = np.clip(treatment + covariance / control, 0, 1)
        if_failure = np.clip(treatment - covariance / (1 - control), 0, 1)
        successes = under_control.astype(np.int64)
        return under_control, (
            sampler.binomial(successes, if_success, shape)
            + sampler.binomial(units - successes, if_failure, shape)
        )

    def variances(self, control: Numbers, treatment: Numbers) -> tuple[Numbers, Numbers]:
        return control * (1 - control), treatment * (1 - treatment)

    def error(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        return _counts.error(pairs, *_ordered(control, treatment))

    def tie(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        return _counts.tie(pairs, *_ordered(control, treatment))

    def nanoseconds(self, units: int, *, fixed_state: bool) -> float:
        return 10 if fixed_state and not self.correlation and units < 10**9 else 130

    def check_mean(self, mean: float, name: str) -> None:
        check_rate(mean, name)

    def check_state(self, control: float, treatment: float) -> None:
        super().check_state(control, treatment)
        sds = self._sds(control, treatment)
        if not sds:
            return
        lowest = -min(control * treatment, (1 - control) * (1 - treatment)) / sds
        highest = min(control * (1 - treatment), treatment * (1 - control)) / sds
        if not lowest - 1e-12 <= self.correlation <= highest + 1e-12:
            raise InputError(
                f"a correlation of {self.correlation:g} is impossible between rates of {control:g} "
                f"and {treatment:g}. Use one from {math.ceil(lowest * 1e4) / 1e4:g} to "
                f"{math.floor(highest * 1e4) / 1e4:g}."
            )

    def trails(self, control: float, treatment: list[tuple[int, float]]) -> tuple[float, float]:
        if sum(count > 0 for count, _ in treatment) < 2:
            return super().trails(control, treatment)
        terms = []
        for count, rate in treatment:
            up, down = rate * (1 - control), control * (1 - rate)
            same = rate * control + (1 - rate) * (1 - control)
            terms.append(Term(np.arange(-1, 2), np.array([down, same, up]), count))
        below, tie = below_and_at_zero(terms) or (math.nan, math.nan)
        return below + tie / 2, tie

    def _sds(self, control: Numbers, treatment: Numbers) -> Numbers:
        return np.sqrt(np.multiply(*self.variances(control, treatment)))


@dataclass(frozen=True)
class Gaussian(Outcome):
    name = "gaussian"
    control_sd: float
    treatment_sd: float
    correlation: float = 0.0
    # Subtracted before summing, or a large mean would swallow the noise.
    centre: float = field(default=0.0, compare=False)

    def totals(
        self,
        sampler: Sampler,
        units: int | Array,
        control: Numbers,
        treatment: Numbers,
        shape: tuple[int, ...],
    ) -> tuple[Array, Array]:
        first, second = sampler.rng.standard_normal((2, *shape))
        if self.correlation:
            second = self.correlation * first + math.sqrt(1 - self.correlation**2) * second
        return (
            units * (control - self.centre) + np.sqrt(units) * self.control_sd * first,
            units * (treatment - self.centre) + np.sqrt(units) * self.treatment_sd * second,
        )

    def variances(self, control: Numbers, treatment: Numbers) -> tuple[Numbers, Numbers]:
        return self.control_sd**2, self.treatment_sd**2

    def error(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        noise = math.hypot(self.control_sd, self.treatment_sd)
        return _gaussian.error(pairs, np.abs(treatment - control), noise)

    def tie(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        return np.equal(pairs, 0) * np.ones(np.broadcast(control, treatment).shape)

    def nanoseconds(self, units: int, *, fixed_state: bool) -> float:
        return 40

    @property
    def baseline(self) -> float:
        return self.centre

    @property
    def jump(self) -> float:
        return 0.0

    @property
    def resolution(self) -> float:
        return min(self.control_sd, self.treatment_sd) / 1024


@dataclass(frozen=True)
class Poisson(Outcome):
    name = "poisson"
    bounds = (0.0, math.inf)

    def totals(
        self,
        sampler: Sampler,
        units: int | Array,
        control: Numbers,
        treatment: Numbers,
        shape: tuple[int, ...],
    ) -> tuple[Array, Array]:
        return sampler.poisson(units * control, shape), sampler.poisson(units * treatment, shape)

    def variances(self, control: Numbers, treatment: Numbers) -> tuple[Numbers, Numbers]:
        return control, treatment

    def error(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        return _counts.error(pairs, *_ordered(control, treatment), poisson=True)

    def tie(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        return _counts.tie(pairs, *_ordered(control, treatment), poisson=True)

    def nanoseconds(self, units: int, *, fixed_state: bool) -> float:
        return 20 if fixed_state and units < 10**8 else 130


def _ordered(control: Numbers, treatment: Numbers) -> tuple[Numbers, Numbers]:
    return np.minimum(control, treatment), np.maximum(control, treatment)
