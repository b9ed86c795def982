"""What is kept of any number of episodes: a few moments, counts and histograms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testroll._arrays import Array, Floats
from testroll.engine import _histogram
from testroll.engine._episodes import Episodes
from testroll.engine._histogram import Histogram
from testroll.populations._population import Population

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
        if self.episodes < 2:
            return np.full(self.squares.shape, np.nan)
        return self.squares / (self.episodes - 1)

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
    finest = _histogram.power_of_two_below(population.outcome.resolution)
    means, squares = np.empty((2, 3, designs))
    deviations, scratch = np.empty((designs, episodes)), np.empty(episodes)
    wrong, ties = np.zeros((2, designs), np.int64)
    rolled_out, tested = np.zeros((population.arms, designs)), np.zeros(designs)
    regrets, losses, ended_at = [], [], []
    for row, played in enumerate(rows):
        means[WELFARE, row], squares[WELFARE, row] = _moments(played.welfare, scratch)
        means[REGRET, row], squares[REGRET, row] = _moments(played.regret, deviations[row])
        width = earlier.regrets[row].width if earlier else finest
        regrets.append(_histogram.of_values(played.regret, width))
        if episodes > 1 and all(len(loss) == 1 for _, loss in played.loss_cases):
            values = [loss.item() for _, loss in played.loss_cases]
            counts = [np.count_nonzero(holds) for holds, _ in played.loss_cases]
            cases = list(zip(values, counts, strict=True))
            means[LOSS, row] = mean = math.fsum(value * (n / episodes) for value, n in cases)
            squares[LOSS, row] = math.fsum(
                n * (value - mean) * (value - mean) for value, n in cases
            )
            losses.append(_histogram.of_counts(values, counts))
        else:
            loss = played.loss()
            means[LOSS, row], squares[LOSS, row] = _moments(loss, scratch)
            losses.append(_histogram.of_values(loss, earlier.losses[row].width if earlier else 0))

        ended_at.append(np.array([episodes]))
        if decisions := played.decisions:
            wrong[row], ties[row] = map(np.count_nonzero, (decisions.wrong, decisions.tie))
            rolled_out[:, row] = [*map(np.count_nonzero, decisions.rolled_out)]
            if decisions.last_look is not None and decisions.tested is not None:
                ended_at[row] = np.bincount(decisions.last_look, minlength=looks[row])
                tested[row] = decisions.tested.sum(dtype=float)

    products = np.empty((designs, designs))
    for row in range(designs):
        # einsum, unlike BLAS, sums in an order that does not depend on the number of threads.
        products[row, row:] = np.einsum("j,ij->i", deviations[row], deviations[row:])
        products[row:, row] = products[row, row:]
    decided = rolled_out, tested, tuple(ended_at)
    return Tally(
        episodes, means, squares, products, wrong, ties, tuple(regrets), tuple(losses), *decided
    )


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
        np.sum([part.rolled_out for part in parts], axis=0),
        np.sum([part.tested for part in parts], axis=0),
        tuple(
            np.sum(each, axis=0) for each in zip(*(part.ended_at for part in parts), strict=True)
        ),
    )


def _moments(values: Array, deviations: Floats) -> tuple[float, float]:
    """The mean and the summed squared deviations, which are left in `deviations`."""
    deviations[:] = values
    mean = np.add.reduce(deviations) / len(deviations)
    deviations -= mean
    return mean, np.einsum("i,i->", deviations, deviations)
