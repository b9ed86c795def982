"""Averages over arms whose means are drawn independently.

The rollout's gap is the length of the levels t that lie between the winner's mean and the best
mean. Given the winner's total x, such a level is within a few standard errors of x, and given x and
t the arms are independent. So one quadrature over x and t gives the gap and the error, at a cost
that does not grow with the test, and as a sum of positive terms.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from testroll._arrays import Floats
from testroll.exact._many_arms import _quadrature, _selection
from testroll.exact._many_arms._quadrature import NEAREST_END, ArmMean, Likelihood, Limits
from testroll.exact._many_arms._selection import Averages, Table
from testroll.exact._totals import Family, NoExactValueError
from testroll.outcomes._outcome import State
from testroll.populations._arms import IndependentArms
from testroll.populations._distributions import Beta, Distribution
from testroll.populations._population import Population

_MOST_PRODUCTS = 10**8  # of grid points, unlike arms and lots: two to five seconds


class _Joint:
    """An arm's chances on the grid of (total, panel, point), with `t` the level at the point."""

    def __init__(self, prior: Floats, mass: Floats, below: Floats) -> None:
        self.at = prior * mass  # of this total and the mean t, as a term of the quadrature
        self.at_up_to = _quadrature.up_to(self.at)  # of this total and a mean no better than t
        self.at_beyond = _quadrature.beyond(self.at)  # of this total and a better mean
        self.mass = self.at.sum(axis=(1, 2), keepdims=True)  # of this total
        under = prior * below
        self.below_beyond = _quadrature.beyond(under)  # of a worse total and a better mean
        self.below = under.sum(axis=(1, 2), keepdims=True)  # of a worse total


def prior_averages(
    family: Family,
    units: int,
    states: IndependentArms,
    sds: Sequence[float | None] | None,
    sign: int,
    seen: float = 1,
) -> Averages:
    """Of a plain test with `units` on each arm. `sds` are for Gaussian outcomes."""
    priors, limits, count = states.arms, states.limits, len(states.arms)
    best, arm_gaps = _best_and_gaps(priors, limits, sign)
    all_equal, best_arms = _level_arms(priors, limits, sign)
    by_name = (1 - 1 / count) * all_equal
    is_resolved = _order_is_resolved(priors)
    control_error = _control_is_worse(priors, limits, sign) + by_name if is_resolved else math.nan
    if not units:
        gap, error, switch, tie = float(arm_gaps.mean()), 1 - best_arms / count, 1 - 1 / count, 1.0
    else:
        likelihoods = [Likelihood(family, units, sd, seen) for sd in sds or (None,) * count]
        arms = list(zip(priors, likelihoods, strict=True))
        gap, error, switch, tie = _decided(arms, limits, sign).tolist()
        error = error if is_resolved else math.nan
    return Averages(best, arm_gaps.copy(), gap, error + by_name, switch, tie, control_error)


def _decided(arms: list[tuple[ArmMean, Likelihood]], limits: Limits, sign: int) -> Floats:
    """The rollout's gap, error, switch and tie."""
    kinds = Counter(arms)
    kind_of_arm = [list(kinds).index(arm) for arm in arms]
    likelihoods = {likelihood: None for _, likelihood in kinds}
    can_tie = arms[0][1].family.is_count
    totals, weights = _quadrature.total_nodes(arms, limits)
    shared = _quadrature.mean_edges([prior for prior, _ in arms], limits)
    own = np.sort(np.hstack([each.edges(totals) for each in likelihoods]), axis=1)
    first, stop = np.searchsorted(shared, own[:, 0]), np.searchsorted(shared, own[:, -1])
    points = (own.shape[1] + stop - first) * len(_quadrature.POINTS)
    if points.sum() * len(kinds) * (6 + can_tie * len(arms) / 2) > _MOST_PRODUCTS:
        raise NoExactValueError

    sums = np.zeros(4)
    for rows in _selection.batches(points, len(kinds)):
        inside = shared.take(first[rows, None] + np.arange((stop - first)[rows[0]]), mode="clip")
        edges = np.hstack([own[rows], inside.clip(own[rows, :1], own[rows, -1:])])
        means, spans = _quadrature.on_panels(np.sort(edges, axis=1)[:, ::sign])
        chances = {each: each.chances(totals[rows], means, spans, sign) for each in likelihoods}
        joints = [
            _Joint(_prior_terms(prior, limits, means, sign), *chances[likelihood])
            for prior, likelihood in kinds
        ]
        sums[:2] += _losses(joints, list(kinds.values()), spans, weights[rows], can_tie)
        mass = np.array([joints[kind].mass[:, 0] for kind in kind_of_arm])
        below = np.array([joints[kind].below[:, 0] for kind in kind_of_arm])
        table = Table(rows, weights[rows, None], mass, below, can_tie)
        sums[2:] += _selection.wins(table)[1:].sum(), _selection.shared_top(table).sum()
    return sums.clip(0, [math.inf, 1, 1, 1])


def _prior_terms(prior: ArmMean, limits: Limits, means: Floats, sign: int) -> Floats:
    """The prior's chance at each point. What lies beyond a row's edges is piled on them."""
    edges, terms = means[..., 0], np.zeros(means.shape)
    low, high = edges.min(axis=1, keepdims=True), edges.max(axis=1, keepdims=True)
    if isinstance(prior, Distribution):
        inner = edges.clip(*limits)
        places, index = np.unique(inner, return_inverse=True)
        worse, better = (
            prior.tail(places, side)[index.reshape(inner.shape)] for side in (-sign, sign)
        )
        masses = np.where(worse[:, 1:] < 0.5, np.diff(worse, axis=1), -np.diff(better, axis=1))
        logs = prior.log_density(means[:, :-1, 1:].clip(*limits))
        shape = np.exp(logs - logs.max(axis=2, keepdims=True)) * _quadrature.WEIGHTS
        terms[:, :-1, 1:] = shape * (masses.clip(min=0) / shape.sum(axis=2))[..., None]
        piles = [(inner[:, :1], worse[:, 0]), (inner[:, -1:], better[:, -1])]
    else:
        piles = [(np.array(prior), np.ones(len(edges)))]
    for place, chance in piles:
        panel = (edges == place.clip(low, high)).argmax(axis=1)
        terms[np.arange(len(edges)), panel, 0] += chance
    return terms


def _losses(
    joints: list[_Joint], copies: list[int], spans: Floats, weights: Floats, can_tie: bool
) -> Floats:
    """The gap and the error, from the chance that all rivals lose though one is better than t."""
    sums = np.zeros(2)
    for lot, weight in _selection.lots(sum(copies), can_tie):
        loses = np.array([joint.below + lot * joint.mass for joint in joints])
        better = np.array([joint.below_beyond + lot * joint.at_beyond for joint in joints])
        # The log of the chance that an arm is no better than t, given that it loses.
        logs = np.log1p(-(better / loses.clip(min=1e-300)).clip(-1, 1 - 1e-16))
        for kind, joint in enumerate(joints):
            rivals = np.array(copies) - (np.arange(len(copies)) == kind)
            all_lose = (loses[..., 0, 0] ** rivals[:, None]).prod(axis=0)
            some_better = -np.expm1(np.einsum("k,kxpi->xpi", rivals.astype(float), logs))
            scale = weight * copies[kind] * weights * all_lose
            gaps = np.einsum("xpi,xpi,xpi->x", some_better, joint.at_up_to, spans)
            errors = np.einsum("xpi,xpi->x", some_better, joint.at)
            sums += (gaps * scale).sum(), (errors * scale).sum()
    return sums


@lru_cache(maxsize=64)
def _best_and_gaps(priors: tuple[ArmMean, ...], limits: Limits, sign: int) -> tuple[float, Floats]:
    """The expected best mean, and each arm's gap behind it.

    A gap is the integral over levels t of P(the arm is worse than t, and some other is better).
    """
    edges = _quadrature.mean_edges(priors, limits)
    edges = np.union1d(edges, np.linspace(edges[:-1], edges[1:], 4))  # for a fat tail's long panels
    levels, weights = _quadrature.integral_nodes(edges)
    better = np.array([_tail(prior, levels, sign) for prior in priors])
    worse = np.array([_tail(prior, levels, -sign) for prior in priors])
    logs = np.log1p(-better.clip(max=1 - 1e-16))
    others = np.array([np.delete(logs, arm, axis=0).sum(axis=0) for arm in range(len(priors))])
    gaps = (worse * -np.expm1(others) * weights).sum(axis=1)
    # Measured from a middle level, so that a long tail adds only small terms.
    none_better = worse.prod(axis=0)
    panel = np.abs(none_better - 0.5).argmin() // _quadrature.ORDER if len(levels) else 0
    middle = edges[panel]
    beyond = np.where(sign * levels > sign * middle, -np.expm1(logs.sum(axis=0)), -none_better)
    return float(sign * middle + (beyond * weights).sum()), gaps


@lru_cache(maxsize=64)
def _control_is_worse(priors: tuple[ArmMean, ...], limits: Limits, sign: int) -> float:
    """The average, over control's mean, of the chance that some treatment's is better."""
    edges = _quadrature.mean_edges(priors, limits)
    means, _ = _quadrature.on_panels(edges[None, ::sign])
    none_better = np.prod([1 - _tail(prior, means, sign) for prior in priors[1:]], axis=0)
    some_better = (1 - none_better) * (means != limits[sign > 0])
    return float((_prior_terms(priors[0], limits, means, sign) * some_better).sum())


def _tail(prior: ArmMean, levels: Floats, side: int) -> Floats:
    if isinstance(prior, Distribution):
        return prior.tail(levels, side)
    return (side * prior > side * levels).astype(float)


def _level_arms(priors: tuple[ArmMean, ...], limits: Limits, sign: int) -> tuple[float, float]:
    """The chance that all arms are equal, and the expected number of best arms."""
    atoms = [_quadrature.atoms_of(prior, limits) for prior in priors]
    all_equal, best_arms = 0.0, 1.0
    for level in sorted({level for each in atoms for level in each}):
        at = np.array([each.get(level, 0.0) for each in atoms])
        worse = np.array([_tail(prior, np.array(level), -sign) for prior in priors])
        worse *= level != limits[sign < 0]
        is_top = (worse + at).prod() - worse.prod()
        all_equal += at.prod()
        best_arms += (at * _selection.product_of_others(worse + at)).sum() - is_top
    return float(all_equal), float(best_arms)


def _order_is_resolved(priors: tuple[ArmMean, ...]) -> bool:
    """False where two arms are too often both so near 0, or 1, that the grid cannot rank them."""
    betas = [prior for prior in priors if isinstance(prior, Beta)]
    for end, side in ((NEAREST_END, -1), (1 - NEAREST_END, 1)):
        chances = sorted(float(prior.tail(end, side)) for prior in betas)
        if len(chances) > 1 and chances[-1] * chances[-2] > 1e-6:
            return False
    return True


def best_and_means_by_phase(
    population: Population, states: IndependentArms
) -> tuple[Floats, Floats]:
    """The expected best mean as (phases,), and each arm's as (phases, arms), times the sign.

    It serves where novelty or a clipped drift reshapes the priors.
    """
    # The larger of two means has a kink, so the error falls only with the square of the step.
    scores, weights = _quadrature.trapezoid(step=0.001, reach=10)
    nodes = [_quadrature.quantiles_of(arm, states.limits, scores) for arm in states.arms]
    means = population.sign * np.array([phase.means for phase in population.phases(State(nodes))])
    best = []
    for arms in means:
        levels = np.unique(arms)
        below = np.ones(len(levels))
        for arm in arms:
            below *= np.cumsum(np.bincount(levels.searchsorted(arm), weights, len(levels)))
        best.append(levels @ np.diff(below, prepend=0))
    return np.array(best), means @ weights
