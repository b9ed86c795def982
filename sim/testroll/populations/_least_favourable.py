"""The states at which the scenario's own rules do worst."""

import math
from dataclasses import replace

from testroll.inputs._options import OptionError, blame
from testroll.outcomes._outcome import Gaussian
from testroll.populations._arms import FixedState
from testroll.populations._population import Population, default_names
from testroll.populations._spec import ModelSpec, WorstStates
from testroll.populations._states import StateSet


class LeastFavourable(ModelSpec):
    """Each rule's worst-regret state becomes a cell that all the rules face."""

    key = "least_favourable"

    least_favourable: StateSet

    def build(self, worst_states: WorstStates) -> list[Population]:
        names = default_names(self.arms or 2)
        family = self.family(len(names))
        is_stressed = self.novelty or self.drift or self.delay or self.seen < 1
        if is_stressed or not (family.is_binary or family.knows_variance):
            raise OptionError(
                "worst cases are known for Bernoulli and Gaussian outcomes with constant means, "
                "and without delay or seen. Sweep the states instead.",
                self.key,
            )
        sd = None
        if isinstance(family, Gaussian):
            if len(names) > 2 and len(set(family.sds)) > 1:
                raise OptionError("worst cases of more than two arms need one sd for all.", "sd")
            sd = math.hypot(*family.sds[:2]) / math.sqrt(2)
        like = self.population(family, FixedState((0.0,) * len(names)), names)
        found: list[tuple[float, ...]] = []
        with blame(self.key):
            for means in worst_states(like, self.least_favourable.states(sd, len(names))):
                if not any(_same(means, other) for other in found):
                    found.append(means)
        if not found:
            raise OptionError(
                "no rule has a test size of its own and a known worst state. Add one, such as mmr "
                "or thirds.",
                self.key,
            )
        search = self.key, self.least_favourable, len(names)
        return [
            replace(self.modelled(FixedState(means), names), found_by=(*search, place))
            for place, means in enumerate(found)
        ]


def _same(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    return sum(abs(x - y) for x, y in zip(a, b, strict=True)) <= 1e-9 * (max(a) - min(a))
