import numpy as np
import pytest
from scipy import stats

from support import ALPHA, fit_p_value
from testroll.outcomes._sampler import Sampler, narrowest_type

CASES = [
    stats.binom(1, 0.5),
    stats.binom(115, 0.045),
    stats.binom(3333, 0.05),
    stats.binom(10**6, 1e-7),
    stats.binom(5000, 0.9999),
    stats.binom(333_333_333, 0.05),
    stats.binom(5 * 10**11, 0.3),
    stats.poisson(0.01),
    stats.poisson(70.5),
    stats.poisson(3e7),
    stats.poisson(5e11),
]


def draw(sampler, law, count):
    method = sampler.binomial if law.dist.name == "binom" else sampler.poisson
    return method(*law.args, (count,))


def name(law):
    return f"{law.dist.name}{law.args}"


@pytest.mark.parametrize("law", CASES, ids=name)
@pytest.mark.parametrize("played", [0, 10**6], ids=["first block", "tables"])
def test_goodness_of_fit_with_tails(law, played):
    count = 4_000_000 if played else 1_000_000
    values = draw(Sampler(np.random.default_rng(2), played), law, count)
    if law.mean() > 1e11:  # SciPy's tails fail here, and the skewness is only 1e-6
        law = stats.norm(law.mean(), law.std())
    tails = np.geomspace(1e-5, 0.02, 12)
    edges = np.unique(law.ppf([*tails, *np.linspace(0.03, 0.97, 60), *(1 - tails)]))
    observed = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    expected = count * np.diff([0, *law.cdf(edges), 1])
    assert not observed[expected == 0].any()
    assert fit_p_value(observed[expected > 0], expected[expected > 0]) > ALPHA


@pytest.mark.parametrize("law", [law for law in CASES if law.std() < 10_000], ids=name)
def test_tables_hold_the_exact_chances_far_into_the_tails(law):
    tables = {}
    draw(Sampler(np.random.default_rng(0), 10**6, tables), law, 1)
    (table,) = tables.values()
    columns = len(table._alias)
    kept = (table._keep_below - (np.arange(columns, dtype=np.uint64) << table._shift)) / 2.0**64
    redrawn = kept + np.bincount(table._alias, 1 / columns - kept, columns)
    filled = table._slots[table._slots > 0].astype(int) + table._base
    in_slots = np.bincount(filled - table._first, minlength=columns)
    chances = (in_slots + redrawn * (2**16 - len(filled))) / 2**16
    values = table._first + np.arange(columns)
    # SciPy's Poisson mass loses digits at a large mean.
    tolerance = 1e-6 if law.dist.name == "poisson" and law.mean() > 1e6 else 1e-8
    np.testing.assert_allclose(chances, law.pmf(values), rtol=tolerance, atol=2.0**-62)
    assert law.cdf(values[0] - 1) + law.sf(values[-1]) < 2.0**-63


def test_a_first_blocks_draws_are_independent():
    sampler, law = Sampler(np.random.default_rng(3)), stats.binom(3, 0.3)
    draws = np.hstack([sampler.binomial(3, 0.3, (2, 16)) for _ in range(4000)])
    chances = law.pmf(np.arange(4))
    for first, second in (draws, draws.reshape(-1, 2).T):
        expected = len(first) * np.outer(chances, chances).ravel()
        assert fit_p_value(np.bincount(4 * first + second, minlength=16), expected) > ALPHA


@pytest.mark.parametrize("mean", [0.5, 3000, 9000, 16_000, 3e8, 1.07e9])
@pytest.mark.parametrize("draws", [1, 3, 13, 133])
def test_the_narrowest_type_holds_the_most_that_tables_can_give(mean, draws):
    tables = {}
    Sampler(np.random.default_rng(0), 10**6, tables).poisson(mean / draws, (1,))
    for table in tables.values():
        largest = table._first + np.flatnonzero(table._keep_below << 64 - table._shift).max()
        assert 2 * draws * int(largest) <= np.iinfo(narrowest_type(mean, draws)).max
    assert tables or mean / draws > 1e8
