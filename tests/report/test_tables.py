"""The tables by cell and of looks, and which cell is the hardest."""

import json

import pandas as pd
import pytest

import testroll
from testroll.report._tables import boundary_table, run_table, tables_by_cell
from testroll.results._cells import populations
from testroll.results._comparison import no_test
from testroll.runs._old_folders import filled_in

RATES = {"size": 2000, "control": 0.1}


def test_a_small_sweep_gets_each_cells_chance_of_shipping_and_regret(results):
    rules = [{"fixed": 1000, "rollout": "significant", "label": "gated"}, {"fixed": 400}]
    (cells,) = populations(results([RATES | {"lift": [-0.2, 0, 0.5]}], rules, 100))
    ships, regret = tables_by_cell(cells, no_test(cells)).values()
    assert ships.header == regret.header == ["Rule", "lift −20%", "lift 0%", "lift 50%"]
    at_no_lift = {row[0]: row[2] for row in ships.rows}
    assert at_no_lift == {"gated": "2.5%", "fixed(400)": "50%"}
    regrets = {name: list(map(float, row)) for name, *row in regret.rows}
    exact = [testroll.exact.regret(2000, 400, 0.1, rate) for rate in (0.08, 0.1, 0.15)]
    assert regrets["fixed(400)"] == pytest.approx(exact, rel=0.005)
    assert regrets["keep control"] == [0, 0, 100]


def test_a_cells_name_changes_no_hyphen_in_swept_text(results):
    run = results([RATES | {"lift": -0.1, "better": ["higher", "lower"]}], ["thirds"], 100)
    run.summary["better"] = ["day -1", "-2"]
    assert populations(run)[0].names() == ["better day -1", "better -2"]


def test_cells_that_are_alike_keep_a_column_each(results):
    (cells,) = populations(results([RATES | {"lift": [0.1, 0.1]}], ["thirds"], 100))
    assert [table.header[1:] for table in tables_by_cell(cells, None).values()] == [
        ["cell 0", "cell 1"]
    ] * 2


@pytest.mark.parametrize(
    ("rules", "hardest"), [(["clairvoyant", {"fixed": 2000}], 1), (["clairvoyant"], 0)]
)
def test_benchmarks_choose_the_hardest_cell_only_when_alone(results, rules, hardest):
    # Testing everyone loses most at the large gap, where a clairvoyant size loses next to nothing.
    run = results([RATES | {"effect": [0.02, 0.8]}], rules, 200)
    assert run.details["featured"][0]["cell"] == hardest


def test_only_a_significance_stop_has_a_boundary_at_its_last_look(results):
    rules = ["sequential", {"fixed": 900, "stop": {"peeking": {"looks": 3}}}]
    run = results([RATES | {"effect": 0.02}], rules, 100)
    sequential, peeking = (
        [row[4] for row in boundary_table(looks).rows]
        for looks in run.details["featured"][0]["looks"]
    )
    assert sequential.index("any lead") == len(sequential) - 1
    assert peeking == ["1.960"] * 3


ONE_SIDED = {"per_arm": [100, 200, 300], "lower": [-0.5, None, None], "upper": [None, 2.5, 1]}
SHOWN = [
    ["1", "100", "200", "-0.500", "–"],
    ["2", "200", "400", "–", "2.500"],
    ["3", "300", "600", "–", "1.000"],
]


def test_both_boundaries_are_shown_and_absent_ones_keep_their_places(results):
    rules = [{"boundaries": ONE_SIDED}, {"boundaries": {"per_arm": [], "untested": "control"}}]
    staged, untested = results([RATES | {"effect": 0.02}], rules, 100).details["featured"][0][
        "looks"
    ]
    assert [row[:5] for row in boundary_table(staged).rows] == SHOWN
    assert untested is None


def test_check_shows_stated_boundaries_and_what_no_test_does(command, tmp_path):
    rules = [{"boundaries": ONE_SIDED}, {"boundaries": {"per_arm": [], "untested": "control"}}]
    scenario = {"populations": [RATES | {"effect": 0.02}], "rules": rules}
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    out = command("check", "s.json")[1]
    assert [row for row in map(str.split, out.splitlines()) if row in SHOWN] == SHOWN
    assert "no test: keeps control" in out


def test_an_old_folders_one_boundary_stands_for_both(results):
    run = results([RATES | {"effect": 0.02}], ["sequential"], 100)
    (now,) = run.details["featured"][0]["looks"]
    old = {"units": now["units"], "boundaries": now["upper"], "stop_rates": now["stop_rates"]}
    run.details["featured"][0]["looks"] = [old]
    del run.details["costs"]
    (read,) = filled_in(run.summary, run.details)[1]["featured"][0]["looks"]
    assert boundary_table(read) == boundary_table(now)


def test_a_notebook_gets_each_populations_rules_in_order(results):
    groups = [RATES | {"name": name, "effect": 0.05} for name in "ab"]
    rows = run_table(results(groups, [{"fixed": [2, 300]}], 100)).rows
    assert [row[0] for row in rows[:4]] == [
        *("a: fixed(300)", "a: fixed(2)", "a: keep control", "b: fixed(300)")
    ]
    assert float(rows[0][-1]) == pytest.approx(testroll.exact.regret(2000, 300, 0.1, 0.15), 1e-4)


@pytest.mark.parametrize("control", [{}, {"arm": "arm", "control_arm": "a"}])
def test_an_archives_arms_are_interchangeable_unless_it_names_control(results, control):
    file = pd.DataFrame({"test": "x", "arm": ["a", "b"], "sent": 100, "won": [10, 20]})
    archive = {"file": file, "experiment": "test", "units": "sent", "successes": "won"} | control
    (cells,) = populations(results([{"size": 100, "archive": archive}], ["thirds"], 100))
    assert cells.has_interchangeable_arms == (not control)


def test_a_caption_speaks_of_between_only_where_there_is_one(command):
    significant = "{fraction: 20%, rollout: significant}"
    assert "Between" not in command("design", 1000, "--arms", 3, "--rule", significant)[1]
    assert command("design", 1000, "--arms", 3, "--rule", "sequential")[1].count("Between") == 2
