"""What a planner asks, and the prior that follows from what they know."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import model_validator

from testroll import _limits
from testroll._errors import InputError
from testroll.inputs._numbers import parse_number
from testroll.inputs._options import (
    Arms,
    Number,
    OpenShare,
    OptionError,
    Options,
    Positive,
    Size,
    Whole,
    blame,
    is_beta_shape,
    one_of,
    parsed_by,
    requires,
    spelled,
    written,
)

if TYPE_CHECKING:
    from testroll.data._fit import Fit
    from testroll.data._layouts import ArchiveFile

Better = Annotated[Literal["higher", "lower"], one_of("higher", "lower")]
# Of one unit's standard deviation to the prior's. Past this, squares lose all their digits.
_WIDEST_RATIO = 1e9


def _parse_lift(value: object) -> Fraction:
    lift = parse_number(value)
    if lift <= 0:
        raise InputError("is how far apart two variants typically are, so it must be above 0.")
    if lift >= 1 and "%" not in str(value):
        raise InputError(
            f"{written(lift)} would be a difference of {written(100 * lift)}%. Did you mean "
            f"{written(lift)}%? Write it with a percent sign."
        )
    return lift


class Question(Options):
    size: Size
    rate: OpenShare | None = None
    mean: Number | None = None
    sd: Positive | None = None
    lift: Annotated[Fraction, parsed_by(_parse_lift)] | None = None
    arms: Arms | None = None
    per_week: Annotated[Whole, requires(lambda units: units > 0, "above 0")] | None = None
    value: Positive | None = None
    better: Better = "higher"

    @model_validator(mode="after")
    def _has_one_outcome(self) -> Self:
        if self.rate and (self.mean is not None or self.sd):
            message = (
                "is for a yes-or-no outcome, and mean and sd are for an amount. Give one kind."
            )
            raise OptionError(message, "rate")
        if self.sd and self.mean is None:
            raise OptionError("is missing. Give the outcome's usual average.", "mean")
        if self.mean is not None and not self.sd:
            raise OptionError(
                "is missing. Give the standard deviation of one unit's outcome.", "sd"
            )
        if self.lift and self.mean == 0:
            raise OptionError("must not be 0, since the lift is a share of it.", "mean")
        return self


@dataclass(frozen=True)
class Prior:
    """Every variant's true mean is drawn independently from one normal distribution."""

    mean: float
    spread: float  # the standard deviation of a true mean
    sd: float | None  # of one unit; None for a rate

    @property
    def gap(self) -> float:
        """The standard deviation of the difference between two variants."""
        return self.spread * math.sqrt(2)

    @property
    def unit_sd(self) -> float:
        return self.sd or math.sqrt(self.mean * (1 - self.mean))

    @property
    def worth(self) -> float:
        """The number of units that would say as much about a variant as the prior does."""
        return (self.unit_sd / self.spread) ** 2

    def beta(self) -> tuple[float, float] | None:
        """For a rate, the Beta prior with the same mean and spread, if there is a usable one."""
        shape = self.mean * (self.worth - 1), (1 - self.mean) * (self.worth - 1)
        return shape if self.sd is None and is_beta_shape(shape) else None


@dataclass(frozen=True)
class History:
    file: "ArchiveFile"
    fit: "Fit"


def read_history(file: "ArchiveFile") -> History:
    from testroll.data._fit import fit  # which imports pandas

    instead = f"use {spelled('rate', 'lift')} in place of {spelled('history')}, or use neither"
    return History(file, fit(file, instead))


def arms_of(question: Question, history: History | None) -> int:
    arms = question.arms or (min(history.fit.arms, _limits.ARMS) if history else 2)
    if question.size < 2 * arms:
        with blame("size"):
            raise InputError(
                f"must be at least {2 * arms} to test {arms} variants and roll one out."
            )
    return arms


def prior_of(question: Question, history: History | None) -> Prior | None:
    if history:
        prior = Prior(history.fit.mean, history.fit.prior_sd, history.fit.sd)
    elif question.lift and (mean := question.rate or question.mean):
        spread = float(question.lift * abs(mean)) / math.sqrt(2)
        prior = Prior(float(mean), spread, float(question.sd) if question.sd else None)
    else:
        return None
    with blame("history" if history else "lift"):
        _check(prior)
    return prior


def _check(prior: Prior) -> None:
    if prior.sd is None and prior.spread > min(prior.mean, 1 - prior.mean):
        raise InputError(
            f"two variants would typically differ by {100 * prior.gap:.3g} percentage points. That "
            f"is too much around a rate of {100 * prior.mean:.6g}% for a plan's normal prior, "
            "which would put many rates below 0% or above 100%. Plan with a smaller lift, or none."
        )
    if not (
        prior.spread > 1e-90 and 1 / _WIDEST_RATIO < prior.unit_sd / prior.spread < _WIDEST_RATIO
    ):
        raise InputError(
            f"a typical difference of {prior.gap:.3g} is out of all proportion to one unit's "
            f"standard deviation of {prior.unit_sd:.3g}, or too small to compute with. Check both."
        )
