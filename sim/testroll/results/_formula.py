"""A researcher's own formula for regret, judged as the exact engine is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from testroll._errors import InputError
from testroll.engine._cell import Cell
from testroll.populations._population import Population


@dataclass(frozen=True)
class State:
    """What a formula is told of one true state."""

    control: float
    treatment: float
    control_sd: float
    treatment_sd: float
    outcome: str  # "bernoulli", "gaussian", "poisson" or "logged"
    better: str
    novelty_units: int  # the first units, for which the treatment's mean is higher
    novelty_effect: float


Formula = Callable[[int, int, State], float | None]


def formula_regrets(formula: Formula, cell: Cell) -> list[float]:
    """For each rule. NaN for an adaptive one, and where the formula declines."""
    by_pairs = {pairs: _averaged(formula, cell.population, pairs) for pairs in cell.pairs}
    return [by_pairs[each] if isinstance(each, int) else math.nan for each in cell.rule_designs]


def _averaged(formula: Formula, population: Population, pairs: int) -> float:
    mixture = population.truth.mixture()
    if mixture is None:
        return math.nan
    common = (
        population.outcome.name,
        "higher" if population.sign > 0 else "lower",
        2 * getattr(population, "novel_pairs", 0),
        getattr(population, "effect", 0.0),
    )
    values = []
    for control, treatment in zip(
        mixture.control.tolist(), mixture.treatment.tolist(), strict=True
    ):
        control_sd, treatment_sd = map(math.sqrt, population.outcome.variances(control, treatment))
        state = State(control, treatment, control_sd, treatment_sd, *common)
        values.append(_call(formula, population.size, 2 * pairs, state))
    return float(mixture.mean(np.array(values)))


def _call(formula: Formula, size: int, test_size: int, state: State) -> float:
    try:
        value = formula(size, test_size, state)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if value is None or (isinstance(value, Real) and not math.isinf(value)):
            return math.nan if value is None else float(value)
        raise TypeError(f"it returned {value!r}, not a finite number or None")
    except Exception as error:
        raise InputError(
            f"the formula failed at size {size:,}, test size {test_size:,} and {state} with "
            f"{type(error).__name__}: {error}. The episodes are saved: fix it and run again."
        ) from error
