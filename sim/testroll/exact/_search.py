"""Searches over whole numbers and over an interval, for functions that are costly to evaluate."""

from collections.abc import Callable
from functools import cache

import numpy as np

from testroll._arrays import Array, Floats

# Values this close count as equal, so that the smallest of equally good sizes wins.
_SAME = 1e-13
_ZOOM = np.linspace(-0.75, 0.75, 7)  # the neighbours at -1 and 1 are known to be no higher


def first_true(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """The first number in [start, stop) from which `holds` is true, or else `stop`."""
    while start < stop:
        middle = (start + stop) // 2
        if holds(middle):
            stop = middle
        else:
            start = middle + 1
    return start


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
    function: Callable[[Array], Array], *, rows: int, points: int, rounds: int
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
