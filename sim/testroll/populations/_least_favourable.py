"""The states at which the scenario's own rules do worst."""

import math

from testroll.exact._worst import worst_regret
from testroll.inputs._options import OptionError, blame
from testroll.outcomes._outcome import Gaussian
from testroll.populations._fixed import FixedState
from testroll.populations._population import Population
from testroll.populations._spec import ModelSpec, RulePairs
from testroll.populations._state_set import StateSet


class LeastFavourable(ModelSpec):
    """Each rule's worst-regret state becomes a cell that all the rules face."""

    key = "least_favourable"

    least_favourable: StateSet

    def build(self, rule_pairs: RulePairs) -> list[Population]:
        family = self.family()
        if self.outcome == "poisson" or self.novelty:
            raise OptionError(
                "worst cases are known for Bernoulli and Gaussian outcomes with constant means. "
                "Sweep the states instead.",
                self.key,
            )
        sd = None
        if isinstance(family, Gaussian):
            sd = math.hypot(family.control_sd, family.treatment_sd) / math.sqrt(2)
        sizes = rule_pairs(self.size, self.outcome, self.sign)
        found: list[FixedState] = []
        with blame(self.key):
            states = self.least_favourable.states(sd)
            for pairs in sizes:
                worst = worst_regret(self.size, pairs, states)
                state = FixedState(worst.control, worst.treatment)
                if not any(_same(state, other) for other in found):
                    found.append(state)
        if not found:
            raise OptionError(
                "no rule has a test size of its own, so none has a worst state. Add one, such as "
                "mmr or thirds.",
                self.key,
            )
        return [self.population(state) for state in found]


def _same(a: FixedState, b: FixedState) -> bool:
    distance = abs(a.control - b.control) + abs(a.treatment - b.treatment)
    return distance <= 1e-9 * (a.treatment - a.control)
