"""Exact expectations against published figures, closed forms and direct sums."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from reference import REAL_DATA, needs_real_data
from support import SIGMAS, cell_of
from testroll import exact
from testroll.designs._design import plain_design
from testroll.exact._expectation import expect, untested


def at(population, pairs, **how):
    return expect(population, [plain_design(pairs)], **how)[0]


def normal_means(mean, prior_sd, sd):
    prior = {"normal": {"mean": mean, "sd": prior_sd}}
    return {"outcome": "gaussian", "sd": sd, "control": prior, "treatment": prior}


def log(file, *columns):
    keys = ("arm", "value", "control", "treatment")
    return {"log": {"file": REAL_DATA / file, **dict(zip(keys, columns, strict=True))}}


def real(*case):
    return pytest.param(*case, marks=needs_real_data)


CHANCE = {
    "control": {"successes": 303, "units": 2586},
    "treatment": {"successes": 212, "units": 2584},
    "better": "lower",
}
BETA = {"control": {"beta": [2, 38]}, "treatment": {"beta": [2, 38]}}
NOVELTY = {"control": 0.05, "treatment": 0.045, "novelty": {"share": 0.05, "effect": 0.03}}
UPWORTHY = {"file": REAL_DATA / "upworthy.csv", "experiment": "clickability_test_id"}
UPWORTHY |= {"units": "impressions", "successes": "clicks"}
ASOS = {"file": REAL_DATA / "asos.csv", "control": "mean_c", "treatment": "mean_t"}
SPEND = log("hillstrom.csv", "segment", "spend", "No E-Mail", "Mens E-Mail")
ROUNDS = log("cookie_cats.csv", "version", "sum_gamerounds", "gate_30", "gate_40")
FEIT_BERMAN = normal_means(0.68, 0.03, math.sqrt(0.68 * 0.32))


@pytest.mark.parametrize(
    ("population", "size", "column", "expected"),
    [
        (CHANCE, 5170, "regret", {148: "44.69836", 1724: "31.15990", 5170: "90.80079"}),
        (FEIT_BERMAN, 100_000, "welfare", {4568: "69535.9986"}),
        (FEIT_BERMAN, 100_000, "error", {4568: "0.1001259"}),
        (normal_means(0.1, 0.05, 0.1), 1000, "welfare", {200: "122.1293"}),
        (normal_means(0.1, 0.05, 0.1), 1000, "error", {200: "0.06283296"}),
        (BETA, 10_000, "regret", {582: "21.473818"}),
        (
            {"outcome": "poisson", "control": 0.5, "treatment": 0.6},
            999,
            "error",
            {200: "0.17020352"},
        ),
        (NOVELTY, 10_000, "regret", {230: "41.510298", 3334: "29.116946"}),
        real(
            {"archive": UPWORTHY},
            100_000,
            "regret",
            {0: "191.36056", 1058: "79.38856", 10_000: "35.44868", 33_334: "67.90219"},
        ),
        real(
            {"archive": ASOS},
            10**7,
            "regret",
            {22_650: "2364.0393", 10**6: "953.7539", 3_333_334: "1506.8721"},
        ),
        real(SPEND, 6000, "error", {1000: "0.198614", 5000: "0.031064"}),
        real(ROUNDS, 10_002, "error", {10_000: "0.439479"}),
    ],
)
def test_reference_values(population, size, column, expected, play):
    episodes = 4000 if "log" in population else 100_000
    summary = play([population | {"size": size}], [{"fixed": list(expected)}], episodes)
    assert set(summary["verdict"]) == {"agrees"}
    for (_, row), printed in zip(summary.iterrows(), expected.values(), strict=True):
        assert f"{row[f'exact_{column}']:.{len(printed.split('.')[1])}f}" == printed
        value = float(printed)
        if column == "error":
            assert abs(row["error_rate"] - value) < SIGMAS * math.sqrt(
                value * (1 - value) / episodes
            )
        else:
            assert abs(row[f"{column}_mean"] - value) < SIGMAS * row[f"{column}_se"]


@needs_real_data
def test_the_normal_formula_is_off_for_skewed_logs():
    for population, pairs, errors in (
        (SPEND, [500, 2500], [0.2084, 0.0347]),
        (ROUNDS, [5000], [0.3837]),
    ):
        logged = cell_of(population | {"size": 20_000}, ["thirds"]).population
        assert [at(logged, n, normal=True).error for n in pairs] == pytest.approx(errors, abs=5e-5)


@pytest.mark.parametrize("pairs", [1, 1000, 10**7, 10**11])
def test_normal_priors_match_the_closed_form(pairs):
    size, prior_sd, sd = 10**12, 0.3, 2
    population = cell_of(normal_means(5, prior_sd, sd) | {"size": size}, ["thirds"]).population
    expected, ratio = at(population, pairs), sd**2 / pairs / prior_sd**2
    unit_risk = -prior_sd / math.sqrt(math.pi) * math.expm1(-math.log1p(ratio) / 2)
    assert expected.rollout_risk == pytest.approx((size - 2 * pairs) * unit_risk, rel=1e-6)
    assert expected.error == pytest.approx(math.atan(math.sqrt(ratio)) / math.pi, rel=1e-6)
    assert untested(population).oracle_welfare == pytest.approx(
        size * (5 + prior_sd / math.sqrt(math.pi))
    )


@pytest.mark.parametrize(
    "shapes",
    [
        ((1, 1), (1, 1)),
        ((0.5, 0.5), (0.5, 0.5)),
        ((0.05, 3), (0.2, 40)),
        ((2, 38), (4000, 60_000)),
        ((30, 0.3), (2, 1)),
        ((300, 9000), (380, 9000)),
    ],
    ids=str,
)
@pytest.mark.parametrize("pairs", [1, 30, 20_000])
def test_beta_priors_match_beta_binomial_sums(shapes, pairs):
    size, k = 10**6, np.arange(pairs + 1)
    arms = {"control": {"beta": shapes[0]}, "treatment": {"beta": shapes[1]}}
    population = cell_of(arms | {"size": size}, ["thirds"]).population
    chances = [stats.betabinom(pairs, a, b).pmf(k) for a, b in shapes]
    rolled_out = sum(
        (own * (a + k) / (a + b + pairs)) @ (np.cumsum(other) - other / 2)
        for (a, b), own, other in zip(shapes, chances, chances[::-1], strict=True)
    )
    welfare = pairs * sum(a / (a + b) for a, b in shapes) + (size - 2 * pairs) * rolled_out
    expected = at(population, pairs)
    assert untested(population).oracle_welfare - expected.regret == pytest.approx(welfare, rel=1e-7)
    assert expected.tie == pytest.approx(chances[0] @ chances[1], rel=1e-6)


def test_a_clipped_fat_tailed_effect_matches_adaptive_quadrature():
    effect, size, test_size = stats.t(2.5, scale=0.01), 10_000, 600
    options = {"size": size, "control": 0.02, "effect": {"student_t": {"df": 2.5, "scale": 0.01}}}

    def regret(shift):
        return exact.regret(size, test_size, 0.02, min(max(0.02 + shift, 0), 1))

    inside = integrate.quad(lambda x: regret(x) * effect.pdf(x), -0.02, 0.98, points=[0, 0.1])[0]
    truth = inside + regret(-1) * effect.cdf(-0.02) + regret(1) * effect.sf(0.98)
    population = cell_of(options, ["thirds"]).population
    assert at(population, 300).regret == pytest.approx(truth, rel=1e-7)


def test_each_rules_worst_state_becomes_one_cell(play):
    summary = play([{"size": 1000, "least_favourable": {}}], ["mmr", "thirds", "wmb"], 1000)
    assert summary["cell"].nunique() == 2  # thirds and wmb both fear 0 against 1
    worst = summary.groupby("rule")["exact_regret"].max()
    assert worst.to_dict() == pytest.approx({"mmr": 25.64801006, "thirds": 167, "wmb": 250})


def test_what_has_no_exact_value_says_so(play):
    summary = play([BETA | {"size": 100, "novelty": NOVELTY["novelty"]}], ["thirds"], 1000)
    assert (
        summary[["exact_welfare", "exact_regret", "exact_error", "exact_switch_rate"]]
        .isna()
        .all(axis=None)
    )
    assert list(summary["verdict"]) == ["no_exact"]


@pytest.mark.parametrize("keys", [{}, {"novelty": {"share": 0.2, "effect": 1e-12}}, {"arms": 3}])
def test_exact_values_under_a_fat_tail_are_right_or_blank(play, keys):
    effect = {"student_t": {"df": [1.05, 1.3, 1.301, 1.7], "scale": 0.05}}
    population = {"size": 9000, "outcome": "gaussian", "sd": 1, "control": 1, "effect": effect}
    summary = play([population | keys], ["thirds"], 100)
    assert summary[["exact_regret", "control_regret"]][:2].isna().all(axis=None)
    for df, regret in zip((1.301, 1.7), summary["control_regret"][2:], strict=True):
        # The mean of |t|, of which one treatment gains half. Two gain both halves, less an overlap.
        size = (
            2 * math.sqrt(df / math.pi) * math.gamma((df + 1) / 2) / math.gamma(df / 2) / (df - 1)
        )
        gain = size / 2
        if "arms" in keys:
            gain = size - integrate.quad(lambda x, df=df: stats.t.sf(x, df) ** 2, 0, math.inf)[0]
        assert regret == pytest.approx(9000 * 0.05 * gain, rel=1e-3)
