"""The chances of stopping at each look, for two arms of counts.

The joint chances of the two totals among the tests still running are carried from look to look.
A step with a standard deviation of s leaves them no detail finer than s, so they are kept only at
every h-th total, with h = s / 3.6. By the sampling theorem, sinc interpolation then gives their
sum over a band of whole totals to about exp(-32). With few events h is 1, and nothing is left out.
"""

from itertools import pairwise

import numpy as np

from testroll._arrays import Array, Floats
from testroll.exact._totals import total_chances
from testroll.exact._two_arms._cuts import Cut, band
from testroll.exact._two_arms._one_look import merged, reach, variances

_NODES_PER_SD = 3.6
_LOG_NEGLIGIBLE = 34  # the chance outside a window, on each side, is below exp(-34)
_ALL_STOPPED = 1e-18  # a chance of going on that is not worth carrying
_WEIGHTS_AT_ONCE = 2**16  # interpolation weights held at once
# Nanoseconds for a look, for a total's chance and band, for a weight, and for a multiply-add.
_LOOK_COST, _TOTAL_COST, _WEIGHT_COST, _PRODUCT_COST = 400_000, 100, 5, 0.06


def many_looks(
    family: str, units: Array, means: Floats, looks: Array, cuts: list[Cut], seconds: float
) -> tuple[Floats, Floats, Floats] | None:
    """The chances below, above and between; None if they would take over `seconds`."""
    states = means.shape[2]
    if _LOOK_COST * len(looks) * states > 1e9 * seconds:
        return None
    first, last, stride = _windows(family, units, means, looks)
    if _cost(last - first + 1.0, stride, np.diff(looks, prepend=0)) > 1e9 * seconds:
        return None
    below, above = np.zeros((2, len(looks), states))
    between, so_far = np.zeros(states), units.cumsum(axis=0)[looks - 1]
    for state in range(states):
        nodes, masses = [np.zeros(1, dtype=np.int64)] * 2, np.ones((1, 1))
        for look, (begin, end) in enumerate(pairwise([0, *looks])):
            x, y = (
                range(first[look, arm, state], last[look, arm, state] + 1, stride[look, arm, state])
                for arm in (0, 1)
            )
            targets = [np.arange(each.start, each.stop, each.step) for each in (x, y)]
            control, treatment = (
                _step(family, units[begin:end, arm], means[begin:end, arm, state], *ends)
                for arm, ends in enumerate(zip(nodes, targets, strict=True))
            )
            limits = band(family, so_far[look], cuts[look], np.arange(x.start, x.stop))
            below[look, state], above[look, state], masses = _split(
                control @ masses @ treatment.T, x, y, *limits
            )
            nodes = targets
            if masses.sum() < _ALL_STOPPED:
                break
        else:
            between[state] = masses.sum()
    return below.clip(0, 1), above.clip(0, 1), between.clip(0, 1)


def _windows(family: str, units: Array, means: Floats, looks: Array) -> tuple[Array, Array, Array]:
    """The first and last likely total, and the stride between nodes, as (looks, arms, states)."""
    centre = (units[..., None] * means).cumsum(axis=0)[looks - 1]
    steps = np.add.reduceat(variances(family, units, means), np.r_[0, looks[:-1]])
    margin = reach(steps.cumsum(axis=0), _LOG_NEGLIGIBLE)
    most = units.cumsum(axis=0)[looks - 1, :, None] if family == "bernoulli" else np.inf
    first, last = np.floor(centre - margin).clip(min=0), np.ceil(centre + margin).clip(max=most)
    # The nodes must resolve both the step to this look and the step from it.
    shorter = np.minimum(steps, np.concatenate([steps[1:], steps[-1:]]))
    stride = (np.sqrt(shorter) / _NODES_PER_SD).clip(min=1)
    return first.astype(np.int64), last.astype(np.int64), stride.astype(np.int64)


def _cost(widths: Floats, stride: Array, stretches: Array) -> float:
    """In nanoseconds, if no state stops early."""
    nodes = widths / stride
    x, y, totals = nodes[:, 0], nodes[:, 1], widths[:, 0]
    products = 2 * totals * x * y * (stride[:, 0] > 1)
    products[1:] += x[1:] * y[:-1] * (x[:-1] + y[1:])
    weights = totals * (3 * y + x) + (nodes**2).sum(axis=1)
    overhead = _LOOK_COST + _TOTAL_COST * widths.sum(axis=1) * stretches[:, None]
    return float((overhead + _WEIGHT_COST * weights + _PRODUCT_COST * products).sum())


def _step(family: str, units: Array, means: Floats, nodes: Array, targets: Array) -> Floats:
    """The chance that an arm's total moves to each target (a row) from each node (a column)."""
    first, chances = total_chances(family, *merged(units, means[:, None]))
    padded = np.concatenate([[0], chances[0], [0]])
    return padded.take((targets - first[0] + 1)[:, None] - nodes, mode="clip")


def _split(
    chances: Floats, x: range, y: range, start: Array, stop: Array
) -> tuple[float, float, Floats]:
    """The chances below and above a band, and the masses at the nodes that stand for the rest.

    `chances` are those of the pairs of totals at the nodes `x` and `y`. The band is given for every
    whole total of control.
    """
    height = y.stop - y.start
    start, stop = ((end - y.start).clip(0, height) for end in (start, stop))
    # Row k holds each node's weight in the sum over the window's first k totals of treatment.
    summed = _at_nodes(np.concatenate([[0], _sinc(y).cumsum()]), y)
    interpolation = _at_nodes(_sinc(x), x)
    below, above, weights = 0.0, 0.0, np.zeros(chances.shape)
    at_once = max(256, _WEIGHTS_AT_ONCE // max(chances.shape))
    for row in range(0, start.size, at_once):
        rows = slice(row, row + at_once)
        to_start, to_stop = summed[start[rows]], summed[stop[rows]]
        if x.step == 1:
            filled, weights[rows] = chances[rows], to_stop - to_start
        else:
            block = np.ascontiguousarray(interpolation[rows])
            filled = block @ chances
            weights += block.T @ (to_stop - to_start)
        below += float(np.vdot(filled, to_start - summed[0]))
        above += float(np.vdot(filled, summed[height] - to_stop))
    return below, above, weights * chances


def _sinc(nodes: range) -> Floats:
    """A node's weight in the value at each distance from it that the window holds."""
    distance = np.arange(nodes.start - nodes[-1], nodes.stop - nodes.start)
    return np.where(distance % nodes.step, np.sinc(distance / nodes.step), distance == 0)


def _at_nodes(by_distance: Floats, nodes: range) -> Floats:
    """A view with a row for each total in the window and a column for each node."""
    windows = np.lib.stride_tricks.sliding_window_view(by_distance, nodes[-1] - nodes.start + 1)
    return windows[:, :: -nodes.step]
