"""The chance of an arm's total as a function of the arm's mean."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from testroll._arrays import Floats, Numbers
from testroll.exact._many_arms import _panels

# In standard errors. The outermost marks allow for the long tail beside a total near 0.
_MARKS = np.array([-15, -10.5, -8.5, -7, *np.linspace(-5.6, 5.6, 9), 7, 8.5, 10.5, 15])


@dataclass(frozen=True)
class Likelihood:
    """A Gaussian arm's `total` is its test mean. A count need not be a whole number."""

    family: str
    units: int
    sd: float | None
    seen: float

    def shifted(self, mean: Numbers, errors: Numbers) -> Floats:
        """So many standard errors from a mean, on the scale where that error is constant."""
        if self.sd is not None:
            return np.asarray(mean + errors * self.sd / math.sqrt(self.units))
        root, move = np.sqrt(mean * self.seen), errors / (2 * math.sqrt(self.units))
        if self.family == "poisson":
            return (root + move).clip(min=0) ** 2 / self.seen
        return np.sin((np.arcsin(root.clip(max=1)) + move).clip(0, np.pi / 2)) ** 2 / self.seen

    @property
    def total_per_mean(self) -> float:
        return self.units * self.seen if self.sd is None else 1

    def marks(self, totals: Floats) -> Floats:
        """For each total, panel edges that span the means which could have given it."""
        return self.shifted(totals[:, None] / self.total_per_mean, _MARKS)

    def chances(
        self, totals: Floats, means: Floats, spans: Floats, sign: int
    ) -> tuple[Floats, Floats]:
        """The chance of each total, and of a worse one, at means on (total, panel, point).

        The means run from worst to best over the total's marks, and `spans` integrate over them.
        """
        total, units = totals[:, None, None], self.units
        if self.sd is not None:
            error = self.sd / math.sqrt(units)
            z = sign * (total - means) / error
            return np.exp(-z * z / 2) / (error * math.sqrt(2 * np.pi)), scipy.special.ndtr(z)
        is_bernoulli = self.family == "bernoulli"
        rate = (means * self.seen).clip(0, 1 if is_bernoulli else None)
        excess, failures = units * rate - total, units - total
        logs = _log_power(total, units * rate, excess)
        logs += _log_power(failures, units * (1 - rate), -excess) if is_bernoulli else -excess
        shape = np.exp(logs)
        # Over all rates, the chance of any one total integrates to 1 / (units + 1), or 1 / units.
        area = (shape * spans).sum(axis=(1, 2), keepdims=True)
        mass = shape / (area * self.seen * (units + is_bernoulli))
        # The chance of a worse total is the integral of its slope in the mean.
        if sign > 0:
            slope = mass * total / np.where(rate > 0, rate, np.inf)
        elif is_bernoulli:
            slope = mass * failures / np.where(rate < 1, 1 - rate, np.inf)
        else:
            slope = mass * units
        return mass, _panels.beyond(slope * spans * self.seen).clip(0, 1)


def _log_power(count: Floats, expected: Floats, excess: Floats) -> Floats:
    """log (expected / count)^count, where excess = expected - count keeps more digits."""
    return scipy.special.xlog1py(count, np.where(expected > 0, excess / count.clip(1), -1).clip(-1))
