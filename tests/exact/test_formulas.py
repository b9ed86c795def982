import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from reference import BERNOULLI
from testroll import exact
from testroll._errors import InputError
from testroll.exact import _two_arms

seeded = settings(derandomize=True, max_examples=100, deadline=None)
rates = st.integers(0, 1024).map(lambda k: k / 1024)


def summed(pairs, low, high):
    """Error and tie probability from the two binomial distributions, at 60 digits."""
    with mpmath.workdps(60):
        low, high = mpmath.mpf(low), mpmath.mpf(high)
        wrong = tie = below = 0
        for k in range(pairs + 1):
            ways = math.comb(pairs, k)
            worse, better = (ways * p**k * (1 - p) ** (pairs - k) for p in (low, high))
            wrong, tie, below = wrong + worse * below, tie + worse * better, below + better
        return float(wrong + tie / 2), float(tie)


def hard_states():
    rng = np.random.default_rng(1)
    edges = [0, 1e-9, 1e-4, 0.5, 1 - 1e-9, 1]
    yield from ((n, a, b) for n in (1, 2, 9) for a in edges for b in edges if a <= b)
    for _ in range(40):
        low = rng.choice([rng.random(), 10 ** rng.uniform(-9, 0), 0.0])
        gap = rng.choice([1e-9, 10 ** rng.uniform(-9, 0), rng.random()])
        yield int(rng.integers(1, 400)), low, min(low + gap, 1.0)
    yield 940, 0.3, 0.9  # an error of 1e-200
    yield 25, 1e-9, 1 - 1e-9


def test_error_and_tie_match_high_precision_sums():
    states = list(hard_states())
    pairs, low, high = np.array(states).T
    error, tie = np.array([summed(n, float(a), float(b)) for n, a, b in states]).T
    assert error[error > 0].min() < 1e-200
    np.testing.assert_allclose(exact.error(2 * pairs, low, high), error, rtol=1e-10)
    np.testing.assert_allclose(exact.tie_probability(2 * pairs, high, low), tie, rtol=1e-10)


@pytest.mark.parametrize("pairs", [10**6, 10**9, 5 * 10**11])
def test_huge_tests_match_closed_forms(pairs):
    rate = 3 / pairs
    assert exact.error(2 * pairs, 0, rate) == pytest.approx(
        math.exp(pairs * math.log1p(-rate)) / 2, rel=1e-12
    )
    with mpmath.workdps(40):
        central = float(mpmath.binomial(2 * pairs, pairs) / mpmath.mpf(4) ** pairs)
    assert exact.tie_probability(2 * pairs, 0.5, 0.5) == pytest.approx(central, rel=1e-11, abs=0)


@pytest.mark.parametrize("row", BERNOULLI)
def test_reference_states(row):
    size, test_size, control, treatment, error, regret, ratio = row
    state = (test_size, control, treatment)
    assert exact.error(*state) == pytest.approx(error, rel=2e-9, abs=0)
    assert exact.regret(size, *state) == pytest.approx(regret, rel=2e-9)
    if ratio is not None:
        assert exact.marginal_ratio(size, *state) == pytest.approx(ratio, rel=1e-7, abs=0)
    assert np.isnan(exact.marginal_ratio(size, *state)) == (test_size == size)


@pytest.mark.parametrize("sd", [None, 0.7])
def test_quantities_follow_their_definitions(sd):
    size, m, state = 101, 34, (0.3, 0.2)
    error = exact.error(m, *state, sd=sd)
    regret = 0.1 * 17 + 0.1 * 67 * error
    after = exact.error(m + 2, *state, sd=sd)
    computed = [
        exact.exploration_cost(m, *state) + exact.rollout_risk(size, m, *state, sd=sd),
        exact.superpopulation_regret(m, *state, sd=sd),
        exact.welfare(size, m, *state, sd=sd),
        exact.welfare(size, m, *state, sd=sd, better="lower"),
        exact.relative_regret(size, m, *state, sd=sd),
        exact.marginal_ratio(size, m, *state, sd=sd),
    ]
    defined = [regret, 0.1 * error, 30.3 - regret, -20.2 - regret, regret / 30.3]
    assert computed == pytest.approx([*defined, 67 * error - 65 * after])
    assert np.isnan(exact.relative_regret(size, m, *state, sd=sd, better="lower"))


def test_gaussian_error_with_unequal_spreads():
    expected = stats.norm.cdf(0, loc=0.2, scale=math.sqrt(1 / 50 + 4 / 50))
    assert exact.error(100, 1, 1.2, sd=1, treatment_sd=2) == pytest.approx(expected)


def test_gaussian_ratio_keeps_its_digits_in_a_huge_test():
    size, m, gap = 10**12, 2 * 10**11, 3e-6
    limit = exact.normal_marginal_ratio((size - m) / m, math.sqrt(m) * gap / 2)
    assert exact.marginal_ratio(size, m, 0, gap, sd=1) == pytest.approx(limit, rel=1e-9)


@pytest.mark.parametrize("state", [(100, 0.5, 0.6), (3, 0.0, 2.0), (7, 4.0, 4.0), (1, 90.0, 99.0)])
def test_poisson_matches_direct_sums(state):
    pairs, low, high = state
    k = np.arange(400)
    worse, better = stats.poisson(pairs * low).pmf(k), stats.poisson(pairs * high)
    tie = worse @ better.pmf(k)
    assert _two_arms.error_and_tie(*state, poisson=True)[1] == pytest.approx(tie)
    assert _two_arms.error_and_tie(*state, poisson=True)[0] == pytest.approx(
        worse @ better.cdf(k) - tie / 2
    )


@seeded
@given(st.integers(0, 10**6), rates, rates)
def test_error_is_unchanged_by_swapping_and_mirroring(pairs, a, b):
    errors = exact.error(2 * pairs, [a, b, 1 - a], [b, a, 1 - b])
    np.testing.assert_allclose(errors, errors[0], rtol=1e-10, atol=1e-300)


@seeded
@given(st.integers(6, 400), rates, rates, st.sampled_from([None, 0.1, 2]))
def test_ratio_falls_and_regret_is_convex(size, a, b, sd):
    m = np.arange(0, size + 1, 2)
    assert np.diff(exact.marginal_ratio(size, m[:-1], a, b, sd=sd)).max() < 1e-12
    assert np.diff(exact.regret(size, m, a, b, sd=sd), 2).min() > -1e-11


def test_arguments_broadcast_and_take_written_numbers():
    assert exact.regret(100, [[0], [10]], 0.1, np.array([0.2, 0.3, 0.4])).shape == (2, 3)
    assert exact.regret("10k", 20, "4%", "5 %") == exact.regret(10000, 20, 0.04, 0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((100, 21, 0.1, 0.2), "Use 20 or 22"),
        ((100, 102, 0.1, 0.2), "between 0 and the population size"),
        ((100, 20, 4, 0.2), "Did you mean 4%"),
        ((100, 20, np.array([np.nan]), 0.2), "NaN"),
        ((100, 20, True, 0.2), "control"),
        ((np.array(100.5), 20, 0.1, 0.2), "whole number"),
        ((100, [2, 4], [0.1, 0.2, 0.3], 0.2), "broadcast"),
        ((100, 20, [np.zeros((2, 2)), np.zeros((2, 3))], 0.2), "arrays of different shapes"),
        ((100, 20, np.zeros((1,) * 40), 0.2), "40 axes"),
        ((100, 20, np.array([np.finfo(np.longdouble).max]), 0.2), "infinite"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        exact.regret(*arguments)


def test_the_normal_ratio_names_shapes_that_do_not_broadcast():
    with pytest.raises(InputError, match=r"do not broadcast together: \(2,\), \(3,\)"):
        exact.normal_marginal_ratio([1, 2], [1, 2, 3])
