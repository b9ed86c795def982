"""Which of several arms is rolled out, at one state and over an archive's subsets."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

from enumeration import FAMILIES, enumerated, figures, total
from reference import REAL_DATA, needs_real_data
from testroll.data._experiments import Experiments
from testroll.exact import _two_arms
from testroll.exact._many_arms._archives import archive_averages
from testroll.exact._many_arms._selection import logged_selection, selection
from testroll.exact._totals import NoExactValueError, Phases, Term
from testroll.populations._archive import PastExperiments

COUNTS = ["bernoulli", "poisson"]


def at_one_state(family, units, means, sds=None, sign=1):
    sds = None if sds is None else np.array(sds, float)[:, None]
    means = np.atleast_2d(np.array(means, float))[..., None]
    chances, tie = selection(Phases(FAMILIES[family], means, sds), np.atleast_1d(units), sign)
    return chances[:, 0], tie[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("family", COUNTS)
@pytest.mark.parametrize(
    ("units", "means"),
    [
        ([0], [[0.1, 0.5, 0.9]]),
        ([1], [[0, 1, 1]]),
        ([4], [[0, 0, 0]]),
        ([6], [[0.2, 0.3, 0.3, 0]]),
        ([3, 0, 5], [[0.1, 0.9, 1], [0.5, 0.5, 0.5], [0.4, 0.2, 0]]),
    ],
)
def test_selection_equals_enumeration(family, units, means, sign):
    totals = [total(family, units, arm) for arm in np.transpose(means)]
    found = at_one_state(family, units, means, sign=sign)
    assert np.hstack(found) == pytest.approx(np.hstack(enumerated(totals, sign)), abs=1e-13)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("family", COUNTS)
@pytest.mark.parametrize(("arms", "units"), [(3, [400]), (4, [700, 300]), (20, [3000])])
def test_a_stride_equals_the_sum_over_every_total(family, arms, units, sign):
    means = np.random.default_rng(arms).normal(0.3, 0.01, (len(units), arms))
    totals = [total(family, units, arm) for arm in means.T]
    mass = np.array([np.pad(each, (0, 3500 - len(each)))[::sign] for each in totals])
    lots, weights = special.roots_sh_legendre(arms)
    beaten = mass.cumsum(axis=1) - lots[:, None, None] * mass
    expected = [weights @ np.delete(beaten, k, 1).prod(axis=1) @ mass[k] for k in range(arms)]
    assert at_one_state(family, units, means, sign=sign)[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("family", COUNTS)
@pytest.mark.parametrize("units", [1, 100, 3000, 10**5, 10**8, 10**12])
def test_two_arms_match_the_angle_integral_far_into_the_tail(family, units, sign):
    rng = np.random.default_rng(units)
    low = 10 ** rng.uniform(-8, 0, 90)
    low[::3] = 1 - low[::3]
    high = low + rng.uniform(0, 14, 90) * np.sqrt((low * (1 - low) + 1 / units) / units)
    state = units, low, high.clip(max=1)
    phases = Phases(FAMILIES[family], np.array([state[1:]]))
    chances, ties = selection(phases, np.array([units]), sign)
    error, tie = _two_arms.error_and_tie(*state, poisson=family == "poisson")
    assert chances[int(sign < 0)] == pytest.approx(error, rel=1e-8, abs=1e-19)
    assert ties == pytest.approx(tie, abs=1e-12)


@pytest.mark.parametrize("sds", [[1, 1, 1], [1e-4, 1, 30], [2] * 20])
def test_gaussian_selection_equals_adaptive_quadrature(sds):
    means, errors = np.linspace(0, 0.6, len(sds)), np.array(sds) / 5

    def wins(z, arm):
        beaten = special.ndtr((means[arm] + z * errors[arm] - means) / errors)
        return np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * np.delete(beaten, arm).prod()

    found, tie = at_one_state("gaussian", 25, -means, sds, sign=-1)
    for arm in (0, 1, 2):
        steps = (means - means[arm] + np.outer([-8, 0, 8], errors)).ravel() / errors[arm]
        expected = integrate.quad(wins, -12, 12, (arm,), points=steps, epsabs=1e-14, limit=200)[0]
        assert found[arm] == pytest.approx(expected, abs=1e-11)
    assert tie == 0


@pytest.mark.parametrize(
    ("size", "units", "means", "sd", "regret", "switch"),
    [
        (80000, 6667, [0.04, 0.042, 0.044, 0.038], None, 127.1727588, 0.9270740153),
        (101, 4, [0.2, 0.3, 0.3], None, 2.316200902, 0.7846965279),
        (5000, 50, [0.01, 0, 0.002, 0.02, 0.011], None, 30.28099198, 0.7839025268),
        (10**9, 10**7, [0.05, 0.0499, 0.0499], None, 25830.3539, 0.2456737515),
        (10000, 300, [1, 1.1, 1.25], 2, 442.9335434, 0.9584187171),
    ],
)
def test_reference_regrets(size, units, means, sd, regret, switch):
    chances, _ = at_one_state("gaussian" if sd else "bernoulli", units, means, sd and [sd] * 3)
    gaps = max(means) - np.array(means)
    assert gaps @ (units + (size - len(means) * units) * chances) == pytest.approx(regret, 1e-9)
    assert 1 - chances[0] == pytest.approx(switch, 1e-9)


def test_selection_past_its_budget_is_refused():
    with pytest.raises(NoExactValueError):
        selection(Phases(FAMILIES["bernoulli"], np.full((1, 20, 10**4), 0.5)), np.array([1000]), 1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("units", [0, 1, 5])
@pytest.mark.parametrize(
    "logs",
    [
        [[0.5, 0.2, 0, 0.3], [0.1, 0.8, 0.1], [0.7, 0, 0, 0, 0, 0, 0, 0.3]],
        [[0, 0, 1], [0, 0, 1], [0.5, 0, 0, 0, 0.5]],
        [[1], [0, 1], [0, 1]],
    ],
)
def test_logged_selection_equals_enumeration(logs, units, sign):
    totals = [np.polynomial.polynomial.polypow(log, units) for log in logs]
    found = logged_selection(
        [Term(sign * (np.arange(len(log)) - 2), np.array(log), units) for log in logs]
    )
    expected = np.hstack(enumerated(totals, sign))
    assert np.append(*found) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("units", [10**4, 10**11])
def test_a_long_yes_or_no_log_is_bernoulli(units):
    rates = 0.3 + np.array([0, 0.4, -0.7, -30]) / units**0.5
    found = logged_selection([Term(np.arange(2), np.array([1 - p, p]), units) for p in rates])
    expected = np.hstack(at_one_state("bernoulli", units, rates))
    assert np.append(*found) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("has_control", [False, True])
@pytest.mark.parametrize(
    ("family", "units", "arms", "sign", "seen"),
    [
        ("bernoulli", 0, 3, 1, 1),
        ("bernoulli", 9, 3, -1, 1),
        ("bernoulli", 10**5, 2, 1, 0.6),
        ("poisson", 900, 3, -1, 0.5),
        ("poisson", 10**11, 3, 1, 1),
        ("gaussian", 0, 2, 1, 1),
        ("gaussian", 40, 3, -1, 1),
    ],
)
def test_an_archive_equals_the_mean_over_its_ordered_subsets(
    family, units, arms, sign, seen, has_control
):
    experiments = [[0.2, 0.2, 0.2], [0.3, 0.1, 0.3, 0.3, 0.301], [0, 0.5, 1, 0.5], [0.1, 0.4, 0.4]]
    expected = []
    for means in map(np.array, experiments):
        orders = itertools.permutations(range(len(means)), arms)
        states = means[[order for order in orders if order[0] == 0 or not has_control]].T
        sds = 1 + states if family == "gaussian" else None
        phases = Phases(FAMILIES[family], seen * states[None], sds)
        chances, ties = selection(phases, np.array([units]), sign)
        each = [figures(*state, sign) for state in zip(states.T, chances.T, ties, strict=True)]
        expected.append(np.mean(each, axis=0))
    means, counts = np.hstack(experiments), np.array([len(each) for each in experiments])
    sds = 1 + means if family == "gaussian" else None
    archive = PastExperiments(Experiments(means, None, counts, has_control, (), sds), arms)
    found = archive_averages(FAMILIES[family], units, archive, sign, seen, gaps_only=False)
    assert np.hstack(found) == pytest.approx(np.mean(expected, axis=0), abs=1e-11)


@needs_real_data
@pytest.mark.parametrize(("units", "regret"), [(2500, 89.537453), (8334, 137.055141)])
def test_upworthy_with_four_arms(units, regret):
    tests = pd.read_csv(REAL_DATA / "upworthy.csv").groupby("clickability_test_id")
    rates = tests.obj.clicks.to_numpy() / tests.obj.impressions.to_numpy()
    rows = [each for each in tests.indices.values() if len(each) >= 4]
    counts = np.array([len(each) for each in rows])
    archive = PastExperiments(Experiments(rates[np.hstack(rows)], None, counts, False, ()), arms=4)
    found = archive_averages(FAMILIES["bernoulli"], units, archive, 1, 1, gaps_only=True)
    loss = units * found.arm_gaps.sum() + (100_000 - 4 * units) * found.rollout_gap
    assert loss == pytest.approx(regret, abs=1e-6)
