"""A program written against each release, whose surface_VERSION.json lists what it offered."""

import inspect
import json
import pkgutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

import testroll
from testroll import exact

HERE = Path(__file__).parent
SURFACES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("surface_*.json"))}
DESIGN_FIELDS = ["rule", "test_size", "per_arm", "worst_regret", "worst_control", "worst_treatment"]


def released(part):
    """The (name, value) pairs under this heading, of every release that has it."""
    return [
        pytest.param(name, value, id=f"{release}-{name}")
        for release, surface in SURFACES.items()
        for name, value in surface.get(part, {}).items()
    ]


@pytest.mark.parametrize(("name", "signature"), released("signatures"))
def test_every_argument_keeps_its_place_and_default(name, signature):
    now = inspect.signature(pkgutil.resolve_name(name)).parameters
    before = set()
    for place, written in enumerate(signature.split()):
        argument, _, default = written.lstrip("*").partition("=")
        before.add(argument)
        assert written.startswith("*") or list(now)[place] == argument
        assert not default or repr(now[argument].default) == default
    assert all(now[added].default is not inspect.Parameter.empty for added in now.keys() - before)


@pytest.mark.parametrize(("name", "flags"), released("flags"))
def test_every_flag_is_offered(name, flags, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    status, out, _ = command(name, "--help")
    assert status == 0
    assert set(flags.split()) <= set(out.split())


def test_every_scenario_key_is_known(command):
    def keys(node, above=""):
        for key, value in enumerate(node) if isinstance(node, list) else node.items():
            if key == "properties":
                for name, below in value.items():
                    yield above + name
                    yield from keys(below, f"{above}{name}.")
            elif isinstance(value, list | dict):
                yield from keys(value, above)

    known = set(keys(json.loads(command("schema")[1])))
    assert {key for surface in SURFACES.values() for key in surface["keys"]} <= known


@pytest.mark.parametrize(("line", "before"), released("json"))
def test_every_json_field_is_printed(line, before, command):
    def fields(node, above=""):
        for each in node if isinstance(node, list) else [node]:
            for name, below in each.items() if isinstance(each, dict) else ():
                yield above + name
                yield from fields(below, f"{above}{name}.")

    assert set(before.split()) <= set(fields(json.loads(command(*line.split(), "--json")[1])))


def test_results_keep_their_attributes(play):
    states = []
    population = {"size": 100, "control": 0.5, "lift": [0]}
    summary = play([population], ["thirds"], 50, formula=lambda *given: states.append(given[2]))
    plan = testroll.plan(2000, rate=0.2, lift=0.2)
    decision = testroll.decide({"A": (20, 100), "B": (31, 100)}, size=2000)
    results = {
        "plan": plan,
        "option": plan.recommended,
        "decision": decision,
        "arm": decision.arms[0],
        "run": testroll.load_run(summary.attrs["folder"]),
        "worst_case": exact.worst_case(100, 10),
        "state": states[0],
    }
    before = SURFACES["surface_0_2"]
    for name, attributes in before["attributes"].items():
        assert set(attributes.split()) <= set(dir(results[name])), name
    assert " ".join(summary.columns).startswith(before["columns"])


def test_a_run_keeps_its_columns_in_order(tmp_path):
    seen = []

    def formula(size, test_size, state):
        names = "control treatment control_sd treatment_sd outcome better novelty_units"
        seen.append([getattr(state, name) for name in [*names.split(), "novelty_effect"]])

    population = {
        "size": 100,
        "control": 0.5,
        "lift": [0],
        "novelty": {"share": 0.1, "effect": 0.2},
    }
    scenario = {"populations": [population], "rules": ["thirds", "mmr"], "episodes": 50}
    summary = testroll.run(scenario, out=tmp_path, formula=formula, report=False, quiet=True)
    before = list(pd.read_csv(HERE / "mixed" / "topped_up.csv").columns)
    before += ["formula_regret", "formula_p_value", "formula_verdict", "formula_z_score"]
    assert list(summary.columns[: len(before)]) == before
    assert seen[0] == [0.5, 0.5, 0.5, 0.5, "bernoulli", "higher", 10, 0.2]
    run = testroll.load_run(summary.attrs["folder"])
    assert list(run.pairs.columns) == ["cell", "rule_a", "rule_b", "difference", "difference_se"]
    (old,) = HERE.glob("mixed/runs/*/manifest.json")
    assert json.loads(old.read_text()).keys() <= run.manifest.keys()
    assert (run.folder, "check" in run.figures()) == (tmp_path, True)


def test_design_keeps_its_rows_and_fields(command):
    rows = json.loads(command("design", 1000, "--json")[1])
    assert [list(row.values())[:2] for row in rows] == [
        *(["mmr", 50], ["wmb", 500], ["wmb(grid=0.01)", 332], ["thirds", 334])
    ]
    testroll.register_rule("released")(lambda size, factor=1: 10 * factor)
    rules = [{"custom": {"name": "released", "factor": 3}}, "power: {effect: 0.1, rate: 0.2}"]
    frame = testroll.design(1000, rules, rates=(0.1, 0.3))
    assert list(rows[0])[:6] == list(frame.columns[:6]) == DESIGN_FIELDS
    assert list(frame["test_size"]) == [30, 504]
    assert {"states", "notes"} <= frame.attrs.keys()


def test_exact_and_fit_keep_their_output(command):
    state = ("--size", 1000, "--test-size", 334, "--control", 0.5, "--treatment", 0.55)
    figures = json.loads(command("exact", *state, "--json")[1])
    assert figures["regret"] == exact.regret(1000, 334, 0.5, 0.55) == pytest.approx(14.34879616)
    names = "error exploration_cost rollout_risk regret relative_regret welfare marginal_ratio"
    assert list(figures)[:7] == names.split()
    worst = exact.worst_case(200, 18, exact.States(grid=0.01))
    assert worst == exact.WorstCase(worst.value, worst.control, worst.treatment)
    columns = ("--experiment", "test", "--units", "sent", "--successes", "clicks")
    fitted = yaml.safe_load(command("fit", HERE / "mixed" / "data" / "arms.csv", *columns)[1])
    assert fitted["rules"][0]["feit_berman"].keys() == {"prior_sd", "rate"}
    assert len(fitted["rules"][1]["bayes"]["beta"]) == 2
    assert issubclass(testroll.InputError, ValueError)
    assert issubclass(testroll.RunError, RuntimeError)
