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

from testroll._arrays import Array, Floats, Numbers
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

    rows: list[dict[str, Floats]]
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
    return Part(all_cell_rows(tallied), pairs.getvalue(), capped)


def all_cell_rows(cells: list[tuple[Cell, Tally]]) -> list[dict[str, Floats]]:
    """For each run of like cells, its numbers by cell and rule.

    Neighbours in a sweep are worked out together, which gives the same digits in far less time.
    """
    groups = itertools.groupby(cells, lambda each: _all_but_state(each[0]) or object())
    return [_alike_rows(*zip(*group, strict=True)) for _, group in groups]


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
        "error_factor": error_factor(population),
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
    by_design = np.full((len(_DesignRow._fields), *shape), np.nan)
    designs = _design_rows(first, tallies[0], states, episodes, unseen[:, 0])
    for place, numbers in enumerate(designs):
        for row, values in zip(by_design, numbers, strict=True):
            row[:, place] = values
    rows |= zip(_DesignRow._fields, by_design, strict=True)
    rows |= _derived(rows, population)
    return dict(zip(rows, np.array([*rows.values()])[..., first.rule_rows] + 0.0, strict=True))


def _derived(rows: dict[str, Floats], population: Population) -> dict[str, Floats]:
    episodes, costs = rows["episodes"], population.costs
    factor = rows["error_factor"]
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


class _DesignRow(NamedTuple):
    """The numbers that an adaptive policy does not have."""

    test_size: float
    control_test_size: float
    test_size_mean: float
    test_size_sd: float
    is_classic: float  # whether it has two equal arms and one look, and takes the best mean
    is_staged: float
    exact_regret: float
    exact_error: float
    exact_tie: float
    exact_switch_rate: float
    exact_test_size_mean: float
    absolute_error: float
    extreme_loss: Numbers
    normal_regret: float


def _design_rows(
    cell: Cell, tally: Tally, states: SideBySide | None, episodes: Array, unseen_gap: Floats
) -> Iterator[_DesignRow]:
    """`cell` is the first of those with these `states`. One with a staged design comes alone."""
    population = cell.population
    classic = [each for each in cell.designs if each.is_plain and population.arms == 2]
    textbook = [] if population.outcome.knows_variance else classic
    approximate = expect(population, textbook, normal=True, states=states)
    normal = dict(zip(textbook, approximate, strict=True))
    expected = expect(population, cell.designs, states=states)
    for row, (design, exact) in enumerate(zip(cell.designs, expected, strict=True)):
        mean, sd = float(design.test_size), 0.0
        if is_staged := len(design.looks) > 1:
            mean, sizes = tally.tested[row] / tally.episodes, np.sum(design.looks, axis=1)
            sd = math.sqrt(tally.ended_at[row] @ (sizes - mean) ** 2 / tally.episodes)
        yield _DesignRow(
            test_size=design.test_size,
            control_test_size=design.units[0],
            test_size_mean=mean,
            test_size_sd=sd,
            is_classic=design in classic,
            is_staged=is_staged,
            exact_regret=exact.regret,
            exact_error=exact.error,
            exact_tie=exact.tie,
            exact_switch_rate=exact.switch,
            exact_test_size_mean=exact.test_size,
            absolute_error=exact.absolute_error,
            extreme_loss=_extreme_loss(population, design, exact, episodes, unseen_gap),
            normal_regret=normal[design].regret if design in normal else math.nan,
        )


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
    factor = error_factor(cell.population)
    errors = (factor * np.sqrt(tally.difference_variances() / tally.episodes)).tolist()
    rules = zip(labels, cell.rule_rows, strict=True)
    for (first, a), (second, b) in itertools.combinations(rules, 2):
        error = errors[a][b] if tally.episodes > 1 else ""
        yield index, first, second, regrets[a] - regrets[b], error
