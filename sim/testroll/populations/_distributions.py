"""The distributions from which a true mean can be drawn."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from testroll._arrays import Floats, Numbers

_TAIL_TOLERANCE = 1e-7  # the relative error allowed in the chance beyond a quantile


class Distribution(ABC):
    """`side` is -1 for the lower tail and +1 for the upper, so that neither loses digits."""

    name: ClassVar[str]

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...

    @abstractmethod
    def tail(self, value: Numbers, side: int) -> Floats:
        """The chance of a draw beyond `value`."""

    @abstractmethod
    def quantile(self, tail: Numbers, side: int) -> Floats:
        """The value beyond which a draw has this chance."""

    @abstractmethod
    def log_density(self, value: Floats) -> Floats:
        """Up to a constant, and finite."""

    @property
    def smoothness(self) -> float:
        """At most 1, and lower for a quantile function that needs finer quadrature."""
        return 1.0


@dataclass(frozen=True)
class Beta(Distribution):
    name = "beta"
    a: float
    b: float

    def __str__(self) -> str:
        return f"Beta({self.a:g}, {self.b:g})"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.beta(self.a, self.b, count)

    def tail(self, value: Numbers, side: int) -> Floats:
        chance = scipy.special.betainc if side < 0 else scipy.special.betaincc
        return chance(self.a, self.b, value)

    def quantile(self, tail: Numbers, side: int) -> Floats:
        inverse = scipy.special.betaincinv if side < 0 else scipy.special.betainccinv
        # Root finding can fail in the farthest tail, whose weight is nil.
        wanted = np.asarray(np.maximum(tail, 1e-30))
        found = np.array(np.nan_to_num(inverse(self.a, self.b, wanted), nan=side > 0))
        # SciPy 1.17's inverse is far off for some shapes, such as 1,000 beside a much larger one.
        is_off = np.asarray(np.abs(self.tail(found, side) - wanted) > _TAIL_TOLERANCE * wanted)
        if is_off.any():
            found[is_off] = self._repaired(found[is_off], wanted[is_off], side)
        return found

    def _repaired(self, found: Floats, wanted: Floats, side: int) -> Floats:
        """Keeps a value that is as near as floats allow, and finds the others by bisection."""
        slack = side * np.maximum(4 * np.spacing(found), 1e-300)
        outer, inner = (self.tail((found + step).clip(0, 1), side) for step in (slack, -slack))
        is_off = (wanted < outer) | (wanted > inner)
        # Positive floats are ordered like their bits, so this ends on neighbouring floats.
        bits = np.zeros(is_off.sum(), np.int64)
        for place in range(61, -1, -1):
            trial = np.minimum(bits + (1 << place), np.float64(1).view(np.int64))
            is_short = side * (self.tail(trial.view(float), side) - wanted[is_off]) >= 0
            bits = np.where(is_short, trial, bits)
        found[is_off] = bits.view(float)
        return found

    def log_density(self, value: Floats) -> Floats:
        inner = value.clip(1e-300, 1 - 2**-53)
        return (self.a - 1) * np.log(inner) + (self.b - 1) * np.log1p(-inner)

    @property
    def smoothness(self) -> float:
        return math.sqrt(min(1.0, 1.5 * self.a, 1.5 * self.b))


@dataclass(frozen=True)
class Normal(Distribution):
    name = "normal"
    mean: float
    sd: float

    def __str__(self) -> str:
        return f"normal(mean {self.mean:g}, sd {self.sd:g})"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.normal(self.mean, self.sd, count)

    def tail(self, value: Numbers, side: int) -> Floats:
        return scipy.special.ndtr(side * (self.mean - value) / self.sd)

    def quantile(self, tail: Numbers, side: int) -> Floats:
        return self.mean - side * self.sd * scipy.special.ndtri(np.maximum(tail, 1e-300))

    def log_density(self, value: Floats) -> Floats:
        return -(((value - self.mean) / self.sd) ** 2) / 2


@dataclass(frozen=True)
class StudentT(Distribution):
    name = "student_t"
    df: float
    centre: float
    scale: float

    def __str__(self) -> str:
        return f"Student t({self.df:g} df, centre {self.centre:g}, scale {self.scale:g})"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.centre + self.scale * rng.standard_t(self.df, count)

    def tail(self, value: Numbers, side: int) -> Floats:
        return scipy.special.stdtr(self.df, side * (self.centre - value) / self.scale)

    def quantile(self, tail: Numbers, side: int) -> Floats:
        standard = scipy.special.stdtrit(self.df, np.maximum(tail, 1e-60))
        return self.centre - side * self.scale * standard

    def log_density(self, value: Floats) -> Floats:
        return -(self.df + 1) / 2 * np.log1p(((value - self.centre) / self.scale) ** 2 / self.df)


def width(distribution: Distribution | float) -> float:
    """A spread that every distribution has: the range of its central 99.8%."""
    if isinstance(distribution, Distribution):
        return float(distribution.quantile(1e-3, 1) - distribution.quantile(1e-3, -1))
    return -math.inf


def nodes_between(
    distribution: Distribution, start: Numbers, stop: Numbers, step: float
) -> tuple[Floats, Floats]:
    """Quadrature nodes and weights for the mass between two values, along a last axis.

    The trapezoid rule in the logit of the quantile crowds the nodes at both ends. That copes with
    an unbounded density, a fat tail, and an error that falls within 1e-6 of the start.
    """
    steps = np.arange(-16.6, 16.61, step)
    stretch = 2 * math.exp(-13)
    logit = steps + stretch * np.sinh(steps)
    from_start, from_stop = scipy.special.expit(logit), scipy.special.expit(-logit)
    weights = from_start * from_stop * (1 + stretch * np.cosh(steps))
    start, stop = (np.asarray(each, float)[..., None] for each in (start, stop))
    below, above = distribution.tail(start, -1), distribution.tail(stop, 1)
    mass = np.where(
        below < above, distribution.tail(stop, -1) - below, distribution.tail(start, 1) - above
    ).clip(0)
    lower, upper = below + mass * from_start, above + mass * from_stop
    values = np.empty(lower.shape)
    values[lower < upper] = distribution.quantile(lower[lower < upper], -1)
    values[lower >= upper] = distribution.quantile(upper[lower >= upper], 1)
    return values.clip(start, stop), mass * weights / weights.sum()
