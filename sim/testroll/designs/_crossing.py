"""When a z statistic first crosses a boundary: the recursion of Armitage, McPherson and Rowe.

The score, z times the root of the information, has independent normal steps. Less its mean, it is
a Brownian motion in the information. Its density among the tests still running is carried from
look to look on panels of Gauss-Legendre nodes.
"""

from functools import lru_cache

import numpy as np
import scipy

from testroll._arrays import Array, Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_PANEL = 9.0  # the widest panel, in standard deviations of the shorter step beside a look
_REACH = 10.0  # a z further than this from its mean is left out: a chance of 2e-23
_STEP_REACH = 8.0  # the same for where a path was one look before: a share of 1e-15
_CHUNK = 2**17  # values of the normal density held at once
_EXIT_COST = 12  # what a node's chances of crossing cost, in values of the normal density


def crossing_chances(
    information: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Floats]:
    """The chances that z first leaves (lower, upper) at each look, by each side, and never does.

    Args:
        information: One over the variance of the estimate, as (looks, states). It is positive, and
            rises from look to look.
        lower: The boundary less the expected z, or -inf, as (looks, states).
        upper: Likewise, or inf. It is not below `lower`.

    Returns:
        The chances below and above, as (looks, states), and of neither, as (states,).
    """
    lower, upper = lower * np.sqrt(information), upper * np.sqrt(information)
    below, above, between = np.zeros(lower.shape), np.zeros(lower.shape), np.ones(lower.shape[1])
    panels = _panels(information, lower, upper).astype(int)
    order = np.argsort(panels.sum(axis=0), kind="stable")
    at_once = max(1, _CHUNK // (_NODES.size**2 * int(panels.max())))
    for start in range(0, order.size, at_once):
        some = order[start : start + at_once]
        below[:, some], above[:, some], between[some] = _carry(
            information[:, some], lower[:, some], upper[:, some], panels[:, some].max(axis=1)
        )
    return below, above, between


def crossing_work(information: Floats, lower: Floats, upper: Floats) -> float:
    """About how many values of the normal density `crossing_chances` would compute."""
    lower, upper = lower * np.sqrt(information), upper * np.sqrt(information)
    steps = np.diff(information, axis=0, prepend=0)
    if (steps <= 0).any():  # two looks are closer than floats can tell
        return np.inf
    panels = _panels(information, lower, upper)[:-1]
    in_reach = 1 + 2 * _STEP_REACH / _PANEL * np.sqrt(np.maximum(steps[1:] / steps[:-1], 1))
    sources = _NODES.size * np.minimum(panels, np.ceil(in_reach))
    return float(_NODES.size * (_EXIT_COST * panels.sum() + (panels[1:] * sources[:-1]).sum()))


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
        upper = constant * np.array(shape)[:, None]
        below, above, _ = crossing_chances(np.array(information)[:, None], -upper, upper)
        return z_of(below.sum() + above.sum()) - z_of(alpha)

    # The chance is at least that of the lowest boundary alone, and at most Bonferroni's bound.
    low, high = z_of(alpha) / min(shape), z_of(alpha / len(shape)) / min(shape)
    if low == high or excess(low) >= 0:
        return low
    return float(scipy.optimize.brentq(excess, low, 1.001 * high, xtol=1e-11))


def _within_reach(information: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The start and the width of the part of an interval that the score may reach."""
    reach = _REACH * np.sqrt(information)
    start = lower.clip(-reach, reach)
    return start, (upper.clip(-reach, reach) - start).clip(min=0)


def _panels(information: Floats, lower: Floats, upper: Floats) -> Floats:
    """How many panels each look needs, to resolve both the step before it and the step after."""
    steps = np.diff(information, axis=0, prepend=0, append=np.inf)
    widest = _PANEL * np.sqrt(np.minimum(steps[:-1], steps[1:]))
    return np.ceil(_within_reach(information, lower, upper)[1] / widest).clip(min=1)


def _carry(
    information: Floats, lower: Floats, upper: Floats, panels: Array
) -> tuple[Floats, Floats, Floats]:
    """The recursion. With f the score's density among running tests, and s the step's sd:

        below[j] = integral of f[j-1](u) Phi((lower[j] - u) / s) du, and likewise above[j]
        f[j](t) = integral of f[j-1](u) phi((t - u) / s) / s du, for lower[j] < t < upper[j]

    f is held as `masses` at `nodes`, both (states, panels, nodes).
    """
    below, above = np.zeros(lower.shape), np.zeros(lower.shape)
    states = lower.shape[1]
    nodes, masses, before = np.zeros((states, 1, 1)), np.ones((states, 1, 1)), np.zeros(1)
    looks = zip(*(each[..., None, None] for each in (information, lower, upper)), strict=True)
    for look, (now, low, high) in enumerate(looks):
        sd = np.sqrt(now - before)
        to_low, to_high = (low - nodes) / sd, (high - nodes) / sd
        below[look] = (masses * scipy.special.ndtr(to_low)).sum(axis=(1, 2))
        above[look] = (masses * scipy.special.ndtr(-to_high)).sum(axis=(1, 2))
        if look < len(panels) - 1:
            (start, width), count = _within_reach(now, low, high), panels[look]
            targets = start + width / count * (np.arange(count)[:, None] + (_NODES + 1) / 2)
            density = _density(targets, nodes, masses, sd, before / now)
            nodes, masses, before = targets, density * (width / count * _WEIGHTS / 2), now
    # From the nearer tail, so as to keep the digits of a small chance.
    start, stop = np.minimum(to_low, -to_high), np.minimum(to_high, -to_low)
    between = masses * (scipy.special.ndtr(stop) - scipy.special.ndtr(start))
    return below, above, between.sum(axis=(1, 2))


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
