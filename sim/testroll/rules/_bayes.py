"""The best size under a Beta prior (the setting of Cheng, Su and Berry)."""

from testroll._errors import InputError
from testroll.inputs._options import BetaShape
from testroll.outcomes._outcome import Bernoulli
from testroll.populations._distributions import Beta
from testroll.populations._population import Population
from testroll.populations._prior import Prior
from testroll.rules._rule import Rule, Setting


class Bayes(Rule):
    """Minimises expected regret when both rates come from one Beta prior."""

    key = "bayes"
    purpose = "Guards against the average loss, if both rates follow your Beta prior."

    beta: BetaShape

    def pairs(self, setting: Setting) -> int:
        if setting.outcome not in (None, "bernoulli"):
            raise InputError(
                f"a Beta prior describes rates, but the outcomes are {setting.outcome}. Use "
                "feit_berman instead."
            )
        law = Beta(*map(float, self.beta))
        believed = Population(setting.size, 1, Bernoulli(), Prior(law, law, Bernoulli.bounds))
        return believed.best_pairs()
