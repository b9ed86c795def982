"""One cell's tally and exact expectations, as numbers for the summary and the pairs."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Floats
from testroll.designs._design import Design
from testroll.designs._schedule import effect_positions
from testroll.engine._cell import Cell
from testroll.engine._extremes import Extremes, extremes
from testroll.engine._tally import LOSS, REGRET, WELFARE, Tally
from testroll.exact._expectation import Expectation, expect, untested
from testroll.populations._population import Population

PAIR_COLUMNS = ("cell", "rule_a", "rule_b", "difference", "difference_se")


def all_cell_rows(cells: list[tuple[Cell, Tally]]) -> list[dict[str, Floats]]:
    return [_cell_rows(cell, tally) for cell, tally in cells]


def _cell_rows(cell: Cell, tally: Tally) -> dict[str, Floats]:
    """The numbers of one cell, a value for each rule. `summarise` adds the verdicts."""
    population, episodes, sign = cell.population, tally.episodes, cell.population.sign
    control, *treatments = population.states.means()
    unseen, without_test = extremes(population, episodes), untested(population)
    sds = np.sqrt(tally.variances())
    each: dict[str, Any] = {
        "size": population.size,
        "arms": population.arms,
        "control": control,
        "treatment": max(treatments, key=lambda mean: sign * mean),
        "episodes": episodes,
        "baseline": population.welfare_baseline,
        "accuracy": population.states.accuracy,
        "extreme_gap": unseen.gap,
        "extreme_level": unseen.level,
        "extreme_unit": unseen.unit,
        "oracle_welfare": without_test.oracle_welfare,
        "control_regret": without_test.regrets[0],
        "random_regret": without_test.regrets.mean(),
        "welfare_mean": tally.means[WELFARE] + population.welfare_baseline,
        "welfare_sd": sds[WELFARE],
        "regret_mean": tally.means[REGRET],
        "regret_sd": sds[REGRET],
        "loss_mean": tally.means[LOSS],
        "loss_sd": sds[LOSS],
        "wrong": tally.wrong,
        "ties": tally.ties,
        "switches": tally.rolled_out[1:].sum(axis=0),
        "regret_p05": [regret.quantile(0.05) for regret in tally.regrets],
        "regret_p50": [regret.quantile(0.5) for regret in tally.regrets],
        "regret_p95": [regret.quantile(0.95) for regret in tally.regrets],
        "loss_p95": [loss.quantile(0.95) for loss in tally.losses],
        "loss_tail_mean": [loss.tail_mean(0.95) for loss in tally.losses],
        "quantile_error": [
            max(regret.width, loss.width) / 2
            for regret, loss in zip(tally.regrets, tally.losses, strict=True)
        ],
    }
    table = np.full((len(each) + len(_DesignRow._fields), len(tally.wrong)), np.nan)
    for row, values in zip(table, each.values(), strict=False):
        row[:] = values
    for place, numbers in enumerate(_design_rows(cell, tally, unseen)):
        table[len(each) :, place] = numbers
    return dict(zip([*each, *_DesignRow._fields], table[:, cell.rule_rows] + 0.0, strict=True))


class _DesignRow(NamedTuple):
    """The numbers that an adaptive policy does not have."""

    test_size: float
    control_test_size: float
    test_size_mean: float
    test_size_sd: float
    is_papers: float  # whether it is the paper's design, in the paper's kind of population
    is_staged: float
    exact_regret: float
    exact_error: float
    exact_tie: float
    exact_switch_rate: float
    exact_test_size_mean: float
    absolute_error: float
    extreme_loss: float
    normal_regret: float


def _design_rows(cell: Cell, tally: Tally, unseen: Extremes) -> Iterator[_DesignRow]:
    population, episodes = cell.population, tally.episodes
    papers = [each for each in cell.designs if each.is_plain and population.arms == 2]
    textbook = [] if population.outcome.name == "gaussian" else papers
    normal = dict(zip(textbook, expect(population, textbook, normal=True), strict=True))
    for row, (design, exact) in enumerate(
        zip(cell.designs, expect(population, cell.designs), strict=True)
    ):
        mean, sd = float(design.test_size), 0.0
        if is_staged := len(design.looks) > 1:
            mean, sizes = tally.tested[row] / episodes, np.sum(design.looks, axis=1)
            sd = math.sqrt(tally.ended_at[row] @ (sizes - mean) ** 2 / episodes)
        yield _DesignRow(
            *(design.test_size, design.units[0], mean, sd, design in papers, is_staged),
            *(exact.regret, exact.error, exact.tie, exact.switch, exact.test_size),
            exact.absolute_error,
            _extreme_loss(population, design, exact, episodes, unseen),
            normal[design].regret if design in normal else math.nan,
        )


def _extreme_loss(
    population: Population, design: Design, exact: Expectation, episodes: int, unseen: Extremes
) -> float:
    """How far one episode can move the design loss, given how rarely a large gap is missed.

    Wrong rollouts above some gap may be set aside, if all together they move the mean by no more
    than one episode at that gap does.
    """
    if exact.risks is None or len(population.phase_starts) > 1:
        return unseen.gap
    effects = effect_positions(design, population)
    first, last = sum(effects[0]), sum(effects[-1])
    gaps, risks = exact.risks
    order = np.argsort(-gaps)
    in_rollout = (population.size - first) * gaps[order]
    set_aside = episodes * np.cumsum(risks[order])
    lowest = min(np.maximum(set_aside, np.append(in_rollout[1:], 0)).min(), in_rollout[0])
    if population.states.is_fixed and first == last:
        return lowest  # the test costs the same in every episode
    return lowest + (1 - min(design.shares)) * last * unseen.gap / population.size


def pair_rows(index: int, cell: Cell, tally: Tally, labels: list[str]) -> Iterator[tuple[Any, ...]]:
    regrets = tally.means[REGRET].tolist()
    errors = np.sqrt(tally.difference_variances() / tally.episodes).tolist()
    for (first, a), (second, b) in itertools.combinations(
        zip(labels, cell.rule_rows, strict=True), 2
    ):
        yield (
            index,
            first,
            second,
            regrets[a] - regrets[b],
            errors[a][b] if tally.episodes > 1 else "",
        )
