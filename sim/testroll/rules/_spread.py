"""The variance of one unit's outcome, from the rate that a rule is given."""

import math
from fractions import Fraction

from testroll._errors import InputError
from testroll.rules._rule import Setting

ONE_SPREAD = (
    "give exactly one of sd (the standard deviation of one unit) and rate (the typical rate of a "
    "yes-or-no outcome)"
)


def rate_variance(rate: Fraction, setting: Setting) -> Fraction:
    if setting.outcome == "poisson":
        raise InputError(
            "rate describes yes-or-no outcomes, and these are Poisson counts. Give the square "
            f"root of their mean instead: sd: {math.sqrt(rate):.4g}"
        )
    return rate * (1 - rate)
