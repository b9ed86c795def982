"""More arms, other rollouts, early stopping and stresses, against values summed elsewhere."""

import pytest

from reference import DESIGNS, REAL_DATA, needs_real_data
from support import SIGMAS, read
from testroll import design


@pytest.mark.parametrize(("population", "rule", "test_size", "regret", "used", "switch"), DESIGNS)
def test_reference_designs(population, rule, test_size, regret, used, switch, play):
    episodes = 100_000
    row = play([read(population)], [read(rule)], episodes).iloc[0]
    assert row["test_size"] == test_size
    assert abs(row["regret_mean"] - regret) <= SIGMAS * row["regret_se"]
    # No test size can vary by more than half its range.
    assert abs(row["test_size_mean"] - used) <= SIGMAS * test_size / 2 / episodes**0.5
    if switch is None:  # more than two arms in stages
        assert row["verdict"] == "no_exact"
        return
    assert abs(row["switch_rate"] - switch) < SIGMAS * (switch * (1 - switch) / episodes) ** 0.5
    exact = row[["exact_regret", "exact_test_size_mean", "exact_switch_rate"]]
    assert list(exact) == pytest.approx([regret, used, switch], rel=2e-8)
    assert row["verdict"] == "agrees"


@needs_real_data
def test_upworthy_with_four_arms(play):
    archive = {"file": REAL_DATA / "upworthy.csv", "experiment": "clickability_test_id"}
    archive |= {"units": "impressions", "successes": "clicks"}
    summary = play(
        [{"size": 100_000, "arms": 4, "archive": archive}], [{"fixed": 10_000}, "thirds"]
    )
    assert list(summary["exact_regret"]) == pytest.approx([89.537453, 137.055141], rel=1e-8)
    assert set(summary["verdict"]) == {"agrees"}


def test_feit_and_bermans_catalog(play):
    arms = {
        "control": {"mean": 19.39, "prior_sd": 20.97, "sd": 87.69},
        "treatment": {"mean": 29.26, "prior_sd": 13.48, "sd": 179.36},
    }
    population = {"size": 100_000, "outcome": "gaussian", "sd": {}}
    for name, arm in arms.items():
        population[name] = {"normal": {"mean": arm["mean"], "sd": arm["prior_sd"]}}
        population["sd"][name] = arm["sd"]
    row = play([population], [{"feit_berman": arms}]).iloc[0]
    # They print 1,884, and their formula gives 1,884.77.
    assert (row["control_test_size"], row["test_size"]) == (588, 588 + 1885)
    assert row["exact_welfare"] == pytest.approx(3_463_250, abs=5)
    assert row["verdict"] == "agrees"
    planned = design(100_000, {"feit_berman": arms})
    assert planned["prior_regret"].item() == pytest.approx(row["exact_regret"])


@pytest.mark.parametrize(
    ("options", "per_arm"),
    [
        ("baseline: 1%, effect: 1%", 2319),
        ("baseline: 20%, effect: 5%", 1094),
        ("baseline: 4%, lift: 10%", 39_475),
    ],
)
def test_the_usual_two_proportion_size(options, per_arm, play):
    rule = read(f"power: {{{options}}}")
    assert design(10**6, rule)["per_arm"].item() == per_arm
    change = {key: value for key, value in rule["power"].items() if key != "baseline"}
    population = {"size": 10**6, "control": rule["power"]["baseline"], **change}
    summary = play([population], [rule | {"rollout": "significant"}], 1000)
    assert summary["exact_switch_rate"].item() == pytest.approx(0.8, abs=0.012)


def test_boundaries_are_the_published_ones():
    def boundaries(stop):
        rule = {"fixed": 6000, "stop": stop}
        return design(10_000, [rule, {"mmr": {"sd": 1, "max_gap": 1}}])["boundaries"][0]

    assert boundaries("pocock") == pytest.approx([2.413] * 5, abs=5e-4)
    assert boundaries("obrien_fleming")[-1] == pytest.approx(2.040, abs=5e-4)
    three = boundaries({"obrien_fleming": {"looks": 3}})
    assert three == pytest.approx([3.4710914, 2.4544323, 2.0040356], abs=1e-6)


def test_peeking_finds_armitages_false_positives(play):
    equal = {"size": 10_000, "outcome": "gaussian", "sd": 1, "control": 0, "effect": 0}
    summary = play([equal], [{"fixed": 6000, "stop": {"peeking": {"looks": [2, 3, 5, 10, 20]}}}])
    both_sides = list(2 * summary["exact_switch_rate"])
    assert both_sides == pytest.approx([0.083, 0.107, 0.142, 0.193, 0.248], abs=5e-4)
    assert set(summary["verdict"]) == {"agrees"}


def test_rpacts_million_simulated_trials(play):
    population = {"size": 50_000, "control": 0.04, "treatment": 0.044}
    row = play([population], [{"fixed": 20_000, "stop": "obrien_fleming"}], 1).iloc[0]
    assert abs(row["exact_switch_rate"] - 0.2828) < SIGMAS * (0.2828 * 0.7172 / 10**6) ** 0.5
    assert abs(row["exact_test_size_mean"] - 19_059) < SIGMAS * 8000 / 1000
