"""The chances of each side of one cut, for two arms of counts at many states."""

from collections.abc import Iterator

import numpy as np

from testroll._arrays import Array, Floats
from testroll.exact._totals import total_chances
from testroll.exact._two_arms._cuts import Cut, band

_TOTALS_AT_ONCE = 2**17  # totals held at once, over the states of a chunk
_LIKE_WIDTH = 1.2  # states are taken together if their windows are within this ratio
# Nanoseconds for each total in a window: to sum it for a state, to find its chance for a mean and
# a stretch, and to find its band.
_SUM_COST, _CHANCE_COST, _BAND_COST = 20, 35, 60


def one_look(family: str, units: Array, means: Floats, cut: Cut, seconds: float) -> Floats | None:
    """Rows of the chances below, above and between; None if they would take over `seconds`."""
    arms = [merged(units[:, arm], means[:, arm]) for arm in (0, 1)]
    widths = np.array([2 * reach(variances(family, *arm).sum(axis=0)) for arm in arms])
    if family == "bernoulli":
        widths = np.minimum(widths, units.sum(axis=0)[:, None] + 1)
    left = 1e9 * seconds - _SUM_COST * widths[0].sum()
    plan = []
    for states in _chunks(widths.max(axis=0)):
        distinct = [_distinct(arm_means[:, states]) for _, arm_means in arms]
        plan.append((states, distinct))
        width = widths[:, states].max(axis=1)
        left -= _BAND_COST * width[0]
        left -= _CHANCE_COST * np.dot(width, [each.size for each, _ in distinct])
        if left < 0:
            return None
    sides = np.empty((3, means.shape[2]))
    for states, ((control, x_row), (treatment, y_row)) in plan:
        x_first, x_chances = total_chances(family, arms[0][0], control)
        y_first, y_chances = total_chances(family, arms[1][0], treatment)
        start, stop = _bands(family, units.sum(axis=0), cut, x_first, x_chances.shape[1])
        places = [_places(end[x_row], y_first, y_row, y_chances.shape[1]) for end in (start, stop)]
        sides[:, states] = _sides(x_chances[x_row], y_chances, *places)
    return sides


def merged(units: Array, means: Floats) -> tuple[Array, Floats]:
    """An arm's stretches, with empty ones left out and neighbours of the same means joined."""
    if not units.any():
        return units[:1], means[:1]
    units, means = units[units > 0], means[units > 0]
    starts = np.flatnonzero(np.r_[True, (means[1:] != means[:-1]).any(axis=1)])
    return np.add.reduceat(units, starts), means[starts]


def variances(family: str, units: Array, means: Floats) -> Floats:
    """The variance of each stretch's total. `means` has one more axis than `units`, the states."""
    return units[..., None] * means * (1 - means if family == "bernoulli" else 1)


def reach(variance: Floats, log_odds: float = 40) -> Floats:
    """How far from its mean a total falls with a chance under exp(-log_odds), by Bernstein."""
    return log_odds / 3 + np.sqrt((log_odds / 3) ** 2 + 2 * log_odds * variance)


def _chunks(widths: Floats) -> Iterator[Array]:
    """States of like width, in their own order, in which those that share a mean are close."""
    classes = np.ceil(np.log(widths) / np.log(_LIKE_WIDTH))
    for each in np.unique(classes):
        states = np.flatnonzero(classes == each)
        at_once = max(1, int(_TOTALS_AT_ONCE / _LIKE_WIDTH**each))
        yield from (states[start : start + at_once] for start in range(0, states.size, at_once))


def _distinct(means: Floats) -> tuple[Floats, Array]:
    """The distinct columns, and which of them each column is."""
    order = np.lexsort(means)
    ordered = means[:, order]
    is_new = np.r_[True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)]
    which = np.empty_like(order)
    which[order] = is_new.cumsum() - 1
    return ordered[:, is_new], which


def _bands(family: str, units: Array, cut: Cut, first: Array, width: int) -> tuple[Array, Array]:
    """`band` over each window of control's totals, found once where the windows overlap."""
    lowest, span = first.min(), np.ptp(first) + width
    if span > first.size * width:
        return band(family, units, cut, first[:, None] + np.arange(width))
    start, stop = (
        np.lib.stride_tricks.sliding_window_view(end, width)[first - lowest]
        for end in band(family, units, cut, lowest + np.arange(span))
    )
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
    below, above = (
        np.vecdot(x_chances, under.take(start)),
        np.vecdot(x_chances, from_here.take(stop)),
    )
    # The band is a difference of two tails: of the lower ones, unless most of the chance is below.
    tails = np.stack([under, -from_here])
    offset = np.where(below > above, under.size, 0)[:, None]
    between = np.vecdot(x_chances, tails.take(stop + offset) - tails.take(start + offset))
    return np.array([below, above, between])
