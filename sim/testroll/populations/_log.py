"""A population resampled from the unit-by-unit log of a past experiment."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.data._log import LogFile, read_log
from testroll.exact._lattice import Term, below_and_at_zero
from testroll.inputs._options import blame
from testroll.outcomes._outcome import Bernoulli, Outcome
from testroll.outcomes._sampler import Sampler
from testroll.populations._fixed import FixedState
from testroll.populations._population import Population
from testroll.populations._spec import PopulationSpec, RulePairs

_CELLS_AT_ONCE = 2**20
_PICKS_PER_COUNT = 8  # counting one distinct value costs as much as picking this many rows


@dataclass(frozen=True, eq=False)
class Rows:
    """One arm's distinct outcomes, in order, and how many rows hold each."""

    values: Floats
    counts: Array

    @cached_property
    def chances(self) -> Floats:
        return self.counts / self.counts.sum()

    @cached_property
    def mean(self) -> Fraction:
        return Fraction(math.fsum(self.values * self.counts)) / int(self.counts.sum())

    @cached_property
    def variance(self) -> float:
        return float((self.chances * (self.values - float(self.mean)) ** 2).sum())

    @cached_property
    def _rows(self) -> Floats:
        return np.repeat(self.values, self.counts)

    def __reduce__(self) -> tuple[type, tuple[Floats, Array]]:
        return Rows, (self.values, self.counts)  # workers rebuild the cached arrays

    def cost(self, units: int) -> int:
        """In picks of one row."""
        return min(units, _PICKS_PER_COUNT * len(self.values))

    def totals(self, rng: np.random.Generator, units: int, draws: int) -> Floats:
        """Sums of `units` rows: picked one by one, or by counting how often each value comes."""
        result = np.empty(draws)
        at_once = max(1, _CELLS_AT_ONCE // self.cost(units))
        for start in range(0, draws, at_once):
            part = result[start : start + at_once]
            if self.cost(units) == units:
                picks = rng.integers(len(self._rows), size=(len(part), units))
                part[:] = self._rows.take(picks).sum(axis=1)
            else:
                part[:] = (rng.multinomial(units, self.chances, len(part)) * self.values).sum(1)
        return result


@dataclass(frozen=True, eq=False)
class Logged(Outcome):
    """With `decimals`, the values are whole numbers of 10^-decimals, so sums and ties are exact."""

    name = "logged"
    has_convex_regret = False
    control: Rows
    treatment: Rows
    decimals: int | None

    def totals(
        self,
        sampler: Sampler,
        units: int | Array,
        control: Numbers,
        treatment: Numbers,
        shape: tuple[int, ...],
    ) -> tuple[Array, Array]:
        first, second = (
            arm.totals(sampler.rng, int(units), math.prod(shape)).reshape(shape)
            for arm in (self.control, self.treatment)
        )
        return first, second

    def variances(self, control: Numbers, treatment: Numbers) -> tuple[Numbers, Numbers]:
        return self.control.variance / self.scale**2, self.treatment.variance / self.scale**2

    def error(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        if self.control.mean == self.treatment.mean:
            return np.full(np.shape(pairs), 0.5)
        return np.vectorize(lambda n: _decision(self, int(n))[0], otypes=[float])(pairs)

    def tie(self, pairs: Numbers, control: Numbers, treatment: Numbers) -> Floats:
        return np.vectorize(lambda n: _decision(self, int(n))[1], otypes=[float])(pairs)

    def nanoseconds(self, units: int, *, fixed_state: bool) -> float:
        return 20 + 8 * (self.control.cost(units) + self.treatment.cost(units))

    @property
    def scale(self) -> int:
        return 10 ** (self.decimals or 0)

    @property
    def jump(self) -> float:
        ends = [arm.values[end] for arm in (self.control, self.treatment) for end in (0, -1)]
        return float(np.ptp(ends)) / self.scale

    @property
    def tie_tolerance(self) -> float:
        return 1e-14 if self.decimals is None else 0.0


@lru_cache(maxsize=1024)
def _decision(outcome: Logged, pairs: int) -> tuple[float, float]:
    """The error and the chance of a tie."""
    if pairs == 0:
        return 0.5, 1.0
    if outcome.decimals is None:
        return math.nan, math.nan
    low, high = sorted((outcome.control, outcome.treatment), key=lambda arm: arm.mean)
    origin = low.values[low.counts.argmax()]
    plus, minus = ((arm.values - origin).astype(np.int64) for arm in (high, low))
    step = max(1, np.gcd.reduce(np.concatenate([plus, minus])))
    terms = [Term(plus // step, high.chances, pairs), Term(-minus // step, low.chances, pairs)]
    below, tie = below_and_at_zero(terms) or (math.nan, math.nan)
    return below + tie / 2, tie


class _Loaded(NamedTuple):
    outcome: Outcome
    state: FixedState
    notes: tuple[str, ...]


@lru_cache(maxsize=8)
def _load(log: LogFile) -> _Loaded:
    log_data = read_log(log)
    arms = [(arm.values, arm.counts) for arm in log_data.arms]
    everything = np.concatenate([distinct for distinct, _ in arms])
    decimals = _decimals(everything)
    control, treatment = (
        Rows(distinct if decimals is None else np.rint(distinct * 10**decimals), counts)
        for distinct, counts in arms
    )
    logged = Logged(control, treatment, decimals)
    state = FixedState(float(control.mean / logged.scale), float(treatment.mean / logged.scale))
    binary = np.isin(everything, (0, 1)).all()
    return _Loaded(Bernoulli() if binary else logged, state, log_data.notes)


def _decimals(values: Floats) -> int | None:
    """The fewest decimal places that hold every value, give or take a spreadsheet's float noise."""
    for decimals in range(10):
        scaled = values * 10**decimals
        if np.abs(scaled).max() > 2**40:
            break
        if (np.abs(scaled - np.rint(scaled)) <= 2e-15 * np.abs(scaled)).all():
            return decimals
    return None


class Log(PopulationSpec):
    """Each arm's outcomes are resampled from its rows in a data file."""

    key = "log"

    log: LogFile

    def build(self, rule_pairs: RulePairs) -> list[Population]:
        with blame(self.key):
            return [Population(self.size, self.sign, *_load(self.log))]
