"""A sweep laid out on two of its parameters, and the best rule on each tile."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll.results._cells import Cells
from testroll.results._lead import SAME


class Winners(NamedTuple):
    rules: Array  # by tile: the first with the lowest regret, or -1 where all tie
    is_exact: bool
    is_shared: bool  # whether some tile's winner ties with another rule


class Tiles:
    """The two swept parameters with the most values. Cells that share a tile are averaged."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        by_levels = sorted(cells.varying, key=lambda name: -len(cells.levels(name)))
        self.x, self.y, *self.others = by_levels
        self._rows, self._columns = (
            pd.Index(cells.levels(name)).get_indexer(cells.setting(name))
            for name in (self.y, self.x)
        )
        self.shape = (len(cells.levels(self.y)), len(cells.levels(self.x)))

    def means(self, values: Floats) -> Floats:
        """From a value for each cell and rule, one for each row, column and rule."""
        totals, counts = np.zeros((*self.shape, values.shape[1])), np.zeros((*self.shape, 1))
        np.add.at(totals, (self._rows, self._columns), values)
        np.add.at(counts, (self._rows, self._columns), 1)
        return totals / counts

    def winners(self) -> Winners:
        cells, rules = self.cells, np.array(self.cells.grid.candidates)
        is_exact = not np.isnan(cells["exact_regret"][:, rules]).any()
        scores = self.means(cells["exact_regret" if is_exact else "regret_mean"][:, rules])
        least = scores.min(axis=-1, keepdims=True)
        is_lowest = scores <= least + SAME * np.abs(least)
        is_lossless = ~self.means(cells["loss_tail_mean"]).any(axis=-1)
        is_tied = is_lowest.all(axis=-1) | (is_lossless & (not is_exact))
        is_shared = bool((is_lowest.sum(axis=-1)[~is_tied] > 1).any())
        return Winners(np.where(is_tied, -1, rules[is_lowest.argmax(axis=-1)]), is_exact, is_shared)
