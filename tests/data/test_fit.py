"""The prior that `fit` learns, against known priors, direct integration and files people keep."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import integrate, stats

import testroll
from support import SIGMAS, cell_of, read
from testroll.data._experiments import Experiments
from testroll.data._fit import read_history
from testroll.data._layouts import ArchiveFile
from testroll.data._spreads import Likelihoods, Spreads
from testroll.inputs.tables._data_file import DataFiles

CASES = Path(__file__).with_name("cases")
COUNTS = {"experiment": "test", "units": "n", "successes": "events"}
MEANS = {"experiment": "test", "units": "n", "mean": "mean", "sd": "sd"}
CONTROL = {"arm": "arm", "control_arm": "0"}
LOSERS = {"file": CASES / "losers.csv", "control_successes": "a", "treatment_successes": "b"}
LOSERS |= {"control_units": "na", "treatment_units": "nb"}
# Each has a mean of 1, and multiplies a typical effect.
SHAPES = {
    "one value": lambda rng, tests: np.ones(tests),
    "lognormal": lambda rng, tests: rng.lognormal(-0.32, 0.8, tests),
    "two values": lambda rng, tests: rng.choice([1 / 3, 23 / 9], tests, p=[0.7, 0.3]),
}


def true_effects(rng, typical, average, arms):
    """(tests, arms), for each test's own typical effect."""
    effects = typical[:, None] / math.sqrt(2) * rng.normal(size=(len(typical), arms))
    return effects + average * (np.arange(arms) > 0)


def frame_of(**columns):
    test, arm = np.indices(columns["n"].shape)
    named = {"test": test, "arm": arm, **columns}
    return pd.DataFrame({name: np.ravel(values) for name, values in named.items()})


def means_archive(level, tests=300):
    rng = np.random.default_rng(3)
    units = np.full((tests, 2), 10_000)
    means = rng.normal(level + true_effects(rng, np.full(tests, 2.0), -0.5, 2), 60 / 100)
    return {"file": frame_of(n=units, mean=means, sd=0 * means + 60), **MEANS, **CONTROL}


def mean_over(weights):
    return sum(size * weight for size, weight in weights.items())


def test_the_likelihood_is_the_density_with_the_level_integrated_out():
    means, units = np.array([0.3, 0.1, 0.55]), np.array([4e6, 9.0, 50.0])
    past = Experiments(means, units, np.array([3]), True, (), np.ones(3))

    def integrated(spread, average):
        sds, shifted = np.sqrt(1 / units + spread**2), means - [0, average, average]
        return math.log(integrate.quad(lambda m: stats.norm.pdf(shifted, m, sds).prod(), -9, 9)[0])

    spreads = np.array([0.1, 0.4])
    for average in (0, 0.2):
        expected = [integrated(each, average) + math.log(2 * math.pi) for each in spreads]
        assert Likelihoods.of(past, spreads).at(average)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("tests", [12, 100])
def test_the_ranges_hold_the_truth_four_times_in_five(tests):
    rng, typical, average, held = np.random.default_rng(tests), 0.02, -0.005, []
    for _ in range(50):
        for shape in SHAPES.values():
            units = np.repeat(50_000 * rng.lognormal(0, 0.5, tests), 2)
            truth = true_effects(rng, typical * shape(rng, tests), average, 2).ravel()
            means, arms = rng.normal(truth, units**-0.5), np.full(tests, 2)
            fitted = Spreads(Experiments(means, units, arms, True, (), np.ones(2 * tests)))
            ranges = {typical: fitted.typical_effect, average: fitted.average_effect}
            held.append([low < true < high for true, (low, _, high) in ranges.items()])
    for share in np.mean(held, axis=0):
        assert 0.7 <= share <= 0.9


def test_a_fat_tail_and_an_average_lift_are_recovered_from_counts():
    rng, tests, rate = np.random.default_rng(1), 2000, 0.04
    lifts = rng.choice([0.02, 0.15], tests, p=[0.7, 0.3])
    units = np.full((tests, 3), 1_000_000)
    events = rng.binomial(units, rate * (1 + true_effects(rng, lifts, -0.01, 3)))
    fitted = testroll.fit({"file": frame_of(n=units, events=events), **COUNTS, **CONTROL})
    prior = fitted.prior
    assert (fitted.experiments, list(prior)) == (tests, ["mean", "typical_lift", "average_lift"])
    assert prior["mean"] == pytest.approx((events / units).mean())
    assert sum(prior["typical_lift"].values()) == pytest.approx(1)
    tail = sum(weight for lift, weight in prior["typical_lift"].items() if lift > 0.055)
    assert abs(tail - 0.3) < SIGMAS * math.sqrt(0.3 * 0.7 / tests)
    for true, (low, estimate, high) in {
        0.059: fitted.typical_lift,
        -0.01: fitted.average_lift,
    }.items():
        assert abs(estimate - true) < SIGMAS * (high - low) / 2.56 < abs(true) / 3
    assert mean_over(prior["typical_lift"]) == pytest.approx(fitted.typical_lift[1], rel=2e-3)
    assert prior["average_lift"] == pytest.approx(fitted.average_lift[1], rel=1e-3)


@pytest.mark.parametrize(("level", "noun", "scale"), [(-20, "lift", 20), (0, "effect", 1)])
def test_amounts_give_lifts_or_near_a_mean_of_zero_effects(level, noun, scale):
    prior = testroll.fit(means_archive(level)).prior
    assert list(prior) == ["mean", "sd", f"typical_{noun}", f"average_{noun}"]
    assert prior["sd"] == 60
    error = math.hypot(2, 0.85) / math.sqrt(300)
    assert abs(scale * mean_over(prior[f"typical_{noun}"]) - 2) < SIGMAS * error
    assert abs(scale * prior[f"average_{noun}"] + 0.5) < SIGMAS * error


def test_effects_keep_their_size_in_standard_deviations_at_another_level():
    history = read_history(ArchiveFile.parse(LOSERS, DataFiles(CASES)))
    own, moved = history.prior(), history.prior(0.5)
    ratio = math.sqrt(own["mean"] / (1 - own["mean"]))
    assert moved["mean"] == 0.5
    assert moved["average_lift"] == pytest.approx(ratio * own["average_lift"], rel=1e-3)
    lifts = (mean_over(each["typical_lift"]) for each in (*history.prior_range(0.5), moved))
    low, estimate, high = testroll.fit(LOSERS).typical_lift.times(ratio)
    assert list(lifts) == pytest.approx([low, high, estimate], rel=3e-3)


@pytest.mark.parametrize("kind", ["rare events", "amounts"])
def test_identical_arms_seldom_give_a_prior_however_small_they_are(kind):
    rng, archives, signals = np.random.default_rng(2), 100, 0
    for _ in range(archives):
        if kind == "amounts":
            draws = rng.normal(size=(200, 4))
            means, units, sds = draws.mean(axis=1), np.full(200, 4.0), draws.std(axis=1, ddof=1)
        else:
            units = np.round(3 * 1000 ** rng.random(200))
            means, sds = rng.binomial(units.astype(int), 0.01) / units, None
        past = Experiments(means, units, np.full(100, 2), False, (), sds)
        signals += Spreads(past).has_signal
    assert signals / archives < 0.025 + SIGMAS * math.sqrt(0.025 / archives)


def test_a_history_without_signal_says_what_it_could_have_hidden():
    columns = {"experiment": "ad_group", "units": "impressions", "successes": "clicks"}
    fitted = testroll.fit({"file": CASES / "identical_arms.csv", **columns})
    assert (fitted.prior, fitted.typical_lift[:2], fitted.average_lift) == (None, (0, 0), (0, 0, 0))
    assert f"up to {fitted.typical_lift[2]:.0%} could have gone unseen" in fitted.notes[-1]
    # 50 gaps of exactly 0 have the log-likelihood -25 log(1 + n s^2), which falls by 2 at this s.
    units = np.full((50, 2), 10_000)
    level = testroll.fit({"file": frame_of(n=units, events=units // 2), **COUNTS})
    spread = math.sqrt(math.expm1(2 / 25) / 10_000)
    assert level.typical_lift[2] == pytest.approx(math.sqrt(2) * spread, rel=0.01)


def test_challengers_that_usually_lose_give_a_negative_average_lift():
    fitted = testroll.fit(LOSERS | {"shrink": True})
    assert -0.06 < fitted.prior["average_lift"] < -0.05
    assert fitted.typical_lift[2] < 0.03


def test_estimates_give_a_prior_but_cannot_be_replayed():
    lifts = {"file": CASES / "lifts.csv", "estimate": "lift", "se": "se", "relative": True}
    for outcome in ({"rate": "4%"}, {"mean": -20, "sd": 60}):
        fitted = testroll.fit(lifts | outcome)
        assert fitted.typical_lift[1] == pytest.approx(0.029, abs=0.001)
        assert fitted.average_lift[1] == pytest.approx(-0.003, abs=0.001)
    with pytest.raises(testroll.InputError, match="cannot be replayed"):
        cell_of({"size": 100, "archive": lifts | {"rate": "4%"}}, ["thirds"])


def test_one_experiment_gives_no_average():
    frame = pd.DataFrame({"a": [400], "b": [500], "na": 10_000, "nb": 10_000})
    fitted = testroll.fit(LOSERS | {"file": frame})
    assert fitted.prior["average_lift"] == 0
    assert fitted.typical_lift[0] < 100 / 450 < fitted.typical_lift[2]


def test_the_result_is_frozen_and_shows_as_a_table():
    fitted = testroll.fit(LOSERS)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fitted.prior = None
    for shown in (str(fitted), fitted._repr_html_()):
        assert "Fitted to 40 experiments" in shown
        assert f"{fitted.average_lift[0]:.1%} to {fitted.average_lift[2]:.1%}" in shown


@pytest.mark.parametrize(
    ("archive", "message"),
    [
        ("tests.csv", "expected the file and its columns"),
        (
            LOSERS | {"file": pd.DataFrame({"a": [0], "b": 0, "na": 9, "nb": 9})},
            "add experiments in which the outcome varies",
        ),
    ],
)
def test_fit_refuses_what_it_cannot_learn_from(archive, message):
    with pytest.raises(testroll.InputError, match=message):
        testroll.fit(archive)


def fit_command(command, archive):
    keys = {key.replace("_", "-"): value for key, value in archive.items() if key != "file"}
    return command("fit", archive["file"], *(f"--{key}={value}" for key, value in keys.items()))


def test_the_command_prints_the_prior_as_a_third_rule_that_a_scenario_takes(command):
    status, out, _ = fit_command(command, LOSERS)
    rules, prior = yaml.safe_load(out)["rules"], testroll.fit(LOSERS).prior
    assert (status, [next(iter(rule)) for rule in rules]) == (
        0,
        ["feit_berman", "bayes", "optimal"],
    )
    printed = rules[2]["optimal"]["prior"]
    assert printed["mean"] == rules[0]["feit_berman"]["rate"]
    assert printed["typical_lift"] == pytest.approx(prior["typical_lift"], rel=1e-4)
    assert printed["average_lift"] == prior["average_lift"]
    design = cell_of({"size": "1M", "prior": printed}, read(out)["rules"]).rule_designs[2]
    assert design.test_size < 10_000  # since control nearly always wins


def test_the_command_cautions_where_chance_explains_the_gaps(command):
    columns = {"experiment": "ad_group", "units": "impressions", "successes": "clicks"}
    status, out, notes = fit_command(command, {"file": CASES / "identical_arms.csv", **columns})
    assert (status, len(yaml.safe_load(out)["rules"])) == (0, 2)
    assert "caution: these priors may describe noise alone" in notes


def test_large_tests_give_a_prior_though_small_ones_drown_the_moments(command, tmp_path):
    units = np.repeat([[100, 100], [1_000_000, 1_000_000]], [20, 5], axis=0)
    events = np.repeat([[4, 4], [40_000, 44_000]], [20, 5], axis=0)
    frame_of(n=units, events=events).to_csv(tmp_path / "tests.csv")
    status, out, _ = fit_command(command, {"file": "tests.csv", **COUNTS})
    (rule,) = yaml.safe_load(out)["rules"]
    assert status == 0
    assert 0.05 < mean_over(rule["optimal"]["prior"]["typical_lift"]) < 0.2
