"""The tables by cell and of looks, and which cell is the hardest."""

import pandas as pd
import pytest

import testroll
from testroll.report._tables import look_table, tables_by_cell
from testroll.results._cells import populations
from testroll.results._comparison import no_test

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
        [row[3] for row in look_table(looks).rows] for looks in run.details["featured"][0]["looks"]
    )
    assert sequential.index("any lead") == len(sequential) - 1
    assert peeking == ["1.96"] * 3


@pytest.mark.parametrize("control", [{}, {"arm": "arm", "control_arm": "a"}])
def test_an_archives_arms_are_interchangeable_unless_it_names_control(results, control):
    file = pd.DataFrame({"test": "x", "arm": ["a", "b"], "sent": 100, "won": [10, 20]})
    archive = {"file": file, "experiment": "test", "units": "sent", "successes": "won"} | control
    (cells,) = populations(results([{"size": 100, "archive": archive}], ["thirds"], 100))
    assert cells.has_interchangeable_arms == (not control)
