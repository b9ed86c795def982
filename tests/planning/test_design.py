"""`design` on rules with other rollouts, splits, stops and priors."""

import json

import numpy as np
import pytest

import testroll
from support import read
from testroll import design


@pytest.mark.parametrize(
    "beside", ["rollout: significant", "control_share: 90%", "stop: {anscombe: {looks: 2}}"]
)
def test_a_worst_case_is_reached_and_no_state_tried_is_worse(beside, play):
    rule = read(f"{{fixed: 200, {beside}}}")
    (row,) = design(2000, rule, rates=(0.1, 0.3)).itertuples()
    rates = np.linspace(0.1, 0.3, 7).round(6).tolist()
    worst = {"control": row.worst_control, "treatment": row.worst_treatment}
    populations = [
        each | {"size": 2000} for each in (worst, {"control": rates, "treatment": rates})
    ]
    at_worst, *others = play(populations, [rule], 1)["exact_regret"]
    assert at_worst == pytest.approx(row.worst_regret)
    assert max(others) <= at_worst * (1.01 if row.worst_is_approximate else 1 + 1e-9)
    least_favourable = {"size": 2000, "least_favourable": {"rates": [0.1, 0.3]}}
    assert play([least_favourable], [rule], 1)["exact_regret"].item() == pytest.approx(at_worst)


def test_sequentials_looks_and_worst_case_are_printed(command):
    status, out, _ = command("design", "10k", "--rule", "sequential")
    assert status == 0
    assert ["1", "13", "26", "-3.011", "3.011"] in [line.split() for line in out.splitlines()]
    assert "about 45." in out


def test_stated_boundaries_are_printed_with_the_absent_ones_and_scored(command, play):
    stated = {"per_arm": [50, 150], "lower": [-0.5, None], "upper": [None, 1.5]}
    arguments = "design", 2000, "--rates", 0.1, 0.3, "--rule", json.dumps({"boundaries": stated})
    lines = [line.split() for line in command(*arguments)[1].splitlines()]
    assert ["1", "50", "100", "-0.500", "–"] in lines
    assert ["2", "150", "300", "–", "1.500"] in lines
    (row,) = json.loads(command(*arguments, "--json")[1])
    assert (row["lower"], row["upper"], row["boundaries"]) == ([-0.5, None], [None, 1.5], None)
    rates = [0.1, 0.2, 0.25, 0.3]
    worst = {"control": row["worst_control"], "treatment": row["worst_treatment"]}
    cases = [each | {"size": 2000} for each in (worst, {"control": rates, "treatment": rates})]
    at_worst, *others = play(cases, [{"boundaries": stated}], 1)["exact_regret"]
    assert max(others) <= 1.01 * at_worst
    assert at_worst == pytest.approx(row["worst_regret"])


def test_optimal_is_printed_even_where_it_is_no_test(command):
    prior = "prior: {mean: 4%, typical_lift: 1%, average_lift: -20%}"
    out = command("design", 1000, "--rates", 0.02, 0.06, "--rule", f"optimal: {{{prior}}}")[1]
    assert "runs no test, and gives everyone control" in " ".join(out.split())
    (row,) = design(1000, f"optimal: {{{prior}}}", rates=(0.02, 0.06)).itertuples()
    assert (row.test_size, row.untested, row.worst_regret) == (0, "control", pytest.approx(40))


def test_a_prior_based_rule_is_scored_under_its_prior_and_not_on_the_wrong_outcome():
    rules = ["bayes: {beta: [2, 38]}", "feit_berman: {prior_sd: 0.05, sd: 0.1}", "thirds"]
    frame = design(10_000, rules)
    n = frame["per_arm"][1]
    kept = (10_000 - 2 * n) * 0.05**2 / np.sqrt(np.pi * (0.05**2 + 0.1**2 / n))
    expected = [21.473818, 10_000 * 0.05 / np.sqrt(np.pi) - kept, np.nan]
    assert list(frame["prior_regret"]) == pytest.approx(expected, nan_ok=True)
    assert list(frame["worst_regret"].isna()) == [False, True, False]


def test_more_arms(command):
    rows = json.loads(command("design", 1000, "--arms", 3, "--json")[1])
    assert [row["rule"] for row in rows] == ["mmr", "wmb", "thirds"]
    assert (rows[0]["test_size"], rows[0]["worst_regret"]) == (63, pytest.approx(43.714327))
    assert sorted(rows[0]["worst_means"]) == pytest.approx([0.4386, 0.4386, 0.577], abs=1e-3)
    testroll.register_rule("ten each")(lambda size, arms: 10 * arms)
    assert design(1000, {"custom": "ten each"}, arms=7)["test_size"].item() == 70


def test_with_more_arms_the_worst_case_depends_on_which_way_is_better(play):
    def worst(rates, better):
        population = {
            "size": 3000,
            "arms": 3,
            "better": better,
            "least_favourable": {"rates": rates},
        }
        return play([population], [{"mmr": {"rates": rates}}], 1).iloc[0]

    lower, mirrored = worst([0.02, 0.2], "lower"), worst([0.8, 0.98], "higher")
    assert lower["test_size"] == mirrored["test_size"]
    assert lower["exact_regret"] == pytest.approx(mirrored["exact_regret"])


def test_a_staged_worst_case_grows_with_the_root_of_the_size():
    assert design(10**12, "sequential")["worst_regret"].item() == pytest.approx(457_000, rel=2e-3)


def test_a_rule_with_an_sd_does_not_change_how_its_neighbours_are_scored():
    mixed = design(1000, ["feit_berman: {prior_sd: 0.1, sd: 1}", "thirds"])
    assert list(mixed["worst_regret"]) == pytest.approx([np.nan, 167], nan_ok=True)
    gaussian = design(1000, ["wmb: {sd: 1}", "mmr: {sd: 1, max_gap: 1}"])
    assert gaussian["worst_regret"][0] == pytest.approx(167)
