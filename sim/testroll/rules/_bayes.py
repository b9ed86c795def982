"""The best size under a Beta prior (the setting of Cheng, Su and Berry)."""

from testroll._errors import InputError
from testroll.exact._best_size import best_per_arm
from testroll.inputs._options import BetaShape
from testroll.outcomes._bernoulli import Bernoulli
from testroll.populations._distributions import Beta
from testroll.populations._independent import IndependentArms
from testroll.populations._population import Population, default_names
from testroll.rules._rule import Rule, Setting


class Bayes(Rule):
    """Minimises expected regret when every rate comes from one Beta prior."""

    key = "bayes"
    purpose = "Guards against the average loss, if the arms' rates follow your Beta prior."

    beta: BetaShape

    def per_arm(self, setting: Setting) -> int:
        if setting.outcome not in (None, "bernoulli"):
            raise InputError(
                f"a Beta prior describes rates, but the outcomes are {setting.outcome}. Use "
                "feit_berman instead."
            )
        try:
            return best_per_arm(self.own_prior(setting))
        except LookupError as reason:
            raise InputError(f"this prior has {reason}. Use feit_berman instead.") from None

    def own_prior(self, setting: Setting) -> Population:
        states = IndependentArms((Beta(*map(float, self.beta)),) * setting.arms, Bernoulli.bounds)
        names = default_names(setting.arms)
        return Population(setting.size, setting.sign, Bernoulli(), states, names)
