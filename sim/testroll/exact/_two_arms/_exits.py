"""How a two-arm test ends: the exact chance of each side of each look's cut."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats
from testroll.designs._crossing import crossing_chances, crossing_work
from testroll.exact._two_arms._cuts import Cut
from testroll.exact._two_arms._many_looks import many_looks
from testroll.exact._two_arms._one_look import one_look

ABSOLUTE_ERROR = 1e-10  # of any one chance
# The work allowed for a call. It is counted from the sizes of the arrays, at fixed nominal costs,
# and never timed, so that every machine gives exact values for the same designs.
BUDGET_SECONDS = 2.0
_DENSITY_COST, _NORMAL_LOOK_COST = (
    6,
    300,
)  # nanoseconds for a normal density, and a Gaussian state's look


class Exits(NamedTuple):
    """The chances of ending on each side, as (looks, states), and of ending on neither."""

    below: Floats
    above: Floats
    between: Floats


def exits(
    family: str,
    units: Array,
    means: Floats,
    sds: Floats | None,
    looks: Sequence[int] | Array,
    cuts: Sequence[Cut],
    *,
    budget: float = 1.0,
) -> Exits:
    """The chance of each way for a test to end, or all NaN if that is past the budget.

    Args:
        family: "bernoulli", "poisson" or "gaussian".
        units: The units of control and treatment in consecutive stretches, as (stretches, 2).
        means: Their true means, as (stretches, 2, states).
        sds: For Gaussian outcomes, the standard deviations, as (2, states).
        looks: After how many stretches each look is made. The last follows them all.
        cuts: For each look a boundary b: the test ends above if z >= b and z > 0, and below if
            z <= -b and z < 0. The last may be a line in the two totals, which after earlier
            Gaussian looks must be the comparison of means.
        budget: A multiple of `BUDGET_SECONDS`.
    """
    ends, seconds = np.asarray(looks), budget * BUDGET_SECONDS
    plain: list[Cut] = [cut if hasattr(cut, "slope") else float(cut) for cut in cuts]
    if family == "gaussian":
        assert sds is not None
        found = _gaussian(units, means, sds, ends, plain, seconds)
    elif len(ends) > 1:
        found = many_looks(family, units, means, ends, plain, seconds)
    else:
        sides = one_look(family, units, means, plain[0], seconds)
        found = None if sides is None else (sides[:1], sides[1:2], sides[2])
    if found is None:
        below, above = np.full((2, len(ends), means.shape[2]), np.nan)
        return Exits(below, above, np.full(means.shape[2], np.nan))
    return Exits(*(chances.clip(0, 1) for chances in found))


def _gaussian(
    units: Array, means: Floats, sds: Floats, looks: Array, cuts: list[Cut], seconds: float
) -> tuple[Floats, Floats, Floats] | None:
    left = 1e9 * seconds - _NORMAL_LOOK_COST * len(looks) * means.shape[2]
    if left < 0:
        return None
    counts = units.cumsum(axis=0)[looks - 1, :, None].astype(float)
    # Measured from a common level, a small gap between large means keeps its digits.
    level = means[0, 0]
    averages = (units[..., None] * (means - level)).cumsum(axis=0)[looks - 1] / counts.clip(min=1)
    variance = (sds**2 / counts.clip(min=1)).sum(axis=1)
    has_z = (variance > 0) & counts.all(axis=1)
    information = has_z / np.where(has_z, variance, 1)
    mean_z = (averages[:, 1] - averages[:, 0]) * np.sqrt(information)
    boundaries = np.array([cut if isinstance(cut, int | float) else 0.0 for cut in cuts])
    if _DENSITY_COST * crossing_work(information, boundaries, mean_z) > left:
        return None
    below, above, between = crossing_chances(information, boundaries, mean_z)
    line = cuts[-1]
    if not isinstance(line, int | float):
        slope, intercept = (np.asarray(each, dtype=float) for each in (line.slope, line.intercept))
        control, treatment = counts[-1, :, 0]
        lead = treatment * averages[-1, 1] - slope * control * averages[-1, 0] - intercept
        lead += level * (treatment - slope * control)
        sd = np.sqrt(treatment * sds[1] ** 2 + slope**2 * control * sds[0] ** 2)
        z = np.divide(lead, sd, out=np.copysign(np.inf, lead), where=sd > 0)
        tied = (sd == 0) & (lead == 0)
        alone = ~has_z[:-1].any(axis=0)  # no earlier look can have ended the test
        below[-1, alone] = (scipy.special.ndtr(-z) * ~tied)[alone]
        above[-1, alone] = (scipy.special.ndtr(z) * ~tied)[alone]
        between[alone] = tied[alone]
    return below, above, between
