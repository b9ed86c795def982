"""States whose arms are drawn independently, and the quadrature over two such arms."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from testroll._arrays import Floats
from testroll.outcomes._outcome import State
from testroll.populations._distributions import Distribution, nodes_between, width
from testroll.populations._state_distribution import Bounds, Mixture, StateDistribution

_Arm = Distribution | float


@dataclass(frozen=True)
class IndependentArms(StateDistribution):
    """Each arm's mean is a constant, or a draw that is clipped to `limits`."""

    arms: tuple[_Arm, ...]
    limits: tuple[float, float]

    def identity(self) -> list[Any]:
        return ["prior", *self.arms, self.limits]

    def __str__(self) -> str:
        control, *treatments = (
            f"from {arm}" if isinstance(arm, Distribution) else f"at {arm:g}" for arm in self.arms
        )
        listed = " and ".join(dict.fromkeys(treatments))
        plural = "s" * (len(treatments) > 1)
        return f"a new state each episode: control {control}, treatment{plural} {listed}"

    @property
    def accuracy(self) -> float:
        drawn = (arm for arm in self.arms if isinstance(arm, Distribution))
        return 1e-6 / min(arm.smoothness for arm in drawn) ** 4

    @property
    def is_exchangeable(self) -> bool:
        return len(set(self.arms)) == 1

    def draw(self, rng: np.random.Generator, episodes: int) -> State:
        return State(
            [
                arm.draw(rng, episodes).clip(*self.limits) if isinstance(arm, Distribution) else arm
                for arm in self.arms
            ]
        )

    def mixture(self) -> Mixture | None:
        return _quadrature(self) if len(self.arms) == 2 else None

    def means(self) -> tuple[float, ...]:
        return tuple(_clipped_mean(arm, self.limits) for arm in self.arms)

    def bounds(self, tail: float) -> Bounds:
        low, high = (
            np.array([_quantile(arm, tail, side) for arm in self.arms]) for side in (-1, 1)
        )
        # The gap is not clipped: where nearly every draw is, it would be 0, unlike the rare rest.
        gap = (high[:, None] - low)[~np.eye(len(low), dtype=bool)].max()
        gap = min(float(gap), self.limits[1] - self.limits[0])
        return Bounds(gap, *np.clip([low.min(), high.max()], *self.limits).tolist())


def _quantile(arm: _Arm, tail: float, side: int) -> float:
    return float(arm.quantile(tail, side)) if isinstance(arm, Distribution) else arm


@lru_cache(maxsize=64)
def _clipped_mean(arm: _Arm, limits: tuple[float, float]) -> float:
    if not isinstance(arm, Distribution):
        return arm
    values, weights = nodes_between(arm, *limits, step=0.05)
    mean = float(values @ weights)
    for limit, side in zip(limits, (-1, 1), strict=True):
        mean += limit * float(arm.tail(limit, side)) if math.isfinite(limit) else 0
    # Drops the digits that are quadrature error.
    return round(mean, 8 - math.ceil(math.log10(width(arm) or 1))) + 0.0


@lru_cache(maxsize=16)
def _quadrature(prior: IndependentArms) -> Mixture:
    """The narrower arm is outermost. The other is split where they meet, at regret's kink."""
    order = -1 if width(prior.arms[0]) > width(prior.arms[1]) else 1
    outer, inner = prior.arms[::order]
    assert isinstance(inner, Distribution)
    if isinstance(outer, Distribution):
        step = 0.25 * inner.smoothness
        meets, weights = nodes_between(outer, *prior.limits, step=0.4 * outer.smoothness)
    else:
        meets, weights, step = np.array([outer]), np.ones(1), 0.05
    low, high = prior.limits
    parts = [nodes_between(inner, low, meets, step), nodes_between(inner, meets, high, step)]
    for limit, side in ((low, -1), (high, 1)):  # clipping piles the tails on the limits
        column = np.ones((len(meets), 1))
        parts.append((limit * column, inner.tail(limit, side) * column))
    others: Floats = np.hstack([values for values, _ in parts])
    joint = np.hstack([chances for _, chances in parts]) * weights[:, None]
    kept = joint > (1e-17 if isinstance(outer, Distribution) else 0)
    arms = np.array([np.broadcast_to(meets[:, None], others.shape)[kept], others[kept]])
    return Mixture(arms[::order], joint[kept] / joint[kept].sum())
