"""A treatment whose mean differs for the first pairs, and then settles."""

import math
from dataclasses import dataclass

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.exact import _gaussian
from testroll.populations._population import Bounds, Expectation, Phase, Population


@dataclass(frozen=True, eq=False, kw_only=True)
class NoveltyPopulation(Population):
    """Its expectation is exact for a fixed state only."""

    novel_pairs: int
    effect: float

    def __str__(self) -> str:
        return f"{super().__str__()}, and a novelty effect that wears off"

    def novel_mean(self, control: Numbers, treatment: Numbers) -> Numbers:
        mean = np.clip(treatment + self.effect, *self.outcome.bounds)
        # 0.045 + 0.005 must equal 0.05, or float noise would decide which arm the oracle takes.
        noise = 5e-16 * (abs(self.effect) + np.abs(control))
        mean = np.where(np.abs(mean - control) < noise, control, mean)
        return mean if mean.ndim else float(mean)

    def phases(self, rng: np.random.Generator, episodes: int) -> list[Phase]:
        (later,) = super().phases(rng, episodes)
        novel = self.novel_mean(later.control, later.treatment)
        return [Phase(self.novel_pairs, later.control, novel), later]

    def expect(self, pairs: Array) -> Expectation:
        return self._given_trailing(pairs, self._trails(pairs)[0])

    def expect_normal(self, pairs: Array) -> Expectation:
        control, novel, later = self._means()
        early = np.minimum(pairs, self.novel_pairs) / np.maximum(pairs, 1)
        gap = early * novel + (1 - early) * later - control
        variance = early * np.add(*self.outcome.variances(control, novel))
        variance += (1 - early) * np.add(*self.outcome.variances(control, later))
        noise = np.sqrt(variance).clip(min=1e-150)
        return self._given_trailing(pairs, _gaussian.error(pairs, gap, noise))

    def tie_chance(self, pairs: Array) -> Floats:
        return self._trails(pairs)[1]

    def oracle_welfare(self) -> float:
        control, novel, later = (self.sign * mean for mean in self._means())
        early = 2 * self.novel_pairs
        return early * max(control, novel) + (self.size - early) * max(control, later)

    def reach(self, episodes: int) -> Bounds:
        gap, low, high = super().reach(episodes)
        lowest, highest = self.outcome.bounds
        return Bounds(
            gap + abs(self.effect) * 2 * self.novel_pairs / self.size,
            max(lowest, low + min(self.effect, 0)),
            min(highest, high + max(self.effect, 0)),
        )

    def loss_swing(self, pairs: Array, episodes: int, rollout_risk: Floats) -> Floats:
        return np.full(len(pairs), self.swing(episodes).gap)

    def _has_convex_regret(self) -> bool:
        return False

    def _means(self) -> tuple[float, float, float]:
        """Of control, of the novel treatment and of the settled one."""
        if not self.truth.is_fixed:
            return math.nan, math.nan, math.nan
        control, later = self.truth.means()
        return control, float(self.novel_mean(control, later)), later

    def _trails(self, pairs: Array) -> Floats:
        if not self.truth.is_fixed:
            return np.full((2, len(pairs)), math.nan)
        control, novel, later = self._means()
        chances = []
        for count in map(int, pairs):
            early = min(count, self.novel_pairs)
            chances.append(self.outcome.trails(control, [(early, novel), (count - early, later)]))
        return np.reshape(chances, (-1, 2)).T

    def _given_trailing(self, pairs: Array, trails: Floats) -> Expectation:
        control, novel, later = self._means()

        def wrong_for(mean: float) -> Floats:
            return trails if mean > control else 1 - trails

        early = np.minimum(pairs, self.novel_pairs)
        novel_rollout = 2 * (self.novel_pairs - early)
        later_rollout = self.size - 2 * pairs - novel_rollout
        novel_gap, later_gap = abs(novel - control), abs(later - control)
        return Expectation(
            novel_gap * early + later_gap * (pairs - early),
            novel_gap * novel_rollout * wrong_for(novel)
            + later_gap * later_rollout * wrong_for(later),
            wrong_for(later) if later != control else np.full(len(pairs), 0.5),
        )
