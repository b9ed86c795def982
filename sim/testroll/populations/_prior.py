"""A population whose state is drawn anew in each episode."""

from fractions import Fraction
from typing import Annotated, Any

from pydantic import Discriminator, Tag, model_validator

from testroll._errors import InputError
from testroll.inputs._options import (
    BRANCH,
    BetaShape,
    Number,
    OptionError,
    Options,
    Positive,
    Text,
    blame,
    requires,
)
from testroll.populations._distributions import Beta, Distribution, Normal, StudentT
from testroll.populations._fixed import NAMED, ArmsSpec, Counts, mean_of
from testroll.populations._independent import IndependentArms
from testroll.populations._population import Population
from testroll.populations._spec import WorstStates

_DISTRIBUTIONS = {"beta", "normal", "student_t"}


class NormalShape(Options):
    mean: Number = Fraction(0)
    sd: Positive


class NormalMean(NormalShape):
    mean: Number


class StudentShape(Options):
    df: Annotated[Number, requires(lambda df: df > 2, "above 2, for regret to have a variance")]
    scale: Positive


class ArmPrior(Options):
    beta: BetaShape | None = None
    normal: NormalMean | None = None

    def distribution(self, outcome: str) -> Distribution:
        if self.beta and not self.normal and outcome == "bernoulli":
            return Beta(*map(float, self.beta))
        if self.normal and not self.beta and outcome == "gaussian":
            return Normal(float(self.normal.mean), float(self.normal.sd))
        raise InputError(
            "Bernoulli rates take the prior {beta: [a, b]}, and Gaussian means (outcome: gaussian) "
            f"take {{normal: {{mean, sd}}}}. These outcomes are {outcome}."
        )


class EffectPrior(Options):
    normal: NormalShape | None = None
    student_t: StudentShape | None = None

    def around(self, control: Distribution | float) -> Distribution:
        if isinstance(control, Distribution):
            raise InputError(
                "a random effect needs a fixed control. Give control a number, or draw treatment "
                "from a prior too."
            )
        if self.normal and not self.student_t:
            return Normal(control + float(self.normal.mean), float(self.normal.sd))
        if self.student_t and not self.normal:
            return StudentT(float(self.student_t.df), control, float(self.student_t.scale))
        raise InputError("give exactly one of normal and student_t.")


def _branch(value: object) -> str:
    if not isinstance(value, dict):
        return BRANCH
    return BRANCH + ("prior" if _DISTRIBUTIONS & value.keys() else "counts")


Arm = Annotated[
    Annotated[Number, Tag(BRANCH)]
    | Annotated[Counts, Tag(BRANCH + "counts")]
    | Annotated[ArmPrior, Tag(BRANCH + "prior")],
    Discriminator(_branch),
]


class RandomArms(ArmsSpec):
    """An arm's mean, or the effect, comes from a prior."""

    control: Arm
    treatment: Arm | None = None
    treatments: Annotated[dict[Text, Arm], NAMED] | None = None
    effect: EffectPrior | None = None

    @classmethod
    def claims(cls, options: dict[str, Any]) -> bool:
        named = options.get("treatments")
        arms = [options.get("control"), options.get("treatment")]
        arms += named.values() if isinstance(named, dict) else []
        return isinstance(options.get("effect"), dict) or BRANCH + "prior" in map(_branch, arms)

    @model_validator(mode="before")
    @classmethod
    def _has_no_lift(cls, options: Any) -> Any:
        if isinstance(options, dict) and "lift" in options:
            message = "a lift needs a fixed control. Give treatment a prior or a number instead."
            raise OptionError(message, "lift")
        return options

    def build(self, worst_states: WorstStates) -> list[Population]:
        bounds, treatments = self.family().bounds, self.treatment_entries()
        with blame("control"):
            arms = [control := self._arm(self.control, "control")]
        for path, value in treatments.values():
            with blame(*path):
                arms.append(value.around(control) if self.effect else self._arm(value, path[-1]))
        return [self.modelled(IndependentArms(tuple(arms), bounds), ("control", *treatments))]

    def _arm(self, arm: Fraction | Counts | ArmPrior, name: str) -> Distribution | float:
        if isinstance(arm, ArmPrior):
            try:
                return arm.distribution(self.outcome)
            except InputError as error:
                raise InputError(f"{error} Any outcome can take a random effect.") from None
        mean = float(mean_of(arm, self.outcome))
        self.family().check_mean(mean, name)
        return mean
