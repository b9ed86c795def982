"""Past experiments as arrays, and how much of their gaps is sampling noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from testroll._arrays import Array, Floats
from testroll._format import counted, plain

_COUNTLESS = 1e14  # units, for arms whose size is not given: their noise is taken as nil
_NOISY = 25  # times the median experiment's sampling variance
_SMALL = 0.1  # of the median arm's units
_DECISIVE = 0.02  # of the sum over experiments of the variance between their arms


def unit_sd(mean: float, sd: float | None) -> float:
    """One unit's standard deviation, where no `sd` means that `mean` is a rate."""
    return math.sqrt(mean * (1 - mean)) if sd is None else sd


@dataclass(frozen=True, eq=False)
class Experiments:
    """`means` and `units` list each experiment's arms in turn; `arms` says how many it has."""

    means: Floats
    units: Floats | None
    arms: Array
    has_control: bool  # whether each experiment's first arm is known to be its control
    notes: tuple[str, ...]
    sds: Floats | None = None  # of one unit in each arm, where the means are not rates
    are_estimates: bool = False  # whether only the gaps and their noise are real

    @property
    def typical_arms(self) -> int:
        """The median, or the lower of the two in the middle."""
        return int(np.quantile(self.arms, 0.5, method="lower"))

    @property
    def mean(self) -> float:
        """Experiments weigh the same."""
        return float(self.by_experiment(self.means).mean())

    @property
    def sd(self) -> float | None:
        """Of one unit, as the root of the mean variance. None for rates."""
        return None if self.sds is None else float(self.by_experiment(self.sds**2).mean() ** 0.5)

    @property
    def is_treatment(self) -> Array:
        """A mask of the arms that face a named control."""
        return (np.arange(len(self.means)) != self.for_each_arm(self.starts)) & self.has_control

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def describe(self) -> str:
        text = f"read {counted(len(self.arms), 'experiment')} with {len(self.means):,} arms "
        text += f"(typically {self.typical_arms} an experiment)"
        if self.units is not None:
            text += f" and {self.units.sum():,.0f} units "
            text += f"(typically {np.median(self.units):,.0f} an arm)"
        text += f". The {'rates' if self.sd is None else 'means'} run from "
        text += f"{plain(self.means.min())} to {plain(self.means.max())} "
        text += f"and average {plain(self.mean)}."
        return text if self.sd is None else f"{text} One unit's sd is about {plain(self.sd)}."

    def totals(self, values: Floats) -> Floats:
        """The sum over each experiment's arms."""
        return np.add.reduceat(values, self.starts)

    def by_experiment(self, values: Floats) -> Floats:
        """The mean over each experiment's arms."""
        return self.totals(values) / self.arms

    def for_each_arm(self, values: Array) -> Array:
        """Each experiment's value, repeated for its arms."""
        return np.repeat(values, self.arms)

    def average_gap(self) -> float:
        """Of a treatment over control. Where any arm may be control, that is 0."""
        return self._over_treatments(self._gaps()) if self.has_control else 0.0

    def standardised(self) -> tuple[Floats, Floats]:
        """Each arm's distance from its experiment's pooled mean, and the arm's noise 1 / units.

        The unit is the experiment's own standard deviation of one outcome, which must not be 0.
        """
        distances = self.means - self._pooled(self.means)
        return distances / np.sqrt(self._unit_variances()), 1 / self._sizes

    def without_constant_outcomes(self) -> Self:
        """An experiment with no events, say, tells nothing of how arms differ."""
        return self.without(self._unit_variances() <= 0)

    def mean_squared_gap(self) -> float:
        """Over experiments, then over pairs of distinct arms, as episodes draw them."""
        deviation = self.means - self.for_each_arm(self.by_experiment(self.means))
        return float(np.mean(2 * self.by_experiment(deviation**2) * self.arms / (self.arms - 1)))

    def noise_share(self) -> float:
        """The share of the mean squared gap that sampling explains."""
        noise, observed = 2 * float(self._noises().mean()), self.mean_squared_gap()
        return noise / observed if noise < observed else 1.0

    def noise_share_about_average(self) -> float:
        """The share of the gaps' variance about `average_gap` that sampling explains."""
        if not self.has_control:
            return self.noise_share()
        noises = self._arm_noises()
        noise = self._over_treatments(noises + self.for_each_arm(noises[self.starts]))
        observed = self._over_treatments((self._gaps() - self.average_gap()) ** 2)
        return noise / observed if noise < observed else 1.0

    def tiny_arms(self) -> Array:
        """A mask of the small arms whose noise alone could decide the spread of the gaps."""
        small = self._sizes < _SMALL * np.median(self._sizes)
        rest = self.without(small)
        if not len(rest.arms):  # every test has a small arm by design, such as a holdout
            return np.zeros_like(small)
        if self.sds is None:
            rate = np.average(self.means, weights=self._sizes)
            variance = rate * (1 - rate)
        else:
            variance = np.average(self.sds**2, weights=self._sizes)
        spread = len(rest.arms) * rest.mean_squared_gap() / 2
        return small & (variance / self._sizes > _DECISIVE * spread)

    def describe_tiny(self, tiny: Array) -> str:
        arms, most = counted(tiny.sum(), "tiny arm"), counted(self._sizes[tiny].max(), "unit")
        return f"{arms} of at most {most} (a typical arm has {np.median(self._sizes):,.0f})"

    def screened(self) -> Self:
        """Without its tiny arms, and with a note if a few experiments still decide the noise share.

        They can, since experiments weigh the same.
        """
        rest = self
        if (tiny := self.tiny_arms()).any():
            rest = self.without(tiny)
            rest = rest.noting(
                f"Left out {self.describe_tiny(tiny)}, whose noise would decide the spread of the "
                f"gaps. That leaves {len(rest.arms):,} of the {len(self.arms):,} experiments."
            )
        noises = rest._noises()
        noisiest = noises > _NOISY * np.median(noises)
        count, part = np.count_nonzero(noisiest), noises[noisiest].sum() / (noises.sum() or 1)
        if part * rest.noise_share() < 0.2 or count > len(noises) / 4:
            return rest
        fewest = rest._sizes[rest.for_each_arm(noisiest)].min()
        return rest.noting(
            f"{part:.0%} of the sampling noise comes from {count:,} of the {len(noises):,} "
            f"experiments, with as few as {fewest:,.0f} units in an arm. That makes the noise "
            "share, and any shrinking or prior, unreliable. Leave such small experiments out."
        )

    def without(self, left_out: Array) -> Self:
        """An experiment goes too if it loses its control, or keeps only one arm."""
        arms = np.add.reduceat(~left_out, self.starts, dtype=self.arms.dtype)
        stays = (arms > 1) & ~(left_out[self.starts] & self.has_control)
        kept = ~left_out & self.for_each_arm(stays)
        units, sds = (None if each is None else each[kept] for each in (self.units, self.sds))
        return replace(self, means=self.means[kept], units=units, arms=arms[stays], sds=sds)

    @cached_property
    def starts(self) -> Array:
        """The place of each experiment's first arm."""
        return np.cumsum(self.arms) - self.arms

    @property
    def _sizes(self) -> Floats:
        return np.full(len(self.means), _COUNTLESS) if self.units is None else self.units

    def _pooled(self, values: Floats) -> Floats:
        """For each arm, the mean over its experiment's units."""
        return self.for_each_arm(self.totals(self._sizes * values) / self.totals(self._sizes))

    def _unit_variances(self) -> Floats:
        """Raised in small experiments, so that chance alone gives a gap's z a variance of 1."""
        if self.are_estimates:
            return np.full(len(self.means), unit_sd(self.mean, self.sd) ** 2)
        units = self.for_each_arm(self.totals(self._sizes))
        if self.sds is None:
            return self._pooled(self.means) * self._pooled(1 - self.means) * units / (units - 1)
        freedom = np.maximum(units - self.for_each_arm(self.arms), 3)
        return self._pooled(self.sds**2) * freedom / (freedom - 2)

    def _gaps(self) -> Floats:
        """Each arm's mean less that of its experiment's first arm."""
        return self.means - self.for_each_arm(self.means[self.starts])

    def _over_treatments(self, values: Floats) -> float:
        """The mean over experiments, then over their treatments, as episodes draw them."""
        return float(np.mean(self.totals(values * self.is_treatment) / (self.arms - 1)))

    def _noises(self) -> Floats:
        return self.by_experiment(self._arm_noises())

    def _arm_noises(self) -> Floats:
        """The sampling variance of each arm's mean."""
        if self.are_estimates:
            return unit_sd(self.mean, self.sd) ** 2 / self._sizes
        if self.sds is not None:
            return self.sds**2 / self._sizes
        return self.means * (1 - self.means) / np.maximum(self._sizes - 1, 1)
