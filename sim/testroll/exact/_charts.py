"""A set of states laid out for a search that can assume no symmetry of the arms or the rates."""

import math

import numpy as np
import scipy

from testroll._arrays import Array, Floats
from testroll.populations._states import States, _exact, _levels, gap_range


class OrderedStates:
    """Maps places (side, gap, level) onto a set whose gaps are bounded.

    The side is 0 where treatment has the higher mean, and 1 where control has. The gap and the
    level run from 0 to 1: evenly in the gap's logarithm, and in the log odds of the rates. Gaussian
    means without `rates` have one level, at which the lower mean is 0. On a grid, a place stands
    for the nearest state.
    """

    def __init__(self, states: States, size: int) -> None:
        self._states, self._size = states, size
        self._low, self._high = states.rates or (0.0, 1.0)
        self._smallest, self._largest = gap_range(states)
        self.has_levels = states.sd is None or states.rates is not None
        central = min(max(0.5, self._low), self._high)
        sd = states.sd or math.sqrt(central * (1 - central) + 1 / size)
        # Regret is nearly linear in gaps that even the whole population could not detect.
        self._gap_floor = 0.3 * sd / math.sqrt(size)
        if states.grid:
            self._gaps, self._lowest, self._highest = _grid_rows(states)
            self._smallest, self._largest = states.grid * self._gaps[[0, -1]]

    def at(self, places: Floats) -> tuple[Floats, Floats]:
        """The means of control and treatment, for places as rows."""
        side, gap_place, level = places.T
        scale = self._smallest + self._gap_floor
        span = math.log1p((self._largest - self._smallest) / scale)
        gap = self._smallest + scale * np.expm1(gap_place * span)
        gap = np.where(gap_place == 1, self._largest, gap)
        if self._states.grid:
            grid, gaps = self._states.grid, self._gaps
            row = np.searchsorted((gaps[1:] + gaps[:-1]) / 2, gap / grid)
            ends = grid * self._lowest[row], grid * self._highest[row]
            steps = np.rint(self._between(*ends, grid * gaps[row], level) / grid)
            low, high = self._on_grid(steps), self._on_grid(steps + gaps[row])
        elif self.has_levels:
            lowest, highest = np.full_like(gap, self._low), self._high - gap
            if kappa := self._states.kappa:
                lowest = np.maximum(lowest, kappa - gap / 2)
                highest = np.minimum(highest, 1 - kappa - gap / 2)
            low = self._between(lowest, np.maximum(lowest, highest), gap, level)
            high = np.minimum(low + gap, self._high)
        else:
            low, high = np.zeros_like(gap), gap
        return np.where(side, high, low), np.where(side, low, high)

    def listed(self, most: int) -> tuple[Floats, Floats] | None:
        """Every state of a grid, unless there are more than `most`."""
        if not self._states.grid or 2 * (self._highest - self._lowest + 1).sum() > most:
            return None
        rows = [np.arange(a, b + 1) for a, b in zip(self._lowest, self._highest, strict=True)]
        steps = np.concatenate(rows)
        low = self._on_grid(steps)
        high = self._on_grid(steps + np.repeat(self._gaps, [row.size for row in rows]))
        return np.r_[low, high], np.r_[high, low]

    def _between(self, lowest: Floats, highest: Floats, gap: Floats, level: Floats) -> Floats:
        """The lower of the two means."""
        if self._states.sd is not None:
            return lowest + level * (highest - lowest)
        floor = 1 / self._size  # one event in the population: the odds stay finite at 0 and 1
        room = 1 - gap + 2 * floor
        start, stop = (
            scipy.special.logit(((end + floor) / room).clip(max=1 - 1e-15))
            for end in (lowest, highest)
        )
        low = room * scipy.special.expit(start + level * (stop - start)) - floor
        return np.select([level == 0, level == 1], [lowest, highest], low.clip(lowest, highest))

    def _on_grid(self, steps: Array) -> Floats:
        step = _exact(self._states.grid)
        return (steps * float(step.numerator) / float(step.denominator)).clip(self._low, self._high)


def _grid_rows(states: States) -> tuple[Array, Array, Array]:
    """In steps of the grid: each gap, and the lowest and highest that its lower rate may be."""
    step, levels, kappa = _exact(states.grid), _levels(states), _exact(states.kappa or 0)
    smallest, largest = (_exact(gap) / step for gap in gap_range(states))
    gaps = np.arange(max(1, math.ceil(smallest)), math.floor(largest) + 1)
    lowest = np.maximum(levels.start, (math.ceil(2 * kappa / step) - gaps + 1) // 2)
    highest = np.minimum(levels[-1] - gaps, (math.floor(2 * (1 - kappa) / step) - gaps) // 2)
    found = lowest <= highest
    return gaps[found], lowest[found], highest[found]
