"""What the report needs beyond the tables, so that it can be redrawn without the data files."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from testroll._arrays import Floats
from testroll.designs._design import Design, plain_design
from testroll.engine._cell import Cell
from testroll.engine._histogram import Histogram
from testroll.engine._tally import Tally
from testroll.exact._expectation import expect, has_closed_form, untested
from testroll.populations._prior import PriorStates
from testroll.results._verdict import error_factor
from testroll.runs._checkpoint import Checkpoint
from testroll.scenario._load import Group, Scenario

_MOST_FEATURED = 8
_MOST_PARTS = 4  # of a prior on many arms' rates: past that, a curve takes as long as the run
_CURVE = ("test_size", "exploration_cost", "rollout_risk", "costs")
_DIP_POINTS = 4
_MOST_POINTS = 20  # of a curve, unless they are cheap


def described(
    scenario: Scenario, checkpoint: Checkpoint, numbers: dict[str, Floats]
) -> dict[str, Any]:
    """`numbers` are those behind the summary, each by cell and rule."""
    streams: dict[object, int] = {}
    costs = [cell.population.costs for cell in scenario.cells]
    prices = ([float(each.test), float(each.per_unit), float(each.switch)] for each in costs)
    return {
        "rules": [
            {
                "label": named.label,
                "name": named.rule.key,
                "benchmark": named.rule.is_benchmark,
                "purpose": named.purpose,
            }
            for named in scenario.rules
        ],
        # By cell and rule. Rules with the same number in a cell play the same design there.
        "designs": [cell.rule_rows for cell in scenario.cells],
        # By cell. Cells with the same number meet the same draws.
        "streams": [streams.setdefault(cell.stream_key, len(streams)) for cell in scenario.cells],
        "costs": list(prices) if any(costs) else None,
        "populations": [_population(group, scenario) for group in scenario.groups],
        "featured": [
            _featured(group, scenario, checkpoint, numbers)
            for group in scenario.groups[:_MOST_FEATURED]
        ],
    }


def _population(group: Group, scenario: Scenario) -> dict[str, Any]:
    cells = scenario.cells[group.cells.start : group.cells.stop]
    population = cells[0].population
    return {
        "name": group.name,
        "description": str(population),
        "outcome": population.outcome.name,
        "counts_events": all(cell.population.outcome.counts_events for cell in cells),
        "is_binary": all(cell.population.outcome.is_binary for cell in cells),
        "error_factor": max(error_factor(cell.population.tail_index) for cell in cells),
        "fixed_state": population.states.is_fixed,
        "better": "higher" if population.sign > 0 else "lower",
        "arms": population.names,
        "arm_regrets": _arm_regrets(cells),
        "interchangeable_arms": all(cell.population.is_exchangeable for cell in cells),
        "longest_delay": max(cell.population.delay for cell in cells),
        "first_cell": group.cells.start,
        "cells": len(group.cells),
        "swept": group.swept,
        "notes": group.notes,
    }


def _arm_regrets(cells: list[Cell]) -> list[list[float]] | None:
    """By cell, the regret of giving everyone each arm. The summary has it for like treatments."""
    populations = [cell.population for cell in cells]
    if all(each.arms == 2 or len(set(each.states.means()[1:])) == 1 for each in populations):
        return None
    if len({each.arms for each in populations}) > 1:
        return None
    regrets = np.array([untested(each).regrets for each in populations])
    return None if np.isnan(regrets).any() else regrets.tolist()


def _featured(
    group: Group, scenario: Scenario, checkpoint: Checkpoint, numbers: dict[str, Floats]
) -> dict[str, Any]:
    """The population's hardest cell, where even the best rule loses most, in full.

    Benchmarks take no part, unless there is nothing else.
    """
    is_candidate = np.array([not named.rule.is_benchmark for named in scenario.rules])
    losses = numbers["loss_mean"][group.cells] + np.nan_to_num(numbers["cost_mean"][group.cells])
    contenders = losses[:, is_candidate | ~is_candidate.any()]
    index = group.cells[int(contenders.min(axis=1).argmax())]
    cell, tally = scenario.cells[index], checkpoint.get(index).total()
    return {
        "population": group.name,
        "cell": index,
        "curve": _curve(cell, {name: values[index] for name, values in numbers.items()}),
        "on_curve": [isinstance(each, Design) and each.is_plain for each in cell.rule_designs],
        "arms": cell.population.names,
        "arm_means": cell.population.states.means(),
        "rollout_rates": [_rollout_rates(cell, tally, row) for row in cell.rule_rows],
        "looks": [_looks(cell, tally, row) for row in cell.rule_rows],
        "regret": [_listed(tally.regrets[row]) for row in cell.rule_rows],
        "loss": [_listed(tally.losses[row]) for row in cell.rule_rows],
    }


def _looks(cell: Cell, tally: Tally, row: int) -> dict[str, list[Any]] | None:
    is_bandit = row >= len(cell.designs)
    if is_bandit or not (looks := cell.designs[row].looks_record()):
        return None
    looks["boundaries"] = [z for z in looks["upper"] if z is not None]  # as version 0.2 reads them
    return looks | {"stop_rates": (tally.ended_at[row] / tally.episodes).tolist()}


def _rollout_rates(cell: Cell, tally: Tally, row: int) -> list[float] | None:
    """By arm. A tie of two arms counts half for each."""
    counts = tally.rolled_out[:, row]
    if row >= len(cell.designs) or np.isnan(counts).any():
        return None
    return ((counts + (tally.episodes - counts.sum()) / len(counts)) / tally.episodes).tolist()


def _curve(cell: Cell, by_rule: dict[str, Floats]) -> dict[str, list[float]]:
    """The exact regret of a plain test against its size, wherever that is known."""
    population, arms = cell.population, cell.population.arms
    parts = len(population.states.effects) if isinstance(population.states, PriorStates) else 1
    if arms > 2 and parts > _MOST_PARTS and not population.outcome.knows_variance:
        return {name: [] for name in _CURVE}
    points: dict[int, list[float]] = {}  # by the units an arm, as in _CURVE

    def put(per_arm: int, exploration_cost: float, rollout_risk: float, switch: float) -> None:
        cost = float(population.costs.expected(arms * per_arm, switch))
        points[per_arm] = [arms * per_arm, exploration_cost, rollout_risk, cost]

    def add(per_arm: Iterable[float]) -> list[int]:
        """Returns every size that has a value, rising."""
        new = [n for n in dict.fromkeys(map(round, per_arm)) if n not in points]
        designs = [plain_design(n, arms) for n in new]
        found = expect(population, designs, costs_only=not population.costs.switch)
        for n, each in zip(new, found, strict=True):
            put(n, each.exploration_cost, each.rollout_risk, each.switch)
        return sorted(n for n in points if not np.isnan(points[n]).any())

    # The summary has the rules' own sizes already.
    known = (by_rule[name] for name in ("exploration_cost", "rollout_risk", "exact_switch_rate"))
    for design, *values in zip(cell.rule_designs, *known, strict=True):
        if isinstance(design, Design) and design.is_plain:
            put(design.units[0], *values)
    most = population.size // arms
    least = min([most / 256, *(each.units[0] / 4 for each in cell.designs if each.units[0])])
    # A size is a long sum, so each is about twice the one before, unless it is a quick formula.
    count = min(round(math.log2(most / least)) + 1, _MOST_POINTS)
    count *= 8 if has_closed_form(population, plain_design(0, arms)) else 1
    if sizes := add([0, *np.geomspace(max(1, least), most, count)]):
        # The answer names the sizes that do nearly as well, so the dip gets points of its own.
        lowest = int(np.argmin([sum(points[n][1:]) for n in sizes]))
        low, high = sizes[max(lowest - 1, 0)], sizes[min(lowest + 1, len(sizes) - 1)]
        sizes = add(np.geomspace(max(low, 1), max(high, 1), _DIP_POINTS + 2))
    return {name: [points[n][place] for n in sizes] for place, name in enumerate(_CURVE)}


def _listed(histogram: Histogram) -> dict[str, Any]:
    values, counts = histogram.values().tolist(), histogram.counts.tolist()
    return {"values": values, "counts": counts, "width": histogram.width}
