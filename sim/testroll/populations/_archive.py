"""A population that replays one of many past experiments in each episode."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testroll._arrays import Array, Floats
from testroll.data._backtest import ArchiveOptions, true_experiments
from testroll.inputs._options import OptionError, blame
from testroll.populations._population import Bounds, Mixture, Population, StateDistribution
from testroll.populations._spec import ModelSpec, RulePairs

_MOST_PAIRS = 2_000_000


@dataclass(frozen=True, eq=False)
class Replay(StateDistribution):
    """`rates` lists each experiment's arms in turn. With `shuffled`, any arm can be control."""

    name = "archive"
    rates: Floats
    arms: Array
    shuffled: bool

    def __str__(self) -> str:
        return f"one of {len(self.arms):,} past experiments each episode"

    def __reduce__(self) -> tuple[type, tuple[Floats, Array, bool]]:
        return Replay, (self.rates, self.arms, self.shuffled)  # workers need no mixture

    def draw(self, rng: np.random.Generator, episodes: int) -> tuple[Floats, Floats]:
        experiment = rng.integers(len(self.arms), size=episodes)
        start = self._starts[experiment]
        if not self.shuffled:
            return self.rates[start], self.rates[start + 1]
        arms = self.arms[experiment]
        control = rng.integers(arms)
        treatment = (control + rng.integers(1, arms)) % arms
        return self.rates[start + control], self.rates[start + treatment]

    def mixture(self) -> Mixture | None:
        return self._pairs

    def means(self) -> tuple[float, float]:
        if not self.shuffled:
            return float(self.rates[::2].mean()), float(self.rates[1::2].mean())
        mean = float((np.add.reduceat(self.rates, self._starts) / self.arms).mean())
        return mean, mean

    def reach(self, tail: float) -> Bounds:
        high = np.maximum.reduceat(self.rates, self._starts)
        low = np.minimum.reduceat(self.rates, self._starts)
        return Bounds(float((high - low).max()), float(low.min()), float(high.max()))

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(self.arms) - self.arms

    @cached_property
    def _pairs(self) -> Mixture | None:
        if (self.arms * (self.arms - 1) // 2).sum() > _MOST_PAIRS:
            return None
        parts = []
        for arms in np.unique(self.arms):
            starts = self._starts[self.arms == arms, None]
            first, second = (self.rates[starts + arm].ravel() for arm in np.triu_indices(arms, 1))
            weight = 1 / (len(self.arms) * math.comb(arms, 2))
            parts.append([first, second, np.full(len(first), weight)])
        return Mixture(*np.hstack(parts))


class Archive(ModelSpec):
    """The true rates are those of a pair of arms from a file of past experiments."""

    key = "archive"

    archive: ArchiveOptions

    def build(self, rule_pairs: RulePairs) -> list[Population]:
        if self.outcome != "bernoulli":
            raise OptionError("an archive holds Bernoulli rates. Remove this key.", "outcome")
        with blame(self.key):
            past = true_experiments(self.archive)
        return [self.population(Replay(past.means, past.arms, not past.has_control), past.notes)]
