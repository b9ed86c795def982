"""With costs, everything goes by net regret."""

import numpy as np
import pandas as pd
import pytest

import testroll
from testroll.cli._run_view import show_run
from testroll.report._answer import answer, findings
from testroll.report._page import draw_figures
from testroll.report._tables import rule_table
from testroll.results._cells import populations
from testroll.results._comparison import no_test

STATE = {"name": "p", "size": 2000, "control": 0.1, "treatment": 0.13}
PRIOR = {"name": "p", "size": 2000, "prior": {"mean": 10, "sd": 10, "typical_lift": 0.1}}
COSTS = {"test": 3, "per_unit": 0.05, "switch": 20}
NEW = ["cost_mean", "net_regret_mean", "exact_net_regret"]


def test_costs_fill_three_last_columns_and_change_no_other(play):
    rules = [{"fixed": [0, 300]}, "sequential", {"thompson": {"batches": 2}}]
    free, priced = (play([STATE | costs], rules, 200) for costs in ({}, {"costs": COSTS}))
    assert list(priced)[-3:] == NEW
    pd.testing.assert_frame_equal(free.drop(columns=NEW), priced.drop(columns=NEW))
    assert free.net_regret_mean[:3].tolist() == free.regret_mean[:3].tolist()
    assert priced.loc[3, NEW].isna().all()
    rows = priced[:3]
    costs = [0, 3, 3] + 0.05 * rows.test_size_mean + 20 * rows.switch_rate
    assert rows.cost_mean.tolist() == pytest.approx(costs.tolist())
    assert rows.net_regret_mean.tolist() == pytest.approx((rows.regret_mean + costs).tolist())
    ships = 1 - rows.exact_error[1]  # the treatment is the better arm
    net = testroll.exact.regret(2000, 300, 0.1, 0.13) + 3 + 0.05 * 300 + 20 * ships
    assert rows.exact_net_regret[:2].tolist() == pytest.approx([30 + 20 / 2, net])


def test_the_standard_errors_bound_those_of_the_episodes(results, command):
    run = results(
        [STATE | {"costs": COSTS}], [{"fixed": 300}, "sequential", {"fraction": 0.15}], 2000
    )
    assert command("episodes", run.folder, "--out", "episodes.csv")[0] == 0
    played = pd.read_csv("episodes.csv")
    shipped = played.decision.map({"control": 0, "tie": 0.5, "treatment": 1})
    played["net"] = played.regret + 3 + 0.05 * played.tested + 20 * shipped
    (cells,) = populations(run)
    net = played.pivot(index="episode", columns="rule", values="net")[cells.grid.labels]
    assert cells.mean() == pytest.approx(net.mean().to_numpy())
    assert (net.sem() <= cells.mean_error()).all()
    paired = (net["fixed(300)"] - net["sequential"]).sem()
    assert paired <= cells.paired_errors(0, 1).item() < 5 * paired
    assert cells.paired_errors(0, 2).item() == 0


def test_a_sweep_of_costs_repeats_its_draws_and_adds_no_precision(results):
    rule = {"optimal": {"prior": PRIOR["prior"]}}
    (cells,) = populations(results([PRIOR | {"costs": {"per_unit": [0.01, 0.2]}}], [rule], 200))
    assert cells["test_size"][0] > cells["test_size"][1] > 0
    assert cells.mean_error() >= cells.errors.mean()
    assert cells.featured["cell"] == 1


def test_the_answer_tables_and_figures_rank_by_net_regret(results, capsys):
    rules = [{"fixed": [100, 500]}, {"thompson": {"batches": 2}}]
    run = results([PRIOR | {"costs": {"per_unit": 0.3, "switch": 10}}], rules, 200)
    (cells,) = populations(run)
    small, large, _ = run.summary.itertuples()
    assert large.exact_regret < small.exact_regret
    gain = small.control_regret - small.exact_net_regret
    assert f"following fixed(100). After costs, expect {gain:.0f} more" in answer(cells)
    assert "no test or rollout to price" in " ".join(findings(cells))
    header, (first, *_), _ = rule_table(cells, no_test(cells))
    row = dict(zip(header, first, strict=True))
    assert (row["Rule"], row["Costs"]) == ("fixed(100)", "35")
    assert float(row["Exact net regret"]) == pytest.approx(small.exact_net_regret, 1e-4)
    show_run(run)
    assert "costs  simulated net  exact net" in capsys.readouterr().out

    figures = draw_figures(run)
    points = figures["1-p-regret"].axes[0].collections[0].get_offsets()
    assert sorted(points[:, 0]) == sorted([small.net_regret_mean, large.net_regret_mean])
    curve = figures["1-p-test-size"].axes[0].lines[0].get_data()
    assert np.interp(500, *curve) == pytest.approx(large.exact_net_regret)


@pytest.mark.parametrize(
    ("switch", "opening"), [(500, "give everyone the treatment"), (10_000, "keep control")]
)
def test_shipping_untested_pays_the_switch(results, switch, opening):
    population = PRIOR | {"prior": PRIOR["prior"] | {"average_lift": 0.2}}
    run = results([population | {"costs": {"switch": switch}}], ["thirds"], 100)
    (cells,), (row,) = populations(run), run.summary.itertuples()
    assert answer(cells).startswith(f"Do not test: {opening}. After costs, that loses")
    shipping = 2 * row.random_regret - row.control_regret + switch
    assert no_test(cells).regret == pytest.approx(min(shipping, row.control_regret))


def test_a_rule_that_does_not_test_is_named_for_what_it_does(results):
    rules = [{"optimal": {"prior": PRIOR["prior"]}, "label": "best"}, "thirds"]
    text = answer(*populations(results([PRIOR | {"costs": {"test": 10**4}}], rules, 100)))
    assert text.startswith("Do not test: keep control.")
    assert "It is what best does" in text
    rules[0] = {"boundaries": {"per_arm": [], "untested": "treatment"}, "label": "ship"}
    text = answer(*populations(results([STATE], rules, 100)))
    assert "test no units, following ship, which ships a treatment. That is hindsight" in text
