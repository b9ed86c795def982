"""Where a look's decision changes, in the plane of the two arms' whole totals."""

import math
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from testroll._arrays import Array, Floats
from testroll.designs._rollouts import Line

_FAR = 2**61  # beyond any total, and safe to add to one
_LARGEST_BOUNDARY = 1e15  # beyond any z, and safe to raise to the fourth power
_ROUNDING = 1e-14  # a z this close to its boundary, relatively, is on it


Cut: TypeAlias = float | Line


def band(family: str, units: Array, cut: Cut, totals: Array) -> tuple[Array, Array]:
    """For each total of control, the lowest of treatment that is not below, and that is above.

    `units` are the two arms' units so far.
    """
    if not isinstance(cut, int | float):
        whole, part = _on_line(Fraction(cut.slope), Fraction(cut.intercept), totals)
        return whole + (part > 0), whole + 1
    control, treatment = int(units[0]), int(units[1])
    if not control or not treatment:
        return np.full(totals.shape, -_FAR), np.full(totals.shape, _FAR)
    whole, part = _on_line(Fraction(treatment, control), Fraction(0), totals)
    behind, ahead = _margins(family, control, treatment, min(cut, _LARGEST_BOUNDARY), totals)
    # Equal means have z = 0, and are on neither side even of a boundary of 0.
    start = np.minimum(np.floor(part - behind) + 1, part > 0)
    stop = np.maximum(np.ceil(part + ahead), 1)
    return whole + start.astype(np.int64), whole + stop.astype(np.int64)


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


def _margins(
    family: str, control: int, treatment: int, boundary: float, totals: Array
) -> tuple[Floats, Floats]:
    """How far treatment's total must lie behind, and ahead of, the total that ties the means.

    With the pooled variance, z^2 = boundary^2 is a quadratic in that distance.
    """
    units, scale = control + treatment, boundary**2 * treatment / control
    square, linear, constant = 1.0, np.full(totals.shape, scale), scale * units / control * totals
    if family == "bernoulli":
        rate = (totals / control).clip(max=1)
        square, linear, constant = 1 + scale / units, scale * (1 - 2 * rate), constant * (1 - rate)
    far = (np.abs(linear) + np.sqrt(linear**2 + 4 * square * constant)) / (2 * square)
    near = constant / (square * far.clip(min=1e-300))  # by the roots' product, to lose no digits
    far, near = (root.clip(max=_FAR) * (1 - _ROUNDING) for root in (far, near))
    return np.where(linear > 0, near, far), np.where(linear > 0, far, near)
