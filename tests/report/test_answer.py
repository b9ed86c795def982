import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from testroll._format import with_error
from testroll.report._answer import answer, headlines
from testroll.report._checks import checks, normal_line
from testroll.results._cells import populations
from testroll.results._lead import lowest_mean, lowest_worst
from testroll.runs._results import read_results

STATE = {"name": "mail", "size": 2000, "control": 0.1, "treatment": 0.15}
EFFECTS = {"name": "mail", "size": 2000, "control": 0.1, "effect": [0.01, 0.05, 0.3]}


@pytest.fixture
def results(play):
    def results(population, rules, *arguments, **settings):
        summary = play([population], rules, *arguments, **settings)
        return read_results(Path(summary.attrs["folder"]))

    return results


def planted(run, **columns):
    """The run's one population, with these columns of its summary replaced."""
    for name, values in columns.items():
        run.summary[name] = values
    return populations(run)[0]


def test_the_headline_names_the_winner_its_lead_and_its_test(results):
    run = results(STATE, [{"fixed": [1800, 10, 300]}])
    pair = run.pairs.set_index(["rule_a", "rule_b"]).loc["fixed(10)", "fixed(300)"]
    (headline,) = headlines(run)
    assert headline.startswith("mail: fixed(300) has the lowest mean regret at the one state tried")
    assert f"{with_error(pair.difference, pair.difference_se)} below fixed(10)" in headline
    assert "a lead larger than Monte Carlo error" in headline
    assert "tests 300 of the 2,000 units" in headline


def test_paired_errors_add_over_cells_for_every_rival(results):
    run = results(EFFECTS, [{"fixed": [1800, 10, 300, 100, 900]}], 2000)
    (cells,) = populations(run)
    lead, labels = lowest_mean(cells), cells.grid.labels
    assert len(lead.rivals) == 4
    for rival in lead.rivals:
        names = [labels[lead.best[0]], labels[rival.rule]]
        rows = run.pairs[run.pairs.rule_a.isin(names) & run.pairs.rule_b.isin(names)]
        assert rival.margin == pytest.approx(abs(rows.difference.mean()))
        assert rival.error == pytest.approx(np.sqrt((rows.difference_se**2).sum()) / 3)


def test_unseen_wrong_rollouts_count_where_the_arms_are_equal_on_average(results):
    # Either arm can be the better. The smaller test is worse, but only through rare errors.
    file = pd.DataFrame({"test": ["x", "x"], "sent": [10, 10], "won": [1, 2]})
    archive = {"file": file, "experiment": "test", "units": "sent", "successes": "won"}
    run = results({"size": 10**10, "archive": archive}, [{"fixed": [1400, 1600]}], 20_000)
    lead = lowest_mean(populations(run)[0])
    assert (lead.best, lead.exact_best) == ([0], [1])
    assert not lead.rivals[0].is_beaten


def test_repeating_a_cell_adds_no_precision(results):
    (once,), (thrice,) = (
        populations(results(each, [{"fixed": [10, 300]}], 2000))
        for each in (STATE, STATE | {"treatment": [0.15] * 3})
    )
    assert len(thrice) == 3
    assert thrice.mean_error() == pytest.approx(once.mean_error())
    assert lowest_mean(thrice).rivals[0].error == pytest.approx(lowest_mean(once).rivals[0].error)


@pytest.mark.parametrize(("rules", "is_clear"), [(2, True), (20, False)])
def test_picking_the_best_of_many_needs_a_wider_lead(results, rules, is_clear):
    run = results(STATE, [{"fixed": list(range(10, 10 * rules + 1, 10))}], 1000)
    run.pairs["difference_se"] = 1.0
    cells = planted(run, regret_mean=[10, 12.5] + [50] * (rules - 2), exact_regret=np.nan)
    result = answer(cells)
    assert ("larger than Monte Carlo error" in result.headline) == is_clear
    assert ("within Monte Carlo error" in result.headline) != is_clear
    assert any("only more episodes" in finding for finding in result.findings) != is_clear


def test_a_noisy_third_place_keeps_the_lead_open(results):
    run = results(STATE, [{"fixed": [10, 20, 30]}], 1000)
    run.pairs["difference_se"] = [0.1, 5, 5]
    cells = planted(run, regret_mean=[10, 11, 12], exact_regret=np.nan)
    assert "its lead over fixed(30) is within Monte Carlo error" in answer(cells).headline


@pytest.mark.parametrize(("episodes", "is_clear"), [(500, False), (500_000, True)])
def test_a_lead_that_one_unseen_wrong_rollout_would_undo_is_not_clear(results, episodes, is_clear):
    run = results(STATE | {"size": 10**6}, [{"fixed": [2000, 4000]}], 100)
    run.pairs["difference_se"] = 0.5
    cells = planted(run, episodes=episodes, regret_mean=[50, 100], exact_regret=np.nan)
    assert lowest_mean(cells).is_settled == is_clear


def test_the_worst_case_must_hold_in_every_cell_of_the_leader(results):
    run = results(EFFECTS, [{"fixed": [10, 20]}], 1000)
    run.pairs["difference_se"] = 0.01
    columns = {"regret_mean": [100, 110, 99, 1, 1, 1], "exact_regret": np.nan}
    assert lowest_worst(planted(run, **columns, regret_se=0.01)).is_settled
    assert not lowest_worst(planted(run, **columns, regret_se=[0.01, 0.01, 20, 1, 1, 1])).is_settled


def test_the_worst_case_can_have_another_winner(results):
    run = results(EFFECTS, [{"fixed": [10, 20]}], 1000)
    regrets = [1, 8, 1, 8, 20, 9]
    headline = answer(planted(run, regret_mean=regrets, exact_regret=regrets)).headline
    assert headline.startswith("fixed(10) has the lowest mean regret over 3 cells")
    assert "fixed(20) has the lowest worst case" in headline


def test_exact_values_overrule_the_simulated_order(results):
    run = results(STATE, [{"fixed": [10, 20, 30]}], 1000)
    cells = planted(run, regret_mean=[10, 10.1, 10.2], exact_regret=[10.3, 10.1, 10.2])
    assert answer(cells).headline.startswith("by the exact values fixed(20) has the lowest")
    assert "fixed(20) tests 20 of" in answer(cells).headline
    cells = planted(run, exact_regret=[10, 10.2, 10.1])
    assert "rank the rules differently" in answer(cells).findings[0]


def test_benchmarks_are_shown_and_never_recommended(results):
    (cells,) = populations(results(STATE, ["clairvoyant", {"fixed": [10, 1800]}], 2000))
    result = answer(cells)
    assert cells.mean().argmin() == 0
    assert "clairvoyant" not in result.headline
    assert any("The benchmark clairvoyant" in finding for finding in result.findings)


@pytest.mark.parametrize(
    ("population", "rules", "episodes", "words"),
    [
        (
            STATE,
            [{"fixed": 200}, {"fraction": 0.1}],
            500,
            "same test size, so they differ by exactly 0",
        ),
        (
            STATE,
            [{"fixed": [200, 2000]}, {"fraction": 0.1}],
            500,
            "same test size, share the lowest",
        ),
        (STATE | {"treatment": 0.1}, [{"fixed": [10, 200]}], 500, "every rule's regret is 0"),
        (STATE, ["thirds", "clairvoyant"], 500, "thirds is the only rule to choose from"),
        (STATE, ["clairvoyant", "thompson"], 50, "only benchmarks were run"),
        (STATE | {"control": 0, "treatment": 1}, [{"fixed": [2, 200]}], 1, "too few episodes"),
    ],
)
def test_runs_without_an_ordinary_contest(results, population, rules, episodes, words):
    (headline,) = headlines(results(population, rules, episodes))
    assert words in headline
    assert "nan" not in headline


def test_a_value_far_from_the_exact_one_is_not_given_alone(results):
    run = results(STATE, ["thirds"], 500)
    cells = planted(run, regret_mean=5.0, regret_se=0.0, exact_regret=7.0)
    assert "5 ± 0 events simulated, 7 exact" in answer(cells).headline


def test_each_size_gets_its_own_answer(results):
    (cells,) = populations(results(STATE | {"size": [500, 50_000]}, [{"fixed": [100, 2000]}]))
    result = answer(cells)
    assert "the best rule changes with size" in result.headline
    assert result.parts["size 500"].startswith("fixed(100) has the lowest")
    assert result.parts["size 50,000"].startswith("fixed(2000) has the lowest")


def test_a_sweep_that_changes_the_description_says_so(results):
    (cells,) = populations(results(STATE | {"better": ["higher", "lower"]}, ["thirds"], 100))
    assert cells.description.startswith("In the first cell: ")


def test_a_disagreement_is_in_the_headline(results):
    run = results(STATE, ["thirds", "mmr"], 500)
    assert "do not rely on this" in answer(planted(run, verdict=["agrees", "disagrees"])).headline


def test_agreement_comes_with_what_could_have_been_detected(results):
    run = results(STATE, [{"fixed": [10, 20, 30]}], 500)
    planted(run, exact_regret=10.0, detectable=[0.1, 0.2, 0.9])
    (check,) = checks(run.summary)
    assert "agrees with the exact engine in all 3 rows" in check.headline
    assert "2% of the regret" in check.detail
    assert "9% in the least sensitive" in check.detail


def test_one_episode_is_not_passed_off_as_agreement(results):
    (check,) = checks(results(STATE, ["thirds"], 1).summary)
    assert "too few episodes" in check.headline


def test_the_normal_formula_is_quoted_where_it_is_furthest_off(results):
    run = results(STATE, [{"fixed": [10, 20]}], 100)
    cells = planted(run, exact_regret=10.0, normal_regret=[10.5, 8.0])
    assert "for fixed(20): 20% below the exact regret" in normal_line(cells)


def test_the_answer_loads_no_plotting_library():
    code = "import sys, testroll.report._answer; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
