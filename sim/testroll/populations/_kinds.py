"""Every kind of population, and the two whose states are simply fixed: a log, and worst states."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from testroll._errors import OptionError, blame
from testroll.data._layouts import LogFile
from testroll.outcomes._empirical import Empirical
from testroll.outcomes._outcome import Bernoulli, Gaussian, Outcome
from testroll.populations._archive import Archive
from testroll.populations._arms import FixedState, GivenArms
from testroll.populations._population import Population, default_names
from testroll.populations._prior import FromPrior
from testroll.populations._spec import ModelSpec, PopulationSpec, WorstStates
from testroll.populations._states import StateSet


@lru_cache(maxsize=8)
def _read(file: LogFile) -> tuple[Outcome, FixedState, tuple[str, ...], tuple[str, ...]]:
    from testroll.data._log import read_log  # which imports pandas

    arms, notes = read_log(file)
    outcome = Empirical([(arm.values, arm.counts) for arm in arms])
    is_binary = all(np.isin(arm.values, (0, 1)).all() for arm in arms)
    names = default_names(2) if file.treatment else tuple(arm.name for arm in arms)
    return Bernoulli() if is_binary else outcome, FixedState(outcome.means), names, notes


class Log(PopulationSpec):
    """Each arm's outcomes are resampled from its rows in a data file."""

    key = "log"

    log: LogFile

    def build(self, worst_states: WorstStates) -> list[Population]:
        if self.drift:
            raise OptionError("a log's rows cannot drift. Remove it.", "drift")
        with blame(self.key):
            loaded = _read(self.log)
        return [self.population(*loaded)]


class LeastFavourable(ModelSpec):
    """Each rule's worst-regret state becomes a cell that all the rules face."""

    key = "least_favourable"

    least_favourable: StateSet

    def build(self, worst_states: WorstStates) -> list[Population]:
        names = default_names(self.arms or 2)
        family = self.family(len(names))
        is_stressed = self.novelty or self.drift or self.delay or self.seen < 1
        if is_stressed or not (family.is_binary or family.knows_variance):
            message = "needs Bernoulli or Gaussian outcomes, and no novelty, drift, delay or seen."
            raise OptionError(f"{message} Sweep the states instead.", self.key)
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
            raise OptionError("no rule has a known worst state. Add one, such as mmr.", self.key)
        search = self.key, self.least_favourable, len(names)
        return [
            replace(self.population(family, FixedState(means), names), found_by=(*search, place))
            for place, means in enumerate(found)
        ]


def _same(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    return sum(abs(x - y) for x, y in zip(a, b, strict=True)) <= 1e-9 * (max(a) - min(a))


SPECS: tuple[type[PopulationSpec], ...] = (FromPrior, Archive, Log, LeastFavourable, GivenArms)


def kind_of(options: dict[str, Any]) -> type[PopulationSpec]:
    return next((kind for kind in SPECS if kind.key in options), GivenArms)
