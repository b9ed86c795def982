"""What the report needs beyond the tables, so that it can be redrawn without the data files."""

from typing import Any

import numpy as np

from testroll._arrays import Floats
from testroll.engine._cell import Cell
from testroll.engine._histogram import Histogram
from testroll.rules._rule import Benchmark
from testroll.runs._checkpoint import Checkpoint
from testroll.scenario._scenario import Group, Scenario

_MOST_FEATURED = 8
_CURVE_POINTS = 10  # on a linear scale, and as many on a logarithmic one; more where cheap


def described(scenario: Scenario, checkpoint: Checkpoint, losses: Floats) -> dict[str, Any]:
    """`losses` holds the mean design loss by cell and rule."""
    return {
        "rules": [
            {
                "label": label,
                "name": rule.key,
                "benchmark": isinstance(rule, Benchmark),
                "purpose": rule.purpose,
            }
            for label, rule, _, _ in scenario.rules
        ],
        "populations": [_population(group, scenario) for group in scenario.groups],
        "featured": [
            _featured(group, scenario, checkpoint, losses)
            for group in scenario.groups[:_MOST_FEATURED]
        ],
    }


def _population(group: Group, scenario: Scenario) -> dict[str, Any]:
    population = scenario.cells[group.cells.start].population
    return {
        "name": group.name,
        "description": str(population),
        "outcome": population.outcome.name,
        "fixed_state": population.truth.is_fixed,
        "first_cell": group.cells.start,
        "cells": len(group.cells),
        "swept": group.swept,
        "notes": group.notes,
    }


def _featured(
    group: Group, scenario: Scenario, checkpoint: Checkpoint, losses: Floats
) -> dict[str, Any]:
    """The population's hardest cell, where even the best rule loses most, in full."""
    index = group.cells[int(losses[group.cells].min(axis=1).argmax())]
    cell, tally = scenario.cells[index], checkpoint.get(index).total()
    return {
        "population": group.name,
        "cell": index,
        "curve": _curve(cell),
        "regret": [_listed(tally.regrets[row]) for row in cell.rule_rows],
        "loss": [_listed(tally.losses[row]) for row in cell.rule_rows],
    }


def _curve(cell: Cell) -> dict[str, list[float]]:
    """Exact regret against the test size, wherever it is known."""
    population = cell.population
    most = population.size // 2
    points = _CURVE_POINTS * (6 if population.has_closed_form else 1)
    least = max(1, min([most / 1e4, *(pairs / 4 for pairs in cell.pairs if pairs)]))
    spread = [np.linspace(0, most, points), np.geomspace(least, most, points)]
    pairs = np.unique(np.concatenate([*spread, cell.pairs]).round().astype(np.int64))
    expected = population.expect(pairs)
    known = ~np.isnan(expected.regret)
    return {
        "test_size": (2 * pairs[known]).tolist(),
        "exploration_cost": expected.exploration_cost[known].tolist(),
        "rollout_risk": expected.rollout_risk[known].tolist(),
    }


def _listed(histogram: Histogram) -> dict[str, Any]:
    return {
        "values": histogram.values().tolist(),
        "counts": histogram.counts.tolist(),
        "width": histogram.width,
    }
