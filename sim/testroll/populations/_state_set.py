"""A set of states, as a scenario writes it."""

from fractions import Fraction

from testroll.inputs._options import Number, Options, Pair, Positive
from testroll.populations._states import States


class StateSet(Options):
    grid: Positive | None = None
    rates: Pair | None = None
    min_gap: Number | None = None
    max_gap: Number | None = None
    kappa: Number | None = None

    def states(self, sd: Fraction | float | None, arms: int = 2) -> States:
        limits = {key: getattr(self, key) for key in StateSet.model_fields}
        return States(sd=None if sd is None else float(sd), arms=arms, **limits)
