"""A set of states: which means a worst case ranges over."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from testroll import _limits
from testroll._arrays import Floats
from testroll._errors import InputError
from testroll.inputs._options import Arms, NotNegative, Options, Pair, Positive
from testroll.outcomes._outcome import Bernoulli


@dataclass(frozen=True, kw_only=True)
class States:
    """All pairs of Bernoulli rates, or with `sd` of Gaussian means, narrowed by what is given.

    Attributes:
        grid: Both rates are multiples of this, and differ.
        rates: Both means lie in this interval.
        min_gap: The means differ by at least this.
        max_gap: The means differ by at most this.
        kappa: The midpoint of the rates lies in [kappa, 1 - kappa].
        sd: The standard deviation of one unit's outcome, which makes the outcomes Gaussian.
        arms: The number of arms. With more than two, `rates` bounds every arm, and the gaps
            bound the best mean less each other one.
    """

    grid: float | None = None
    rates: tuple[float, float] | None = None
    min_gap: float | None = None
    max_gap: float | None = None
    kappa: float | None = None
    sd: float | None = None
    arms: int = 2

    def __post_init__(self) -> None:
        rates = self.rates.tolist() if isinstance(self.rates, np.ndarray) else self.rates
        for name, value in _StateFields.parse(vars(self) | {"rates": rates}):
            plain = tuple(map(float, value)) if isinstance(value, tuple) else value
            object.__setattr__(self, name, float(value) if isinstance(value, Fraction) else plain)
        _check(self)

    def __str__(self) -> str:
        means = "rates" if self.sd is None else "Gaussian means"
        parts = [f"all pairs of {means}" if self.arms == 2 else f"all {means} of {self.arms} arms"]
        apart = "apart" if self.arms == 2 else "behind the best"
        if self.rates or self.sd is None:
            parts[0] += " from {:g} to {:g}".format(*(self.rates or (0, 1)))
        phrases = {
            "with sd {:g}": self.sd,
            "on a grid of {:g}": self.grid,
            "at least {:g} " + apart: self.min_gap,
            "at most {:g} " + apart: self.max_gap,
            "with a midpoint at least {:g} from 0 and 1": self.kappa,
        }
        return ", ".join(parts + [text.format(value) for text, value in phrases.items() if value])


class EmptyStatesError(InputError):
    """No state with two different means is left."""


def noise(states: States) -> float | None:
    """The standard deviation of a pair's difference, or None for Bernoulli outcomes."""
    return None if states.sd is None else states.sd * math.sqrt(2)


def gap_range(states: States) -> tuple[float, float]:
    """The smallest and the largest gap in the set, the grid aside."""
    limits = [] if states.max_gap is None else [_exact(states.max_gap)]
    if states.rates or states.sd is None:
        low, high = map(_exact, states.rates or (0, 1))
        limits.append(high - low)
        if states.kappa:
            kappa = _exact(states.kappa)
            limits += [2 * (high - kappa), 2 * (1 - kappa - low)]
    return states.min_gap or 0.0, float(min(limits, default=math.inf))


@lru_cache(maxsize=8)
def grid_states(states: States, *, central_only: bool = False) -> tuple[Floats, Floats]:
    """The low and high rate of every state on the grid, mirror images left out.

    With `central_only`, just the state of each gap whose midpoint is nearest 1/2.
    """
    step, levels = _exact(states.grid), _levels(states)
    low, high = (index + levels.start for index in np.triu_indices(len(levels), k=1))
    kappa = _exact(states.kappa or 0)
    keep = (
        (high - low >= math.ceil(_exact(states.min_gap or 0) / step))
        & (high - low <= math.floor(_exact(gap_range(states)[1]) / step))
        & (high + low >= math.ceil(2 * kappa / step))
        & (high + low <= math.floor(2 * (1 - kappa) / step))
    )
    if (1 / step).denominator == 1:
        top = int(1 / step)
        keep &= (high + low <= top) | (top - high < levels.start)
    low, high = low[keep], high[keep]
    if central_only:
        order = np.argsort(np.abs(low + high - float(1 / step)), kind="stable")
        order = order[np.unique((high - low)[order], return_index=True)[1]]
        low, high = low[order], high[order]
    rates = np.array([float(level * step) for level in levels])
    return rates[low - levels.start], rates[high - levels.start]


def _exact(value: float | None) -> Fraction:
    """The simple fraction that the user meant: 0.07 and 1/3 are not exact as floats."""
    written = Fraction(repr(value))
    simple = written.limit_denominator(10_000)
    return simple if float(simple) == value else written


def _levels(states: States) -> range:
    low, high = (_exact(rate) / _exact(states.grid) for rate in states.rates or (0, 1))
    return range(math.ceil(low), math.floor(high) + 1)


def parse_arms(value: object) -> int:
    return _StateFields.parse({"arms": value}).arms


def _check(states: States) -> None:
    if states.rates and states.rates[0] >= states.rates[1]:
        raise EmptyStatesError("these rates leave no state. Give the lower rate first.")
    for name, instead in (("grid", "min_gap"), ("kappa", "rates")):
        if getattr(states, name) and (states.arms > 2 or states.sd is not None):
            other = f"{states.arms} arms" if states.arms > 2 else "sd"
            raise InputError(
                f"{name} narrows pairs of Bernoulli rates. With {other}, use {instead}."
            )
    if states.sd is None:
        for rate in states.rates or ():
            Bernoulli.check_mean(rate, "rates")
        for name in ("grid", "min_gap", "max_gap"):
            Bernoulli.check_mean(getattr(states, name) or 0, name)
    if (states.kappa or 0) > 0.5:
        raise EmptyStatesError(f"kappa is {states.kappa:g}, so no state is left. Use at most 0.5.")
    if states.grid:
        levels = _levels(states)
        if levels.stop - levels.start > _limits.GRID_LEVELS or states.grid < 1e-15:
            raise InputError(
                f"a grid of {states.grid:g} is past the limit of {_limits.GRID_LEVELS:,} rates an "
                "arm. Use a coarser grid, narrow rates, or replace grid with min_gap."
            )
    smallest, largest = gap_range(states)
    if largest <= 0 or smallest > largest or (states.grid and not grid_states(states)[0].size):
        raise EmptyStatesError(f"the set of states is empty: {states}. Widen it.")


class StateSet(Options):
    """A set of states, as a scenario writes it."""

    grid: Positive | None = None
    rates: Pair | None = None
    min_gap: NotNegative | None = None
    max_gap: NotNegative | None = None
    kappa: NotNegative | None = None

    def states(self, sd: Fraction | float | None, arms: int = 2) -> States:
        limits = {key: getattr(self, key) for key in StateSet.model_fields}
        return States(sd=None if sd is None else float(sd), arms=arms, **limits)


class _StateFields(StateSet):
    sd: Positive | None = None
    arms: Arms = 2
