"""One cell's tally and exact expectations, as numbers for the summary and the pairs."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from testroll._arrays import Array, Floats
from testroll.engine._cell import Cell
from testroll.engine._tally import LOSS, REGRET, WELFARE, Tally

PAIR_COLUMNS = ("cell", "rule_a", "rule_b", "difference", "difference_se")


def all_cell_rows(cells: list[tuple[Cell, Tally]]) -> list[dict[str, Floats]]:
    return [_cell_rows(cell, tally) for cell, tally in cells]


def _cell_rows(cell: Cell, tally: Tally) -> dict[str, Floats]:
    """The numbers of one cell, a value for each rule. `summarise` adds the verdicts."""
    population, episodes = cell.population, tally.episodes
    control, treatment = population.truth.means()
    swing = population.swing(episodes)
    sds = np.sqrt(tally.variances())
    each: dict[str, Any] = {
        "size": population.size,
        "control": control,
        "treatment": treatment,
        "episodes": episodes,
        "baseline": population.welfare_baseline,
        "accuracy": population.truth.accuracy,
        "swing_gap": swing.gap,
        "swing_level": swing.level,
        "swing_unit": swing.unit,
        "welfare_mean": tally.means[WELFARE] + population.welfare_baseline,
        "welfare_sd": sds[WELFARE],
        "regret_mean": tally.means[REGRET],
        "regret_sd": sds[REGRET],
        "loss_mean": tally.means[LOSS],
        "loss_sd": sds[LOSS],
        "wrong": tally.wrong,
        "ties": tally.ties,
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
    adaptive = np.full(len(cell.policies), np.nan)
    exact = _exact(cell, episodes)
    each |= {name: np.append(values, adaptive) for name, values in exact.items()}
    table = np.empty((len(each), len(tally.wrong)))
    for row, values in zip(table, each.values(), strict=True):
        row[:] = values
    return dict(zip(each, table[:, cell.rule_rows] + 0.0, strict=True))


def _exact(cell: Cell, episodes: int) -> dict[str, Array]:
    population, pairs = cell.population, np.array(cell.pairs, dtype=np.int64)
    expected = population.expect(pairs)
    is_normal = population.outcome.name == "gaussian"
    return {
        "test_size": 2 * pairs,
        "exact_welfare": population.oracle_welfare() - expected.regret,
        "exact_regret": expected.regret,
        "exact_error": expected.error,
        "exact_tie": population.tie_chance(pairs),
        "loss_swing": population.loss_swing(pairs, episodes, expected.rollout_risk),
        "normal_regret": pairs * np.nan if is_normal else population.expect_normal(pairs).regret,
    }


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
