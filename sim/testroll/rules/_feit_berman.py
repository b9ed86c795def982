"""The profit-maximising size under normal priors (Feit and Berman 2019)."""

import math
from fractions import Fraction

from testroll.inputs._options import Positive
from testroll.rules._rule import Setting
from testroll.rules._spread import NeedsSpread


class FeitBerman(NeedsSpread):
    """Minimises expected regret when both means come from one normal prior."""

    key = "feit_berman"
    purpose = "Guards against the average loss, if both means follow your normal prior."

    prior_sd: Positive

    def pairs(self, setting: Setting) -> int:
        # sqrt(N r/4 + (3r/4)^2) - 3r/4, rearranged so that a large r cancels no digits.
        r = self.variance(setting) / self.prior_sd**2
        n_over_r = float(min(setting.size / r, Fraction(10**300)))
        return math.floor(setting.size / (3 + math.sqrt(9 + 4 * n_over_r)) + 0.5)
