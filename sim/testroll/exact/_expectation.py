"""What a design is expected to cost in a population. Start at `expect`.

At one state s, let gap[p, k] be how far arm k is behind the best in phase p, and ends[l, k] the
chance that the test ends at look l with arm k (`_endings.py`). Then

    exploration cost = sum over l of P(it ends at l) x sum over p, k of tested[l, p, k] gap[p, k]
    rollout risk     = sum over l, k of ends[l, k] x sum over p of rest[l, p] gap[p, k]

where `tested` counts the units that an arm has had when look l takes effect, and `rest` the units
left. Regret is their sum, averaged over the population's states. Those are listed in a `Mixture`,
or else, for many random arms, averaged over arm by arm in `_many_arms/`.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats, Numbers
from testroll.designs._design import BEST, Design, effect_positions
from testroll.exact import _normal_prior
from testroll.exact._endings import Endings, blind_shares, endings, phases_of, units_by_phase
from testroll.exact._exits import ABSOLUTE_ERROR
from testroll.exact._many_arms._archives import archive_averages
from testroll.exact._many_arms._priors import best_and_means_by_phase, prior_averages
from testroll.exact._many_arms._selection import Averages
from testroll.exact._totals import NORMAL, NoExactValueError, Phases, family_of
from testroll.outcomes._outcome import State
from testroll.populations._archive import PastExperiments
from testroll.populations._arms import IndependentArms
from testroll.populations._population import Mixture, Population
from testroll.populations._prior import PriorStates

_PLAN_BUDGET = 30  # a plan has no other score for two arms, so their prior may take a minute
_ROUGHEST = 1e-3  # the relative error past which a value is left blank, as under very fat tails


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
    states: Mixture | None = None,
    budget: float = 1.0,
) -> list[Expectation]:
    """What each design is expected to cost, and to decide.

    The ordinary path lists the states (`phases_of`), finds how the test ends at each (`endings`),
    and sums (`_averaged`). A `prior`, and states too many to list, leave it early.

    Args:
        population: Where the designs are played.
        designs: Those that are asked for together can share work.
        normal: Whether to use the textbook normal approximation to two arms' totals.
        costs_only: Whether the chances may be left out, where that saves time.
        states: In place of the population's own.
        budget: A multiple of the work that the looks of two arms may take.
    """
    if not designs:
        return []
    if states is None and isinstance(population.states, PriorStates):
        return _under_prior(population, population.states, designs, normal, costs_only)
    mixture = states or _mixture(population)
    if mixture is None:
        if normal:
            return [Expectation()] * len(designs)
        return [_arm_by_arm(population, each, costs_only) for each in designs]
    if mixture.is_unordered and any(not each.is_symmetric for each in designs):
        if len(designs) > 1:
            return [expect(population, [each], normal=normal)[0] for each in designs]
        mixture = mixture.ordered()
    phases = phases_of(population, mixture.state)
    gaps, found = _gaps(population, phases), endings(population, designs, phases, normal, budget)
    return [_averaged(population, design, ends, gaps, mixture) for design, ends in found]


def has_closed_form(population: Population, design: Design) -> bool:
    """Whether the expectation is one quick formula, not a long sum or a convolution."""
    is_simple = population.states.is_fixed and family_of(population.outcome).is_known
    return is_simple and design.is_plain and population.arms == 2


def untested(population: Population, states: Mixture | None = None) -> Untested:
    """The oracle's expected welfare, and the regret of giving everyone each arm."""
    own, lengths = population.states, _phase_lengths(population)
    if isinstance(own, PriorStates) and not _is_normal_prior(population):
        parts = [untested(part) for part in _parts(population, own)]
        return Untested(*(np.dot(own.weights, each) for each in zip(*parts, strict=True)))
    if isinstance(own, IndependentArms) and _reshapes_gaps(population) and own.accuracy < _ROUGHEST:
        best, means = best_and_means_by_phase(population, own)
        return Untested(lengths @ best, (lengths @ (best[:, None] - means)).clip(min=0))
    mixture = states or _mixture(population)
    if mixture is None:
        averages = _averages(population, 0, 0.0, True)
        if averages is None:
            return Untested(math.nan, np.full(population.arms, math.nan))
        units = float(lengths @ _drift_factors(population))
        return Untested(units * averages.best, units * averages.arm_gaps)
    phases = phases_of(population, mixture.state)
    best = lengths @ mixture.average((population.sign * phases.means).max(axis=1))
    regrets = np.tensordot(lengths, mixture.average(_gaps(population, phases)), 1)
    return Untested(best, np.full(2, regrets.mean()) if mixture.is_unordered else regrets)


def _mixture(population: Population) -> Mixture | None:
    states = population.states
    if isinstance(states, IndependentArms) and not _suits_quadrature(population):
        return None
    mixture = states.mixture()
    return mixture and (mixture.ordered() if population.novelty else mixture)


def _suits_quadrature(population: Population) -> bool:
    """It must reach the tails, and the arms must meet, and be clipped, where it expects them to."""
    return population.states.accuracy < _ROUGHEST and not _reshapes_gaps(population)


def _reshapes_gaps(population: Population) -> bool:
    """Whether the gaps change over time in any way but by a common factor."""
    if population.novelty:
        return True
    highest = population.states.bounds(1e-12).high if population.drift > 0 else -math.inf
    return highest * (1 + population.drift) > population.outcome.bounds[1]


def _phase_lengths(population: Population) -> Array:
    return np.diff([*population.phase_starts, population.size])


def _drift_factors(population: Population) -> list[float]:
    return [population.drift_factor(at // population.arms) for at in population.phase_starts]


def _gaps(population: Population, phases: Phases) -> Floats:
    """How far each arm is behind the best, as (phases, arms, states)."""
    means = population.sign * phases.means
    return means.max(axis=1, keepdims=True) - means


def _averaged(
    population: Population, design: Design, ends: Endings, gaps: Floats, mixture: Mixture
) -> Expectation:
    """The sums at the top of this module, and the chances, averaged over the states."""
    effects = effect_positions(design, population)
    tested = np.array([units_by_phase(position, design, population) for position in effects])
    rest = _phase_lengths(population) - tested.sum(axis=2)
    # With one look the test's cost is certain, even where its result has no exact chance.
    is_staged = len(design.looks) > 1
    ends_at = ends.rolled_out.sum(axis=1) if is_staged else np.ones((1, gaps.shape[2]))
    cost = (ends_at * np.einsum("lpk,pks->ls", tested, gaps)).sum(axis=0)
    risk = (ends.rolled_out * np.einsum("lp,pks->lks", rest, gaps)).sum(axis=(0, 1))

    rolled_out, is_worse = ends.rolled_out.sum(axis=0), gaps[-1] > 0
    known = 0 * risk  # 0 at each state, or NaN where its chances are not known
    guess = known + (1 - 1 / population.arms)  # of arms all equal, one is named the best
    error = np.where(is_worse.any(axis=0), (rolled_out * is_worse).sum(axis=0), guess)
    switch = known + 0.5 if mixture.is_unordered else rolled_out[1:].sum(axis=0)
    test_size = np.sum(design.looks, axis=1) @ ends_at
    risks = gaps.max(axis=(0, 1)), risk * mixture.weights
    found = mixture.average(np.array([cost, risk, error, ends.tie, switch, test_size]))
    cost, risk, error, tie, switch, test_size = found.tolist() if found.ndim == 1 else found
    test_size = test_size if is_staged else design.test_size
    return Expectation(cost, risk, error, tie, switch, test_size, ends.absolute_error, risks)


def _under_prior(
    population: Population,
    prior: PriorStates,
    designs: Sequence[Design],
    normal: bool,
    costs_only: bool,
) -> list[Expectation]:
    """The weighted sum over its normal parts, unless they can all be taken at once."""
    found = {}
    for design in designs if _is_normal_prior(population) else ():
        if population.arms > 2:
            found[design] = _arm_by_arm(population, design, costs_only)
        elif _compares_means(design) and (design.is_even or not population.drift):
            gaps = _normal_prior.gap_mixture(prior, _turning_gaps(population, design))
            (found[design],) = expect(population, [design], states=gaps, budget=_PLAN_BUDGET)
    if others := [design for design in designs if design not in found]:
        by_part = [
            expect(part, others, normal=normal, costs_only=costs_only)
            for part in _parts(population, prior)
        ]
        for design, *each in zip(others, *by_part, strict=True):
            found[design] = _weighted(design, each, prior.weights)
    return [found[design] for design in designs]


def _is_normal_prior(population: Population) -> bool:
    """Whether the outcomes are normal too, and the gaps stay normal."""
    is_normal = family_of(population.outcome) == NORMAL and not population.novelty
    return is_normal and isinstance(population.states, PriorStates)


def _compares_means(design: Design) -> bool:
    """Whether all its decisions rest on differences of test means, whatever their level."""
    return design.upper[-1] != 0 or design.rollout == BEST


@lru_cache(maxsize=16)
def _parts(population: Population, prior: PriorStates) -> list[Population]:
    return [replace(population, states=part) for _, part in prior.parts()]


def _weighted(design: Design, parts: list[Expectation], weights: Sequence[float]) -> Expectation:
    mean = Expectation(*np.dot(weights, [each[:-1] for each in parts]).tolist())  # all but `risks`
    test_size = mean.test_size if len(design.looks) > 1 else design.test_size
    if not all(each.risks for each in parts):
        return mean._replace(test_size=test_size)
    scaled = [np.array(each.risks) * [[1], [w]] for each, w in zip(parts, weights, strict=True)]
    gaps, risks = np.hstack(scaled)
    return mean._replace(test_size=test_size, risks=(gaps, risks))


def _turning_gaps(population: Population, design: Design) -> list[tuple[float, float]]:
    """For each boundary, the gap of two normal arms whose mean z lies on it, and z's unit."""
    variances, found = np.array(population.outcome.variances(State([0.0, 0.0]))), []
    for look, *boundaries in zip(design.looks, design.lower, design.upper, strict=True):
        if all(look):
            units = units_by_phase(look, design, population)[:, 0]
            drift = float(units @ _drift_factors(population)) / look[0]
            unit = math.sqrt((variances / look).sum()) / drift
            found += [(population.sign * z * unit, unit) for z in boundaries if math.isfinite(z)]
    return found


def _arm_by_arm(population: Population, design: Design, costs_only: bool) -> Expectation:
    """Over states too many to list: no test, or one look at equal arms with constant means."""
    is_one_look = len(design.looks) == 1
    known = Expectation(test_size=design.test_size if is_one_look else math.nan)
    if not design.test_size and (shares := blind_shares(design)) is not None:
        return _no_test(population, shares, costs_only)
    has_stress = population.drift or population.novelty
    if has_stress or not (is_one_look and design.is_even and _compares_means(design)):
        return known
    averages = _averages(population, design.units[0], design.upper[0], costs_only)
    if averages is None:
        return known
    ((per_arm, *_),) = effect_positions(design, population)
    return known._replace(
        exploration_cost=per_arm * float(averages.arm_gaps.sum()),
        rollout_risk=(population.size - per_arm * population.arms) * averages.rollout_gap,
        error=averages.error,
        tie=averages.tie,
        switch=averages.switch,
        absolute_error=ABSOLUTE_ERROR,
    )


def _no_test(population: Population, shares: Floats, costs_only: bool) -> Expectation:
    """`shares` are each arm's chance of being rolled out, and are the same for all treatments."""
    error = math.nan
    if by_lot := _averages(population, 0, 0.0, costs_only):
        # Any such choice is a blend of a lot among all arms and of keeping control.
        lot = population.arms * shares[1]
        error = lot * by_lot.error + (1 - lot) * by_lot.control_error
    return Expectation(
        exploration_cost=0.0,
        rollout_risk=float(shares @ untested(population).regrets),
        error=float(np.clip(error, 0, 1)),
        tie=float(shares.max() < 1),
        switch=float(1 - shares[0]),
        test_size=0,
        absolute_error=ABSOLUTE_ERROR,
    )


@lru_cache(maxsize=256)
def _averages(
    population: Population, per_arm: int, threshold: float, gaps_only: bool
) -> Averages | None:
    """Of one look, at which the best treatment must beat control by a z of `threshold`."""
    states, family = population.states, family_of(population.outcome)
    sign, seen, sds = population.sign, population.seen, getattr(population.outcome, "sds", None)
    if not (family.is_known and _suits_quadrature(population)):
        return None
    if isinstance(states, PriorStates) and sds:
        return _normal_prior.averages(states, sds[0], per_arm, threshold, sign, gaps_only=gaps_only)
    with suppress(NoExactValueError):
        if isinstance(states, PastExperiments) and not threshold:
            return archive_averages(family, per_arm, states, sign, seen, gaps_only)
        if isinstance(states, IndependentArms) and not threshold:
            return prior_averages(family, per_arm, states, sds, sign, seen)
    return None
