"""At given states, the chance of each way in which a design's test can end."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.designs._design import Design
from testroll.designs._rollouts import Line
from testroll.designs._schedule import Position, phase_positions
from testroll.exact import _exits, _two_arms
from testroll.exact._exits import ABSOLUTE_ERROR
from testroll.exact._lattice import Term, below_and_at_zero
from testroll.exact._many_arms import _selection
from testroll.exact._many_arms._selection import logged_selection
from testroll.exact._two_arms import error_and_tie
from testroll.outcomes._empirical import Empirical
from testroll.outcomes._families import Gaussian
from testroll.outcomes._outcome import State
from testroll.populations._population import Population

FAMILIES = ("bernoulli", "poisson", "gaussian")  # those that the formulas know


class Phases(NamedTuple):
    """Some states of a population, through time."""

    means: Floats  # by phase, arm and state
    sds: Floats | None  # by arm and state, for Gaussian outcomes

    @classmethod
    def of(cls, population: Population, state: State) -> "Phases":
        means = np.array([phase.means for phase in population.phases(state)])
        if not isinstance(population.outcome, Gaussian):
            return cls(means, None)
        sds = np.array(population.outcome.unit_sds(state)).reshape(population.arms, -1)
        return cls(means, np.broadcast_to(sds, means.shape[1:]))


class Endings(NamedTuple):
    """NaN where there is no exact value. A tie is divided evenly among its arms."""

    rolled_out: Floats  # by look, arm and state
    tie: Floats  # by state
    absolute_error: float = 0.0  # of a chance, beyond its small relative error


def units_by_phase(position: Position, design: Design, population: Population) -> Array:
    """Of each arm's units up to a position, those in each phase, as (phases, arms)."""
    edges = np.minimum(phase_positions(design, population), position)
    return edges[1:] - edges[:-1]


def endings(
    population: Population, designs: Sequence[Design], phases: Phases, budget: float = 1.0
) -> list[Endings]:
    """The paper's own designs are worked out together, which saves time in a large sweep."""
    is_paper = population.arms == 2 and len(phases.means) == 1
    together = [each for each in designs if each.is_plain and is_paper]
    found = dict(zip(together, _two_equal_arms(population, together, phases), strict=True))
    return [found.get(each) or _one(population, each, phases, budget) for each in designs]


def normal_endings(
    population: Population, design: Design, phases: Phases, budget: float = 1.0
) -> Endings:
    """As if two arms' totals were normal, with the variance that they truly have."""
    units = units_by_phase(design.units, design, population)[..., None]
    by_phase = [population.outcome.variances(State(means)) for means in phases.means]
    variances = np.array(by_phase).reshape(*units.shape[:2], -1)
    variance = (units * variances).sum(axis=0) / np.maximum(units.sum(axis=0), 1) / population.seen
    sds = np.broadcast_to(np.sqrt(variance).clip(min=1e-50), phases.means.shape[1:])
    if not design.is_plain:
        if population.outcome.counts_events:  # their z pools the variance
            sds = np.broadcast_to(np.sqrt((sds**2).mean(axis=0)), sds.shape)
        return _by_boundaries(population, design, "gaussian", phases.means, sds, budget)
    pairs = design.units[0]
    gap = (units[:, 0] * (phases.means[:, 1] - phases.means[:, 0])).sum(axis=0) / max(pairs, 1)
    error = _two_arms.normal_error(pairs, np.abs(gap), np.hypot(*sds))
    return _from_error(error, np.zeros(len(gap)), population.sign * gap > 0)


def _one(population: Population, design: Design, phases: Phases, budget: float) -> Endings:
    outcome, (means, sds) = population.outcome, phases
    arms, states = means.shape[1:]
    if not all(design.units) and not design.is_gated:
        return Endings(np.full((1, arms, states), 1 / arms), np.ones(states))
    if design.is_plain and isinstance(outcome, Empirical):
        return Endings(*logged_ending(outcome, design.units[0], population.sign))
    if outcome.name not in FAMILIES or (arms > 2 and not design.is_plain):
        unknown = np.full((len(design.looks), arms, states), math.nan)
        return Endings(unknown, unknown[0, 0])
    means = means * population.seen
    if not design.is_plain:
        return _by_boundaries(population, design, outcome.name, means, sds, budget)
    units = units_by_phase(design.units, design, population)[:, 0]
    if arms > 2:
        chances, tie = _selection.selection(outcome.name, units, means, sds, population.sign)
        return Endings(chances[None], tie, _exits.ABSOLUTE_ERROR)
    if outcome.name != "bernoulli":
        # These families are closed under sums, so only the average mean matters.
        average = np.tensordot(units / units.sum(), means - means[0], 1) + means[0]
        return _from_error(
            *_error_and_tie(outcome.name, units.sum(), average, sds, population.sign)
        )
    if states > 1:
        return _by_boundaries(population, design, outcome.name, means, sds, budget)
    return _changing_rates(units, means[..., 0], population.sign)


def _two_equal_arms(population: Population, designs: list[Design], phases: Phases) -> list[Endings]:
    family, means = population.outcome.name, phases.means[0] * population.seen
    if family not in FAMILIES or not designs:
        return [_one(population, each, phases, 1.0) for each in designs]
    pairs = np.array([each.units[0] for each in designs])[:, None]
    errors, ties, is_better = _error_and_tie(family, pairs, means, phases.sds, population.sign)
    return [_from_error(error, tie, is_better) for error, tie in zip(errors, ties, strict=True)]


def _error_and_tie(
    family: str, pairs: Any, means: Floats, sds: Floats | None, sign: int
) -> tuple[Floats, Floats, Array]:
    """And whether treatment is the better arm."""
    low, high = np.minimum(*means), np.maximum(*means)
    is_better = sign * (means[1] - means[0]) > 0
    if sds is not None:
        error = _two_arms.normal_error(pairs, high - low, np.hypot(*sds))
        return error, np.equal(pairs, 0) * np.ones(error.shape), is_better
    return *error_and_tie(pairs, low, high, poisson=family == "poisson"), is_better


def _from_error(error: Floats, tie: Floats, treatment_is_better: Array) -> Endings:
    chances = np.array([error, 1 - error])
    return Endings(np.where(treatment_is_better, chances, chances[::-1])[None], tie)


def _changing_rates(pairs: Array, rates: Floats, sign: int) -> Endings:
    """By convolution, which costs no more for a huge test."""
    terms = []
    for count, (control, treatment) in zip(pairs.tolist(), rates, strict=True):
        up, down = treatment * (1 - control), control * (1 - treatment)
        same = treatment * control + (1 - treatment) * (1 - control)
        terms.append(Term(sign * np.arange(-1, 2), np.array([down, same, up]), count))
    below, tie = below_and_at_zero(terms) or (math.nan, math.nan)
    return _from_error(np.array([below + tie / 2]), np.array([tie]), np.array([True]))


def _by_boundaries(
    population: Population,
    design: Design,
    family: str,
    means: Floats,
    sds: Floats | None,
    budget: float,
) -> Endings:
    """Any split, rollout and stop."""
    cuts = _cuts(design, sds)
    if cuts is None:
        return Endings(
            np.full((len(design.looks), *means.shape[1:]), math.nan), means[0, 0] * math.nan
        )
    so_far = np.array([units_by_phase(look, design, population) for look in design.looks])
    added = np.diff(so_far, axis=0, prepend=0)  # by look, phase and arm
    is_used: Array = added.sum(axis=2) > 0
    is_used[:, 0] |= ~is_used.any(axis=1)
    looks, phase = np.cumsum(is_used.sum(axis=1)), np.nonzero(is_used)[1]
    below, above, between = _exits.exits(
        family, added[is_used], means[phase], sds, looks, cuts, budget=budget
    )
    rolled_out = np.stack([below, above][:: population.sign], axis=1)
    is_gated = not isinstance(cuts[-1], Line)
    rolled_out[-1] += np.outer([1, 0] if is_gated else [0.5, 0.5], between)
    return Endings(rolled_out, between * (not is_gated), _exits.ABSOLUTE_ERROR)


def _cuts(design: Design, sds: Floats | None) -> list[Line | float] | None:
    if design.stop is None and (len(design.looks) > 1 or not 0 <= design.upper[-1] < math.inf):
        return None
    last = design.upper[-1] or design.line(None if sds is None else sds**2)
    return None if last is None else [*design.upper[:-1], last]


@lru_cache(maxsize=1024)
def logged_ending(outcome: Empirical, per_arm: int, sign: int) -> tuple[Floats, Floats, float]:
    """The fields of `Endings`, for one look and one state."""
    arms = outcome.arms
    if outcome.decimals is None:
        return np.full((1, len(arms), 1), math.nan), np.full(1, math.nan), 0.0
    lowest = min(arms, key=lambda arm: arm.mean)
    origin = lowest.values[lowest.counts.argmax()]
    values = [(arm.values - origin).astype(np.int64) for arm in arms]
    step = max(1, np.gcd.reduce(np.concatenate(values)))
    lattice = [(each // step, arm.chances) for each, arm in zip(values, arms, strict=True)]
    if len(arms) > 2:
        chances, ties = logged_selection(lattice, per_arm, sign)
        return chances[None], ties, ABSOLUTE_ERROR

    # The difference of two arms keeps the relative accuracy of a tiny error.
    order = 1 if lowest is arms[0] else -1
    (low, low_chances), (high, high_chances) = lattice[::order]
    terms = [Term(high, high_chances, per_arm), Term(-low, low_chances, per_arm)]
    below, tie = below_and_at_zero(terms) or (math.nan, math.nan)
    error = below + tie / 2
    return np.array([error, 1 - error])[:: order * sign].reshape(1, 2, 1), np.array([tie]), 0.0
