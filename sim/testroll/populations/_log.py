"""A population resampled from the unit-by-unit log of a past experiment."""

from functools import lru_cache

import numpy as np

from testroll.data._layouts import LogFile
from testroll.inputs._options import OptionError, blame
from testroll.outcomes._empirical import empirical
from testroll.outcomes._outcome import Bernoulli, Outcome
from testroll.populations._arms import FixedState
from testroll.populations._population import Population, default_names
from testroll.populations._spec import PopulationSpec, WorstStates


@lru_cache(maxsize=8)
def _read(file: LogFile) -> tuple[Outcome, FixedState, tuple[str, ...], tuple[str, ...]]:
    from testroll.data._log import read_log  # which imports pandas

    arms, notes = read_log(file)
    outcome = empirical([(arm.values, arm.counts) for arm in arms])
    is_binary = all(np.isin(arm.values, (0, 1)).all() for arm in arms)
    names = default_names(2) if file.treatment else tuple(arm.name for arm in arms)
    return Bernoulli() if is_binary else outcome, FixedState(outcome.means), names, notes


class Log(PopulationSpec):
    """Each arm's outcomes are resampled from its rows in a data file."""

    key = "log"

    log: LogFile

    def build(self, worst_states: WorstStates) -> list[Population]:
        if self.drift:
            message = "a log's rows are resampled as they are, so they cannot drift. Remove it."
            raise OptionError(message, "drift")
        with blame(self.key):
            loaded = _read(self.log)
        return [self.population(*loaded)]
