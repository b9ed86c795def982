"""What a test's results say about the arms' true means, under flat priors or a given one."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from testroll._arrays import Floats, gauss_legendre
from testroll._errors import InputError
from testroll.planning._observed import Observed
from testroll.populations._distributions import Beta, Distribution, Normal
from testroll.populations._prior import Prior

_ENDS = np.array([0.025, 0.975])  # of a lift's interval
_NEGLIGIBLE = 1e-9  # a part's posterior weight


class _Grid(NamedTuple):
    """Panels between the quantiles at these standard normal scores, with so many nodes each."""

    scores: Floats
    nodes: int


_FINE, _COARSE = _Grid(np.arange(0.5, 8.1, 1), 8), _Grid(np.array([1, 3, 5.5]), 4)


class Betas(NamedTuple):
    """Independent posteriors of rates."""

    arms: Sequence[Beta]

    @property
    def means(self) -> Floats:
        return np.array([arm.a / (arm.a + arm.b) for arm in self.arms])

    def chances_and_gaps(self, sign: int, worth: Floats) -> tuple[Floats, Floats]:
        return _chances_and_gaps(self.arms, np.ones(1), sign, worth, _FINE, ceiling=1)

    def lift_intervals(self) -> Floats:
        """Of each treatment over the first arm, from their ratio at all pairs of quantiles."""
        knots, scores = np.linspace(-4.5, 4.5, 19), np.linspace(-4.5, 4.5, 61)
        quantiles = (arm.quantile(scipy.special.ndtr(knots), -1) for arm in self.arms)
        first, *others = (np.interp(scores, knots, np.log(q.clip(min=1e-100))) for q in quantiles)
        weights = scipy.special.softmax(-(scores[:, None] ** 2 + scores**2) / 2).ravel()
        intervals = []
        for own in others:
            log_ratios = (own[:, None] - first).ravel()
            order = log_ratios.argsort()
            below = weights[order].cumsum() - weights[order] / 2
            intervals.append(np.interp(_ENDS, below, log_ratios[order]))
        return np.expm1(intervals)


class Normals(NamedTuple):
    """A mixture. In part j, arm k's mean is `centres[k, j] + own[k, j] e_k + shared[k, j] e`.

    The e are independent standard normals, and the last is the doubt about the test's level.
    """

    weights: Floats  # (parts,)
    centres: Floats  # (arms, parts), as are the rest
    own: Floats
    shared: Floats

    @property
    def means(self) -> Floats:
        return self.centres @ self.weights

    def chances_and_gaps(self, sign: int, worth: Floats) -> tuple[Floats, Floats]:
        """Given the shared e the arms are independent, so each part is split over its values."""
        centres, own, shared = (worth[:, None] * each for each in self[1:])
        # What moves all arms alike changes no comparison. Measuring from the most precise arm
        # keeps a large mean from swallowing the differences.
        centres = centres - centres[own[:, 0].argmin()]
        shared = shared - shared.mean(axis=0)
        own = np.maximum(own, 1e-12 * np.abs(centres))
        influence = np.ptp(shared, axis=0) / np.sort(own, axis=0)[1]
        rules = [_hermite(math.ceil(min(0.9 + 3 * each, 9))) for each in influence]
        part = np.repeat(np.arange(len(rules)), [len(values) for values, _ in rules])
        values, weights = map(np.concatenate, zip(*rules, strict=True))
        columns: Any = np.array([centres[:, part] + shared[:, part] * values, own[:, part]])
        arms = [Normal(*columns[:, k, :, None]) for k in range(len(worth))]
        grid = _FINE if len(part) <= 8 else _COARSE
        return _chances_and_gaps(arms, self.weights[part] * weights, sign, np.ones(len(arms)), grid)

    def lift_intervals(self) -> Floats:
        """Of each treatment over the first arm, by bisection (Fieller's method).

        A lift is below t where mean_k - mean_0 - t |mean_0| < 0, which is normal in each part.
        Where mean_0 may be near 0, that has no bound, and its expectation stands in for it.
        """
        level = self.means[0]
        doubt = (self.centres[0] - level) ** 2 + self.own[0] ** 2 + self.shared[0] ** 2
        is_clear = level**2 > 9 * doubt @ self.weights
        centres, own, shared = (each[1:, None] for each in self[1:])  # (treatments, 1, parts)
        gaps = centres - self.centres[0]
        squares = (gaps**2 + own**2 + self.own[0] ** 2) @ self.weights
        reach = np.sqrt(squares)[..., None] / abs(level)
        angles = np.zeros((len(centres), len(_ENDS), 1))  # a lift is `reach` times the tangent
        for step in np.pi / 2 ** np.arange(2, 24):
            lifts = reach * np.tan(angles)
            ratios = 1 + np.sign(level) * lifts * is_clear
            excess = gaps - lifts * np.sign(level) * (self.centres[0] if is_clear else level)
            variances = own**2 + (ratios * self.own[0]) ** 2
            variances += (shared - ratios * self.shared[0]) ** 2
            below = scipy.special.ndtr(-excess / np.sqrt(variances)) @ self.weights
            angles += np.where(below < _ENDS, step, -step)[..., None]
        return (reach * np.tan(angles))[..., 0]


Posterior = Betas | Normals


def independent_posterior(observed: Observed, priors: Sequence[Distribution] = ()) -> Posterior:
    """Each arm has its own Beta or normal prior. Without `priors` they are flat."""
    units, means = observed.units, observed.means
    if observed.is_rate:
        betas = [each for each in priors if isinstance(each, Beta)] or [Beta(1, 1)] * len(units)
        arms = zip(betas, np.rint(units * means), units, strict=True)
        return Betas([Beta(beta.a + hits, beta.b + n - hits) for beta, hits, n in arms])
    noise = _unit_variances(observed) / units
    if normals := [(each.mean, each.sd) for each in priors if isinstance(each, Normal)]:
        centres, spreads = np.transpose(normals)
        trust = spreads**2 / (spreads**2 + noise)
        means, noise = centres + trust * (means - centres), trust * noise
    return Normals(np.ones(1), means[:, None], np.sqrt(noise)[:, None], np.zeros((len(units), 1)))


def mixture_posterior(observed: Observed, prior: Prior, seen: float) -> Normals:
    """Under a `prior`, whose effects keep their size in standard deviations of one unit.

    The test's level has a flat prior. Take the average effect off the treatments' observed means
    x, whose noise has the variances v. In a part whose arms have the spread s = effect / sqrt(2):

        w = 1 / (v + s^2), level = sum(w x) / sum(w), trust = s^2 w
        log-likelihood = (sum(log w) - log sum(w) - sum(w (x - level)^2)) / 2
        centre = level + trust (x - level), own = sqrt(trust v), shared = (1 - trust) / sqrt(sum(w))
    """
    noise = (_unit_variances(observed) / observed.units)[:, None]
    scale = pooled(observed)[1] / prior.noise_sd(seen)
    offsets = scale * prior.average * (np.arange(len(noise)) > 0)[:, None]
    x, squares = observed.means[:, None] - offsets, (scale * prior.effects) ** 2 / 2
    w = 1 / (noise + squares)
    level, trust = (w * x).sum(axis=0) / w.sum(axis=0), squares * w
    logs = ((np.log(w) - w * (x - level) ** 2).sum(axis=0) - np.log(w.sum(axis=0))) / 2
    chances = scipy.special.softmax(logs + np.log(prior.weights.clip(min=1e-300)))
    kept = chances > _NEGLIGIBLE
    centres, shared = level + trust * (x - level) + offsets, (1 - trust) / np.sqrt(w.sum(axis=0))
    parts = (each[:, kept] for each in (centres, np.sqrt(trust * noise), shared))
    return Normals(chances[kept] / chances[kept].sum(), *parts)


def pooled(observed: Observed) -> tuple[float, float]:
    """The mean and one unit's sd over all arms. A rate stays half an event from 0 and from 1."""
    units = observed.units
    mean = float(np.average(observed.means, weights=units))
    if not observed.is_rate:
        return mean, math.sqrt(np.average(_unit_variances(observed), weights=units))
    rate = min(max(mean, 0.5 / units.sum()), 1 - 0.5 / units.sum())
    return rate, math.sqrt(rate * (1 - rate))


def _unit_variances(observed: Observed) -> Floats:
    """Rates pool theirs. An arm whose outcomes do not vary takes the largest of the others'."""
    if (variances := observed.variances) is None:
        return np.full(len(observed.units), pooled(observed)[1] ** 2)
    if not (variances > 0).any():
        raise InputError(
            "no variant's outcomes vary, so there is no telling how far the means can be trusted. "
            "Check the standard deviations, or wait for more results."
        )
    return np.where(variances > 0, variances, np.nanmax(variances))


def _chances_and_gaps(
    arms: Sequence[Distribution],
    weights: Floats,
    sign: int,
    worth: Floats,
    grid: _Grid,
    ceiling: float = math.inf,
) -> tuple[Floats, Floats]:
    """Each arm's chance that its mean times its `worth` is the best, and its expected gap below.

    The arms are independent in each part, and their parameters have the shape (parts, 1). No mean
    lies above the `ceiling`. With F_k(t) the chance that arm k is worse than t, and G_k the
    product of the others' F:

        chance_k = integral of G_k dF_k        gap_k = integral of F_k (1 - G_k) dt
    """
    tails, scaled = scipy.special.ndtr(-grid.scores), zip(arms, worth, strict=True)
    quantiles = [value * arm.quantile(tails, side) for arm, value in scaled for side in (-1, 1)]
    edges = np.sort(np.atleast_2d(np.hstack(quantiles)))[..., None]
    (nodes, node_weights), widths = gauss_legendre(grid.nodes), np.diff(edges, axis=1)
    levels = (edges[:, :-1] + widths * nodes).reshape(len(weights), -1)
    spans = (widths * node_weights).reshape(levels.shape)
    means = levels / worth[:, None, None]  # (arms, parts, levels), at which each arm is worth them
    points = list(zip(arms, means.clip(max=ceiling), strict=True))
    worse = np.array([arm.tail(own, -sign) for arm, own in points])
    logs = np.array([arm.log_density(own) for arm, own in points])
    masses = np.exp((logs - logs.max(axis=2, keepdims=True)).clip(min=-200)) * spans
    masses *= means <= ceiling
    worse = worse.clip(min=1e-15)  # so that the product of twenty can be divided by one of them
    others_worse = worse.prod(axis=0) / worse
    chances = ((masses * others_worse).sum(axis=2) / masses.sum(axis=2)) @ weights
    gaps = (worse * (1 - others_worse) * spans).sum(axis=2) @ weights
    return chances / chances.sum(), gaps.clip(min=0)


@lru_cache
def _hermite(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights that average over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
