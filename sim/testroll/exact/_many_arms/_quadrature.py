"""The quadrature over independent priors: Gauss's rule on panels, and where their edges go.

Each curve that the rule must resolve, a prior's density or a total's likelihood, asks for edges on
its own scale, and `thinned` joins those.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Floats, Numbers, gauss_legendre, normal_density
from testroll.exact._totals import Family
from testroll.populations._distributions import Beta, Distribution

ORDER = 8
NODES, WEIGHTS = gauss_legendre(ORDER)


def _shares_before() -> Floats:
    """[j, i]: the share of node j's term that an integral up to node i takes."""
    legendre = np.polynomial.legendre
    basis = np.linalg.inv(legendre.legvander(2 * NODES - 1, ORDER - 1))
    return legendre.legval(2 * NODES - 1, legendre.legint(basis, lbnd=-1)) / 2 / WEIGHTS[:, None]


# A panel's first point is its left edge, which can hold an atom. Its nodes follow.
POINTS, POINT_WEIGHTS = np.append(0, NODES), np.append(0, WEIGHTS)
_UP_TO = np.vstack([np.ones(ORDER + 1), np.pad(_shares_before(), ((0, 0), (1, 0)))])


def on_panels(edges: Floats) -> tuple[Floats, Floats]:
    """For (rows, edges), the points and their weights, as (rows, panels, points).

    The last panel has no width, and holds the last edge.
    """
    widths = np.diff(edges, axis=1, append=edges[:, -1:])[..., None]
    return edges[..., None] + widths * POINTS, np.abs(widths) * POINT_WEIGHTS


def up_to(terms: Floats) -> Floats:
    """The running integral of (..., panel, point) terms, with the atom at the point itself."""
    totals = terms.sum(axis=-1)
    earlier = np.zeros(totals.shape)
    earlier[..., 1:] = np.cumsum(totals[..., :-1], axis=-1)
    return earlier[..., None] + np.einsum("...j,ji->...i", terms, _UP_TO)


def beyond(terms: Floats) -> Floats:
    """All that `up_to` leaves out, summed from the other end so that it keeps its digits."""
    totals = terms.sum(axis=-1)
    later = np.zeros(totals.shape)
    later[..., :-1] = np.cumsum(totals[..., :0:-1], axis=-1)[..., ::-1]
    return later[..., None] + np.einsum("...j,ji->...i", terms, 1 - _UP_TO)


def integral_nodes(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for an integral from the first edge to the last."""
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * NODES).ravel(), (widths * WEIGHTS).ravel()


def trapezoid(step: float, reach: float) -> tuple[Floats, Floats]:
    """Nodes and weights for an average over a standard normal."""
    half = np.arange(step / 2, reach, step)
    nodes = np.r_[-half[::-1], half]
    return nodes, step * normal_density(nodes)


def sum_nodes(edges: Floats) -> tuple[Floats, Floats]:
    """The same for a sum over the whole numbers from the first edge to just before the last.

    Golub and Welsch's method, on Gram's polynomials. A short panel gets its own whole numbers.
    """
    widths, k = np.diff(edges)[:, None], np.arange(1, ORDER)
    jacobi = np.zeros((len(widths), ORDER, ORDER))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((widths**2 - k**2).clip(min=0) / (4 * k**2 - 1))
    roots, vectors = np.linalg.eigh(jacobi)
    is_short, whole = widths <= ORDER, np.arange(ORDER)
    nodes = edges[:-1, None] + np.where(is_short, whole, (widths - 1) / 2 + roots)
    weights = np.where(is_short, whole < widths, widths * vectors[:, 0] ** 2)
    return nodes[weights > 0], weights[weights > 0]


def thinned(edge_sets: list[Floats], share: float = 0.4) -> Floats:
    """One set of edges that is everywhere about as fine as the finest of these.

    An edge is left out if it is within that `share` of its own set's spacing from the one before.
    """
    wanted: list[tuple[float, float]] = []
    for each in map(np.unique, edge_sets):
        gaps = np.diff(each, prepend=-np.inf, append=np.inf)
        spacing = np.minimum(gaps[:-1], gaps[1:]) if len(each) > 1 else [0.0]
        wanted += zip(each.tolist(), spacing, strict=True)
    wanted.sort()
    edges = [wanted[0][0]]
    for edge, own_spacing in wanted:
        if edge - edges[-1] > share * own_spacing:
            edges.append(edge)
    return np.unique([*edges, wanted[-1][0]])


# In standard errors. The outermost allow for the long tail beside a total near 0.
_LIKELY = np.array([-15, -10.5, -8.5, -7, *np.linspace(-5.6, 5.6, 9), 7, 8.5, 10.5, 15])


class Likelihood(NamedTuple):
    """The chance of an arm's total, as a function of the arm's mean.

    A Gaussian arm's `total` is its test mean. A count need not be a whole number.
    """

    family: Family
    units: int
    sd: float | None
    seen: float

    def shifted(self, mean: Numbers, errors: Numbers) -> Floats:
        """So many standard errors from a mean, on the scale where that error is constant."""
        if self.sd is not None:
            return np.asarray(mean + errors * self.sd / math.sqrt(self.units))
        root, move = np.sqrt(mean * self.seen), errors / (2 * math.sqrt(self.units))
        if not self.family.is_binary:
            return (root + move).clip(min=0) ** 2 / self.seen
        return np.sin((np.arcsin(root.clip(max=1)) + move).clip(0, np.pi / 2)) ** 2 / self.seen

    @property
    def total_per_mean(self) -> float:
        return self.units * self.seen if self.sd is None else 1

    def edges(self, totals: Floats) -> Floats:
        """For each total, panel edges that span the means which could have given it."""
        return self.shifted(totals[:, None] / self.total_per_mean, _LIKELY)

    def chances(
        self, totals: Floats, means: Floats, spans: Floats, sign: int
    ) -> tuple[Floats, Floats]:
        """The chance of each total, and of a worse one, at means on (total, panel, point).

        The means run from worst to best over the total's edges, and `spans` integrate over them.
        """
        total, units = totals[:, None, None], self.units
        if self.sd is not None:
            error = self.sd / math.sqrt(units)
            z = sign * (total - means) / error
            return normal_density(z) / error, scipy.special.ndtr(z)
        is_binary = self.family.is_binary
        rate = (means * self.seen).clip(0, 1 if is_binary else None)
        excess, failures = units * rate - total, units - total
        logs = _log_power(total, units * rate, excess)
        logs += _log_power(failures, units * (1 - rate), -excess) if is_binary else -excess
        shape = np.exp(logs)
        # Over all rates, the chance of any one total integrates to 1 / (units + 1), or 1 / units.
        area = (shape * spans).sum(axis=(1, 2), keepdims=True)
        mass = shape / (area * self.seen * (units + is_binary))
        # The chance of a worse total is the integral of its slope in the mean.
        if sign > 0:
            slope = mass * total / np.where(rate > 0, rate, np.inf)
        elif is_binary:
            slope = mass * failures / np.where(rate < 1, 1 - rate, np.inf)
        else:
            slope = mass * units
        return mass, beyond(slope * spans * self.seen).clip(0, 1)


def _log_power(count: Floats, expected: Floats, excess: Floats) -> Floats:
    """log (expected / count)^count, where excess = expected - count keeps more digits."""
    return scipy.special.xlog1py(count, np.where(expected > 0, excess / count.clip(1), -1).clip(-1))


ArmMean = Distribution | float
Limits = tuple[float, float]

NEAREST_END = 2.0**-48  # a Beta prior is not resolved closer to 0 or 1 than this


def mean_edges(priors: Sequence[ArmMean], limits: Limits) -> Floats:
    """Between two edges, every arm's prior has a smooth density and no atom."""
    scores, wanted = _scores(len(priors)), []
    ladder = 4.0 ** -np.arange(1, 1 - math.log(NEAREST_END, 4))
    for prior in dict.fromkeys(priors):
        wanted.append(quantiles_of(prior, limits, scores))
        if isinstance(prior, Beta):  # a power of the distance to an end needs geometric panels
            wanted += [ladder] * (prior.a < 2) + [1 - ladder] * (prior.b < 2)
    ends = [end for end in limits if math.isfinite(end)]
    atoms = [atom for prior in priors for atom in atoms_of(prior, limits)]
    return np.unique([*thinned(wanted), *atoms, *ends]).clip(*limits)


def total_nodes(arms: list[tuple[ArmMean, Likelihood]], limits: Limits) -> tuple[Floats, Floats]:
    """Nodes and weights for a sum, or an integral, over the winner's total."""
    scores, wanted = _scores(len(arms)), []
    errors = np.concatenate([[-14, -10.5], scores, [10.5, 14]])
    for prior, likelihood in dict.fromkeys(arms):
        quantiles = np.pad(quantiles_of(prior, limits, scores), 2, "edge")
        centres: list[Numbers] = [quantiles, *atoms_of(prior, limits)]
        wanted += [likelihood.shifted(each, errors) * likelihood.total_per_mean for each in centres]
    edges, likelihood = thinned(wanted), arms[0][1]
    if not likelihood.family.is_count:
        return integral_nodes(edges)
    # Near either end of a count's range the terms are smooth only on a geometric scale.
    ladder = np.append(0, ORDER * 2.0 ** np.arange(60))
    first, stop = math.floor(edges[0]), math.ceil(edges[-1]) + 1
    if likelihood.family.is_binary:
        ladder = ladder[ladder <= likelihood.units / 2 + ORDER]
        ladder = np.append(ladder, likelihood.units + 1 - ladder)
        stop = min(stop, likelihood.units + 1)
    return sum_nodes(np.unique(np.r_[edges.round(), ladder, first, stop].clip(first, stop)))


def atoms_of(prior: ArmMean, limits: Limits) -> dict[float, float]:
    """The values that have a chance of their own. Clipping piles a prior's tails on the limits."""
    if not isinstance(prior, Distribution):
        return {prior: 1.0}
    piles = {end: float(prior.tail(end, side)) for end, side in zip(limits, (-1, 1), strict=True)}
    return {end: chance for end, chance in piles.items() if chance > 1e-18}


def _scores(arms: int) -> Floats:
    """Normal scores. The best of many arms varies less than one arm, so it needs finer steps."""
    return np.linspace(-8.5, 8.5, 19 + 2 * (arms // 3))


def quantiles_of(prior: ArmMean, limits: Limits, scores: Floats) -> Floats:
    if not isinstance(prior, Distribution):
        return np.full(len(scores), prior)
    tails, is_low = scipy.special.ndtr(-np.abs(scores)), scores < 0
    low, high = prior.quantile(tails[is_low], -1), prior.quantile(tails[~is_low], 1)
    return np.append(low, high).clip(*limits)
