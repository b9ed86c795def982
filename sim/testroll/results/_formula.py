"""The regrets that a researcher's own formula claims, for the verdict to judge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from testroll._errors import InputError
from testroll.engine._cell import Cell
from testroll.populations._population import Population
from testroll.populations._prior import PriorStates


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
    """For each rule. NaN where the formula declines, or is not told all that matters."""
    population = cell.population
    is_told = population.arms == 2 and population.seen == 1
    is_told &= not (population.delay or population.drift)
    claimed = {
        row: _averaged(formula, population, design.test_size)
        for row, design in enumerate(cell.designs)
        if is_told and design.is_plain
    }
    return [claimed.get(row, math.nan) for row in cell.rule_rows]


def _averaged(formula: Formula, population: Population, test_size: int) -> float:
    if isinstance(population.states, PriorStates):
        return sum(
            weight * _averaged(formula, replace(population, states=part), test_size)
            for weight, part in population.states.parts()
        )
    mixture = population.states.mixture()
    if mixture is None:
        return math.nan
    mixture = mixture.ordered() if population.novelty else mixture
    rounds, effect = population.novelty or (0, 0.0)
    better = "higher" if population.sign > 0 else "lower"
    common: tuple[Any, ...] = population.outcome.name, better, 2 * rounds, effect
    sds = np.sqrt(np.array(population.outcome.variances(mixture.state))).reshape(2, -1)
    rows = np.vstack(np.broadcast_arrays(mixture.means, sds)).T.tolist()
    values = [_call(formula, population.size, test_size, State(*[*row, *common])) for row in rows]
    return float(mixture.average(np.array(values)))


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
