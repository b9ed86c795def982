"""The priors that an archive of past experiments implies, in the outcome's own units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from testroll._errors import InputError, as_arguments, blame, spelled, spelling, warning
from testroll._format import (
    ShownAsTable,
    Table,
    amount,
    counted,
    digits_apart,
    percent,
    significant,
)
from testroll.data._experiments import Experiments, unit_sd
from testroll.data._layouts import ArchiveFile, ArchiveOptions
from testroll.data._spreads import Range, Spreads
from testroll.inputs._options import is_beta_shape
from testroll.inputs.yaml._document import python_keys

_ONE_TEST = (
    "one past test is little more than a guess. It cannot show whether new variants tend to win, "
    "and if its arms differ clearly, it overstates the typical difference."
)


class History(Spreads):
    """Past tests, and what they teach about the next.

    A method that takes `mean` and `sd` answers for a test at that level, where effects keep their
    size in standard deviations. A `mean` alone is a rate. With neither, the level is the history's.
    """

    def __init__(self, file: ArchiveFile, past: Experiments) -> None:
        super().__init__(past)
        self.file, self.past, self.notes = file, past, past.notes
        self.experiments, self.usual_arms = len(past.arms), past.typical_arms
        self.mean, self.sd, self.has_control = past.mean, past.sd, past.has_control
        if len(self.telling.arms) == 1:
            self.notes += (warning(_ONE_TEST),)

    def prior(self, mean: float | None = None, sd: float | None = None) -> dict[str, Any] | None:
        """As a scenario writes it."""
        return self._prior(mean, sd) if self.has_signal else None

    def prior_range(
        self, mean: float | None = None, sd: float | None = None
    ) -> list[dict[str, Any]]:
        """The prior, with its spreads scaled to either end of their range. It needs a signal."""
        low, estimate, high = self.typical_effect
        return [self._prior(mean, sd, end / estimate) for end in (low, high)]

    def table(self) -> Table:
        """The estimates and their ranges, in words."""
        noun, scale = self._measure(self.mean, self.sd)
        shown = percent if noun == "lift" else amount
        ranges = {f"Typical {noun}": self.typical_effect.times(scale)}
        if self.telling.has_control:
            ranges[f"Average {noun}"] = self.average_effect.times(scale)
        rows = []
        for name, values in ranges.items():
            low, estimate, high = (shown(each, digits_apart(values, 2)) for each in values)
            rows.append([name, estimate, f"{low} to {high}"])
        caption = f"Fitted to {counted(self.experiments, 'experiment')}."
        if not self.has_signal:
            caption = (
                f"The arms of {counted(self.experiments, 'experiment')} differ no more than chance "
                f"would make them. A typical {noun} of up to "
                f"{shown(scale * self.typical_effect.high, 2)} could have gone unseen."
            )
        return Table(["", "Estimate", "80% range"], rows, caption)

    def _measure(self, mean: float, sd: float | None) -> tuple[str, float]:
        """What effects are called, and the size of one standard deviation in those terms."""
        if sd is not None and abs(mean) <= sd * self.typical_effect.high:
            return "effect", sd  # a lift would be a share of a mean that is near 0
        return "lift", _lift_of_one_sd(mean, sd)

    def _prior(self, mean: float | None, sd: float | None, stretch: float = 1) -> dict[str, Any]:
        """Rounded, so that it reads well and does not carry the arithmetic's last digits."""
        mean, sd = (self.mean, self.sd) if mean is None else (float(mean), sd and float(sd))
        noun, scale = self._measure(mean, sd)
        spreads, weights = self.parts
        sizes = [significant(stretch * scale * math.sqrt(2) * each, 4) for each in spreads]
        shares = [significant(each, 3) for each in weights]
        shares[weights.argmax()] = round(shares[weights.argmax()] + 1 - sum(shares), 10)
        prior: dict[str, Any] = {"mean": significant(mean, 12)}
        if sd is not None:
            prior["sd"] = significant(sd, 12)
        prior[f"typical_{noun}"] = dict(zip(sizes, shares, strict=True))
        if self.has_control:
            prior[f"average_{noun}"] = significant(scale * self.average_effect.estimate, 4)
        return prior


def read_history(file: ArchiveFile) -> History:
    past = file.experiments().noting(file.outcome())
    if past.units is None:
        past = past.noting(
            "The arms' sizes are not given, so sampling noise is not removed and the priors are "
            f"too wide. Name {spelled('control_units', 'treatment_units')}."
        )
    if not len(past.without_constant_outcomes().arms):
        raise no_prior(file, past.notes, "add experiments in which the outcome varies")
    return History(file, past)


def no_prior(file: ArchiveFile, notes: tuple[str, ...], advice: str) -> InputError:
    message = (
        f"{file.file.name}: the past variants differ no more than chance would make them, so "
        f"no prior can be fitted. Check the columns. If they are right, {advice}."
    )
    return InputError("\n".join([message, *notes]))


@dataclass(frozen=True)
class Fit(ShownAsTable):
    """Prints as a table of the lifts.

    Attributes:
        prior: As a scenario writes it. None if the tests differ no more than chance explains.
        experiments: How many past tests were read.
        typical_lift: (low, estimate, high), an 80% range for the mean of the prior's lifts. With no
            prior it runs from 0 to the largest lift that the tests could have hidden.
        average_lift: The same for a treatment over control. It is 0 unless a control is named.
            Both are NaN where the mean is 0.
        notes: How the file was read, and any warnings.
    """

    prior: dict[str, Any] | None
    experiments: int
    typical_lift: Range
    average_lift: Range
    notes: tuple[str, ...]
    _shown: Table = field(repr=False, compare=False)

    def __str__(self) -> str:
        return str(self._shown)

    def _table(self) -> Table:
        return self._shown


def fit(archive: Mapping[str, Any]) -> Fit:
    """The prior that past tests imply: how far their arms truly differ, and who tends to win.

    Args:
        archive: `file`, a path or DataFrame, and its columns as in a scenario's `archive`.
    """
    with spelling(as_arguments(fit)), blame("archive"):
        history = read_history(ArchiveOptions.parse(python_keys(archive)))
    table, as_lift = history.table(), _lift_of_one_sd(history.mean, history.sd)
    return Fit(
        prior=history.prior(),
        experiments=history.experiments,
        typical_lift=history.typical_effect.times(as_lift),
        average_lift=history.average_effect.times(as_lift),
        notes=history.notes if history.has_signal else (*history.notes, table.caption),
        _shown=table,
    )


class Moments(NamedTuple):
    """One normal or Beta prior for every arm, which is what `feit_berman` and `bayes` take."""

    past: Experiments  # those that it is fitted to
    noise_share: float | None
    prior_sd: float
    beta: tuple[float, float] | None  # None for means, and where no usable one has this spread


def match_moments(past: Experiments) -> Moments:
    """Matches the spread of true gaps within experiments, since that is what a test must detect."""
    share = None
    if past.units is not None:
        past = past.screened()
        share = past.noise_share()
    variance = past.mean_squared_gap() * (1 - (share or 0)) / 2
    if past.sd is not None or not variance:
        return Moments(past, share, math.sqrt(variance), None)
    strength = past.mean * (1 - past.mean) / variance - 1
    beta = past.mean * strength, (1 - past.mean) * strength
    return Moments(past, share, math.sqrt(variance), beta if is_beta_shape(beta) else None)


def _lift_of_one_sd(mean: float, sd: float | None) -> float:
    """A mean of 0 has no lifts."""
    return unit_sd(mean, sd) / abs(mean) if mean else math.nan
