"""How a two-arm test ends: the exact chance of leaving each look by each side.

Start at `exits`. Normal totals follow the recursion in `designs/_crossing.py`. Counts are summed
over the plane of the two arms' totals: at many states together for one look, and state by state for
several.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from testroll._arrays import Array, Floats
from testroll.designs._crossing import crossing_chances, crossing_work
from testroll.designs._rollouts import Line
from testroll.exact._totals import Family, NoExactValueError, Phases, reach, total_chances

ABSOLUTE_ERROR = 1e-10  # of any one chance
# The work allowed for a call. It is counted from the sizes of the arrays, at fixed nominal costs,
# and never timed, so that every machine gives exact values for the same designs.
BUDGET_SECONDS = 2.0
_DENSITY_COST, _NORMAL_LOOK_COST = 6, 300  # nanoseconds for a density, and for a state's look
_FAR = 2**61  # beyond any total, and safe to add to one
_LARGEST_BOUNDARY = 1e15  # beyond any z, and safe to raise to the fourth power


class Band(NamedTuple):
    """The z, of treatment's mean less control's, between which a test leaves by neither side.

    Either end may be infinite. Counts must not be able to hit an end: set it a hair to one side.
    """

    lower: float
    upper: float


Cut: TypeAlias = Band | Line
# The chances of leaving below and above, as (looks, states), and by neither side, as (states,).
Exits: TypeAlias = tuple[Floats, Floats, Floats]


def exits(phases: Phases, units: Array, cuts: Sequence[Cut], budget: float = 1.0) -> Exits:
    """The chance of each way for a test to end. Raises NoExactValueError past the budget.

    Args:
        phases: The outcomes of control and treatment.
        units: Those that each look adds, as (looks, phases, 2).
        cuts: A band for each look, by which both arms have units. The last may be a line in the
            two totals, which after earlier normal looks must be the comparison of means.
        budget: A multiple of `BUDGET_SECONDS`.
    """
    nanoseconds = 1e9 * budget * BUDGET_SECONDS
    if not phases.family.is_count:
        found = _normal_exits(phases, units, cuts, nanoseconds)
    elif len(cuts) > 1:
        found = _many_looks(phases, units, cuts, nanoseconds)
    else:
        found = _one_look(phases, units[0], cuts[0], nanoseconds)
    below, above, between = (chances.clip(0, 1) for chances in found)
    return below, above, between


def _normal_exits(phases: Phases, units: Array, cuts: Sequence[Cut], nanoseconds: float) -> Exits:
    """The information is 1 / sum(sd^2 / units), and z's mean is the gap times its root."""
    _, means, sds = phases
    assert sds is not None
    nanoseconds -= _NORMAL_LOOK_COST * len(cuts) * means.shape[2]
    if nanoseconds < 0:
        raise NoExactValueError
    counts = units.sum(axis=1).cumsum(axis=0)[..., None].astype(float)
    # Measured from a common level, a small gap between large means keeps its digits.
    level = means[0, 0]
    averages = np.einsum("lpk,pks->lks", units, means - level).cumsum(axis=0) / counts.clip(min=1)
    if isinstance(line := cuts[0], Line):  # the only look, so one normal tail
        slope, intercept = (np.asarray(each, dtype=float) for each in line)
        control, treatment = counts[0, :, 0]
        lead = treatment * averages[0, 1] - slope * control * averages[0, 0] - intercept
        lead += level * (treatment - slope * control)
        sd = np.sqrt(treatment * sds[1] ** 2 + slope**2 * control * sds[0] ** 2)
        z = np.divide(lead, sd, out=np.copysign(np.inf, lead), where=sd > 0)
        is_tied = (sd == 0) & (lead == 0)
        below, above = scipy.special.ndtr([[-z], [z]]) * ~is_tied
        return below, above, 1.0 * is_tied
    information = 1 / (sds**2 / counts).sum(axis=1)
    mean_z = (averages[:, 1] - averages[:, 0]) * np.sqrt(information)
    bands = np.array([cut if isinstance(cut, Band) else (0, 0) for cut in cuts], float)
    lower, upper = bands.T[..., None] - mean_z
    if _DENSITY_COST * crossing_work(information, lower, upper) > nanoseconds:
        raise NoExactValueError
    return crossing_chances(information, lower, upper)


def limits(family: Family, units: Array, cut: Cut, totals: Array) -> tuple[Array, Array]:
    """For each total of control, treatment's lowest total that is not below, and that is above.

    `units` are the two arms' units so far. z rises with treatment's total.
    """
    if isinstance(cut, Line):
        whole, part = _on_line(Fraction(cut.slope), Fraction(cut.intercept), totals)
        return whole + (part > 0), whole + 1
    control, treatment = int(units[0]), int(units[1])
    whole, part = _on_line(Fraction(treatment, control), Fraction(0), totals)

    def first_above(z: float) -> Array:
        distance = _distance(family, control, treatment, z, totals)
        # Equal means have z = 0, even where there is no variance and the distance is 0.
        if z > 0:
            return whole + np.maximum(np.ceil(part + distance), 1).astype(np.int64)
        return whole + np.minimum(np.floor(part - distance) + 1, part > 0).astype(np.int64)

    return first_above(cut.lower), first_above(cut.upper)


def _on_line(slope: Fraction, intercept: Fraction, totals: Array) -> tuple[Array, Floats]:
    """The whole part of slope * totals + intercept, and the rest, which is 0 only if exactly so."""
    rise = float(slope) * totals
    height = (rise + float(intercept)).clip(-_FAR, _FAR)
    whole = np.floor(height).astype(np.int64)
    part = height - whole
    doubtful = np.minimum(part, 1 - part) <= 1e-15 * (rise + abs(float(intercept)))
    denominator = math.lcm(slope.denominator, intercept.denominator)
    times, plus = int(slope * denominator), int(intercept * denominator)
    fits = times * (int(totals.max()) + 1) + abs(plus) + denominator < _FAR
    numerators = totals[doubtful].astype(np.int64 if fits else object) * times + plus
    whole[doubtful] = (numerators // denominator).clip(-_FAR, _FAR)
    part[doubtful] = numerators % denominator / denominator
    return whole, part


def _distance(family: Family, control: int, treatment: int, z: float, totals: Array) -> Floats:
    """How far treatment's total must lie from the one that ties the means, to give this z.

    With the pooled variance, z^2 = lead^2 / variance is a quadratic in the signed distance d:
    square d^2 = linear d + constant.
    """
    units, scale = control + treatment, min(abs(z), _LARGEST_BOUNDARY) ** 2 * treatment / control
    square, linear, constant = 1.0, np.full(totals.shape, scale), scale * units / control * totals
    if family.is_binary:
        rate = (totals / control).clip(max=1)
        square, linear, constant = 1 + scale / units, scale * (1 - 2 * rate), constant * (1 - rate)
    far = (np.abs(linear) + np.sqrt(linear**2 + 4 * square * constant)) / (2 * square)
    near = constant / (square * far.clip(min=1e-300))  # by the roots' product, to lose no digits
    return np.where((linear > 0) == (z > 0), far, near).clip(max=_FAR)


_TOTALS_AT_ONCE = 2**17  # totals held at once, over the states of a chunk
_LIKE_WIDTH = 1.2  # states are taken together if their windows are within this ratio
# Nanoseconds for each total in a window: to sum it for a state, to find its chance for a mean and
# a phase, and to find its band.
_SUM_COST, _CHANCE_COST, _BAND_COST = 20, 35, 60


def _one_look(phases: Phases, units: Array, cut: Cut, nanoseconds: float) -> Exits:
    """A side's chance is the sum, over control's totals x, of P(x) P(y is past x's limit)."""
    family, means, _ = phases
    arms = [_merged(units[:, arm], means[:, arm]) for arm in (0, 1)]
    spreads = [family.variance(counts[:, None], rates).sum(axis=0) for counts, rates in arms]
    tested = units.sum(axis=0)
    widths = np.minimum(2 * reach(np.array(spreads)), family.largest(tested[:, None]) + 1)
    left = nanoseconds - _SUM_COST * widths[0].sum()
    plan = []
    for states in _chunks(widths.max(axis=0)):
        distinct = [_distinct(rates[:, states]) for _, rates in arms]
        plan.append((states, distinct))
        width = widths[:, states].max(axis=1)
        left -= _BAND_COST * width[0]
        left -= _CHANCE_COST * np.dot(width, [each.size for each, _ in distinct])
        if left < 0:
            raise NoExactValueError
    sides = np.empty((3, means.shape[2]))
    for states, ((control, x_row), (treatment, y_row)) in plan:
        x_first, x_chances = total_chances(family, arms[0][0], control)
        y_first, y_chances = total_chances(family, arms[1][0], treatment)
        start, stop = _window_limits(family, tested, cut, x_first, x_chances.shape[1])
        places = [_places(end[x_row], y_first, y_row, y_chances.shape[1]) for end in (start, stop)]
        sides[:, states] = _sides(x_chances[x_row], y_chances, *places)
    return sides[:1], sides[1:2], sides[2]


def _merged(units: Array, means: Floats) -> tuple[Array, Floats]:
    """An arm's phases, with empty ones left out and neighbours of the same means joined."""
    if not units.any():
        return units[:1], means[:1]
    units, means = units[units > 0], means[units > 0]
    starts = np.flatnonzero(np.r_[True, (means[1:] != means[:-1]).any(axis=1)])
    return np.add.reduceat(units, starts), means[starts]


def _chunks(widths: Floats) -> Iterator[Array]:
    """States of like width, in their own order, in which those that share a mean are close."""
    classes = np.ceil(np.log(widths) / np.log(_LIKE_WIDTH))
    for each in np.unique(classes):
        states = np.flatnonzero(classes == each)
        at_once = max(1, int(_TOTALS_AT_ONCE / _LIKE_WIDTH**each))
        yield from (states[start : start + at_once] for start in range(0, states.size, at_once))


def _distinct(means: Floats) -> tuple[Floats, Array]:
    """The distinct columns, and which of them each column is. `np.unique` is much slower."""
    order = np.lexsort(means)
    ordered = means[:, order]
    is_new = np.r_[True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)]
    which = np.empty_like(order)
    which[order] = is_new.cumsum() - 1
    return ordered[:, is_new], which


def _window_limits(
    family: Family, units: Array, cut: Cut, first: Array, width: int
) -> tuple[Array, Array]:
    """`limits` over each window of control's totals, found once where the windows overlap."""
    lowest, span = first.min(), np.ptp(first) + width
    if span > first.size * width:
        return limits(family, units, cut, first[:, None] + np.arange(width))
    ends = limits(family, units, cut, lowest + np.arange(span))
    start, stop = (sliding_window_view(end, width)[first - lowest] for end in ends)
    return start, stop


def _places(totals: Array, first: Array, rows: Array, width: int) -> Array:
    """Turns treatment's totals, in place, into indices of the flattened tables of its tails."""
    totals -= first[rows, None]
    totals.clip(0, width, out=totals)
    totals += rows[:, None] * (width + 1)
    return totals


def _sides(x_chances: Floats, y_chances: Floats, start: Array, stop: Array) -> Floats:
    """Each tail is summed from its own end, so that a small chance keeps its digits."""
    under, from_here = np.zeros((2, len(y_chances), y_chances.shape[1] + 1))
    np.cumsum(y_chances, axis=1, out=under[:, 1:])
    np.cumsum(y_chances[:, ::-1], axis=1, out=from_here[:, -2::-1])
    below = np.vecdot(x_chances, under.take(start))
    above = np.vecdot(x_chances, from_here.take(stop))
    # The band is a difference of two tails: of the lower ones, unless most of the chance is below.
    tails = np.stack([under, -from_here])
    offset = np.where(below > above, under.size, 0)[:, None]
    between = np.vecdot(x_chances, tails.take(stop + offset) - tails.take(start + offset))
    return np.array([below, above, between])


_NODES_PER_SD = 3.6
_LOG_NEGLIGIBLE = 34  # the chance outside a window, on each side, is below exp(-34)
_ALL_STOPPED = 1e-18  # a chance of going on that is not worth carrying
_WEIGHTS_AT_ONCE = 2**16  # interpolation weights held at once
# Nanoseconds for a look, for a total's chance and band, for a weight, and for a multiply-add.
_LOOK_COST, _TOTAL_COST, _WEIGHT_COST, _PRODUCT_COST = 400_000, 100, 5, 0.06


def _many_looks(phases: Phases, units: Array, cuts: Sequence[Cut], nanoseconds: float) -> Exits:
    """Carries the joint chances of the two totals, among running tests, from look to look.

    A step with a standard deviation of s leaves them no detail finer than s, so they are kept only
    at every h-th total, with h = s / 3.6. By the sampling theorem, sinc interpolation then gives
    their sum over a band of totals to about exp(-32). With few events h is 1, and nothing is lost.
    """
    (family, means, _), states = phases, phases.means.shape[2]
    if _LOOK_COST * len(cuts) * states > nanoseconds:
        raise NoExactValueError
    first, last, stride = _windows(phases, units)
    if _cost(last - first + 1.0, stride, units) > nanoseconds:
        raise NoExactValueError
    below, above = np.zeros((2, len(cuts), states))
    between, so_far = np.zeros(states), units.sum(axis=1).cumsum(axis=0)
    for state in range(states):
        nodes, masses = [np.zeros(1, dtype=np.int64)] * 2, np.ones((1, 1))
        for look, cut in enumerate(cuts):
            at = np.s_[look, :, state]
            x, y = map(range, first[at], last[at] + 1, stride[at])
            targets = [np.arange(each.start, each.stop, each.step) for each in (x, y)]
            control, treatment = (
                _step(family, units[look, :, arm], means[:, arm, state], *ends)
                for arm, ends in enumerate(zip(nodes, targets, strict=True))
            )
            start, stop = limits(family, so_far[look], cut, np.arange(x.start, x.stop))
            below[look, state], above[look, state], masses = _split(
                control @ masses @ treatment.T, x, y, start, stop
            )
            nodes = targets
            if masses.sum() < _ALL_STOPPED:
                break
        else:
            between[state] = masses.sum()
    return below, above, between


def _windows(phases: Phases, units: Array) -> tuple[Array, Array, Array]:
    """The first and last likely total, and the stride between nodes, as (looks, arms, states)."""
    family, means, _ = phases
    centre = np.einsum("lpk,pks->lks", units, means).cumsum(axis=0)
    steps = np.einsum("lpk,pks->lks", units, family.variance(1, means))
    margin = reach(steps.cumsum(axis=0), _LOG_NEGLIGIBLE)
    most = family.largest(units.sum(axis=1).cumsum(axis=0)[..., None])
    first, last = np.floor(centre - margin).clip(min=0), np.ceil(centre + margin).clip(max=most)
    # The nodes must resolve both the step to this look and the step from it.
    shorter = np.minimum(steps, np.concatenate([steps[1:], steps[-1:]]))
    stride = (np.sqrt(shorter) / _NODES_PER_SD).clip(min=1)
    return first.astype(np.int64), last.astype(np.int64), stride.astype(np.int64)


def _cost(widths: Floats, stride: Array, units: Array) -> float:
    """In nanoseconds, if no state stops early."""
    nodes = widths / stride
    x, y, totals = nodes[:, 0], nodes[:, 1], widths[:, 0]
    products = 2 * totals * x * y * (stride[:, 0] > 1)
    products[1:] += x[1:] * y[:-1] * (x[:-1] + y[1:])
    weights = totals * (3 * y + x) + (nodes**2).sum(axis=1)
    phases = np.count_nonzero(units.sum(axis=2), axis=1, keepdims=True)
    overhead = _LOOK_COST + _TOTAL_COST * widths.sum(axis=1) * phases
    return float((overhead + _WEIGHT_COST * weights + _PRODUCT_COST * products).sum())


def _step(family: Family, units: Array, means: Floats, nodes: Array, targets: Array) -> Floats:
    """The chance that an arm's total moves to each target (a row) from each node (a column)."""
    first, chances = total_chances(family, *_merged(units, means[:, None]))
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
    return sliding_window_view(by_distance, nodes[-1] - nodes.start + 1)[:, :: -nodes.step]
