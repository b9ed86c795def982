"""What is kept of any number of episodes: a few moments, counts and histograms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testroll._arrays import Array, Floats
from testroll.engine import _histogram
from testroll.engine._episodes import Episodes
from testroll.engine._histogram import Histogram

WELFARE, REGRET, LOSS = range(3)


@dataclass(frozen=True)
class Tally:
    """Arrays have a last axis over the cell's designs."""

    episodes: int
    means: Floats  # of WELFARE, REGRET and LOSS
    squares: Floats  # their summed squared deviations
    products: Floats  # the summed products of two designs' deviations in regret
    wrong: Array
    ties: Array
    regrets: tuple[Histogram, ...]
    losses: tuple[Histogram, ...]

    def variances(self) -> Floats:
        if self.episodes < 2:
            return np.full(self.squares.shape, np.nan)
        return self.squares / (self.episodes - 1)

    def difference_variances(self) -> Floats:
        """Of one design's regret minus another's."""
        own = np.diag(self.products)
        squares = (own[:, None] + own - 2 * self.products).clip(min=0)
        return squares / (self.episodes - 1 or np.nan)


def tally(played: Episodes, resolution: float, earlier: Tally | None = None) -> Tally:
    """An `earlier` tally of the same block saves time by lending its bin widths."""
    designs, episodes = played.regret.shape
    regret_widths = [_histogram.power_of_two_below(resolution)] * designs
    loss_widths = [0.0] * designs
    if earlier:
        regret_widths = [each.width for each in earlier.regrets]
        loss_widths = [each.width for each in earlier.losses]

    means, squares = np.empty((2, 3, designs))
    means[WELFARE], squares[WELFARE], _ = _moments(played.welfare)
    means[REGRET], squares[REGRET], deviations = _moments(played.regret)
    products = np.empty((designs, designs))
    for row in range(designs):
        # einsum, unlike BLAS, sums in an order that does not depend on the number of threads.
        products[row, row:] = np.einsum("j,ij->i", deviations[row], deviations[row:])
        products[row:, row] = products[row, row:]

    if all(loss.shape[1] == 1 for _, loss in played.loss_cases):
        values = np.hstack([loss for _, loss in played.loss_cases])
        counts = np.column_stack([_count(holds) for holds, _ in played.loss_cases])
        means[LOSS] = (values * (counts / episodes)).sum(axis=1)
        squares[LOSS] = (counts * (values - means[LOSS, :, None]) ** 2).sum(axis=1)
        losses = tuple(map(_histogram.of_counts, values, counts))
    else:
        loss = played.loss()
        means[LOSS], squares[LOSS], _ = _moments(loss)
        losses = tuple(map(_histogram.of_values, loss, loss_widths))

    regrets = tuple(map(_histogram.of_values, played.regret, regret_widths))
    wrong, ties = _count(played.wrong), _count(played.tie)
    return Tally(episodes, means, squares, products, wrong, ties, regrets, losses)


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
    return Tally(
        episodes,
        means,
        squares,
        products,
        np.sum([part.wrong for part in parts], axis=0),
        np.sum([part.ties for part in parts], axis=0),
        tuple(map(_histogram.merge, zip(*(part.regrets for part in parts), strict=True))),
        tuple(map(_histogram.merge, zip(*(part.losses for part in parts), strict=True))),
    )


def _moments(values: Array) -> tuple[Floats, Floats, Floats]:
    deviations = values.astype(float)
    means = deviations.mean(axis=1)
    deviations -= means[:, None]
    return means, np.einsum("ij,ij->i", deviations, deviations), deviations


def _count(masks: Array) -> Array:
    return np.array([np.count_nonzero(mask) for mask in masks])  # faster than with an axis
