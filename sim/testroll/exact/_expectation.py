"""What a design is expected to cost in a population."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.designs._design import Design
from testroll.designs._schedule import effect_positions
from testroll.exact._endings import (
    FAMILIES,
    Endings,
    Phases,
    endings,
    normal_endings,
    units_by_phase,
)
from testroll.exact._exits import ABSOLUTE_ERROR
from testroll.exact._many_arms._archives import archive_averages
from testroll.exact._many_arms._priors import best_and_means, prior_averages
from testroll.exact._many_arms._selection import Averages
from testroll.outcomes._outcome import State
from testroll.populations._archive import PastExperiments
from testroll.populations._independent import IndependentArms
from testroll.populations._population import Mixture, Population

_CHANCES_AT_ONCE = 200_000


class Expectation(NamedTuple):
    """NaN where there is no exact value. A tie counts evenly for each of its arms."""

    exploration_cost: float = math.nan
    rollout_risk: float = math.nan
    error: float = math.nan
    tie: float = math.nan
    switch: float = math.nan  # the chance that a treatment is rolled out
    test_size: float = math.nan  # the units that the looks use
    absolute_error: float = 0.0  # of a chance, beyond its small relative error
    # By state: the largest gap, and the state's part of the rollout risk.
    risks: tuple[Floats, Floats] | None = None

    @property
    def regret(self) -> float:
        return self.exploration_cost + self.rollout_risk


class Untested(NamedTuple):
    """What can be had without a test."""

    oracle_welfare: Numbers
    regrets: Floats  # of giving everyone each arm


class SideBySide(Mixture):
    """Fixed states that are not averaged: what is expected of them is an array, by state."""

    def average(self, values: Array) -> Floats:
        return values


def expect(
    population: Population,
    designs: Sequence[Design],
    *,
    normal: bool = False,
    costs_only: bool = False,
    states: SideBySide | None = None,
) -> list[Expectation]:
    """What each design is expected to cost, and to decide.

    Args:
        population: Where the designs are played.
        designs: Those that are asked for together can share work.
        normal: Whether to use the textbook normal approximation to two arms' totals.
        costs_only: Whether the chances may be left out, where that saves time.
        states: In place of the population's own.
    """
    mixture = (states or _mixture(population)) if designs else None
    if mixture is None:
        return [
            Expectation() if normal else _many_arms(population, each, costs_only)
            for each in designs
        ]
    if any(each.is_gated or not each.is_even for each in designs) and mixture.is_unordered:
        if len(designs) > 1:
            return [expect(population, [each], normal=normal)[0] for each in designs]
        mixture = mixture.ordered()
    phases = Phases.of(population, mixture.state)
    gaps, found = _gaps(population, phases), []
    at_once = max(1, _CHANCES_AT_ONCE // len(mixture.weights))
    for start in range(0, len(designs), at_once):
        part = designs[start : start + at_once]
        if normal:
            ends = [normal_endings(population, design, phases) for design in part]
        else:
            ends = endings(population, part, phases)
        found += [
            _averaged(population, *each, gaps, mixture) for each in zip(part, ends, strict=True)
        ]
    return found


def has_closed_form(population: Population, design: Design) -> bool:
    """Whether the expectation is one quick formula, not a long sum or a convolution."""
    is_simple = population.states.is_fixed and population.outcome.name in FAMILIES
    return is_simple and design.is_plain and population.arms == 2


def state_regrets(
    population: Population,
    design: Design,
    means: Floats,
    *,
    normal: bool = False,
    budget: float = 1.0,
) -> Floats:
    """At each column of `means`, in place of the population's own states."""
    phases = Phases.of(population, State(means))
    if normal:
        ends = normal_endings(population, design, phases, budget)
    else:
        (ends,) = endings(population, [design], phases, budget)
    return np.add(*_costs(population, design, ends, _gaps(population, phases)))


def untested(population: Population, states: SideBySide | None = None) -> Untested:
    mixture, lengths = states or _mixture(population), _phase_lengths(population)
    if isinstance(population.states, IndependentArms) and _reshapes_gaps(population):
        best, means = best_and_means(population, population.states)
        return Untested(lengths @ best, (lengths @ (best[:, None] - means)).clip(min=0))
    if mixture is None:
        averages = _averages(population, 0, True)
        factors = [population.drift_factor(at // population.arms) for at in population.phase_starts]
        if averages is None:
            return Untested(math.nan, np.full(population.arms, math.nan))
        units = float(lengths @ factors)
        return Untested(units * averages.best, units * averages.arm_gaps)
    phases = Phases.of(population, mixture.state)
    best = lengths @ mixture.average((population.sign * phases.means).max(axis=1))
    regrets = np.tensordot(lengths, mixture.average(_gaps(population, phases)), 1)
    return Untested(best, np.full(2, regrets.mean()) if mixture.is_unordered else regrets)


def _mixture(population: Population) -> Mixture | None:
    """A quadrature holds only while the arms meet, and are clipped, where it expects them to."""
    states = population.states
    if isinstance(states, IndependentArms) and _reshapes_gaps(population):
        return None
    mixture = states.mixture()
    return mixture and (mixture.ordered() if population.novelty else mixture)


def _reshapes_gaps(population: Population) -> bool:
    """Whether the gaps change over time in any way but by a common factor."""
    if population.novelty:
        return True
    highest = population.states.bounds(1e-12).high if population.drift > 0 else -math.inf
    return highest * (1 + population.drift) > population.outcome.bounds[1]


def _phase_lengths(population: Population) -> Array:
    edges = np.array([*population.phase_starts, population.size])
    return edges[1:] - edges[:-1]


def _gaps(population: Population, phases: Phases) -> Floats:
    means = population.sign * phases.means
    return means.max(axis=1, keepdims=True) - means


def _costs(
    population: Population, design: Design, ends: Endings, gaps: Floats
) -> tuple[Floats, Floats]:
    """The exploration cost and the rollout risk, by state."""
    effects = effect_positions(design, population)
    tested = np.array([units_by_phase(position, design, population) for position in effects])
    rest = _phase_lengths(population) - tested.sum(axis=2)
    # With one look the test's cost is certain, even where its result has no exact chance.
    ends_at = ends.rolled_out.sum(axis=1) if len(effects) > 1 else 1
    cost = (ends_at * np.einsum("lpk,pks->ls", tested, gaps)).sum(axis=0)
    return cost, (ends.rolled_out * np.einsum("lp,pks->lks", rest, gaps)).sum(axis=(0, 1))


def _averaged(
    population: Population, design: Design, ends: Endings, gaps: Floats, mixture: Mixture
) -> Expectation:
    cost, risk = _costs(population, design, ends, gaps)
    rolled_out, is_worse = ends.rolled_out.sum(axis=0), gaps[-1] > 0
    guess = 1 - 1 / population.arms
    error = np.where(is_worse.any(axis=0), (rolled_out * is_worse).sum(axis=0), guess + 0 * risk)
    switch = 0.5 + 0 * risk if mixture.is_unordered else rolled_out[1:].sum(axis=0)
    test_size = np.full(len(risk), design.test_size)
    if len(design.looks) > 1:
        test_size = np.sum(design.looks, axis=1) @ ends.rolled_out.sum(axis=1)
    found = mixture.average(np.array([cost, risk, error, ends.tie, switch, test_size]))
    averages = found.tolist() if found.ndim == 1 else list(found)
    if len(design.looks) == 1:
        averages[-1] = design.test_size
    risks = gaps.max(axis=(0, 1)), risk * mixture.weights
    return Expectation._make([*averages, ends.absolute_error, risks])


def _many_arms(population: Population, design: Design, costs_only: bool) -> Expectation:
    """Over states too many to list, arm by arm."""
    is_known = design.is_plain and not (population.drift or population.novelty)
    if not is_known or (averages := _averages(population, design.units[0], costs_only)) is None:
        return Expectation(test_size=design.test_size if len(design.looks) == 1 else math.nan)
    ((per_arm, *_),) = effect_positions(design, population)
    return Expectation(
        per_arm * float(averages.arm_gaps.sum()),
        (population.size - per_arm * population.arms) * averages.rollout_gap,
        *(averages.error, averages.tie, averages.switch, design.test_size, ABSOLUTE_ERROR),
    )


@lru_cache(maxsize=256)
def _averages(population: Population, per_arm: int, gaps_only: bool) -> Averages | None:
    states, family = population.states, population.outcome.name
    sign, seen = population.sign, population.seen
    if _reshapes_gaps(population):
        return None
    if isinstance(states, PastExperiments):
        archive = states.arm_means, states.arm_sds, states.arm_counts
        return archive_averages(
            family,
            per_arm,
            *archive,
            states.arms,
            states.has_control,
            sign,
            seen,
            gaps_only=gaps_only,
        )
    if isinstance(states, IndependentArms):
        sds = getattr(population.outcome, "sds", None)
        return prior_averages(family, per_arm, states.arms, states.limits, sds, sign, seen)
    return None
