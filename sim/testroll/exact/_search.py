"""Searches for functions that are costly to evaluate: over whole numbers, a line and a square.

Those over a line and a square follow many peaks in each call of a vectorised function, which
SciPy's optimisers cannot do.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from testroll._arrays import Array, Floats

# Values this close count as equal, so that the smallest of equally good sizes wins.
_SAME = 1e-13
_ZOOM = np.linspace(-0.75, 0.75, 7)  # the neighbours at -1 and 1 are known to be no higher


def first_true(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """The first number in [start, stop) from which `holds` is true, or else `stop`."""
    return start + bisect_left(range(start, stop), True, key=holds)


def smallest_best(cost: Callable[[int], float], candidates: list[int]) -> int:
    """The smallest of the candidates with the lowest cost."""
    costs = {each: cost(each) for each in candidates}
    lowest = min(costs.values())
    return min(each for each, value in costs.items() if value <= lowest + _SAME * abs(lowest))


def convex_minimum(cost: Callable[[int], float], start: int, stop: int) -> int:
    """Where a convex cost is lowest on [start, stop], by Fibonacci search.

    Comparing distant points, not neighbours, keeps rounding error from steering the search.
    """
    cost = cache(cost)
    small, large = 1, 2
    while small + large < stop - start:
        small, large = large, small + large
    while large > 2:
        if start + large <= stop and cost(start + small) > cost(start + large):
            start += small
        small, large = large - small, small
    return smallest_best(cost, list(range(max(start - 1, 0), min(start + 3, stop) + 1)))


def global_minimum(cost: Callable[[int], float], stop: int, floor: Callable[[int], float]) -> int:
    """Where a cost with several dips is lowest on [0, stop].

    Tries every number up to 100 and then steps of 5%, until `floor`, a rising lower bound on the
    cost, rules out the rest. Then it descends into every dip found.
    """
    cost = cache(cost)
    tried, lowest = [0], cost(0)
    while tried[-1] < stop and floor(tried[-1]) < lowest:
        last = tried[-1]
        tried.append(min(stop, last + (1 if last < 100 else last // 20)))
        lowest = min(lowest, cost(tried[-1]))
    padded = [tried[0], *tried, tried[-1]]
    dips = [
        convex_minimum(cost, left, right)
        for left, middle, right in zip(padded, padded[1:], padded[2:], strict=False)
        if cost(middle) <= min(cost(left), cost(right))
    ]
    return smallest_best(cost, tried + dips)


def maximise(
    function: Callable[[Array], Array], rows: int, points: int, rounds: int
) -> tuple[Floats, Floats]:
    """The place and value of the maximum on [0, 1] of `rows` functions at once.

    `function` maps a (rows, k) array of places to their values. A scan finds every peak, and the
    three highest are each narrowed fourfold per round.
    """
    scan = np.linspace(0, 1, points)
    values = function(np.tile(scan, (rows, 1)))
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    peaks = np.where((values > padded[:, :-2]) & (values >= padded[:, 2:]), values, -np.inf)
    most = int(np.isfinite(peaks).sum(axis=1).max().clip(1, 3))
    places = scan[np.argsort(-peaks, axis=1, kind="stable")[:, :most]]
    for done in range(rounds):
        around = (places[..., None] + _ZOOM * scan[1] / 4**done).clip(0, 1)
        heights = function(around.reshape(rows, -1)).reshape(around.shape)
        places = np.take_along_axis(around, heights.argmax(axis=2)[..., None], axis=2)[..., 0]
        values = heights.max(axis=2)
    return places[np.arange(rows), values.argmax(axis=1)], values.max(axis=1)


_STENCIL = np.array(np.meshgrid([-1, 0, 1], [-1, 0, 1], indexing="ij")).reshape(2, 1, 9)
_TRIALS = np.linspace(-1, 1, 49)
_SETTLED = 2e-6  # a radius within which a smooth peak's height is exact to about 1e-11


def grid_peaks(heights: Floats, *, most: int) -> tuple[Array, Array, Array]:
    """The indices of the `most` highest local maxima of each grid `heights[k]`."""
    grids, _, columns = heights.shape
    padded = np.pad(heights, ((0, 0), (1, 1), (1, 1)), constant_values=-np.inf)
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(1, 2)).max(axis=(3, 4))
    peaks = np.where(heights >= around, heights, -np.inf).reshape(grids, -1)
    chosen = []
    for _ in range(most):
        top = peaks.max(axis=1, keepdims=True)
        is_found = np.isfinite(top[:, 0])
        chosen.append(np.array([np.arange(grids), peaks.argmax(axis=1)])[:, is_found])
        peaks[np.isclose(peaks, top, rtol=1e-10, atol=0)] = -np.inf  # a plateau is one peak
    grid, cell = np.hstack(chosen)
    return grid, *np.divmod(cell, columns)


def climb(
    heights: Callable[[Floats], Floats], places: Floats, radii: Floats, *, rounds: int
) -> tuple[Floats, Floats, Floats]:
    """A trust-region ascent from each of the (2, k) places. Gives places, values and radii.

    `heights` maps (2, k, 9) points to their values. Each round fits a quadratic along each axis to
    a small stencil, and tries the fit's highest point within the radii.
    """
    each = np.arange(places.shape[1])
    trial, values = places, np.full(len(each), -np.inf)
    centres, steps, stencil = places, radii, np.zeros((len(each), 9))
    is_far = np.zeros(len(each), bool)
    for done in range(rounds):
        # The stencil stays inside the square, and so has the trial at its edge or its centre.
        new_steps = radii / 8
        is_at_edge = np.minimum(trial, 1 - trial) < new_steps
        inward = np.where(is_at_edge, np.sign(0.5 - trial), 0).astype(int)
        found = heights(trial[..., None] + new_steps[..., None] * (_STENCIL + inward[..., None]))
        height = found[each, 4 - 3 * inward[0] - inward[1]]
        has_risen = height >= values
        places, values = np.where(has_risen, trial, places), np.maximum(height, values)
        centres = np.where(has_risen, trial + inward * new_steps, centres)
        steps = np.where(has_risen, new_steps, steps)
        stencil = np.where(has_risen[:, None], found - height[:, None], stencil)
        if done:
            radii = (radii * np.where(has_risen, np.where(is_far, 2, 0.2), 0.4)).clip(1e-9, 0.5)
        if radii.max() < _SETTLED:
            break

        options = (places[..., None] + radii[..., None] * _TRIALS).clip(0, 1)
        x = (options - centres[..., None]) / steps[..., None]
        across, along = np.stack([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2], axis=-1)
        fit = across @ stencil.reshape(-1, 3, 3) @ along.transpose(0, 2, 1)
        chosen = np.array(np.divmod(fit.reshape(len(each), -1).argmax(axis=1), len(_TRIALS)))
        trial = np.take_along_axis(options, chosen[..., None], axis=2)[..., 0]
        may_rise = fit.max(axis=(1, 2)) > 1e-12 * np.abs(values)
        is_far = (np.abs(trial - places) > 0.7 * radii).any(axis=0) & may_rise
    return places, values, radii
