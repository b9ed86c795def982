"""How a scenario writes more arms, rollouts, splits, stops and stresses."""

import jsonschema
import pandas as pd
import pytest

import testroll
from support import ROOT, cell_of, read
from testroll import InputError
from testroll.scenario._load import load
from testroll.scenario._schema import schema

STATE = "size: 1000, control: 4%, treatment: 5%"
ARCHIVE = f"file: {ROOT}/scenarios/data/synthetic_archive.csv, experiment: campaign, units: sent, successes: clicks"
LOG = f"file: {ROOT}/scenarios/data/synthetic_orders.csv, arm: offer, value: revenue, control: none, treatment: free shipping"
BETAS = "{posterior: {control: {beta: [1, 1]}, treatment: {beta: [1, 1]}}}"
SCENARIO = """
episodes: 300
populations:
  - size: 1000
    control: 4%
    treatments: {Short: [4.2%, 5%], name: 4.4%, from: 3%, '=Größe': {successes: 5, units: 100}}
rules:
  - fraction: 20%
    control_share: [50%, 70%]
    rollout: [best, {significant: {alpha: [5%, 20%]}}]
  - thirds:
    stop: {peeking: {looks: 3}}
    label: today
"""


def scenario(population, rule="thirds"):
    return load(read(f"populations: [{{{population}}}]\nrules:\n  - {rule}"))


def test_names_stay_as_written_and_lists_sweep(command, tmp_path):
    (tmp_path / "s.yaml").write_text(SCENARIO, encoding="utf-8")
    jsonschema.validate(read(SCENARIO), schema())
    assert "Short mean" in command("check", "s.yaml")[1]
    assert command("run", "s.yaml", "--out", "run", "--no-report")[0] == 0
    summary = testroll.load_run("run").summary
    assert list(summary["treatments_Short"].unique()) == [0.042, 0.05]
    assert list(summary["rule"][[0, 5, 6]]) == [
        "fraction(0.2) + control_share=0.5 + best",
        "fraction(0.2) + control_share=0.7 + significant(alpha=0.2)",
        "today",
    ]
    assert list(summary["control_test_size"][[0, 5, 6]]) == [100, 140, 67]
    assert load(tmp_path / "run" / "scenario.yaml").identity == load("s.yaml").identity
    assert command("episodes", "run", "--out", "e.csv")[0] == 0
    decisions = set(pd.read_csv("e.csv")["decision"])
    assert decisions == {"control", "Short", "name", "from", "'=Größe"}


@pytest.mark.parametrize(
    ("arms", "rule", "units"),
    [
        (4, "thirds", (84,) * 4),
        (3, "fraction: 10%", (33,) * 3),
        (4, "fraction: 1%", (3,) * 4),
        (3, "fixed: 101", (33,) * 3),
        (3, "fixed: 5000", (333,) * 3),
        (2, "{fixed: 10, control_share: 25%}", (3, 7)),
        (3, "{fixed: 99, control_share: 50%}", (50, 24, 24)),
        (2, "{fixed: 2, control_share: 90%, stop: pocock}", (2, 0)),
        # sqrt(1000 * 16 / 8 + 12^2) - 12 = 34.3
        (4, "feit_berman: {prior_sd: 0.05, sd: 0.2}", (34,) * 4),
        # (z(1 - 0.05/4) + z(0.8))^2 * 2 = 19.01; and (z(0.95) + z(0.8))^2 * (1/0.75 + 4/0.25) = 107.2
        (3, "power: {effect: 0.1, sd: 0.1}", (20,) * 3),
        (
            2,
            "{power: {effect: 0.1, sides: 1, sd: {control: 0.1, treatment: 0.2}}, control_share: 75%}",
            (81, 27),
        ),
    ],
)
def test_each_arms_units(arms, rule, units, play):
    population = read(f"{{{STATE}, arms: {arms}}}")
    assert cell_of(population, [read(rule)]).rule_designs[0].units == units
    assert "disagrees" not in set(play([population], [read(rule)], 2000)["verdict"])


@pytest.mark.parametrize(
    ("population", "rule", "note"),
    [
        ("size: 99, control: 4%, treatment: [4%, 5%]", "thirds", "name them under treatments"),
        (f"{STATE}, arms: 3", "fixed: 100", "rounded down to 99"),
        (STATE, "{fixed: 10, control_share: 95%}", "treatments get no unit, so the winner is"),
        (STATE, "power: {effect: 10%, rate: 4%}", "baseline: 0.04, lift: 10%"),
        (STATE, "power: {effect: 1%, rate: 4%}", "write baseline"),
        (f"size: 99, archive: {{{ARCHIVE}}}", "thirds", "add arms: 3"),
        (f"size: 99, archive: {{{ARCHIVE}}}", "{thirds: , stop: pocock}", "control_arm"),
    ],
)
def test_a_likely_misunderstanding_gets_a_note(population, rule, note):
    assert note in " ".join(scenario(population, rule).notes())
    assert scenario(STATE, "power: {baseline: 20%, lift: 90%}").notes() == []


@pytest.mark.parametrize(
    ("population", "rule", "message"),
    [
        (f"{STATE}, arms: 21", "thirds", "arms: must be from 2"),
        ("size: 2, control: 4%, lift: 1%, arms: 3", "thirds", "size: must be at least"),
        ("size: 99, control: 4%, treatments: [4%, 5%]", "thirds", "a name and a mean"),
        ("size: 99, control: 4%, treatments: {Control: 4%}", "thirds", "control is taken"),
        ("size: 99, control: 4%, treatments: {b: 4}", "thirds", r"treatments.b: .*Did you mean 4%"),
        ("size: 99, control: 4%, treatments: {b: 4%}, arms: 3", "thirds", "make 2 arms"),
        (f"{STATE}, arms: 3, correlation: 0.1", "thirds", "correlation: .*two arms"),
        (f"{STATE}, arms: 3", "wmb: {grid: 0.01}", "grid"),
        (f"{STATE}, arms: 3", "mmr: {kappa: 0.1}", "kappa"),
        (f"{STATE}, arms: 3, drift: 10%", "sequential", "dropping some of 3 arms.*drift"),
        (f"{STATE}, seen: 50%", f"{{thirds: , rollout: {BETAS}}}", "Remove seen"),
        (f"{STATE}, outcome: poisson", f"{{thirds: , rollout: {BETAS}}}", "are poisson"),
        (f"{STATE}, outcome: gaussian, sd: 1, seen: 50%", "thirds", "only events"),
        (f"{STATE}, drift: 30", "thirds", "drift: .*Did you mean 30%"),
        (f"{STATE}, drift: -30", "thirds", "above -100%"),
        (f"size: 99, drift: 1%, log: {{{LOG}}}", "thirds", "cannot drift"),
        (f"size: 99, arms: 9, archive: {{{ARCHIVE}}}", "thirds", "no experiment"),
        (STATE, "{thirds: , rollout: signficant}", "Did you mean 'significant'"),
        (STATE, "{thirds: , stop: {peeking: {looks: 1001}}}", "limit of 1,000"),
        (STATE, "{thirds: , stop: pocock, rollout: best}", "rollout: the stop pocock"),
        (STATE, "{sequential: , rollout: significant}", "the stop anscombe"),
        (STATE, "{sequential: , stop: pocock}", "write thirds"),
        (STATE, "{thompson: , control_share: 90%}", "takes no control_share"),
        (STATE, "{thirds: , control_share: 90}", "Did you mean 90%"),
        (STATE, "power: {effect: 5, rate: 0.2}", "no rate here can change by 5"),
        (STATE, "power: {baseline: 80%, lift: 50%}", "no rate here can change by 0.4"),
        (STATE, "power: {rate: 4%, lift: 10%}", "needs baseline"),
    ],
)
def test_what_is_not_built_is_refused_by_name(population, rule, message):
    with pytest.raises(InputError, match=message):
        scenario(population, rule)


def test_an_archive_of_means_is_a_gaussian_backtest(play):
    archive = {"file": ROOT / "tests" / "data" / "cases" / "means.csv", "control": "mean_c"}
    archive |= {"treatment": "mean_t", "control_sd": "sd_c", "treatment_sd": "sd_t"}
    archive |= {"control_units": "n_c", "treatment_units": "n_t"}
    rules = [{"fixed": 1000}, "sequential", {"fixed": 1000, "rollout": "significant"}]
    summary = play([{"size": 10_000, "archive": archive}], [*rules, {"thompson": {"batches": 4}}])
    means, sds = (
        ([12.1, 8.4, 20.3], [14.9, 7, 24]),
        {"sd": [30, 22, 41], "treatment_sd": [33, 21, 45]},
    )
    expected = testroll.exact.regret(10_000, 1000, *means, **sds).mean()
    assert summary["exact_regret"][0] == pytest.approx(expected)
    assert list(summary["verdict"]) == ["agrees"] * 3 + ["no_exact"]


def test_a_searched_state_does_not_decide_the_runs_identity(monkeypatch):
    worst = "size: 1000, least_favourable: {rates: [2%, 6%]}"
    before = scenario(worst, "fixed: 20")
    monkeypatch.setattr("testroll.exact._worst_cases._tidy", lambda mean: float(mean) * (1 - 1e-12))
    after = scenario(worst, "fixed: 20")
    assert after.cells[0].population.states != before.cells[0].population.states
    assert after.identity == before.identity


@pytest.mark.parametrize(("arms", "sd"), [(2, 1e-300), (2, 1e-100), (3, 1e-100), (3, 1e-15)])
def test_a_vanishing_sd_leaks_no_warning(arms, sd, play):
    population = {"size": 100, "outcome": "gaussian", "sd": sd, "control": 0}
    populations = [population | {"treatments": {"b": [0, sd, 1]} | ({"c": 0} if arms > 2 else {})}]
    rules, staged = (
        ["thirds", {"thompson": {"batches": 4}}],
        ["sequential", {"thirds": None, "stop": "pocock"}],
    )
    if sd < 1e-100:
        with pytest.raises(InputError, match="an sd of at least 1e-100"):
            play(populations, staged)
    summary = play(populations, rules + staged * (sd >= 1e-100), 500)
    assert "disagrees" not in set(summary["verdict"])
    assert summary.query("rule == 'thirds'")["exact_regret"].iloc[-1] == pytest.approx(
        17 if arms == 2 else 24
    )


@pytest.mark.parametrize("arms", [2, 3])
def test_an_arm_without_spread_among_named_controls(arms, play):
    rows = {"test": [1] * 3 + [2] * 4, "arm": list("abcdcba"), "n": 50}
    rows |= {"mean": [1, 1, 0.9, 3, 3.1, 3.3, 3.2], "sd": [0, 0, 2, 0, 1, 0.5, 0]}
    archive = {"file": pd.DataFrame(rows), "experiment": "test", "arm": "arm", "control_arm": "a"}
    archive |= {"units": "n", "mean": "mean", "sd": "sd"}
    rules = ["thirds", "sequential"]
    summary = play([{"size": 300, "arms": arms, "archive": archive}], rules)
    assert list(summary["verdict"]) == ["agrees", "agrees" if arms == 2 else "no_exact"]
    assert summary["control"][0] == pytest.approx(2.1)
