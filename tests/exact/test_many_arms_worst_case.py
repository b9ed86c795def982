"""Worst cases and test sizes for more than two arms."""

import math

import numpy as np
import pytest
from scipy import optimize, special

from testroll import InputError, exact
from testroll.exact import States, WorstCase
from testroll.exact._best_sizes import (
    marginal_benefit_per_arm,
    minimax_regret_per_arm,
    minimax_rounds,
    thirds_per_arm,
)
from testroll.exact._charts import LevelStates
from testroll.exact._criteria import regret
from testroll.populations._states import gap_range


@pytest.mark.parametrize(
    ("size", "states", "test_size", "value", "means"),
    [
        (1000, States(arms=3), 63, 43.714327, [0.4386, 0.577, 0.4386]),
        (10000, States(arms=5), 390, 313.919088, [0.5413, 0.6137, 0.5413, 0.5413, 0]),
        (10000, States(arms=3, rates=(0.02, 0.06)), 1371, 45.739945, [0.0473, 0.06, 0.02]),
    ],
)
def test_reference_minimax_sizes(size, states, test_size, value, means):
    assert minimax_regret_per_arm(size, states) * states.arms == test_size
    worst = exact.worst_case(size, test_size, states)
    assert worst.value == pytest.approx(value, abs=1e-6)
    assert worst.means == pytest.approx(means, abs=1e-4)
    assert worst.means[:2] == (worst.control, worst.treatment)


@pytest.mark.parametrize(
    ("arms", "share"),
    {2: 1 / 3, 3: 0.34063, 4: 0.35132, 5: 0.36134, 6: 0.37028, 8: 0.38531, 10: 0.39747}.items(),
)
def test_gaussian_wmb_shares(arms, share):
    rounds = marginal_benefit_per_arm(10**12, States(sd=3, arms=arms))
    assert rounds * arms / 10**12 == pytest.approx(share, abs=5e-6)


def test_wmb_tends_to_a_third_near_equal_means():
    rounds = marginal_benefit_per_arm(10**6, States(sd=1, max_gap=1e-9, arms=7))
    assert rounds == thirds_per_arm(10**6, 7) == math.ceil(10**6 / 21)


@pytest.mark.parametrize("gaps", [{}, {"min_gap": 0.05}, {"max_gap": 0.001}])
def test_the_continuous_ratio_is_within_a_round_of_the_true_one(gaps):
    states = States(sd=1, arms=4, **gaps)
    rounds = marginal_benefit_per_arm(10**5, states)
    before, after = (
        exact.worst_case(10**5, 4 * (rounds + step), states, of="marginal_ratio").value
        for step in (-2, 1)
    )
    assert before > 1 + 1e-7 > after


def test_wmb_of_a_huge_population_is_gaussian_away_from_0_and_1():
    rounds = marginal_benefit_per_arm(10**12, States(rates=(0.3, 0.6), arms=3))
    gaussian = marginal_benefit_per_arm(10**12, States(sd=1, arms=3))
    assert 3 * rounds / 10**12 == pytest.approx(3 * gaussian / 10**12, abs=1e-6)


@pytest.mark.parametrize(
    ("size", "states", "better"),
    [
        (2, States(arms=3), "higher"),
        (22, States(arms=3), "higher"),
        (25, States(arms=4, rates=(0, 0.3)), "higher"),
        (25, States(arms=4, rates=(0, 0.3)), "lower"),
        (19, States(arms=3, rates=(0.1, 0.9), min_gap=0.3, max_gap=0.5), "higher"),
    ],
)
def test_sizes_equal_a_scan_of_every_size(size, states, better):
    sign, tests = 1 if better == "higher" else -1, range(0, size + 1, states.arms)
    regrets = [exact.worst_case(size, test, states, better=better).value for test in tests]
    assert minimax_regret_per_arm(size, states, sign=sign) == np.argmin(regrets)
    ratios = (
        exact.worst_case(size, test, states, of="marginal_ratio", better=better).value
        for test in tests[:-1]
    )
    enough = next((n for n, ratio in enumerate(ratios) if ratio <= 1 + 1e-9), len(tests) - 1)
    assert marginal_benefit_per_arm(size, states, sign=sign) == enough


def test_relative_minimax_equals_a_scan_of_every_size():
    states = States(arms=3, rates=(0.2, 0.7))
    values = [exact.worst_case(30, m, states, of="relative_regret").value for m in range(0, 31, 3)]
    assert minimax_regret_per_arm(30, states, relative=True) == np.argmin(values)


def test_minimax_finds_a_dip_that_a_convex_search_would_pass():
    def dipped(size, rounds, at):
        return regret(size, rounds, at) * (1 if rounds in (3, 4) else 10)

    assert minimax_rounds(dipped, 1000, LevelStates(States(arms=3), 1)) == 4


def test_relative_regret_near_rates_of_zero_is_that_of_a_lot():
    limit = exact.relative_regret(1000, 100, 1e-12, 0, arms=4)
    worst = exact.worst_case(1000, 100, States(arms=4), of="relative_regret")
    assert worst.value == pytest.approx(limit)
    with pytest.raises(InputError, match="3/4 at every test size"):
        minimax_regret_per_arm(1000, States(arms=4), relative=True)


@pytest.mark.parametrize("seed", range(9))
def test_differential_evolution_over_all_the_means_finds_nothing_worse(seed):
    rng = np.random.default_rng(seed)
    of = ("regret", "relative_regret", "marginal_ratio")[seed % 3]
    arms, size = int(rng.integers(3, 6)), int(10 ** rng.uniform(1.5, 5))
    test_size = arms * int((size // arms - 1) * rng.uniform() ** 3)
    is_relative = of == "relative_regret"
    better = "higher" if is_relative else rng.choice(["higher", "lower"])
    rates = tuple(np.sort(rng.uniform(size=2))) if is_relative or seed % 2 else (0, 1)
    width = rates[1] - rates[0]
    narrowing = {"min_gap": 0.05 * width, "max_gap": 0.6 * width, "sd": 0.5}
    chosen = {name: value for name, value in narrowing.items() if rng.uniform() < 0.3}
    states = States(arms=arms, rates=rates, **chosen)
    smallest, largest = gap_range(states)

    def value(means):
        formula, options = getattr(exact, of), {"sd": states.sd, "better": better}
        return formula(size, test_size, means[0], treatments=means[1:], **options)

    def lowered(places):
        places = places.clip(0, 1)  # so that the set's faces are hit exactly
        best = smallest + (width - smallest) * np.sin(places[0] * np.pi / 2) ** 2
        gaps = smallest + (np.minimum(best, largest) - smallest) * places[1:] ** 3
        above = np.vstack([best, best - gaps])
        return -value((rates[0] + above if better == "higher" else rates[1] - above).clip(*rates))

    found = optimize.differential_evolution(
        lowered,
        [(-0.1, 1.1)] * arms,
        seed=seed,
        maxiter=25,
        popsize=8,
        tol=1e-7,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    worst = exact.worst_case(size, test_size, states, of=of, better=better)
    assert worst.value >= -found.fun * (1 - 1e-8)
    assert worst.value == pytest.approx(value(worst.means), 1e-8)
    gaps = np.abs(np.delete(worst.means, 1) - worst.treatment)
    assert smallest - 1e-12 <= gaps.min() <= gaps.max() <= largest + 1e-12
    assert rates[0] - 1e-12 <= min(worst.means) <= max(worst.means) <= rates[1] + 1e-12


def test_a_narrow_slanted_ridge_is_climbed_to_its_end():
    states = States(arms=4, rates=(0.8, 0.97))
    worst = exact.worst_case(13347, 1068, states, of="marginal_ratio", better="lower")
    rivals = np.linspace(0.83, 0.85, 101)
    assert (
        worst.value >= exact.marginal_ratio(13347, 1068, 0.8, rivals, arms=4, better="lower").max()
    )


@pytest.mark.parametrize(("arms", "units"), [(2, 83), (3, 125), (4, 151), (5, 169), (10, 223)])
def test_bechhofer_santner_and_goldsman_table_2_1(arms, units):
    errors = exact.error(arms * np.array([units - 1, units]), 0.2, 0, arms=arms, sd=1)
    assert errors[0] > 0.1 >= errors[1]


@pytest.mark.parametrize(("error", "units"), [(0.1, 150), (0.05, 212)])
def test_sobel_and_huyett(error, units):
    best = special.expit(np.linspace(-2, 2.5, 301))
    errors = exact.error([[4 * (units - 1)], [4 * units]], best, best - 0.1, arms=4).max(axis=1)
    assert errors[0] > error >= errors[1]


def test_a_two_arm_worst_case_lists_its_means():
    assert WorstCase(1, 0.2, 0.3) == WorstCase(1, 0.2, 0.3, (0.2, 0.3))


def test_a_set_names_its_arms():
    described = "all rates of 4 arms from 0 to 1, at most 0.1 behind the best"
    assert str(States(arms="4", max_gap=0.1)) == described


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": 3, "grid": 0.01}, "grid narrows pairs"),
        ({"arms": 3, "kappa": 0.1}, "kappa narrows pairs"),
        ({"arms": 1}, "from 2 to the limit of 20"),
        ({"arms": 21}, "from 2 to the limit of 20"),
        ({"arms": 2.5}, "arms: 2.5 is not a whole number"),
        ({"arms": 3, "sd": 1}, "Add max_gap"),
    ],
)
def test_bad_sets_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        minimax_regret_per_arm(100, States(**options))
