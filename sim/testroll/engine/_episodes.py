"""Plays a batch of test-and-roll episodes, every test size on the same units.

The pairs are cut at each test size. A stretch between two cuts needs only four totals, those of
its pairs' first and second units under each arm, so the cost does not grow with the population.
In the test, first units get treatment and second units get control.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.engine._rollout import Rollout, decide
from testroll.outcomes._sampler import Sampler
from testroll.populations._population import Phase, Population


class Episodes(NamedTuple):
    """Arrays with a row for each design and a column for each episode."""

    welfare: Array  # without the population's baseline
    regret: Array
    wrong: Array
    tie: Array
    treatment_won: Array
    # The design loss, as cases that exclude each other: where each holds, and its loss there. At a
    # fixed state the loss is one column, so it can be tallied by counting.
    loss_cases: list[tuple[Array, Floats]]

    def loss(self) -> Floats:
        return np.sum([holds * loss for holds, loss in self.loss_cases], axis=0)

    def first(self, count: int) -> "Episodes":
        cases = [(holds[:, :count], loss[:, :count]) for holds, loss in self.loss_cases]
        return Episodes._make([*(array[:, :count] for array in self[:-1]), cases])


def stack(parts: list[Episodes]) -> Episodes:
    """The designs of several parts, which played the same episodes."""
    if len(parts) == 1:
        return parts[0]
    arrays = map(np.vstack, zip(*(part[:-1] for part in parts), strict=True))
    loss = np.vstack([part.loss() for part in parts])
    return Episodes._make([*arrays, [(np.ones(loss.shape, bool), loss)]])


def advantage(population: Population, phase: Phase) -> Numbers:
    """By how much treatment is truly better. The oracle takes control unless this is positive."""
    return population.sign * (phase.treatment - phase.control)


def play(
    population: Population,
    phases: list[Phase],
    pairs: tuple[int, ...],
    ties: str,
    sampler: Sampler,
    episodes: int,
) -> Episodes:
    """`pairs` holds the test sizes, per arm, in rising order."""
    outcome, is_odd = population.outcome, population.size % 2 == 1
    # Running totals: under alternation, and what switching the second or the first units adds.
    treated: Any = np.zeros(episodes, np.int8)
    untreated = treat_second = untreat_first = oracle_adds = treated
    at_cut = {0: (treated, untreated, treat_second, untreat_first)}
    for start, end in pairwise(sorted({0, *pairs, *(phase.end for phase in phases)})):
        phase = next(phase for phase in phases if end <= phase.end)
        control, treatment = outcome.totals(
            sampler, end - start, phase.control, phase.treatment, (2, episodes)
        )
        second, first = treatment[1] - control[1], control[0] - treatment[0]
        oracle_adds = oracle_adds + _choose(advantage(population, phase) > 0, second, first)
        treated, untreated = treated + treatment[0], untreated + control[1]
        treat_second, untreat_first = treat_second + second, untreat_first + first
        at_cut[end] = treated, untreated, treat_second, untreat_first

    lead = np.stack([_lead(population, *at_cut[cut][:2]) for cut in pairs])
    coin = sampler.rng.integers(2, size=episodes, dtype=bool) if is_odd or ties == "coin" else None
    rollout = decide(lead, coin, ties)
    rollout_adds = rollout.all_treatment * np.stack([treat_second - at_cut[n][2] for n in pairs])
    rollout_adds += rollout.all_control * np.stack([untreat_first - at_cut[n][3] for n in pairs])
    alternating = treated + untreated

    later = phases[-1]
    gap = advantage(population, later)
    if is_odd:
        control, treatment = outcome.totals(sampler, 1, later.control, later.treatment, (episodes,))
        alternating = alternating + control
        oracle_adds = oracle_adds + (gap > 0) * (treatment - control)
        rollout_adds = rollout_adds + rollout.last_unit_treated * (treatment - control)

    right_is_treatment: Any = gap > 0
    if np.any(gap == 0):
        # Neither of two equal arms is worse. Naming one by lot makes the error 1/2, as defined.
        right_is_treatment |= (gap == 0) & sampler.rng.integers(2, size=episodes, dtype=bool)
    wrong = _choose(right_is_treatment, rollout.all_control, rollout.all_treatment) & ~rollout.tie
    return Episodes(
        as_welfare(population, alternating + rollout_adds),
        as_welfare(population, oracle_adds - rollout_adds),
        wrong,
        rollout.tie,
        lead > 0,
        _loss_cases(population, phases, pairs, rollout),
    )


def as_welfare(population: Population, totals: Array) -> Array:
    factor = population.sign * population.outcome.scale
    if factor == 1:
        return totals
    return -totals if factor == -1 else totals / factor


def _choose(condition: Any, yes: Array, no: Array) -> Array:
    if np.ndim(condition):
        return np.where(condition, yes, no)
    return yes if condition else no


def _lead(population: Population, treated: Array, untreated: Array) -> Array:
    lead = treated - untreated if population.sign > 0 else untreated - treated
    if tolerance := population.outcome.tie_tolerance:
        return lead * (np.abs(lead) > tolerance * (np.abs(treated) + np.abs(untreated)))
    return lead


def _loss_cases(
    population: Population, phases: list[Phase], pairs: tuple[int, ...], rollout: Rollout
) -> list[tuple[Array, Floats]]:
    tests = np.array(pairs)[:, None]
    start = 0
    in_test: Any = 0.0
    if_treatment = if_control = in_test  # what one unit of each rollout pair loses
    for phase in phases:
        gap = advantage(population, phase)
        tested = tests.clip(start, phase.end) - start
        in_test = in_test + tested * np.abs(gap)
        if_treatment = if_treatment + (phase.end - start - tested) * np.maximum(-gap, 0)
        if_control = if_control + (phase.end - start - tested) * np.maximum(gap, 0)
        start = phase.end
    last_treated, last_untreated = population.size % 2 * np.array([-gap, gap]).clip(min=0)
    cases = [
        (rollout.all_treatment, in_test + 2 * if_treatment + last_treated),
        (rollout.all_control, in_test + 2 * if_control + last_untreated),
    ]
    split, if_split = (
        ~(rollout.all_treatment | rollout.all_control),
        in_test + if_treatment + if_control,
    )
    if rollout.last_unit_treated is None:
        return [*cases, (split, if_split)]
    return [
        *cases,
        (split & rollout.last_unit_treated, if_split + last_treated),
        (split & ~rollout.last_unit_treated, if_split + last_untreated),
    ]
