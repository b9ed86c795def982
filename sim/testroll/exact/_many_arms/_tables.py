"""Every arm's distribution at common points, over which a sum or an integral picks the winner.

Totals are multiplied by `sign`, so that the highest always wins.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats
from testroll.exact import _totals
from testroll.exact._totals import Family

_VALUES_AT_ONCE = 2**16  # keeps the temporaries in cache
_REACH = 10  # standard deviations
_GAUSSIAN_EDGES = np.array([-11, -9, -7.5, -6, -4.5, -3, -2, -1, 0, 1, 2, 3, 4.5, 6, 7.5, 9, 11])


class Table(NamedTuple):
    """A state may have several rows, even in different tables, whose sums add up."""

    states: Array  # (rows,)
    weights: Floats  # (rows, points)
    density: Floats  # (arms, rows, points): for a count, the chance of this very total
    below: Floats  # (arms, rows, points): the chance of a lower total
    can_tie: bool


class OverBudgetError(Exception):
    """The tables would hold more values than the caller allows."""


def tables(
    family: Family,
    units: Array,
    means: Floats,
    sds: Floats | None,
    sign: int,
    *,
    arms: int,
    budget: float = math.inf,
) -> Iterator[Table]:
    """For a test of `arms` arms, each of which is one of those in `means[stretch, :, state]`.

    There must be at least one unit.
    """
    if sds is None:
        return _count_tables(family, units, means, sign, arms, budget)
    centred = sign * (means - means[:, :1])
    centres = (centred * (units / units.sum())[:, None, None]).sum(axis=0)
    # An arm needs digits enough to be told from a point: beside its place, and beside the others.
    centres -= centres.max(axis=0)
    errors = np.maximum(sds / math.sqrt(units.sum()), -1e-9 * centres)
    errors = np.maximum(errors, 1e-9 * sds.max(axis=0) / math.sqrt(units.sum()))
    return _gaussian_tables(centres, errors, arms, budget)


def lots(arms: int, can_tie: bool) -> Iterator[tuple[float, float]]:
    """Nodes and weights for the winner's lot, which beats that share of each rival's ties.

    The chance of beating all rivals is a polynomial in the lot, so Gauss's rule is exact.
    """
    nodes, weights = gauss_legendre((arms + 1) // 2) if can_tie else ([0.0], [1.0])
    return zip(nodes, weights, strict=True)


@cache
def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def batches(widths: Array, depth: int = 1) -> Iterator[Array]:
    """Indices of rows of like width, few enough to be padded and worked on together."""
    order = np.argsort(-widths, kind="stable")
    while len(order):
        count = _VALUES_AT_ONCE // max(int(widths[order[0]]) * depth, 1) + 1
        yield order[:count]
        order = order[count:]


def _floor(lowest: Floats, arms: int) -> Floats:
    """No winning total is below this, whichever arms meet."""
    return np.sort(lowest, axis=0)[min(arms, len(lowest)) - 1]


def _gaussian_tables(centres: Floats, errors: Floats, arms: int, budget: float) -> Iterator[Table]:
    """Gauss's rule between marks on every arm's own scale, so the scales may differ freely."""
    nodes, weights = gauss_legendre(10)
    marks = centres + errors * _GAUSSIAN_EDGES[:, None, None]
    edges = np.sort(np.maximum(marks, _floor(marks[0], arms)).reshape(-1, marks.shape[2]), axis=0).T
    # Among like arms, a mark in every step of the narrowest one is enough.
    steps = np.floor(edges / (errors.min(axis=0)[:, None] * min(1, 2 / math.sqrt(arms))))
    is_spare = np.pad(np.diff(steps, axis=1) == 0, ((0, 0), (1, 0)))
    edges = np.sort(np.where(is_spare, edges[:, -1:], edges), axis=1)
    panels = (~is_spare).sum(axis=1)
    if 2 * len(centres) * len(nodes) * panels.sum() > budget:
        raise OverBudgetError
    for rows in batches(panels * len(nodes), len(centres)):
        kept = edges[rows, : panels[rows[0]] + 1]
        widths = np.diff(kept, axis=1)[..., None]
        offsets = (kept[:, :-1] - centres[:, rows, None])[..., None] + widths * nodes
        z = offsets.reshape(len(centres), len(rows), -1) / errors[:, rows, None]
        density = np.exp(-z * z / 2) / (math.sqrt(2 * np.pi) * errors[:, rows, None])
        spans = (widths * weights).reshape(len(rows), -1)
        yield Table(rows, spans, density, scipy.special.ndtr(z), can_tie=False)


def _count_tables(
    family: Family, units: Array, means: Floats, sign: int, arms: int, budget: float
) -> Iterator[Table]:
    """One row for each run of arms whose totals overlap.

    The terms of a sum over wide totals are smooth, so every `stride`-th term gives the whole sum.
    """
    sds = np.sqrt(family.variance(units[:, None, None], means).sum(axis=0))
    centres, reach = (units[:, None, None] * means).sum(axis=0), _REACH * sds + 20
    most = family.largest(units.sum())
    ends = [sign * np.rint(centres + side * reach).clip(0, most) for side in (-1, 1)]
    lowest, highest = ends[::sign]

    states, starts, stops, narrowest = _runs(lowest, highest, sds, arms)
    strides = np.floor(narrowest / (2 + 0.8 * math.sqrt(arms))).clip(min=1)
    widths = ((stops - starts) // strides + 1).astype(int)
    if len(sds) * (widths + 100 * len(units)).sum() > budget:
        raise OverBudgetError
    for rows in batches(widths, len(sds)):
        state, points = states[rows], widths[rows[0]]
        start, stride = (
            np.broadcast_to(each[rows], (len(sds), len(rows))) for each in (starts, strides)
        )
        low, high = lowest[:, state], highest[:, state]
        mass = np.zeros((*low.shape, points))
        below = mass + (high < start)[..., None]
        is_present = (high >= start) & (low <= stops[rows])
        is_wide = sds[:, state] >= _totals.SMALLEST_SD
        for tabulate, chosen in ((_narrow, is_present & ~is_wide), (_wide, is_present & is_wide)):
            if chosen.any():
                grid = _Grid(start[chosen], stride[chosen], points, low[chosen], high[chosen])
                own = means[:, :, state][:, chosen]
                mass[chosen], below[chosen] = tabulate(family, units, own, sign, grid)
        weights = strides[rows, None] * (np.arange(points) < widths[rows, None])
        yield Table(state, weights, mass, below, can_tie=True)


def _runs(
    lowest: Floats, highest: Floats, sds: Floats, arms: int
) -> tuple[Array, Floats, Floats, Floats]:
    """Each run's state, first and last total, and smallest standard deviation."""
    order = np.argsort(lowest, axis=0)
    lowest, highest, sds = (
        np.take_along_axis(each, order, axis=0).T
        for each in (np.maximum(lowest, _floor(lowest, arms)), highest, sds)
    )
    reached = np.maximum.accumulate(highest, axis=1)[:, :-1]
    opens = lowest > np.pad(reached, ((0, 0), (1, 0)), constant_values=-np.inf)
    matters = highest >= lowest
    firsts = np.flatnonzero(opens[matters])
    return (
        np.nonzero(matters)[0][firsts],
        lowest[matters][firsts],
        np.maximum.reduceat(highest[matters], firsts),
        np.minimum.reduceat(sds[matters], firsts),
    )


class _Grid(NamedTuple):
    """The points wanted of each total, and the range outside which it has no chance."""

    start: Floats
    stride: Floats
    points: int
    lowest: Floats
    highest: Floats


def _narrow(
    family: Family, units: Array, means: Floats, sign: int, grid: _Grid
) -> tuple[Floats, Floats]:
    first, mass = _totals.total_chances(family, units, means)
    if sign < 0:
        first, mass = -(first + mass.shape[1] - 1), mass[:, ::-1]
    below = np.pad(np.cumsum(mass[:, :-1], axis=1), ((0, 0), (1, 0)))
    places = (grid.start - first)[:, None] + grid.stride[:, None] * np.arange(grid.points)
    return _pick(mass, below, places)


def _wide(
    family: Family, units: Array, means: Floats, sign: int, grid: _Grid
) -> tuple[Floats, Floats]:
    skipped = (grid.lowest - grid.start) // grid.stride
    first = grid.start + skipped * grid.stride
    points = 32 * math.ceil(((grid.highest - first) / grid.stride + 1).max() / 32)
    mass, below = _totals.mass_and_below(family, units, means, sign, first, grid.stride, points)
    return _pick(mass, below, np.arange(grid.points) - skipped[:, None])


def _pick(mass: Floats, below: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The columns at `places`, which may lie beyond either end."""
    rows, width = mass.shape
    padded = np.zeros((2, rows, width + 2))
    padded[0, :, 1:-1], padded[1, :, 1:-1], padded[1, :, -1] = mass, below, 1
    index = places.clip(-1, width).astype(np.intp) + (1 + (width + 2) * np.arange(rows))[:, None]
    return padded[0].take(index), padded[1].take(index)
