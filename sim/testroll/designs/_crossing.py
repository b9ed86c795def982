"""When a z statistic first crosses a boundary: the recursion of Armitage, McPherson and Rowe.

The score, z times the root of the information, has independent normal steps. Less its mean, it is
a Brownian motion in the information. Its density among the tests still running is carried from
look to look on panels of Gauss-Legendre nodes.
"""

from functools import lru_cache

import numpy as np
import scipy

from testroll._arrays import Array, Floats, Numbers

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_PANEL = 9.0  # the widest panel, in standard deviations of the shorter step beside a look
_REACH = 10.0  # a z further than this from its mean is left out: a chance of 2e-23
_STEP_REACH = 8.0  # the same for where a path was one look before: a share of 1e-15
_CHUNK = 2**17  # values of the normal density held at once
_EXIT_COST = 12  # what a node's chances of crossing cost, in values of the normal density


def crossing_chances(
    information: Floats, boundaries: Floats, mean_z: Floats
) -> tuple[Floats, Floats, Floats]:
    """The chances of first crossing -b and +b at each look, and the chance of never crossing.

    `mean_z` is (looks, states), and so is `information` unless the states share it. Information
    never falls. Where it is 0, z is 0 and crosses nothing.
    """
    information, lower, upper = _centred(information, boundaries, mean_z)
    below, above, between = np.zeros(lower.shape), np.zeros(lower.shape), np.ones(lower.shape[1])
    for states, fresh in _alike(information):
        panels = _panels(*(each[fresh][:, states] for each in (information, lower, upper)))
        order = np.argsort(panels.sum(axis=0), kind="stable")
        at_once = max(1, _CHUNK // (_NODES.size**2 * int(panels.max())))
        for start in range(0, states.size, at_once):
            chunk = order[start : start + at_once]
            some = states[chunk]
            below[:, some], above[:, some], between[some] = _carry(
                information[:, some], lower[:, some], upper[:, some], panels[:, chunk].max(axis=1)
            )
    return below, above, between


def crossing_work(information: Floats, boundaries: Floats, mean_z: Floats) -> float:
    """About how many values of the normal density `crossing_chances` would compute."""
    information, lower, upper = _centred(information, boundaries, mean_z)
    work = 0.0
    for states, fresh in _alike(information):
        times = information[fresh][:, states]
        panels = _panels(times, lower[fresh][:, states], upper[fresh][:, states])[:-1]
        steps = np.diff(times, axis=0, prepend=0)
        in_reach = 1 + 2 * _STEP_REACH / _PANEL * np.sqrt(np.maximum(steps[1:] / steps[:-1], 1))
        sources = _NODES.size * np.minimum(panels, np.ceil(in_reach))
        work += _NODES.size * (_EXIT_COST * panels.sum() + (panels[1:] * sources[:-1]).sum())
    return work


@lru_cache(maxsize=256)
def boundary_constant(
    information: tuple[float, ...], shape: tuple[float, ...], alpha: float
) -> float:
    """The c for which equal arms cross c * shape, on either side, with chance `alpha`."""

    def z_of(chance: float) -> float:
        return -float(scipy.special.ndtri(chance / 2))

    @lru_cache
    def excess(constant: float) -> float:
        """On the scale of z this is nearly linear, so that the root takes few steps."""
        below, above, _ = crossing_chances(
            np.array(information), constant * np.array(shape), np.zeros((len(shape), 1))
        )
        return z_of(below.sum() + above.sum()) - z_of(alpha)

    # The chance is at least that of the lowest boundary alone, and at most Bonferroni's bound.
    low, high = z_of(alpha) / min(shape), z_of(alpha / len(shape)) / min(shape)
    if low == high or excess(low) >= 0:
        return low
    return float(scipy.optimize.brentq(excess, low, 1.001 * high, xtol=1e-11))


def _normal_between(lower: Numbers, upper: Numbers) -> Floats:
    """The chance of a standard normal interval, from the nearer tail so as to keep its digits."""
    start, stop = np.minimum(lower, -upper), np.minimum(upper, -lower)
    return np.where(lower < upper, scipy.special.ndtr(stop) - scipy.special.ndtr(start), 0.0)


def _centred(
    information: Floats, boundaries: Floats, mean_z: Floats
) -> tuple[Floats, Floats, Floats]:
    """The information, and the two boundaries of the score less its mean, for every state."""
    information = np.broadcast_to(np.reshape(information, (len(mean_z), -1)), mean_z.shape)
    root, bound = np.sqrt(np.where(information > 0, information, 1)), boundaries[:, None]
    return information, (-bound - mean_z) * root, (bound - mean_z) * root


def _alike(information: Floats) -> list[tuple[Array, Array]]:
    """Groups of states whose information rises at the same looks, each with those looks."""
    rises = np.diff(information, axis=0, prepend=0) > 0
    groups, left = [], np.flatnonzero(rises.any(axis=0))
    while left.size:
        same = (rises[:, left] == rises[:, left[:1]]).all(axis=0)
        groups.append((left[same], rises[:, left[0]]))
        left = left[~same]
    return groups


def _within_reach(information: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The start and the width of the part of an interval that the score may reach."""
    reach = _REACH * np.sqrt(information)
    start = lower.clip(-reach, reach)
    return start, (upper.clip(-reach, reach) - start).clip(min=0)


def _panels(information: Floats, lower: Floats, upper: Floats) -> Array:
    """How many panels each look needs, to resolve both the step before it and the step after."""
    steps = np.diff(information, axis=0, prepend=0, append=np.inf)
    widest = _PANEL * np.sqrt(np.minimum(steps[:-1], steps[1:]))
    return np.ceil(_within_reach(information, lower, upper)[1] / widest).clip(min=1).astype(int)


def _carry(
    information: Floats, lower: Floats, upper: Floats, panels: Array
) -> tuple[Floats, Floats, Floats]:
    """The recursion, for states whose information rises at the same looks."""
    below, above = np.zeros(lower.shape), np.zeros(lower.shape)
    states = lower.shape[1]
    nodes, masses, before = np.zeros((states, 1, 1)), np.ones((states, 1, 1)), np.zeros(states)
    fresh = np.flatnonzero(np.diff(information[:, 0], prepend=0) > 0)

    def chance(start: Floats | None, stop: Floats | None) -> Floats:
        """That the next step ends between `start` and `stop`, None being no limit."""
        ends = [(end[:, None, None] - nodes) / sd for end in (start, stop) if end is not None]
        if len(ends) == 2:
            return (masses * _normal_between(*ends)).sum(axis=(1, 2))
        return (masses * scipy.special.ndtr(-ends[0] if stop is None else ends[0])).sum(axis=(1, 2))

    for look, following, count in zip(fresh, [*fresh[1:], len(lower)], panels, strict=True):
        now, low, high = information[look], lower[look], upper[look]
        sd = np.sqrt(now - before)[:, None, None]
        below[look], above[look] = chance(None, low), chance(high, None)
        for again in range(look + 1, following):  # looks at the same score can only narrow it
            below[again] = chance(low, np.minimum(lower[again], high))
            above[again] = chance(np.maximum(upper[again], low), high)
            low, high = np.maximum(low, lower[again]), np.minimum(high, upper[again])
        if following < len(lower):
            start, width = (each[:, None, None] for each in _within_reach(now, low, high))
            targets = start + width / count * (np.arange(count)[:, None] + (_NODES + 1) / 2)
            density = _density(targets, nodes, masses, sd, (before / now)[:, None, None])
            nodes, masses, before = targets, density * (width / count * _WEIGHTS / 2), now
    return below, above, chance(low, high)


def _density(targets: Floats, nodes: Floats, masses: Floats, sd: Floats, shrink: Floats) -> Floats:
    """The density at `targets` after a normal step. Arrays are (states, panels, nodes).

    A path that ends at t was near t * shrink a look before, so only the panels there are summed.
    """
    states, panels, _ = nodes.shape
    flat = targets.reshape(states, -1, 1)
    scale = 1 / (np.sqrt(2) * sd)
    sources, weights = (nodes * scale).reshape(states, 1, -1), masses.reshape(states, 1, -1)
    if panels > 3:
        reach = _STEP_REACH * sd * np.sqrt(shrink)
        # An interval of no width holds no mass, so any of its panels will do.
        width = np.maximum(nodes[:, 1:2, :1] - nodes[:, :1, :1], 1e-9 * sd)
        band = int(min(panels, np.ceil(2 * reach / width).max() + 1))
        start = nodes[:, :1, :1] - width * (_NODES[0] + 1) / 2
        first = ((flat * shrink - reach - start) / width).clip(0, panels - band).astype(int)
        chosen = np.arange(states)[:, None, None], first + np.arange(band)
        sources = (nodes * scale)[chosen].reshape(states, flat.shape[1], -1)
        weights = masses[chosen].reshape(sources.shape)
    kernel = flat * scale - sources
    kernel *= kernel
    np.exp(np.negative(kernel, out=kernel), out=kernel)
    return np.vecdot(kernel, weights).reshape(targets.shape) * scale / np.sqrt(np.pi)
