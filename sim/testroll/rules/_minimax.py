"""The rules that guard a set of states: minimax regret, and worst-case marginal benefit."""

from typing import Self

from pydantic import model_validator

from testroll._errors import InputError
from testroll.exact._best_sizes import marginal_benefit_per_arm, minimax_regret_per_arm
from testroll.inputs._options import Positive
from testroll.populations._states import States, StateSet
from testroll.rules._rule import Setting, SizeRule


class Guarded(SizeRule, StateSet):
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
        if self.sd is None and setting.non_binary:
            raise InputError(self.without_sd(setting.non_binary))
        return self.own_states(setting.arms)

    def without_sd(self, outcome: str) -> str:
        return (
            f"for {outcome} outcomes, {self.key} needs the standard deviation of one unit, and it "
            "cannot use grid or kappa. Add sd."
        )


class MinimaxRegret(Guarded):
    """Minimises the largest regret over a set of states."""

    key = "mmr"
    purpose = (
        "Minimax regret: guards against the largest loss, so it fears a huge gap and tests few."
    )

    def per_arm(self, setting: Setting) -> int:
        return minimax_regret_per_arm(setting.size, self.states_for(setting), sign=setting.sign)

    def without_sd(self, outcome: str) -> str:
        return (
            f"regret with {outcome} outcomes grows without bound in the gap between the arms, so "
            "mmr needs the standard deviation of one unit and the largest plausible gap. Write "
            "mmr: {sd: ..., max_gap: ...}."
        )


class MinimaxRelativeRegret(Guarded):
    """Minimises the largest regret as a share of the oracle's welfare."""

    key = "relative_mmr"
    purpose = "Guards against losing the largest share of the best possible result."

    def per_arm(self, setting: Setting) -> int:
        if setting.sign < 0:
            raise InputError(
                "with better: lower the oracle's welfare is negative, so relative regret is "
                "undefined. Use mmr, or count the good outcome instead of the bad one."
            )
        return minimax_regret_per_arm(setting.size, self.states_for(setting), relative=True)


class WorstCaseMarginalBenefit(Guarded):
    """The smallest test at which no state would gain from one more unit an arm.

    It is Kawato and Sakaguchi's.
    """

    key = "wmb"
    purpose = "Worst-case marginal benefit: whatever the true means, a larger test would not pay."

    def per_arm(self, setting: Setting) -> int:
        if setting.non_binary and not (self.min_gap or self.grid or self.kappa):
            # Over all Gaussian states, the standard deviation makes no difference.
            return marginal_benefit_per_arm(setting.size, States(sd=1, arms=setting.arms))
        return marginal_benefit_per_arm(setting.size, self.states_for(setting), sign=setting.sign)

    def remark(self, setting: Setting, test_size: int) -> str | None:
        per_arm = test_size // setting.arms
        third = marginal_benefit_per_arm(setting.size, States(sd=1, arms=setting.arms))
        if per_arm > 1.05 * third + 1:
            return (
                "is driven by the boundary: rates so near 0 or 1 that the test sees hardly any "
                "event. That pushes it from a third towards a half. Rule such rates out with rates."
            )
        if per_arm < 0.9 * third - 1 and self.grid and (self.min_gap or 0) <= self.grid:
            return (
                "is driven by the grid's coarseness: it ignores gaps below "
                f"{float(self.grid):g}, which a population this large could still detect. A finer "
                "grid gives a larger test."
            )
        return None
