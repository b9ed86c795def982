"""What a batch of episodes gave, and what is kept of it: a few moments, counts and histograms.

An episode's regret is the oracle's total outcome less the total received. Its loss is the part
that the design's choices cause, without the outcomes' noise: the sum over arms of the units given
to the arm times its gap below the best. The two have the same mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.engine import _histogram
from testroll.engine._histogram import Histogram
from testroll.outcomes._outcome import State
from testroll.populations._population import Population


class Decisions(NamedTuple):
    """Arrays with a column for each episode."""

    # By arm, whether it was rolled out. A tie of two arms has neither, as it counts half for each.
    rolled_out: Array
    wrong: Array
    tie: Array
    last_look: Array | None = None  # at which the test ended, where it has several
    tested: Array | None = None  # the units that those looks used


class Episodes(NamedTuple):
    """Arrays with a value for each episode."""

    welfare: Array  # without the population's baseline
    regret: Array
    # The design loss, as cases that exclude each other: where each holds, and its loss there. At a
    # fixed state that is one number, so the loss can be tallied by counting.
    loss_cases: list[tuple[Array, Floats]]
    decisions: Decisions | None  # an adaptive policy makes none

    def loss(self) -> Floats:
        return reduce(np.add, (holds * loss for holds, loss in self.loss_cases))

    def first(self, count: int) -> "Episodes":
        cases = [(holds[:count], loss[:count]) for holds, loss in self.loss_cases]
        decisions = self.decisions and Decisions._make(
            None if each is None else each[..., :count] for each in self.decisions
        )
        return Episodes(self.welfare[:count], self.regret[:count], cases, decisions)


class Extremes(NamedTuple):
    """How far an episode of a kind not yet seen could differ from the rest."""

    gap: float  # by giving every unit the worst arm
    level: float  # by the level of its means
    unit: float  # by one rare unit


def extremes(population: Population, episodes: int) -> Extremes:
    gap, low, high = population.bounds(episodes)
    means = np.array([low, min(max(0.5, low), high), high])
    outcome = population.outcome
    varies = any(np.any(each > 0) for each in outcome.variances(State([means] * population.arms)))
    level = 0.0 if population.states.is_fixed else population.size * (high - low)
    return Extremes(population.size * gap, level, 2 * outcome.largest_unit * varies)


WELFARE, REGRET, LOSS = range(3)


@dataclass(frozen=True)
class Tally:
    """Arrays have a last axis over the cell's designs, and tuples an item for each."""

    episodes: int
    means: Floats  # of WELFARE, REGRET and LOSS
    squares: Floats  # their summed squared deviations
    products: Floats  # the summed products of two designs' deviations in regret
    wrong: Array
    ties: Array
    regrets: tuple[Histogram, ...]
    losses: tuple[Histogram, ...]
    # By arm, the episodes that rolled it out. NaN once episodes from format 1 are among them.
    rolled_out: Floats
    tested: Floats  # the units that the looks used, summed over episodes, for a staged design
    ended_at: tuple[Array, ...]  # by look, the episodes whose test ended there

    def variances(self) -> Floats:
        return self.squares / (self.episodes - 1 or np.nan)

    def difference_variances(self) -> Floats:
        """Of one design's regret minus another's."""
        own = np.diag(self.products)
        squares = (own[:, None] + own - 2 * self.products).clip(min=0)
        return squares / (self.episodes - 1 or np.nan)


def tally(
    rows: list[Episodes], looks: list[int], population: Population, earlier: Tally | None = None
) -> Tally:
    """An `earlier` tally of the same block saves time by lending its bin widths."""
    designs, episodes = len(rows), len(rows[0].regret)
    means, squares = np.empty((2, 3, designs))
    means[WELFARE], deviations = _centred([played.welfare for played in rows])
    squares[WELFARE] = np.einsum("ij,ij->i", deviations, deviations)
    means[REGRET], deviations = _centred([played.regret for played in rows])
    products = np.empty((designs, designs))
    for row in range(designs):
        # einsum, unlike BLAS, sums in an order that does not depend on the number of threads.
        products[row, row:] = products[row:, row] = np.einsum(
            "j,ij->i", deviations[row], deviations[row:]
        )
    squares[REGRET] = products.diagonal()

    finest = _histogram.power_of_two_below(population.outcome.resolution)
    regrets, losses, tested, ended_at = [], [], np.zeros(designs), []
    # A row for wrong rollouts, one for ties, and one for each arm's rollouts.
    counts = np.zeros((2 + population.arms, designs), int)
    for row, played in enumerate(rows):
        widths = (earlier.regrets[row].width, earlier.losses[row].width) if earlier else (finest, 0)
        regrets.append(_histogram.of_values(played.regret, widths[0]))
        means[LOSS, row], squares[LOSS, row], histogram = _losses(played, widths[1])
        losses.append(histogram)
        if made := played.decisions:
            counts[:, row] = [*map(np.count_nonzero, (made.wrong, made.tie, *made.rolled_out))]
        if made and made.last_look is not None and made.tested is not None:
            ended_at.append(np.bincount(made.last_look, minlength=looks[row]))
            tested[row] = made.tested.sum(dtype=float)
        else:
            ended_at.append(np.array([episodes]))
    return Tally(
        episodes=episodes,
        means=means,
        squares=squares,
        products=products,
        wrong=counts[0],
        ties=counts[1],
        regrets=tuple(regrets),
        losses=tuple(losses),
        rolled_out=counts[2:].astype(float),
        tested=tested,
        ended_at=tuple(ended_at),
    )


def _losses(played: Episodes, width: float) -> tuple[float, float, Histogram]:
    """The design loss's mean, summed squared deviations and histogram."""
    episodes = len(played.regret)
    if episodes == 1 or any(len(loss) > 1 for _, loss in played.loss_cases):
        loss = played.loss()
        (mean,), (deviations,) = _centred([loss])
        return mean, np.einsum("j,j", deviations, deviations), _histogram.of_values(loss, width)
    cases = [(loss.item(), int(np.count_nonzero(holds))) for holds, loss in played.loss_cases]
    mean = math.fsum([value * (n / episodes) for value, n in cases])
    squares = math.fsum([n * (value - mean) * (value - mean) for value, n in cases])
    return mean, squares, _histogram.of_counts(cases)


def merge(parts: Sequence[Tally]) -> Tally:
    """Rounding depends on the order of the parts, so callers keep to the order of the blocks."""
    first = parts[0]
    if len(parts) == 1:
        return first
    episodes, means, squares, products = first.episodes, first.means, first.squares, first.products
    for part in parts[1:]:
        total, shift = episodes + part.episodes, part.means - means
        weight = episodes * part.episodes / total
        means = means + shift * (part.episodes / total)
        squares = squares + part.squares + weight * shift**2
        products = products + part.products + weight * np.outer(shift[REGRET], shift[REGRET])
        episodes = total
    ended_at = zip(*(part.ended_at for part in parts), strict=True)
    return Tally(
        episodes=episodes,
        means=means,
        squares=squares,
        products=products,
        wrong=np.sum([part.wrong for part in parts], axis=0),
        ties=np.sum([part.ties for part in parts], axis=0),
        regrets=tuple(map(_histogram.merge, zip(*(part.regrets for part in parts), strict=True))),
        losses=tuple(map(_histogram.merge, zip(*(part.losses for part in parts), strict=True))),
        rolled_out=np.sum([part.rolled_out for part in parts], axis=0),
        tested=np.sum([part.tested for part in parts], axis=0),
        ended_at=tuple(np.sum(each, axis=0) for each in ended_at),
    )


def _centred(rows: list[Array]) -> tuple[Floats, Floats]:
    """Each row's mean, and its deviations from that."""
    deviations = np.array(rows, float)
    means = np.add.reduce(deviations, axis=1) / deviations.shape[1]
    deviations -= means[:, None]
    return means, deviations
