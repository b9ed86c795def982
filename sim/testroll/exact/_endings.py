"""At given states, the chance of each way in which a design's test can end.

`endings` gives the paper's plain tests of two arms to `_best_of_two`, all at once. For any other
design, `_ending` picks the sum that suits it and the outcomes.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.designs._design import Design, Position, phase_positions
from testroll.designs._evidence import Z_TOLERANCE
from testroll.exact._exits import ABSOLUTE_ERROR, Band, Cut, exits
from testroll.exact._many_arms._selection import logged_selection, selection
from testroll.exact._totals import (
    NORMAL,
    NoExactValueError,
    Phases,
    Term,
    family_of,
    sign_chances,
)
from testroll.exact._two_arms import error_and_tie, normal_error
from testroll.outcomes._empirical import Empirical
from testroll.outcomes._outcome import Gaussian, Outcome, State
from testroll.populations._population import Population

_AT_ONCE = 200_000  # chances, over the designs and the states


class Endings(NamedTuple):
    """NaN where there is no exact value. A tie is divided evenly among its arms."""

    rolled_out: Floats  # (looks, arms, states): the test ends at this look with this arm
    tie: Floats  # (states,)
    absolute_error: float = 0.0  # of a chance, beyond its small relative error


def phases_of(population: Population, state: State) -> Phases:
    outcome = population.outcome
    means = np.array([phase.means for phase in population.phases(state)])
    if not isinstance(outcome, Gaussian):
        return Phases(family_of(outcome), means)
    sds = np.array(outcome.unit_sds(state)).reshape(population.arms, -1)
    return Phases(family_of(outcome), means, np.broadcast_to(sds, means.shape[1:]))


def units_by_phase(position: Position, design: Design, population: Population) -> Array:
    """Of each arm's units up to a position, those in each phase, as (phases, arms)."""
    edges = np.minimum(phase_positions(design, population), position)
    return edges[1:] - edges[:-1]


def blind_shares(design: Design) -> Floats | None:
    """Each arm's chance of being rolled out, where no outcome can sway that. Otherwise None.

    While an arm has no unit, z is 0 and all means count as level.
    """
    threshold = design.upper[-1]
    if all(design.units) or (not threshold and design.rollout.favours_control):
        return None
    wins = np.array([threshold >= 0, *[threshold <= 0] * (len(design.units) - 1)])
    return wins / wins.sum()


def endings(
    population: Population, designs: Sequence[Design], phases: Phases, normal: bool, budget: float
) -> Iterator[tuple[Design, Endings]]:
    """Each design in turn, with its own. `normal` and `budget` are as in `expect`."""
    seen = phases._replace(means=phases.means * population.seen)  # as the decision knows them
    count, arms, states = phases.means.shape
    classic, shared = [each for each in designs if each.is_plain and not normal], {}
    if phases.family.is_known and (count, arms) == (1, 2) and 0 < len(classic) * states < _AT_ONCE:
        # One call for all their sizes saves time in a large sweep.
        pairs = np.array([each.units[:1] for each in classic])
        shared = dict(zip(classic, _best_of_two(seen, pairs, population.sign), strict=True))
    for design in designs:
        known = _as_normal(population, design, phases) if normal else seen
        try:
            yield design, shared.get(design) or _ending(population, design, known, budget)
        except NoExactValueError:
            unknown = np.full((len(design.looks), arms, states), math.nan)
            yield design, Endings(unknown, unknown[0, 0])


def _as_normal(population: Population, design: Design, phases: Phases) -> Phases:
    """Gives two arms' totals the variance that they truly have, pooled where z pools it."""
    units = units_by_phase(design.units, design, population)[..., None]
    by_phase = [population.outcome.variances(State(means)) for means in phases.means]
    variances = np.array(by_phase).reshape(*units.shape[:2], -1)
    variance = (units * variances).sum(axis=0) / np.maximum(units.sum(axis=0), 1) / population.seen
    if population.outcome.counts_events:
        variance = variance.mean(axis=0)
    sds = np.sqrt(variance).clip(min=1e-50)
    return Phases(NORMAL, phases.means, np.broadcast_to(sds, phases.means.shape[1:]))


def _ending(population: Population, design: Design, phases: Phases, budget: float) -> Endings:
    (family, means, _), sign = phases, population.sign
    _, arms, states = means.shape
    if (shares := blind_shares(design)) is not None:
        tie = np.full(states, float(shares.max() < 1))
        return Endings(np.outer(shares, np.ones(states))[None], tie)
    if not design.is_plain:
        return _by_exits(population, design, phases, budget)
    if not family.is_known:
        return _logged(population.outcome, design.units[0], sign)
    units = units_by_phase(design.units, design, population)[:, 0]
    if arms > 2:
        chances, tie = selection(phases, units, sign)
        return Endings(chances[None], tie, ABSOLUTE_ERROR)
    if len(means) == 1 or not family.is_binary:
        # The other families are closed under sums, so only the average mean matters.
        average = np.tensordot(units / units.sum(), means - means[0], 1) + means[:1]
        return _best_of_two(phases._replace(means=average), units.sum().reshape(1, 1), sign)[0]
    if states > 1:
        return _by_exits(population, design, phases, budget)
    return _changing_rates(units, means[..., 0], sign)


def _best_of_two(phases: Phases, pairs: Array, sign: int) -> list[Endings]:
    """The paper's test: two equal arms, one look, and the better test mean wins.

    The worse arm is rolled out with the chance P(it leads) + P(tie) / 2, from `_two_arms.py`.
    `pairs` is (tests, 1), and there is one phase.
    """
    family, (means,), sds = phases
    low, high = np.minimum(*means), np.maximum(*means)
    if sds is None:
        errors, ties = error_and_tie(pairs, low, high, poisson=not family.is_binary)
    else:
        errors = normal_error(pairs, high - low, np.hypot(*sds))
        ties = (pairs == 0) * np.ones(errors.shape)
    is_better = sign * (means[1] - means[0]) > 0
    rolled_out = np.where(is_better, [errors, 1 - errors], [1 - errors, errors])
    return [Endings(rolled_out[None, :, test], tie) for test, tie in enumerate(ties)]


def _by_convolution(lead: list[Term]) -> Endings:
    """From the terms of treatment's lead, at one state. A huge test costs no more."""
    behind, tie, ahead = sign_chances(lead)
    return Endings(np.reshape([behind, ahead], (1, 2, 1)) + tie / 2, np.array([tie]))


def _changing_rates(pairs: Array, rates: Floats, sign: int) -> Endings:
    """A pair in each phase moves treatment's lead by -1, 0 or 1. `rates` is (phases, 2)."""
    terms = []
    for count, (control, treatment) in zip(pairs.tolist(), rates, strict=True):
        up, down = treatment * (1 - control), control * (1 - treatment)
        same = treatment * control + (1 - treatment) * (1 - control)
        terms.append(Term(sign * np.arange(-1, 2), np.array([down, same, up]), count))
    return _by_convolution(terms)


@lru_cache(maxsize=1024)
def _logged(outcome: Outcome, per_arm: int, sign: int) -> Endings:
    """A plain test of a log's arms, by convolution on the lattice of its values."""
    if not isinstance(outcome, Empirical) or outcome.decimals is None:
        raise NoExactValueError
    arms = outcome.arms
    lowest = min(arms, key=lambda arm: arm.mean)
    origin = lowest.values[lowest.counts.argmax()]
    values = [(arm.values - origin).astype(np.int64) for arm in arms]
    step = max(1, np.gcd.reduce(np.concatenate(values)))
    totals = [
        Term(sign * each // step, arm.chances, per_arm)
        for each, arm in zip(values, arms, strict=True)
    ]
    if len(arms) > 2:
        chances, ties = logged_selection(totals)
        return Endings(chances[None], ties, ABSOLUTE_ERROR)
    # The difference of two arms keeps the relative accuracy of a tiny error.
    control, treatment = totals
    return _by_convolution([treatment, control._replace(values=-control.values)])


def _by_exits(population: Population, design: Design, phases: Phases, budget: float) -> Endings:
    """Two arms with any split, boundaries and rollout."""
    if population.arms > 2 or not phases.family.is_known:
        raise NoExactValueError
    so_far = np.array([units_by_phase(look, design, population) for look in design.looks])
    added, cuts = np.diff(so_far, axis=0, prepend=0), _cuts(design, phases, population.sign)
    below, above, tie = exits(phases, added, cuts, budget)
    rolled_out = np.stack([below, above][:: population.sign], axis=1)
    rolled_out[-1] += tie / 2
    return Endings(rolled_out, tie, ABSOLUTE_ERROR)


def _cuts(design: Design, phases: Phases, sign: int) -> list[Cut]:
    """The design's decisions, in terms of treatment's mean less control's.

    Counts can land on a boundary. That ends an early look, for the treatment if the two boundaries
    meet, and it is a tie at the last.
    """
    hair, threshold = Z_TOLERANCE * phases.family.is_count, design.upper[-1]

    def band(lower: float, upper: float) -> Band:
        return Band(*sorted([sign * lower, sign * upper]))

    early = [
        band(min(lower + hair, upper - hair), upper - hair)
        for lower, upper in zip(design.lower[:-1], design.upper[:-1], strict=True)
    ]
    if threshold:
        return [*early, band(threshold - hair, threshold + hair)]
    if line := design.line(None if phases.sds is None else phases.sds**2):
        return [*early, line]
    raise NoExactValueError
