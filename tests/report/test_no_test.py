"""When the answer is not to test, and when that would be hindsight."""

import numpy as np
import pytest
from scipy import stats

from support import ROOT
from testroll.report._answer import answer
from testroll.report._tables import rule_columns
from testroll.results._cells import populations
from testroll.results._comparison import Lead, no_test
from testroll.runs._folder import read_results

REVENUE = {"size": 10**6, "outcome": "gaussian", "sd": 30, "control": 10}
LIKELY_WORSE = REVENUE | {"effect": {"normal": {"mean": -0.1, "sd": 0.05}}}
RATES = {"size": 2000, "control": 0.1}


@pytest.mark.parametrize(
    ("better", "action"), [("higher", "keep control"), ("lower", "give everyone the treatment")]
)
def test_a_prior_that_nearly_settles_it_needs_no_test(results, better, action):
    (cells,) = populations(results([LIKELY_WORSE | {"better": better}], ["thirds"], 100))
    regret = 10**6 * 0.05 * (stats.norm.pdf(2) - 2 * stats.norm.sf(2))
    assert answer(cells).startswith(f"Do not test: {action}. That loses {regret:.0f} outcome units")
    assert rule_columns(cells, no_test(cells))["Exact regret"][-1] == f"{regret:.2f}"


def test_one_of_several_treatments_can_be_the_one_to_ship(results):
    means = {"a": 0, "b": 1, "c": -1}
    priors = {name: {"normal": {"mean": mean, "sd": 0.01}} for name, mean in means.items()}
    population = REVENUE | {"control": 0, "treatments": priors}
    (cells,) = populations(results([population], ["thirds"], 100))
    assert answer(cells).startswith("Do not test: give everyone b.")


@pytest.mark.parametrize(
    ("effect", "opening", "is_hindsight"),
    [
        (-0.05, "If these are the true means, test", True),
        ([-0.05, -0.02], "Test", True),
        ([-0.05, 0], "Test", True),
        ([-0.05, 0.001], "Do not test: keep control", False),
        ([-0.001, 0.05], "Do not test: give everyone the treatment", False),
        ([-0.05, 0.05], "Test", False),
        ([0.02, 0.05], "Test", False),
    ],
)
def test_only_gaps_of_both_signs_can_advise_against_a_test(results, effect, opening, is_hindsight):
    text = answer(*populations(results([RATES | {"effect": effect}], ["thirds"], 100)))
    assert text.startswith(opening)
    assert ("hindsight" in text) == is_hindsight


@pytest.mark.parametrize(
    ("regret", "exact", "beaten"),
    [
        (90, np.nan, "yes"),
        (98, np.nan, "undecided"),
        (101, np.nan, "undecided"),
        (110, np.nan, "no"),
        (110, 98, "yes"),
        (90, 99.5, "no"),
    ],
)
def test_a_rule_must_beat_control_by_one_percent_and_by_its_error(results, regret, exact, beaten):
    run = results([REVENUE | {"size": 100, "effect": {"normal": {"sd": 1}}}], ["thirds"], 100)
    planted = {"regret_mean": regret, "exact_regret": exact, "regret_se": 2.0, "episodes": 10**6}
    for name, value in (planted | {"control_regret": 100.0, "random_regret": 100.0}).items():
        run.summary[name] = value
    (cells,) = populations(run)
    assert no_test(cells).beaten == beaten
    assert ("Do not test" in answer(cells)) == (beaten == "no")
    assert ("Only more episodes" in answer(cells)) == (beaten == "undecided")


def test_a_tie_with_the_best_treatment_is_not_equal_arms(results):
    run = results([RATES | {"treatments": {"a": 0.1, "b": 0.05}}], ["thirds"], 100)
    run.summary["loss_tail_mean"], run.summary["exact_regret"] = 0.0, np.nan
    assert not populations(run)[0].has_no_regret()


def test_an_old_folder_claims_nothing_about_control():
    for cells in populations(read_results(ROOT / "tests" / "runs" / "format_1")):
        sizes, lead = cells["test_size"], Lead(cells)
        twins = [r for r in cells.grid.candidates if (sizes[:, r] == sizes[:, lead.best[0]]).all()]
        assert sorted(lead.best) == twins
        assert "no value for keeping control" in answer(cells)
        assert len(rule_columns(cells, no_test(cells))["Rule"]) == len(cells.grid.labels)
