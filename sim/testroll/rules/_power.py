"""The size that a significance test needs."""

import math
from fractions import Fraction
from typing import Annotated

import scipy

from testroll.inputs._options import Flag, Number, OpenShare, OptionError, requires
from testroll.rules._rule import Setting
from testroll.rules._spread import NeedsSpread


class Power(NeedsSpread):
    """Enough units for a two-sided test at level `alpha` to detect `effect` with this `power`."""

    key = "power"
    purpose = "Guards against an inconclusive significance test, not against lost welfare."

    effect: Annotated[Number, requires(lambda effect: effect != 0, "other than 0")]
    alpha: OpenShare = Fraction(1, 20)
    power: OpenShare = Fraction(4, 5)
    finite: Flag = False

    def pairs(self, setting: Setting) -> int:
        if self.power <= self.alpha:
            raise OptionError("must be above alpha. Usual values are 0.8 and 0.05.", "power")
        z = -scipy.special.ndtri(float(self.alpha / 2)) - scipy.special.ndtri(float(1 - self.power))
        noise = 2 * Fraction(z) ** 2 * self.variance(setting)
        if self.finite:
            size = setting.size
            return math.ceil(noise * size / (self.effect**2 * (size - 1) + 2 * noise))
        return math.ceil(noise / self.effect**2)
