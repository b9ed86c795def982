import numpy as np
import pytest
from scipy import special, stats

from support import ALPHA, fit_p_value
from testroll.outcomes import _inversion
from testroll.outcomes._inversion import LEAST_VARIANCE, CountLaw, Quantiles
from testroll.outcomes._sampler import Sampler

RATES = [1e-9, 1e-4, 0.02, *np.linspace(0.05, 0.95, 19), 0.999]
VARIANCES = [*LEAST_VARIANCE * np.geomspace(1, 10, 12), 100, 1e3, 1e5]


class Given:
    """A generator whose normal draws are chosen."""

    def __init__(self, z):
        self.left = z

    def standard_normal(self, count):
        z, self.left = self.left[:count], self.left[count:]
        return z


def steps(law, reach):
    """Counts, and the z at which a draw steps up to each."""
    counts = np.unique(np.rint(law.mean() + (law.std() + 2) * np.linspace(-reach, reach, 161)))
    above, below = law.sf(counts - 1), law.cdf(counts - 1)
    z = np.where(above < 0.5, -special.ndtri(above), special.ndtri(below))
    return counts[np.abs(z) < reach], z[np.abs(z) < reach]


def law_with(variance, rate):
    if rate == 0:
        return stats.poisson(variance)
    return stats.binom(int(variance / (rate * (1 - rate))) + 1, rate)


@pytest.mark.parametrize("rate", [0, *RATES])
def test_the_cubic_is_well_within_its_bound(rate):
    for variance in VARIANCES:
        law = law_with(variance, rate)
        counts, z = steps(law, 14)
        value, bound = Quantiles.of(np.full(len(z), law.mean()), rate).at(z)
        assert (np.abs(value - counts) < 0.5 * bound).all()


@pytest.mark.parametrize(
    "law",
    [
        *(law_with(variance, rate) for variance in (3, 7.3, 400) for rate in (0, 1e-9, 0.5, 0.97)),
        stats.binom(19 * 10**9, 0.05),
        stats.poisson(_inversion.MOST_POISSON_MEAN),
    ],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
def test_a_draw_is_the_true_quantile_on_both_sides_of_every_step(law):
    _, at_steps = steps(law, 6)
    # At a mean of 10^9, SciPy 1.13 places a step only to about 10^-7.
    aside = max(1e-7, 1e-15 * law.mean())
    z = np.concatenate([at_steps - aside, at_steps + aside, np.linspace(-6, 7.5, 1024)])
    counts = CountLaw(*law.args) if law.dist.name == "binom" else CountLaw(None, *law.args)
    found = _inversion.draw(Given(z), counts, z.shape)
    tail, is_low = special.ndtr(-np.abs(z)), z < 0
    assert np.where(is_low, law.cdf(found - 1) < tail, law.sf(found - 1) > tail).all()
    assert np.where(is_low, law.cdf(found) >= tail, law.sf(found) <= tail).all()


@pytest.mark.parametrize(
    ("trials", "rates"),
    [
        (500, [0.0, 0.001, 0.007, 0.05, 0.3, 0.5, 0.99, 1.0]),
        (20, [0.01, 0.1, 0.5]),
        ([0, 13, 700, 40_000, 10**8, 10**11], [0.4, 0.4, 0.02, 0.999, 0.1, 0.5]),
        ([[60, 900], [5, 3000]], 0.2),
    ],
    ids=["rates", "mostly small", "trials and rates", "trials by row"],
)
def test_mixed_distributions_each_fit_with_their_tails(trials, rates):
    repeats = 150_000
    n, p = np.broadcast_arrays(trials, rates)
    tiled = (each if np.ndim(each) == 0 else np.tile(each, repeats) for each in (trials, rates))
    shape = (2, n.shape[-1] * repeats)
    values = Sampler(np.random.default_rng(5)).binomial(*tiled, shape).reshape(2, repeats, -1)
    for *row, column in np.ndindex(n.shape):
        law = stats.binom(n[*row, column], p[*row, column])
        drawn = values[*row, ..., column].ravel()
        if law.var() == 0:
            assert (drawn == law.mean()).all()
            continue
        edges = np.unique(np.floor(law.mean() + law.std() * np.linspace(-6, 6, 61)))
        observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(edges) + 1)
        expected = len(drawn) * np.diff([0, *law.cdf(edges), 1])
        assert not observed[expected == 0].any()
        assert fit_p_value(observed[expected > 0], expected[expected > 0]) > ALPHA


def test_mixed_poisson_means_each_fit():
    means, repeats = np.array([0, 0.4, 3, 12.5, 900]), 200_000
    values = Sampler(np.random.default_rng(6)).poisson(np.tile(means, repeats), (5 * repeats,))
    assert not values[::5].any()
    for mean, drawn in zip(means[1:], values.reshape(-1, 5).T[1:], strict=True):
        expected = repeats * stats.poisson(mean).pmf(np.arange(2000))
        assert fit_p_value(np.bincount(drawn, minlength=2000), expected) > ALPHA
