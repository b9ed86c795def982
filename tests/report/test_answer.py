import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import testroll
from testroll._format import with_error
from testroll.report._answer import answer, answers_by_part, findings, how_plan_holds_up
from testroll.report._checks import checks, normal_line
from testroll.results._cells import populations
from testroll.results._comparison import Lead

STATE = {"name": "mail", "size": 2000, "control": 0.1, "treatment": 0.15}
EFFECTS = {"name": "mail", "size": 2000, "control": 0.1, "effect": [0.01, 0.05, 0.3]}


def planted(run, **columns):
    """The run's one population, with these columns of its summary replaced."""
    for name, values in columns.items():
        run.summary[name] = values
    return populations(run)[0]


def test_the_answer_gives_the_action_and_its_gain_and_the_evidence_follows(results):
    run = results([STATE], [{"fixed": [1800, 10, 300]}])
    (cells,) = populations(run)
    regret = testroll.exact.regret(2000, 300, 0.1, 0.15)
    assert answer(cells) == (
        "If these are the true means, test 300 of 2,000 units (15%, 150 an arm), following "
        "fixed(300). Expect "
        f"{2000 * 0.05 - regret:.3g} more events than by keeping control, and {regret:.3g} fewer "
        "than with perfect knowledge."
    )
    pair = run.pairs.set_index(["rule_a", "rule_b"]).loc["fixed(10)", "fixed(300)"]
    evidence = next(findings(cells))
    assert f"{with_error(pair.difference, pair.difference_se)} below fixed(10)" in evidence
    assert "Its lead is larger than Monte Carlo error" in evidence


def test_paired_errors_add_over_cells_for_every_rival(results):
    run = results([EFFECTS], [{"fixed": [1800, 10, 300, 100, 900]}], 2000)
    (cells,) = populations(run)
    lead, labels = Lead(cells), cells.grid.labels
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
    run = results([{"size": 10**10, "archive": archive}], [{"fixed": [1400, 1600]}], 20_000)
    lead = Lead(populations(run)[0])
    assert (lead.best, lead.exact_best) == ([0], [1])
    assert not lead.rivals[0].is_beaten


def test_repeating_a_cell_adds_no_precision(results):
    (once,), (thrice,) = (
        populations(results([each], [{"fixed": [10, 300]}], 2000))
        for each in (STATE, STATE | {"treatment": [0.15] * 3})
    )
    assert len(thrice) == 3
    assert thrice.mean_error() == pytest.approx(once.mean_error())
    assert Lead(thrice).rivals[0].error == pytest.approx(Lead(once).rivals[0].error)


@pytest.mark.parametrize(("rules", "is_clear"), [(2, True), (20, False)])
def test_picking_the_best_of_many_needs_a_wider_lead(results, rules, is_clear):
    run = results([STATE], [{"fixed": list(range(10, 10 * rules + 1, 10))}], 1000)
    run.pairs["difference_se"] = 1.0
    cells = planted(run, regret_mean=[10, 12.5] + [50] * (rules - 2), exact_regret=np.nan)
    assert ("larger than Monte Carlo error" in next(findings(cells))) == is_clear
    assert ("within Monte Carlo error" in next(findings(cells))) != is_clear
    assert ("Only more episodes can tell it from fixed(20)" in answer(cells)) != is_clear


def test_a_noisy_third_place_keeps_the_lead_open(results):
    run = results([STATE], [{"fixed": [10, 20, 30]}], 1000)
    run.pairs["difference_se"] = [0.1, 5, 5]
    cells = planted(run, regret_mean=[10, 11, 12], exact_regret=np.nan)
    assert "Its lead over fixed(30) is within Monte Carlo error" in next(findings(cells))


@pytest.mark.parametrize(("episodes", "is_clear"), [(500, False), (500_000, True)])
def test_a_lead_that_one_unseen_wrong_rollout_would_undo_is_not_clear(results, episodes, is_clear):
    run = results([STATE | {"size": 10**6}], [{"fixed": [2000, 4000]}], 100)
    run.pairs["difference_se"] = 0.5
    cells = planted(run, episodes=episodes, regret_mean=[50, 100], exact_regret=np.nan)
    assert bool(Lead(cells).undecided) != is_clear


def test_the_worst_case_must_hold_in_every_cell_of_the_leader(results):
    run = results([EFFECTS], [{"fixed": [10, 20]}], 1000)
    run.pairs["difference_se"] = 0.01
    columns = {"regret_mean": [100, 110, 99, 1, 1, 1], "exact_regret": np.nan}
    assert not Lead(planted(run, **columns, regret_se=0.01), worst_case=True).undecided
    assert Lead(
        planted(run, **columns, regret_se=[0.01, 0.01, 20, 1, 1, 1]), worst_case=True
    ).undecided


def test_the_worst_case_can_have_another_winner(results):
    run = results([EFFECTS], [{"fixed": [10, 20]}], 1000)
    regrets = [1, 8, 1, 8, 20, 9]
    text = answer(planted(run, regret_mean=regrets, exact_regret=regrets))
    assert "following fixed(10). On average over 3 cells" in text
    assert "In the worst case, fixed(20) is safer" in text


def test_exact_values_overrule_the_simulated_order(results):
    run = results([STATE], [{"fixed": [10, 20, 30]}], 1000)
    cells = planted(run, regret_mean=[10, 10.1, 10.2], exact_regret=[10.3, 10.1, 10.2])
    assert "test 20 of" in answer(cells)
    assert "The exact values put fixed(20) first (10.10 against 10.30)" in next(findings(cells))


def test_rules_within_one_percent_are_equally_good_if_the_run_can_tell(results):
    run = results([STATE], [{"fixed": [10, 20, 30]}], 1000)
    regrets = [50, 50.45, 50.55]
    cells = planted(run, episodes=10**6, regret_mean=regrets, exact_regret=regrets)
    assert "The rule fixed(20) does as well, to within 1%." in answer(cells)
    for error, equals, undecided in ((0.01, [1], []), (1.0, [], [1, 2])):
        run.pairs["difference_se"] = error
        lead = Lead(planted(run, exact_regret=np.nan))
        assert (lead.equally_good, lead.undecided) == (equals, undecided)


@pytest.mark.parametrize(
    ("regrets", "words"),
    [
        ([50, 52, 53], "Its lead over fixed(20) is too small to matter: 2 events."),
        ([5, 5.4, 5.9], "over fixed(20) and fixed(30) is too small to matter: up to 0.9 events."),
        ([5, 6.1, 9], None),
    ],
)
def test_a_lead_of_5_percent_or_one_event_is_too_small_to_matter(results, regrets, words):
    run = results([STATE], [{"fixed": [10, 20, 30]}], 100)
    text = answer(planted(run, regret_mean=regrets, exact_regret=regrets))
    assert words in text if words else "matter" not in text


@pytest.mark.parametrize(
    ("yours", "other", "error", "words", "beaten"),
    [
        (9, 10, 0, r"holds up\. Expect 11 more .* No other rule tried does better", "no"),
        (9, 8.6, 0.01, r"holds up\..* gain about 0.4 events on it, which is too little", "no"),
        (9, 7, 0.01, r"can be bettered\..* thirds would gain about 2 events on it\.$", "every"),
        (9, 7, 3, r"holds up\..* Only more episodes can tell whether thirds does", "no"),
        (30, 31, 0, r"does worse than not testing\..* Keeping control loses 20\.", "no"),
    ],
)
def test_a_stress_test_judges_the_plan_and_recommends_no_other(
    results, yours, other, error, words, beaten
):
    population = {"name": "as assumed", "size": 200, "prior": {"mean": 0.1, "typical_lift": 0.2}}
    run = results([population], [{"fixed": 20, "label": "your plan"}, "thirds"], 100)
    run.pairs["difference_se"] = error
    regrets = {"regret_mean": [yours, other], "exact_regret": [yours, np.nan], "episodes": 10**6}
    cells = planted(run, **regrets, control_regret=20.0, random_regret=20.0)
    assert re.match(f"Your plan {words}", answer(cells))
    table = how_plan_holds_up([cells])
    assert table.rows == [["as assumed", str(yours), "20", f"{other} (thirds)"]]
    assert f"beats not testing in {'every' if yours < 20 else 'no'} case" in table.caption
    assert f"enough to matter in {beaten} case" in table.caption


def test_equal_test_sizes_are_not_the_same_design(results):
    rules = [{"fixed": 400, "rollout": "significant"}, {"fixed": 400}, {"fraction": 0.2}]
    (cells,) = populations(results([STATE], rules, 2000))
    lead = Lead(cells)
    assert (lead.best, lead.equally_good) == ([1, 2], [2])
    assert [(rival.rule, rival.is_beaten) for rival in lead.rivals] == [(0, True)]


@pytest.mark.parametrize(
    ("change", "rule", "words"),
    [
        (
            {"better": "lower", "control": 0.2},
            {"fixed": 400},
            r"fewer events are better. Expect \S+ fewer events than by",
        ),
        ({}, {"fixed": 400, "control_share": 0.9}, r"400 of 2,000 units \(20%, 360 on control\)"),
        ({"delay": [0, 300]}, {"fixed": 400}, r"Up to 300 more units join the split"),
        ({"arms": 4}, {"fixed": 400}, r"\(20%, 100 an arm\)"),
        ({}, "sequential", r"stages \(rule sequential\): \d+ of 2,000 .* and 668 at most"),
    ],
)
def test_the_words_fit_the_design(results, change, rule, words):
    assert re.search(words, answer(*populations(results([STATE | change], [rule], 200))))


def test_other_test_sizes_are_judged_by_their_exact_regret(results):
    prior = {"size": 10**5, "outcome": "gaussian", "sd": 1, "control": 0}
    prior["effect"] = {"normal": {"sd": 0.05}}

    def regret(test_size):
        """Feit and Berman's closed form."""
        shrunk = 0.05 / np.sqrt(1 + 4 / test_size / 0.05**2)
        return (10**5 * 0.05 - (10**5 - test_size) * shrunk) / np.sqrt(2 * np.pi)

    text = answer(*populations(results([prior], [{"fixed": 8000}], 100)))
    low, high = map(int, re.search(r"of (\d+) to (\d+) units", text.replace(",", "")).groups())
    assert max(regret(low), regret(high)) <= 1.05 * regret(8000)
    assert min(regret(0.75 * low), regret(1.25 * high)) > 1.05 * regret(8000)
    text = answer(*populations(results([prior], [{"fixed": 200}], 100))).replace(",", "")
    better, loss = map(int, re.search(r"about (\d+) units.*lose only (\d+)", text).groups())
    assert loss == pytest.approx(regret(better), rel=0.01)
    assert loss < 1.01 * min(map(regret, range(1000, 20_000, 100)))


def test_benchmarks_are_shown_and_never_recommended(results):
    (cells,) = populations(results([STATE], ["clairvoyant", {"fixed": [10, 1800]}], 2000))
    assert cells.mean().argmin() == 0
    assert "clairvoyant" not in answer(cells)
    assert any("The benchmark clairvoyant" in finding for finding in findings(cells))


@pytest.mark.parametrize(
    ("population", "rules", "episodes", "words"),
    [
        (
            STATE,
            [{"fixed": 200}, {"fraction": 0.1}],
            500,
            "play the same design, and their",
        ),
        (
            STATE,
            [{"fixed": [200, 2000]}, {"fraction": 0.1}],
            500,
            "same design and share the lowest",
        ),
        (STATE | {"treatment": 0.1}, [{"fixed": [10, 200]}], 500, "every rule's regret is 0"),
        (STATE, ["thirds", "clairvoyant"], 500, "only rule to choose from is thirds"),
        (STATE, ["clairvoyant", "thompson"], 50, "Only benchmarks were run"),
        (STATE | {"control": 0, "treatment": 1}, [{"fixed": [2, 200]}], 1, "too few episodes"),
    ],
)
def test_runs_without_an_ordinary_contest(results, population, rules, episodes, words):
    (cells,) = populations(results([population], rules, episodes))
    text = " ".join([answer(cells), *findings(cells)])
    assert words in text
    assert "nan" not in text


def test_a_value_far_from_the_exact_one_is_not_given_alone(results):
    run = results([STATE], ["thirds"], 500)
    cells = planted(run, regret_mean=5.0, regret_se=0.0, exact_regret=7.0)
    assert "5 ± 0 events simulated, 7 exact" in next(findings(cells))


def test_each_size_gets_its_own_answer(results):
    (cells,) = populations(results([STATE | {"size": [500, 50_000]}], [{"fixed": [100, 2000]}]))
    parts = answers_by_part(cells)
    assert "The best choice changes with size" in answer(cells)
    assert "test 100 of 500 units" in parts["size 500"]
    assert "test 2,000 of 50,000 units" in parts["size 50,000"]


def test_a_sweep_that_changes_the_description_says_so(results):
    (cells,) = populations(results([STATE | {"better": ["higher", "lower"]}], ["thirds"], 100))
    assert cells.description.startswith("In the first cell: ")


def test_a_disagreement_is_in_the_answer(results):
    run = results([STATE], ["thirds", "mmr"], 500)
    assert "do not rely on this" in answer(planted(run, verdict=["agrees", "disagrees"]))


def test_agreement_comes_with_what_could_have_been_detected(results):
    run = results([STATE], [{"fixed": [10, 20, 30]}], 500)
    planted(run, exact_regret=10.0, detectable=[0.1, 0.2, 0.9])
    (check,) = checks(run.summary)
    assert "agrees with the exact engine in all 3 rows" in check.headline
    assert "2% of the regret" in check.detail
    assert "9% in the least sensitive" in check.detail


def test_one_episode_is_not_passed_off_as_agreement(results):
    (check,) = checks(results([STATE], ["thirds"], 1).summary)
    assert "too few episodes" in check.headline


def test_the_normal_formula_is_quoted_where_it_is_furthest_off(results):
    run = results([STATE], [{"fixed": [10, 20]}], 100)
    cells = planted(run, exact_regret=10.0, normal_regret=[10.5, 8.0])
    assert "for fixed(20): 20% below the exact regret" in normal_line(cells)


def test_the_answer_loads_no_plotting_library_and_no_engine():
    code = "import sys, testroll.cli._run_view;"
    code += "assert not {'matplotlib', 'testroll.engine._cell'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
