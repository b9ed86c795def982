"""What a look knows: each arm's units and outcomes so far."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testroll._arrays import Array, Floats
from testroll.outcomes._outcome import Outcome, State

# A z this near a boundary is on it. Small counts can give exactly 1 or 2, but for rounding.
Z_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Evidence:
    """Arrays have a row for each arm, and a column for each episode or one column for all."""

    outcome: Outcome
    sign: int  # -1 where lower outcomes are better
    units: Array
    totals: Array  # in the outcome's own baseline and scale
    # Of one unit, in the scale of the totals. Without them, counts pool their variance.
    variances: Array | None = None

    @cached_property
    def means(self) -> Floats:
        return self.totals / np.maximum(self.units, 1)

    def leaders(self, among: Array | None = None) -> Array:
        """A mask of the arms with the best mean. All are level while any has no unit."""
        if np.count_nonzero(self.units) < self.units.size:
            scores = np.zeros(self.totals.shape)
        else:
            scores = self.means if np.count_nonzero(self.units - self.units[0]) else self.totals
        return highest(scores if self.sign > 0 else -scores, among, self.outcome.tie_tolerance)

    def best_treatments(self, alive: Array) -> Array:
        """A mask of the leaders among the treatments that are `alive`."""
        treatments = alive.copy()
        treatments[0] = False
        return treatments & self.leaders(treatments) if len(alive) > 2 else treatments

    def z_against(self, reference: Array | int) -> Floats:
        """By how many standard errors each arm is better than the `reference` arm of its episode.

        z = sign (mean - mean_ref) / sqrt(variance / n + variance_ref / n_ref), as (arms, episodes).
        It is 0 where the variance is 0 or not known.
        """

        def theirs(values: Array) -> Array:
            if isinstance(reference, int):
                return values[reference]
            return np.take_along_axis(values, reference[None], axis=0)

        units = np.maximum(self.units, 1)
        if self.variances is None:
            pooled = (self.totals.astype(float) + theirs(self.totals)) / (units + theirs(units))
            (variance,) = self.outcome.variances(State([pooled]))
            variance = variance * (1 / units + 1 / theirs(units))
        else:
            of_mean = self.variances / units
            variance = of_mean + theirs(of_mean)
        is_known = (variance > 0) & (self.units * (theirs(self.units) > 0) > 0)
        lead = self.sign * (self.means - theirs(self.means))
        return lead * is_known / np.sqrt(np.where(is_known, variance, 1))


def highest(scores: Array, among: Array | None = None, tolerance: float = 0.0) -> Array:
    """A mask of each column's highest scores. Those within a relative `tolerance` are equal."""
    if among is not None and np.count_nonzero(among) < among.size:
        scores = np.where(among, scores, -np.inf)
    top = np.maximum.reduce(scores)
    return scores >= (top - 2 * tolerance * np.abs(top) if tolerance else top)


def sample_variances(units: Array, totals: Array, squares: Array) -> Floats:
    """(squares - totals^2 / n) / (n - 1), as (arms, episodes). NaN below two units."""
    spread = squares - totals**2 / np.maximum(units, 1)
    spread *= spread > 1e-13 * squares  # equal values must give 0, not rounding error
    return spread / np.where(units > 1, units - 1, np.nan)
