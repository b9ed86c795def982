import json
import os
import subprocess
import sys

import pytest

import testroll
from support import ROOT

SCENARIOS = ROOT / "scenarios"
STATE = ("--size", "1k", "--test-size", 334, "--control", "50%", "--treatment", "0,55")


def test_the_demo_reproduces_the_chance_trial(command):
    status, out, _ = command("run", SCENARIOS / "demo.yaml", "--no-report", "--episodes", "100k")
    mmr, thirds = (
        next(s.split() for s in out.splitlines() if s.startswith(f"{name} "))
        for name in ("mmr", "thirds")
    )
    assert status == 0
    assert (mmr[1], mmr[6], mmr[8]) == ("148", "44.698", "agrees")
    assert (thirds[1], float(thirds[6])) == ("1,724", 31.16)
    assert "women's e-mail" in out


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_runs_and_fits_100_columns(path, command):
    for arguments in (("check", path), ("run", path, "--episodes", 2000, "--no-report")):
        status, out, _ = command(*arguments)
        assert status == 0
        assert max(map(len, out.splitlines())) <= 100
    assert "agrees with the exact engine in all" in out


def test_init_then_run_gives_a_report(command, tmp_path):
    assert command("init")[0] == 0
    assert command("init")[0] == 2
    status, out, _ = command("run", "scenario.yaml", "--episodes", 1000)
    (folder,) = (tmp_path / "runs").iterdir()
    assert status == 0
    assert "report.html" in out
    assert list((folder / "figures").glob("*regret*.png"))
    command("run", "scenario.yaml", "--episodes", 2000, "--no-report")
    assert not (folder / "report.html").exists()  # it would show the older numbers


def test_a_large_sweep_prints_a_digest_per_rule(command):
    out = command("run", SCENARIOS / "email.yaml", "--episodes", 100, "--no-report")[1]
    assert "regret over 18 cells" in out
    assert sum(line.startswith("thirds") for line in out.splitlines()) == 1


def test_names_stay_text_and_huge_numbers_fit(command, tmp_path):
    names = ["[bold]A[/bold] :smile:", "$5 off $20 <b>", "Größe 日本", "\x1b[2Jx"]
    populations = [{"name": name, "size": "1e12", "control": 0.1, "lift": 1e-5} for name in names]
    rules = [{"fraction": 0.4, "label": "a very long label " * 8}, "thirds"]
    (tmp_path / "s.json").write_text(json.dumps({"populations": populations, "rules": rules}))
    out = command("run", "s.json", "--episodes", 100, "--no-report")[1]
    assert all(name in out for name in names[:3])
    assert "\x1b" not in out
    assert "333,333,333,334" in out
    assert max(map(len, out.splitlines())) <= 100


def test_check_shows_both_means(command, tmp_path):
    text = "populations: [{size: 99, control: 4%, effect: 1%}, {size: 99, control: 4%, lift: 1%}]"
    (tmp_path / "s.yaml").write_text(text + "\nrules: [thirds]")
    rows = [line.split() for line in command("check", "s.yaml")[1].splitlines()]
    assert ["0", "99", "0.04", "0.05"] in rows
    assert ["1", "99", "0.04", "0.0404"] in rows
    assert ["thirds", "34"] in rows


def design(command, *arguments):
    status, out, errors = command("design", *arguments, "--json")
    assert status == 0
    return {row.pop("rule"): row for row in json.loads(out)}, errors


def test_design_scores_the_default_rules_on_the_whole_square(command):
    rows, notes = design(command, "10k")
    assert {rule: row["test_size"] for rule, row in rows.items()} == {
        "mmr": 230,
        "wmb": 5000,
        "wmb(grid=0.01)": 3106,
        "thirds": 3334,
    }
    assert dict(list(rows["thirds"].items())[:5]) == {
        "test_size": 3334,
        "per_arm": 1667,
        "worst_regret": 1667,
        "worst_control": 0,
        "worst_treatment": 1,
    }
    assert "wmb is driven by the boundary" in notes
    assert "grid's coarseness" not in notes
    assert "grid's coarseness" in command("design", "1M")[2]


def test_design_rates_narrow_the_rules_and_the_score(command):
    rows, notes = design(command, 10_000, "--rates", "2%", "6%")
    assert rows["mmr"]["test_size"] == 1278
    assert rows["thirds"]["worst_regret"] == pytest.approx(1667 * 0.04)
    assert "from 0.02 to 0.06" in notes
    rows, notes = design(command, 10_000, "--rates", "0.1%", "0.5%")
    assert list(rows) == ["mmr", "wmb", "thirds"]
    assert "wmb(grid=0.01) is left out" in notes
    rows, _ = design(command, 10_000, "--rule", "mmr: {rates: [2%, 6%]}", "--rule", "thirds")
    assert rows["mmr(rates=[0.02, 0.06])"]["worst_regret"] == pytest.approx(639)


def test_exact_gives_the_figures_and_nulls(command):
    figures = json.loads(command("exact", *STATE, "--json")[1])
    assert figures == pytest.approx(
        {
            "error": 0.1801440288,
            "exploration_cost": 8.35,
            "rollout_risk": 5.99879616,
            "regret": 14.34879616,
            "relative_regret": 14.34879616 / 550,
            "welfare": 535.65120384,
            "marginal_ratio": 0.837153755,
        }
    )
    lower = json.loads(command("exact", *STATE, "--better", "lower", "--sd", 1, "--json")[1])
    assert lower["relative_regret"] is None
    assert lower["welfare"] == pytest.approx(-500 - lower["regret"])
    assert "14.3488" in command("exact", *STATE)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "missing.yaml"), "missing.yaml"),
        (("run", SCENARIOS / "demo.yaml", "--episodes", "many"), "episodes"),
        (("run", SCENARIOS / "demo.yaml", "--jobs", 0), "jobs: must be from 1"),
        (("design", "10.000"), "size"),
        (("design", 100, "--rule", "mnr"), "Did you mean 'mmr'"),
        (("design", 100, "--rule", "wmb: {grid"), "Close each bracket"),
        (("design", 100, "--rates", 2, 6), "Did you mean 2%"),
        (("design", 100, "--rates", "1%", "1.5%", "--rule", "wmb: {grid: 0.01}"), "empty"),
        (("exact", *STATE, "--better", "up"), "higher, lower"),
        (("fit", SCENARIOS / "data" / "synthetic_archive.csv"), "say which columns to read"),
        (("report", "."), "not a run folder"),
    ],
)
def test_bad_input_exits_with_2(arguments, message, command, tmp_path):
    status, out, errors = command(*arguments)
    assert (status, out) == (2, "")
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_as_a_module_with_plain_piped_output():
    def output(*arguments, **environment):
        command = [sys.executable, "-m", "testroll", *arguments]
        return subprocess.check_output(command, env=os.environ | environment, text=True)

    assert output("--version") == f"testroll {testroll.__version__}\n"
    assert "\x1b" not in output("exact", *map(str, STATE), NO_COLOR="1")
    assert json.loads(output("schema"))["required"] == ["populations", "rules"]


def test_a_narrow_terminal_loses_no_name_and_no_digit(command, monkeypatch):
    monkeypatch.setattr("testroll._terminal.WIDTH", 30)
    out = command("design", "1M", "--rule", "fraction: 0.05")[1]
    assert ["fraction(0.05)", "50,000", "25,000"] in [line.split()[:3] for line in out.splitlines()]


@pytest.mark.parametrize("name", ["init", "report", "run", "check", "fit"])
def test_a_name_too_long_for_the_file_system_is_bad_input(command, name):
    assert command(name, "x" * 300)[0] == 2


def test_different_arms_never_look_equal(command, tmp_path):
    state = "size: 100, outcome: gaussian, sd: 1, control: 1000.001, treatment: 1000.004"
    (tmp_path / "s.yaml").write_text(f"populations: [{{{state}}}]\nrules: [thirds]")
    for arguments in (["check"], ["run", "--episodes", 10, "--no-report"]):
        assert "1,000.004" in command(*arguments, "s.yaml")[1]
