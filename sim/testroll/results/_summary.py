"""The rows of summary.csv and pairs.csv, from cells' tallies and exact expectations.

Start at `part_of_tables`, which takes some cells at a time. It may run in a worker, so this module
does without pandas. `_tables.py` joins the parts, since a verdict depends on all the rows.
"""

import csv
import io
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.designs._design import Design, effect_positions
from testroll.engine._cell import Cell
from testroll.engine._histogram import Histogram
from testroll.engine._tally import LOSS, REGRET, WELFARE, Tally, extremes
from testroll.exact._expectation import Expectation, SideBySide, expect, has_closed_form, untested
from testroll.populations._population import Population
from testroll.results._verdict import error_factor
from testroll.runs._checkpoint import decoded
from testroll.runs._files import escape
from testroll.runs._simulate import is_precise

_SPREAD = ("regret_p05", "regret_p50", "regret_p95", "loss_p95", "loss_tail_mean", "quantile_error")


class Part(NamedTuple):
    """Of the tables, for some consecutive cells."""

    cells: list[int]
    rows: dict[str, Floats]  # each column, as (cells, rules)
    pairs: str  # lines of pairs.csv
    capped: list[int]  # the cells that did not reach the precision


def part_of_tables(
    cells: list[tuple[int, Cell, bytes]], labels: list[str], precision: float | None
) -> Part:
    """Of cells with their numbers and their progress as the checkpoint stores it."""
    labels = [escape(label) for label in labels]
    tallied, pairs, capped = [], io.StringIO(), []
    writer = csv.writer(pairs, lineterminator="\n")
    for index, cell, stored in cells:
        tally = decoded(stored).total()
        tallied.append((cell, tally))
        writer.writerows(pair_rows(index, cell, tally, labels))
        if precision and not is_precise(cell, tally, precision):
            capped.append(index)
    return Part([index for index, _, _ in cells], cell_rows(tallied), pairs.getvalue(), capped)


def cell_rows(cells: list[tuple[Cell, Tally]]) -> dict[str, Floats]:
    """Like neighbours in a sweep are worked out together: the same digits in far less time."""
    groups = itertools.groupby(cells, lambda each: _all_but_state(each[0]) or object())
    found = [_alike_rows(*zip(*group, strict=True)) for _, group in groups]
    return {name: np.concatenate([rows[name] for rows in found]) for name in found[0]}


def _all_but_state(cell: Cell) -> tuple[Any, ...] | None:
    """None where the exact values are more than a formula in a fixed state."""
    population = cell.population
    if len(population.phase_starts) > 1 or population.arms > 2 or not population.states.is_fixed:
        return None
    if not all(has_closed_form(population, each) for each in cell.designs):
        return None
    stresses = population.delay, population.seen, population.drift, population.novelty
    setting = population.size, population.sign, population.outcome, population.costs
    return *setting, *stresses, cell.rule_designs


def _alike_rows(cells: Sequence[Cell], tallies: Sequence[Tally]) -> dict[str, Floats]:
    """Arrays here have a row for each cell, and a column for each design or one for all."""
    first, count = cells[0], len(cells)
    population, sign = first.population, first.population.sign
    means = np.array([cell.population.states.means() for cell in cells])
    states = SideBySide(means.T, np.ones(count)) if count > 1 else None
    episodes = np.array([[tally.episodes] for tally in tallies])
    pairs = zip(cells, tallies, strict=True)
    unseen = np.array([extremes(cell.population, tally.episodes) for cell, tally in pairs])
    without_test = untested(population, states)
    regrets = without_test.regrets.reshape(population.arms, -1, 1)
    moments = np.stack([tally.means for tally in tallies], axis=1)
    sds = np.sqrt(np.stack([tally.variances() for tally in tallies], axis=1))
    by_cell: dict[str, Any] = {
        "size": population.size,
        "arms": population.arms,
        "control": means[:, :1],
        "treatment": sign * (sign * means[:, 1:]).max(axis=1, keepdims=True),
        "episodes": episodes,
        "baseline": population.welfare_baseline,
        "accuracy": population.states.accuracy,
        "error_factor": error_factor(population.tail_index),
        "extreme_gap": unseen[:, :1],
        "extreme_level": unseen[:, 1:2],
        "extreme_unit": unseen[:, 2:],
        "oracle_welfare": np.reshape(without_test.oracle_welfare, (-1, 1)),
        "control_regret": regrets[0],
        "random_regret": regrets.mean(axis=0),
        "welfare_mean": moments[WELFARE] + population.welfare_baseline,
        "welfare_sd": sds[WELFARE],
        "regret_mean": moments[REGRET],
        "regret_sd": sds[REGRET],
        "loss_mean": moments[LOSS],
        "loss_sd": sds[LOSS],
        "wrong": [tally.wrong for tally in tallies],
        "ties": [tally.ties for tally in tallies],
        "switches": np.array([tally.rolled_out[1:] for tally in tallies]).sum(axis=1),
    }
    shape = count, len(tallies[0].wrong)
    realized = tails([each for tally in tallies for each in tally.regrets], [0.05, 0.5, 0.95])
    losses = tails([each for tally in tallies for each in tally.losses], [0.95])
    spread = *realized.quantiles, *losses.quantiles, losses.mean
    spread += (np.maximum(realized.error, losses.error),)
    by_cell |= zip(_SPREAD, np.reshape(spread, (-1, *shape)), strict=True)
    rows = {name: np.broadcast_to(values, shape) for name, values in by_cell.items()}
    by_design = _design_columns(first, tallies[0], states, episodes, unseen[:, 0])
    for name, column in by_design.items():
        rows[name] = np.full(shape, np.nan)  # the adaptive policies come last, and stay blank
        for place, values in enumerate(column):
            rows[name][:, place] = values
    rows |= _derived(rows, population)
    # From a column for each design to one for each rule. Adding 0 turns -0.0 into 0.0.
    return dict(zip(rows, np.array([*rows.values()])[..., first.rule_rows] + 0.0, strict=True))


def _derived(rows: dict[str, Floats], population: Population) -> dict[str, Floats]:
    episodes, factor, costs = rows["episodes"], rows["error_factor"], population.costs
    blank = np.where(np.isnan(rows["test_size"]), np.nan, 0)  # a bandit has no test or rollout
    halves = rows["ties"] / 2 * (population.arms == 2)  # more arms settle a tie by lot
    switch_rate = (rows["switches"] + halves) / episodes + blank
    cost = costs.expected(rows["test_size_mean"], switch_rate) + blank
    exact_cost = costs.expected(rows["exact_test_size_mean"], rows["exact_switch_rate"])
    return {
        "welfare_se": factor * rows["welfare_sd"] / np.sqrt(episodes),
        "regret_se": factor * rows["regret_sd"] / np.sqrt(episodes),
        "error_rate": (rows["wrong"] + halves) / episodes + blank,
        "tie_rate": rows["ties"] / episodes + blank,
        "switch_rate": switch_rate,
        "exact_welfare": rows["oracle_welfare"] - rows["exact_regret"],
        "cost_mean": cost,
        "net_regret_mean": rows["regret_mean"] + cost,
        "exact_net_regret": rows["exact_regret"] + exact_cost,
    }


class Tails(NamedTuple):
    quantiles: Floats  # (shares, histograms): the least value with that share at or below it
    mean: Floats  # of the episodes beyond the last share
    error: Floats  # the most by which binning has moved either


def tails(histograms: Sequence[Histogram], shares: list[float]) -> Tails:
    """Of many histograms at once, laid end to end, since a sweep has tens of thousands."""
    edges, counts, widths = zip(*histograms, strict=True)
    bins, errors = np.array([len(each) for each in edges]), np.divide(widths, 2)
    values, weights = np.concatenate(edges) + errors.repeat(bins), np.concatenate(counts)
    starts, ranks = bins.cumsum() - bins, weights.cumsum(dtype=np.int64)
    before, episodes = (ranks - weights)[starts], np.add.reduceat(weights, starts)
    wanted = np.ceil(np.outer(shares, episodes) * (1 - 1e-15)).astype(np.int64)
    beyond = (ranks - before.repeat(bins) - (shares[-1] * episodes).repeat(bins)).clip(0, weights)
    mean = np.add.reduceat(beyond * values, starts) / np.add.reduceat(beyond, starts)
    return Tails(values[ranks.searchsorted(before + wanted)], mean, errors)


def _design_columns(
    cell: Cell, tally: Tally, states: SideBySide | None, episodes: Array, unseen_gap: Floats
) -> dict[str, list[Any]]:
    """By design, the numbers that an adaptive policy does not have.

    `cell` is the first of those with these `states`. One with a staged design comes alone. A
    classic design has two equal arms and one look, and takes the best mean.
    """
    population, designs = cell.population, cell.designs
    classic = [each for each in designs if each.is_plain and population.arms == 2]
    textbook = [] if population.outcome.knows_variance else classic
    approximate = expect(population, textbook, normal=True, states=states)
    normal = dict(zip(textbook, approximate, strict=True))
    exact = expect(population, designs, states=states)
    tested = [_units_tested(design, tally, row) for row, design in enumerate(designs)]
    return {
        "test_size": [each.test_size for each in designs],
        "control_test_size": [each.units[0] for each in designs],
        "test_size_mean": [mean for mean, _ in tested],
        "test_size_sd": [sd for _, sd in tested],
        "is_classic": [each in classic for each in designs],
        "is_staged": [len(each.looks) > 1 for each in designs],
        "normal_regret": [normal.get(each, Expectation()).regret for each in designs],
        "exact_regret": [each.regret for each in exact],
        "exploration_cost": [each.exploration_cost for each in exact],
        "rollout_risk": [each.rollout_risk for each in exact],
        "exact_error": [each.error for each in exact],
        "exact_tie": [each.tie for each in exact],
        "exact_switch_rate": [each.switch for each in exact],
        "exact_test_size_mean": [each.test_size for each in exact],
        "absolute_error": [each.absolute_error for each in exact],
        "extreme_loss": [
            _extreme_loss(population, design, own, episodes, unseen_gap)
            for design, own in zip(designs, exact, strict=True)
        ],
    }


def _units_tested(design: Design, tally: Tally, row: int) -> tuple[float, float]:
    """Their mean and standard deviation over the episodes."""
    if len(design.looks) < 2:
        return design.test_size, 0
    mean, sizes = tally.tested[row] / tally.episodes, np.sum(design.looks, axis=1)
    return mean, math.sqrt(tally.ended_at[row] @ (sizes - mean) ** 2 / tally.episodes)


def _extreme_loss(
    population: Population, design: Design, exact: Expectation, episodes: Array, unseen_gap: Floats
) -> Floats:
    """By cell, how far one episode can move the design loss, given how rarely a gap is missed.

    Wrong rollouts above some gap may be set aside, if all together they move the mean by no more
    than one episode at that gap does.
    """
    if exact.risks is None or len(population.phase_starts) > 1:
        return unseen_gap
    effects = effect_positions(design, population)
    first, last = sum(effects[0]), sum(effects[-1])
    gaps, risks = (each.reshape(len(episodes), -1) for each in exact.risks)
    order = np.arange(len(gaps))[:, None], np.argsort(-gaps)
    in_rollout = (population.size - first) * gaps[order]
    set_aside = episodes * np.cumsum(risks[order], axis=1)
    np.maximum(set_aside[:, :-1], in_rollout[:, 1:], out=set_aside[:, :-1])
    lowest = np.minimum(set_aside.min(axis=1), in_rollout[:, 0])
    if population.states.is_fixed and first == last:
        return lowest  # the test costs the same in every episode
    return lowest + float(1 - min(design.shares)) * last * unseen_gap / population.size


def pair_rows(index: int, cell: Cell, tally: Tally, labels: list[str]) -> Iterator[tuple[Any, ...]]:
    regrets = tally.means[REGRET].tolist()
    factor = error_factor(cell.population.tail_index)
    errors = (factor * np.sqrt(tally.difference_variances() / tally.episodes)).tolist()
    rules = zip(labels, cell.rule_rows, strict=True)
    for (first, a), (second, b) in itertools.combinations(rules, 2):
        error = errors[a][b] if tally.episodes > 1 else ""
        yield index, first, second, regrets[a] - regrets[b], error
