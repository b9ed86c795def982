"""A set of states: which means a worst case ranges over."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from testroll import _limits
from testroll._arrays import Array, Floats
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


class Grid:
    """The states of a grid, in rows of one gap. Gaps and lower rates count in its steps."""

    def __init__(self, states: States) -> None:
        step, kappa = _exact(states.grid), _exact(states.kappa or 0)
        low, high = (_exact(rate) / step for rate in states.rates or (0, 1))
        levels = range(math.ceil(low), math.floor(high) + 1)
        if levels.stop - levels.start > _limits.GRID_LEVELS or float(step) < 1e-15:
            raise InputError(
                f"a grid of {states.grid:g} is past the limit of {_limits.GRID_LEVELS:,} rates an "
                "arm. Use a coarser grid, narrow rates, or replace grid with min_gap."
            )
        smallest, largest = (_exact(gap) / step for gap in gap_range(states))
        gaps = np.arange(max(1, math.ceil(smallest)), math.floor(largest) + 1)
        lowest = np.maximum(levels.start, (math.ceil(2 * kappa / step) - gaps + 1) // 2)
        highest = np.minimum(
            levels.stop - 1 - gaps, (math.floor(2 * (1 - kappa) / step) - gaps) // 2
        )
        found = lowest <= highest
        self.gaps, self.lowest, self.highest = gaps[found], lowest[found], highest[found]
        self.counts, self._step, self._first = self.highest - self.lowest + 1, step, levels.start
        self._rates = np.array([level * step.numerator / step.denominator for level in levels])

    def at(self, lows: Array, gaps: Array) -> tuple[Floats, Floats]:
        """The low and the high rates."""
        return self._rates[lows - self._first], self._rates[lows + gaps - self._first]

    def central(self) -> tuple[Floats, Floats]:
        """The state of each gap whose midpoint is nearest 1/2, and of two such the lower."""
        lows = (math.ceil(1 / self._step) - self.gaps) // 2
        return self.at(lows.clip(self.lowest, self.highest), self.gaps)

    def listed(self, *, with_mirrors: bool = False) -> tuple[Floats, Floats]:
        """Every state, or else all but those with a lower mirror image (rate -> 1 - rate)."""
        lows = np.hstack([*map(np.arange, self.lowest, self.highest + 1)])
        gaps = np.repeat(self.gaps, self.counts)
        if with_mirrors or self._step.numerator > 1:
            return self.at(lows, gaps)
        mirrored = self._step.denominator - gaps - lows
        kept = (lows <= mirrored) | (mirrored < self._first)
        return self.at(lows[kept], gaps[kept])


def _exact(value: float | None) -> Fraction:
    """The simple fraction that the user meant: 0.07 and 1/3 are not exact as floats."""
    written = Fraction(repr(value))
    simple = written.limit_denominator(10_000)
    return simple if float(simple) == value else written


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
    smallest, largest = gap_range(states)
    if (states.grid and not Grid(states).gaps.size) or largest <= 0 or smallest > largest:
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
