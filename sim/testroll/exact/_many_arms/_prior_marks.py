"""Where the quadrature over independent priors puts its panels."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from testroll._arrays import Floats, Numbers
from testroll.exact._many_arms import _panels
from testroll.exact._many_arms._likelihood import Likelihood
from testroll.populations._distributions import Beta, Distribution

Prior = Distribution | float
Bounds = tuple[float, float]

NEAREST_END = 2.0**-48  # a Beta prior is not resolved closer to 0 or 1 than this


def mean_edges(priors: Sequence[Prior], bounds: Bounds, arms: int) -> Floats:
    """Between two edges, every prior's density is smooth and no prior has an atom."""
    marks = [_quantiles(prior, bounds, _scores(arms)) for prior in priors]
    ladder = 4.0 ** -np.arange(1, 1 - math.log(NEAREST_END, 4))
    for prior in priors:
        if isinstance(prior, Beta):  # a power of the distance to an end needs geometric panels
            marks += [
                each for each, shape in ((ladder, prior.a), (1 - ladder, prior.b)) if shape < 2
            ]
    ends = [end for end in bounds if math.isfinite(end)]
    atoms = [atom for prior in priors for atom in atoms_of(prior, bounds)]
    return np.unique([*_panels.thinned(marks), *atoms, *ends]).clip(*bounds)


def total_nodes(
    arms: Sequence[tuple[Prior, Likelihood]], bounds: Bounds, count: int
) -> tuple[Floats, Floats]:
    """Nodes and weights for a sum, or an integral, over the winner's total."""
    scores, marks = _scores(count), []
    errors = np.concatenate([[-14, -10.5], scores, [10.5, 14]])
    for prior, likelihood in arms:
        quantiles = np.pad(_quantiles(prior, bounds, scores), 2, "edge")
        centres: list[Numbers] = [quantiles, *atoms_of(prior, bounds)]
        marks += [likelihood.shifted(each, errors) * likelihood.total_per_mean for each in centres]
    edges, likelihood = _panels.thinned(marks), arms[0][1]
    if likelihood.family == "gaussian":
        return _panels.integral_nodes(edges)
    # Near either end of a count's range the terms are smooth only on a geometric scale.
    ladder = np.append(0, _panels.ORDER * 2.0 ** np.arange(60))
    first, stop = math.floor(edges[0]), math.ceil(edges[-1]) + 1
    if likelihood.family == "bernoulli":
        ladder = ladder[ladder <= likelihood.units / 2 + _panels.ORDER]
        ladder, stop = (
            np.append(ladder, likelihood.units + 1 - ladder),
            min(stop, likelihood.units + 1),
        )
    return _panels.sum_nodes(np.unique(np.r_[edges.round(), ladder, first, stop].clip(first, stop)))


def atoms_of(prior: Prior, bounds: Bounds) -> dict[float, float]:
    """The values that have a chance of their own. Clipping piles a prior's tails on the bounds."""
    if not isinstance(prior, Distribution):
        return {prior: 1.0}
    piles = {end: float(prior.tail(end, side)) for end, side in zip(bounds, (-1, 1), strict=True)}
    return {end: chance for end, chance in piles.items() if chance > 1e-18}


def _scores(arms: int) -> Floats:
    """Normal scores. The best of many arms varies less than one arm, so it needs finer steps."""
    return np.linspace(-8.5, 8.5, 19 + 2 * (arms // 3))


def _quantiles(prior: Prior, bounds: Bounds, scores: Floats) -> Floats:
    if not isinstance(prior, Distribution):
        return np.full(len(scores), prior)
    tails, is_low = scipy.special.ndtr(-np.abs(scores)), scores < 0
    return np.append(prior.quantile(tails[is_low], -1), prior.quantile(tails[~is_low], 1)).clip(
        *bounds
    )
