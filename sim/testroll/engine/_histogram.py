"""A histogram of bounded size that merges without error.

It keeps every distinct value while they fit. Past that it keeps the occupied bins of the
narrowest power-of-two width that fits. Such bins nest, so the result does not depend on how the
values were split among batches.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats

_MOST_BINS = 4096
_WIDEST_DENSE = 2**17


class Histogram(NamedTuple):
    edges: Floats  # rising: the values themselves if `width` is 0, else the bins' lower edges
    counts: Array
    width: float

    def values(self) -> Floats:
        """Each within half a width of the values that it stands for."""
        return self.edges + self.width / 2


def of_values(values: Array, width: float = 0.0) -> Histogram:
    """`width` is 0 or a power of two, and the result is no finer than that."""
    if width or values.dtype.kind == "i":
        keys = np.floor(values * (1 / width)) if width else values
        lowest = np.minimum.reduce(keys)
        if np.maximum.reduce(keys) - lowest < _WIDEST_DENSE:
            counts = np.bincount((keys - lowest).astype(np.intp, copy=False))
            (filled,) = counts.nonzero()
            edges: Array = filled + float(lowest)
            return _fitted(edges * width if width else edges, counts[filled], width)
        values = keys * (width or 1.0)
    edges, counts = np.unique(values, return_counts=True)
    return _fitted(edges, counts, width)


def of_counts(cases: Sequence[tuple[float, int]]) -> Histogram:
    """For a few values, each with its count."""
    totals: dict[float, int] = {}
    for value, count in sorted(cases):
        if count:
            totals[value] = totals.get(value, 0) + count
    return _fitted(np.array([*totals]), np.array([*totals.values()]), 0.0)


def merge(parts: Sequence[Histogram]) -> Histogram:
    edges = np.concatenate([part.edges for part in parts])
    order = np.argsort(edges, kind="stable")
    counts = np.concatenate([part.counts for part in parts])[order]
    width = max(part.width for part in parts)
    return _fitted(*_binned(edges[order], counts, width), width)


def power_of_two_below(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value)[1]) if value else 0.0


def _binned(edges: Floats, counts: Array, width: float) -> tuple[Floats, Array]:
    if width:
        edges = np.floor(edges / width) * width
    starts = np.flatnonzero(np.concatenate([[True], edges[1:] != edges[:-1]]))
    return edges[starts], np.add.reduceat(counts, starts)


def _fitted(edges: Floats, counts: Array, width: float) -> Histogram:
    while len(edges) > _MOST_BINS:
        # Widths up to the 4,096th largest step cannot fit: that many steps would remain.
        step = float(np.partition(np.diff(edges), -_MOST_BINS)[-_MOST_BINS])
        width = max(2 * width, power_of_two_below(step), 2.0**-500)
        edges, counts = _binned(edges, counts, width)
    return Histogram(edges + 0.0, counts, width)  # adding 0 turns -0.0 into 0.0
