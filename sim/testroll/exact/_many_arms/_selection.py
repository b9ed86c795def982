"""Which of several arms a test rolls out: the best test mean wins, and ties go by lot.

With f and F an arm's chances of a total x and of a lower one, and u the winner's uniform lot:

    P(arm k wins) = the mean over u of the sum over x of f[k](x) prod(F[j](x) + u f[j](x), j != k)

`selection` sums that over a `Table`, which holds every arm's f and F at common totals. Totals are
multiplied by `sign`, so that the highest always wins.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from testroll._arrays import Array, Floats, gauss_legendre
from testroll.exact import _totals
from testroll.exact._totals import Family, NoExactValueError, Phases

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


def tables(
    phases: Phases, units: Array, sign: int, arms: int, budget: float = math.inf
) -> Iterator[Table]:
    """For a test of `arms` of the arms in `phases`, each with `units[p]` units in phase p.

    The `budget` is of the values that they hold.
    """
    family, means, sds = phases
    if not units.any():  # every total is 0
        ones = np.ones((*means.shape[1:], 1))
        yield Table(np.arange(means.shape[2]), ones[0], ones, 0 * ones, can_tie=True)
    elif sds is None:
        yield from _count_tables(family, units[units > 0], means[units > 0], sign, arms, budget)
    else:
        centred = sign * (means - means[:, :1])
        centres = (centred * (units / units.sum())[:, None, None]).sum(axis=0)
        # An arm needs digits enough to be told from a point: beside its place, and beside others.
        centres -= centres.max(axis=0)
        errors = np.maximum(sds / math.sqrt(units.sum()), -1e-9 * centres)
        errors = np.maximum(errors, 1e-9 * sds.max(axis=0) / math.sqrt(units.sum()))
        yield from _gaussian_tables(centres, errors, arms, budget)


def lots(arms: int, can_tie: bool) -> Iterator[tuple[float, float]]:
    """Nodes and weights for the winner's lot, which beats that share of each rival's ties.

    The chance of beating all rivals is a polynomial in the lot, so Gauss's rule is exact.
    """
    nodes, weights = gauss_legendre((arms + 1) // 2) if can_tie else ([0.0], [1.0])
    return zip(nodes, weights, strict=True)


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
    """Gauss's rule on panels cut to every arm's own scale, so the scales may differ freely."""
    nodes, weights = gauss_legendre(10)
    own_edges = centres + errors * _GAUSSIAN_EDGES[:, None, None]
    edges = np.sort(
        np.maximum(own_edges, _floor(own_edges[0], arms)).reshape(-1, own_edges.shape[2]), axis=0
    ).T
    # Among like arms, an edge in every step of the narrowest one is enough.
    steps = np.floor(edges / (errors.min(axis=0)[:, None] * min(1, 2 / math.sqrt(arms))))
    is_spare = np.pad(np.diff(steps, axis=1) == 0, ((0, 0), (1, 0)))
    edges = np.sort(np.where(is_spare, edges[:, -1:], edges), axis=1)
    panels = (~is_spare).sum(axis=1)
    if 2 * len(centres) * len(nodes) * panels.sum() > budget:
        raise NoExactValueError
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
        raise NoExactValueError
    for rows in batches(widths, len(sds)):
        state, points = states[rows], widths[rows[0]]
        start, stride = (
            np.broadcast_to(each[rows], (len(sds), len(rows))) for each in (starts, strides)
        )
        low, high, own = lowest[:, state], highest[:, state], means[:, :, state]
        mass = np.zeros((*low.shape, points))
        below = mass + (high < start)[..., None]
        is_present = (high >= start) & (low <= stops[rows])
        is_wide = sds[:, state] >= _totals.SMALLEST_SD
        if (chosen := is_present & ~is_wide).any():
            totals = start[chosen, None] + stride[chosen, None] * np.arange(points)
            mass[chosen], below[chosen] = _narrow(family, units, own[:, chosen], sign, totals)
        if (chosen := is_present & is_wide).any():
            # The transform needs points over the arm's whole range, in step with those wanted.
            skipped, step = ((low - start) // stride)[chosen], stride[chosen]
            first = start[chosen] + skipped * step
            count = 32 * math.ceil(((high[chosen] - first) / step + 1).max() / 32)
            whole = _totals.mass_and_below(family, units, own[:, chosen], sign, first, step, count)
            mass[chosen], below[chosen] = _pick(*whole, np.arange(points) - skipped[:, None])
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


def _narrow(
    family: Family, units: Array, means: Floats, sign: int, totals: Floats
) -> tuple[Floats, Floats]:
    """The chances of being at and below each row of `totals`, from a list of every total."""
    first, mass = _totals.total_chances(family, units, means)
    if sign < 0:
        first, mass = -(first + mass.shape[1] - 1), mass[:, ::-1]
    below = np.pad(np.cumsum(mass[:, :-1], axis=1), ((0, 0), (1, 0)))
    return _pick(mass, below, totals - first[:, None])


def _pick(mass: Floats, below: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The columns at `places`, which may lie beyond either end."""
    rows, width = mass.shape
    padded = np.zeros((2, rows, width + 2))
    padded[0, :, 1:-1], padded[1, :, 1:-1], padded[1, :, -1] = mass, below, 1
    index = places.clip(-1, width).astype(np.intp) + (1 + (width + 2) * np.arange(rows))[:, None]
    return padded[0].take(index), padded[1].take(index)


_MOST_PRODUCTS = 2 * 10**8  # of table values and lots: about two seconds
_POINTS_AT_ONCE = 2**14

# Each arm's chance of being rolled out, as (arms, states), and that of a shared top, as (states,).
Selection: TypeAlias = tuple[Floats, Floats]


class Averages(NamedTuple):
    """Expectations over the states. A figure that was skipped or is not resolved is NaN."""

    best: float  # the best arm's mean, times the sign
    arm_gaps: Floats  # how far each arm is behind the best
    rollout_gap: float  # how far the rolled-out arm is
    error: float  # the chance that it is not a best arm; of arms all equal, one is named best
    switch: float  # the chance that it is not control
    tie: float
    control_error: float  # the error of keeping control, whatever the test shows


def selection(phases: Phases, units: Array, sign: int, budget: float = _MOST_PRODUCTS) -> Selection:
    """Every arm has `units[p]` test units in phase p. `sign` is -1 where lower is better."""
    _, arms, states = phases.means.shape
    values = budget / (6 + arms / 2)  # a value costs as much to tabulate as six lots do
    return _summed(tables(phases, units, sign, arms, values), arms, states)


def logged_selection(totals: Sequence[_totals.Term]) -> Selection:
    """At one state, from each arm's total of whole numbers. The highest wins."""
    stride, mass, below = _totals.highest_sums(totals)
    state, weight = np.zeros(1, int), np.full((1, 1), stride)
    parts = [
        np.s_[:, None, at : at + _POINTS_AT_ONCE] for at in range(0, mass.shape[1], _POINTS_AT_ONCE)
    ]
    found = (Table(state, weight, mass[part], below[part], can_tie=True) for part in parts)
    return _summed(found, len(totals), 1)


def _summed(parts: Iterator[Table], arms: int, states: int) -> Selection:
    chances, tie = np.zeros((arms, states)), np.zeros(states)
    for table in parts:
        np.add.at(chances.T, table.states, wins(table).T)
        np.add.at(tie, table.states, shared_top(table))
    chances = chances.clip(min=0)
    return chances / chances.sum(axis=0), tie.clip(0, 1)


def wins(table: Table) -> Floats:
    """Each arm's chance of winning at a total in each row."""
    total = np.zeros(table.density.shape)
    for lot, weight in lots(len(total), table.can_tie):
        total += weight * product_of_others(table.below + lot * table.density)
    return np.einsum("krx,krx,rx->kr", total, table.density, table.weights)


def shared_top(table: Table) -> Floats:
    """The chance that two or more arms share the top, at a total in each row."""
    if not table.can_tie:
        return np.zeros(len(table.states))
    none, one, several = table.below[0], table.density[0], np.zeros(table.below.shape[1:])
    for mass, below in zip(table.density[1:], table.below[1:], strict=True):
        several = several * (below + mass) + one * mass
        one, none = one * below + none * mass, none * below
    return (several * table.weights).sum(axis=1)


def product_of_others(factors: Floats) -> Floats:
    """Along the first axis, and without dividing, since a factor may be 0."""
    products = np.ones(factors.shape)
    for k in range(1, len(factors)):
        products[k] = products[k - 1] * factors[k - 1]
    later = factors[-1]
    for k in range(len(factors) - 2, -1, -1):
        products[k] *= later
        later = later * factors[k]
    return products
