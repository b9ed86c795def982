"""A fixed share of the population."""

import math
from fractions import Fraction

from testroll.inputs._options import Share
from testroll.rules._rule import Rule, Setting


class FixedFraction(Rule):
    """The multiple of the number of arms that is nearest a share of the population, halves up."""

    key = "fraction"
    purpose = "Tests a set share of the population."
    shorthand = "share"

    share: Share

    def per_arm(self, setting: Setting) -> int:
        return math.floor(self.share * setting.size / setting.arms + Fraction(1, 2))
