"""What a planner asks, the prior that follows from what they know, and a plan read back."""

import json
import math
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import ConfigDict, model_validator

from testroll import _limits
from testroll._errors import InputError, OptionError, as_keys, blame, placed, spelled, spelling
from testroll.data._fit import History
from testroll.designs._design import Design, Protocol
from testroll.inputs._numbers import parse_number
from testroll.inputs._options import (
    Arms,
    Better,
    Count,
    NotNegative,
    Number,
    OpenShare,
    Options,
    Positive,
    PositiveWhole,
    Seen,
    Size,
    parsed_by,
    sign_of,
    written,
)
from testroll.populations._population import Costs
from testroll.populations._prior import Prior
from testroll.rules._rule import Setting
from testroll.rules._user_rules import StatedBoundaries

# Of one unit's standard deviation to the prior's. Past this, squares lose all their digits.
_WIDEST_RATIO = 1e9
_LARGEST_PLAN = 1_000_000  # bytes


def _parse_share(value: object) -> Fraction:
    lift = parse_number(value)
    if abs(lift) >= 1 and "%" not in str(value):
        raise InputError(
            f"{written(lift)} would be a difference of {written(100 * lift)}%. Did you mean "
            f"{written(lift)}%? Write it with a percent sign."
        )
    return lift


def _parse_lift(value: object) -> Fraction:
    if parse_number(value) <= 0:
        raise InputError("is how far apart two variants typically are, so it must be above 0.")
    return _parse_share(value)


AverageLift = Annotated[Fraction, parsed_by(_parse_share)]
Lift = Annotated[Fraction, parsed_by(_parse_lift)]


class Question(Options):
    """The flags of `testroll plan`. Costs are money if there is a `value`."""

    size: Size
    rate: OpenShare | None = None
    mean: Number | None = None
    sd: Positive | None = None
    lift: Lift | None = None
    average_lift: AverageLift | None = None  # even at 0, it makes the first variant the control
    arms: Arms | None = None
    per_week: PositiveWhole | None = None
    value: Positive | None = None
    better: Better = "higher"
    looks: PositiveWhole | None = None
    every: PositiveWhole | None = None
    delay: Count | None = None
    seen: Seen | None = None
    test_cost: NotNegative | None = None
    unit_cost: NotNegative | None = None
    switch_cost: NotNegative | None = None
    today: Any = None  # a rule, as a scenario writes it

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.rate and (self.mean is not None or self.sd):
            message = f"is for a yes-or-no outcome, and {spelled('mean', 'sd')} are for an amount."
            raise OptionError(f"{message} Give one kind.", "rate")
        if (self.mean is None) != (self.sd is None):
            message = "is missing. An amount needs its average, and one unit's standard deviation."
            raise OptionError(message, "mean" if self.sd else "sd")
        if (self.lift or self.average_lift) and self.mean == 0:
            raise OptionError("must not be 0, since the lift is a share of it.", "mean")
        for key in ("every", "delay"):
            if (getattr(self, key) or 0) > self.size:
                raise OptionError(f"counts units, so it must be at most {self.size:,}.", key)
        return self

    @property
    def for_optimal(self) -> list[str]:
        """The keys given that only the rule `optimal` heeds."""
        keys = ["average_lift", "looks", "every", "delay", "seen"]
        keys += ["test_cost", "unit_cost", "switch_cost"]
        return [key for key in keys if getattr(self, key) is not None]

    @property
    def level(self) -> dict[str, float]:
        """The coming test's `mean` and, for an amount, its `sd`. Empty if they are not given."""
        level = {"mean": self.rate or self.mean, "sd": self.sd}
        return {key: float(value) for key, value in level.items() if value is not None}


def setting_of(question: Question, history: History | None) -> Setting:
    arms = question.arms or (min(history.usual_arms, _limits.ARMS) if history else 2)
    if question.size < 2 * arms:
        message = f"must be at least {2 * arms} to test {arms} variants and roll one out."
        raise OptionError(message, "size")
    prices = question.test_cost, question.unit_cost, question.switch_cost
    test, per_unit, switch = (Fraction(price or 0) / (question.value or 1) for price in prices)
    return Setting(
        size=question.size,
        sign=sign_of(question.better),
        arms=arms,
        costs=Costs.parse({"test": test, "per_unit": per_unit, "switch": switch}),
        delay=question.delay or 0,
        seen=float(question.seen or 1),
    )


def level_of(question: Question, history: History | None) -> dict[str, float]:
    """The question's `level`, or else the past tests'."""
    if not history:
        return question.level
    if question.level and (question.sd is None) != (history.sd is None):
        kind, keys = ("amounts", ("mean", "sd")) if history.sd else ("rates", ("rate",))
        with blame("mean" if question.sd else "rate"):
            raise InputError(f"the past tests are of {kind}. Remove it, or give {spelled(*keys)}.")
    return question.level or {"mean": history.mean} | ({"sd": history.sd} if history.sd else {})


def prior_of(question: Question, history: History | None) -> dict[str, Any] | None:
    """As a scenario writes it: the history's, or else the guess, or else None."""
    level = level_of(question, history)
    prior = history.prior(**question.level) if history else None
    if prior is None and question.lift and level:
        prior = level | {"typical_lift": float(question.lift)}
        with blame("lift"):
            _check_guess(level["mean"], level.get("sd"), float(question.lift))
    if prior and question.average_lift is not None:
        prior.pop("average_effect", None)
        prior["average_lift"] = float(question.average_lift)
    elif prior and not 0 <= (question.rate or 0) * (1 + prior.get("average_lift", 0)) <= 1:
        with blame("rate"):
            raise InputError(
                "is so far from the past tests' that their average difference would put new "
                f"variants outside 0% to 100%. Check it, or give {spelled('average_lift')}."
            )
    return prior


def _check_guess(mean: float, sd: float | None, lift: float) -> None:
    gap, unit_sd = lift * abs(mean), sd or math.sqrt(mean * (1 - mean))
    spread = gap / math.sqrt(2)
    if sd is None and spread > min(mean, 1 - mean):
        raise InputError(
            f"two variants would typically differ by {100 * gap:.3g} percentage points. That "
            f"is too much around a rate of {100 * mean:.6g}% for a plan's normal prior, "
            "which would put many rates below 0% or above 100%. Plan with a smaller lift, or none."
        )
    if not (spread > 1e-90 and 1 / _WIDEST_RATIO < unit_sd / spread < _WIDEST_RATIO):
        raise InputError(
            f"a typical difference of {gap:.3g} is out of all proportion to one unit's "
            f"standard deviation of {unit_sd:.3g}, or too small to compute with. Check both."
        )


def _stated(option: Any) -> StatedBoundaries:
    keys = {"looks": "per_arm"} | {key: key for key in ("lower", "upper", "between", "untested")}
    if not (isinstance(option, dict) and option.keys() >= keys.keys()):
        raise InputError("its looks or boundaries are missing.")
    return StatedBoundaries.parse({name: option[key] for key, name in keys.items()})


class SavedPlan(Options):
    """What `decide` takes from a plan's JSON, which every later release must read.

    So a field that is added here needs a default. Fields that it does not know are passed over.
    """

    model_config = ConfigDict(extra="allow")

    size: Size
    arms: Arms
    better: Better
    value: Positive | None
    prior: Prior | None
    costs: Costs
    delay: Count
    seen: Seen
    recommended: Annotated[StatedBoundaries, parsed_by(_stated)]

    @classmethod
    @blame("plan")
    def read(cls, file: Path) -> Self:
        again = f"Save it again with {spelled('save')}."
        try:
            with file.open("rb") as opened:
                saved = json.loads(opened.read(_LARGEST_PLAN))
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}. Check the path.") from None
        except (ValueError, RecursionError):
            raise InputError(f"{file} is not a saved plan, or is damaged. {again}") from None
        if not (isinstance(saved, dict) and "recommended" in saved):
            raise InputError(f"{file} is not a plan. Give the file that {spelled('save')} wrote.")
        if saved.keys() == {"basis", "recommended", "staged", "others"}:
            raise InputError(f"{file} is from before plans held their size and prior. {again}")
        try:
            with spelling(as_keys):  # which are the file's own
                plan = cls.parse(saved)
                with blame("recommended"):
                    _ = plan.design
        except InputError as error:
            fault = placed(error)[0]
            where = "".join(f"{key}: " for key in fault.path).replace("per_arm", "looks")
            what = str(fault).partition(". ")[0].rstrip(".")
            raise InputError(f"{file} is damaged ({where}{what}). {again}") from None
        return plan

    @property
    def setting(self) -> Setting:
        sign = sign_of(self.better)
        if self.prior is None:  # without which the plan could heed neither costs nor lateness
            return Setting(self.size, None, sign, self.arms)
        return Setting(self.size, None, sign, self.arms, self.costs, self.delay, float(self.seen))

    @cached_property
    def design(self) -> Design:
        return self.recommended.design(self.setting, Protocol()).design
