"""The common part of the rules that guard a set of states."""

from typing import Self

from pydantic import model_validator

from testroll._errors import InputError
from testroll.inputs._options import Positive
from testroll.populations._state_set import StateSet
from testroll.populations._states import States
from testroll.rules._rule import Rule, Setting


class Guarded(Rule, StateSet):
    sd: Positive | None = None

    @model_validator(mode="after")
    def _has_states(self) -> Self:
        self.own_states(2)
        return self

    def unit_sd(self) -> float | None:
        return None if self.sd is None else float(self.sd)

    def own_states(self, arms: int) -> States:
        return self.states(self.sd, arms)

    def states_for(self, setting: Setting) -> States:
        if self.sd is None and setting.outcome not in (None, "bernoulli"):
            raise InputError(self.without_sd(setting.outcome))
        return self.own_states(setting.arms)

    def without_sd(self, outcome: str | None) -> str:
        return (
            f"for {outcome} outcomes, {self.key} needs the standard deviation of one unit, and it "
            "cannot use grid or kappa. Add sd."
        )
