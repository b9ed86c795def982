"""The common part of the rules that need the variance of one unit's outcome."""

import math
from fractions import Fraction
from typing import Self

from pydantic import model_validator

from testroll._errors import InputError
from testroll.inputs._options import OpenShare, Positive
from testroll.rules._rule import Rule, Setting


class NeedsSpread(Rule):
    sd: Positive | None = None
    rate: OpenShare | None = None

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        if (self.sd is None) == (self.rate is None):
            raise InputError(
                "give exactly one of sd (the standard deviation of one unit) and rate (the "
                "typical rate of a yes-or-no outcome)."
            )
        return self

    def variance(self, setting: Setting) -> Fraction:
        if self.rate and setting.outcome == "poisson":
            raise InputError(
                "rate describes yes-or-no outcomes, and these are Poisson counts. Give the square "
                f"root of their mean instead: sd: {math.sqrt(self.rate):.4g}"
            )
        return self.rate * (1 - self.rate) if self.rate else (self.sd or Fraction()) ** 2
