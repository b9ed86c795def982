"""The fast simulator against a plain one that walks through the units."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import unit_by_unit as plain
from reference import EPISODES
from support import ALPHA, SIGMAS, cell_of, fit_p_value, single_episodes


def unit_by_unit(outcomes, means, test_size, sign, ties, lot):
    arms = len(means[0])
    world = plain.World(outcomes, outcomes, means, lot, sign, ties)
    order = plain.arrival_order(len(means), arms, None)
    return plain.play(world, order, [(test_size // arms,) * arms])


def assert_same_distribution(truth, fast):
    seen = Counter(map(tuple, fast.round(6).T.reshape(fast.shape[2], -1).tolist()))
    assert seen.keys() <= truth.keys()
    observed = np.array([seen[result] for result in truth])
    assert fit_p_value(observed, np.array(list(truth.values())) * observed.sum()) > ALPHA


@pytest.mark.parametrize(
    ("size", "ties", "better", "correlation", "novel_units"),
    [
        (6, "split", "higher", 0, 0),
        (5, "split", "lower", 0, 0),
        (5, "coin", "higher", 0.5, 0),
        (6, "coin", "lower", -0.3, 2),
        (5, "split", "higher", 0, 2),
    ],
)
@pytest.mark.parametrize("blocks", [[0, 1], [7]], ids=["numpy", "tables"])
def test_joint_distribution_of_all_rules(size, ties, better, correlation, novel_units, blocks):
    tests, sign = [0, 2, 4], 1 if better == "higher" else -1
    means = [(0.5, 0.65 if unit < novel_units else 0.3) for unit in range(size)]
    truth = Counter()
    for outcomes in itertools.product([(0, 0), (0, 1), (1, 0), (1, 1)], repeat=size):
        chance = math.prod(
            (c if y0 else 1 - c) * (t if y1 else 1 - t)
            + (1 if y0 == y1 else -1) * correlation * math.sqrt(c * (1 - c) * t * (1 - t))
            for (y0, y1), (c, t) in zip(outcomes, means, strict=True)
        )
        for coin in (0, 1):
            results = [unit_by_unit(outcomes, means, m, sign, ties, coin) for m in tests]
            truth[tuple(np.round(results, 6).ravel())] += chance / 2

    population = {"size": size, "control": 0.5, "treatment": 0.3, "better": better}
    population |= {"correlation": correlation, "novelty": {"share": 0.4, "effect": 0.35}}
    if not novel_units:
        del population["novelty"]
    fast = single_episodes(cell_of(population, [{"fixed": tests}], ties=ties), blocks)
    assert_same_distribution(truth, fast)


@pytest.mark.parametrize(("rates", "sign"), [((0.3, 0.6, 0.6), 1), ((0.5, 0.2, 0.7), -1)])
def test_joint_distribution_of_three_arms_with_ties(rates, sign):
    size, tests, truth = 4, [0, 3], Counter()
    for outcomes in itertools.product(itertools.product((0, 1), repeat=3), repeat=size):
        chance = np.where(outcomes, rates, 1 - np.array(rates)).prod()
        for lot in range(6):
            results = [unit_by_unit(outcomes, [rates] * size, m, sign, "split", lot) for m in tests]
            truth[tuple(round(each, 6) for result in results for each in result)] += chance / 6
    population = {"size": size, "control": rates[0], "treatments": {"b": rates[1], "c": rates[2]}}
    population["better"] = "higher" if sign > 0 else "lower"
    assert_same_distribution(truth, single_episodes(cell_of(population, [{"fixed": tests}]), [7]))


LOGGED = ([0, 0, 0, 0.1, 0.2, 7.3], [0, 0, 0.3, 1.1, 2.5])


def gaussian_unit(rng, state):
    return rng.multivariate_normal(state, [[1, 0.8], [0.8, 4]], 41, method="cholesky")


@pytest.mark.parametrize(
    ("population", "draw_state", "draw_units"),
    [
        (
            {"outcome": "gaussian", "sd": {"control": 1, "treatment": 2}, "correlation": 0.4}
            | {"control": 5, "effect": {"student_t": {"df": 4, "scale": 0.5}}},
            lambda rng: (5, 5 + 0.5 * rng.standard_t(4)),
            gaussian_unit,
        ),
        (
            {"outcome": "poisson", "control": 0.5, "treatment": 0.8},
            lambda rng: (0.5, 0.8),
            lambda rng, state: rng.poisson(state, (41, 2)),
        ),
        (
            {"control": {"beta": [2, 5]}, "treatment": {"beta": [3, 4]}},
            lambda rng: (rng.beta(2, 5), rng.beta(3, 4)),
            lambda rng, state: 1 * (rng.random((41, 2)) < state),
        ),
        (
            {
                "log": {
                    "file": pd.DataFrame({"a": list("ccccccttttt"), "v": LOGGED[0] + LOGGED[1]}),
                    "arm": "a",
                    "value": "v",
                    "control": "c",
                    "treatment": "t",
                }
            },
            lambda rng: tuple(map(np.mean, LOGGED)),
            lambda rng, state: np.column_stack([rng.choice(arm, 41) for arm in LOGGED]),
        ),
    ],
    ids=["gaussian", "poisson", "beta", "log"],
)
def test_other_populations_match_unit_by_unit(population, draw_state, draw_units):
    rng, tests, slow = np.random.default_rng(5), [4, 14], []
    for _ in range(5000):
        state = draw_state(rng)
        outcomes, coin = draw_units(rng, state).tolist(), int(rng.integers(2))
        slow.append([unit_by_unit(outcomes, [state] * 41, m, 1, "split", coin) for m in tests])
    fast = single_episodes(cell_of(population | {"size": 41}, [{"fixed": tests}]), range(6))
    slow, fast = np.reshape(slow, (-1, 8)), fast.T.reshape(-1, 8)
    # Two distributions are equal if all their projections are.
    for direction in [*np.eye(8), *rng.normal(size=(12, 8)) / slow.std(axis=0)]:
        samples = ((each @ direction).round(7) for each in (slow, fast))
        assert stats.ks_2samp(*samples, method="asymp").pvalue > ALPHA / 20


@pytest.mark.parametrize("row", EPISODES)
def test_reference_means_and_standard_deviations(row, play):
    size, test_size, control, treatment, correlation, ties, *expected = row
    population = {"size": size, "control": control, "treatment": treatment}
    population["correlation"] = correlation
    result = play([population], [{"fixed": test_size}], 10**6, ties=ties).iloc[0]
    sample = single_episodes(cell_of(population, [{"fixed": test_size}], ties=ties), [6])[:2, 0]
    for name, values, (mean, sd) in zip(
        ("welfare", "regret"), sample, np.reshape(expected, (2, 2)), strict=True
    ):
        assert result[f"exact_{name}"] == pytest.approx(mean, rel=1e-7)
        assert abs(result[f"{name}_mean"] - mean) < SIGMAS * sd / 1000
        sd_error = sd * math.sqrt((stats.kurtosis(values) + 2) / 4 / 10**6)
        assert abs(result[f"{name}_sd"] - sd) < SIGMAS * sd_error


def test_a_huge_mean_does_not_swallow_the_noise(play):
    population = {"size": 10**12, "outcome": "gaussian", "sd": 1, "control": 1e12, "effect": 0}
    result = play([population], ["thirds"]).iloc[0]
    assert result["verdict"] == "agrees"
    assert abs(result["welfare_sd"] / 1e6 - 1) < SIGMAS / math.sqrt(2 * 20_000)
