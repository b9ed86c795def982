"""Worst-case marginal benefit (Kawato and Sakaguchi)."""

from testroll.exact._worst_cases._sizes import marginal_benefit_per_arm
from testroll.populations._states import States
from testroll.rules._guarded import Guarded
from testroll.rules._rule import Setting


class WorstCaseMarginalBenefit(Guarded):
    """The smallest test at which no state would gain from one more unit an arm."""

    key = "wmb"
    purpose = "Worst-case marginal benefit: whatever the true means, a larger test would not pay."

    def per_arm(self, setting: Setting) -> int:
        is_binary = setting.outcome in (None, "bernoulli")
        if not (is_binary or self.min_gap or self.grid or self.kappa):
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
