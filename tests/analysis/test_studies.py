import numpy as np
import pandas as pd
import pytest

import check_advice
import compare_rules
import replay_checkpoints
import stress_sequential
import synthetic_data
import validate_engine
from benchmarks import speed
from benchmarks.harness import Bench
from support import ROOT, SIGMAS
from testroll.designs._design import Design
from testroll.designs._stops import Boundaries
from testroll.rules._registry import RULES

DATA = ROOT / "scenarios" / "data"


def test_a_small_validation_holds_and_can_fail(tmp_path, capsys):
    summary = validate_engine.simulate(
        populations=len(validate_engine.KINDS), episodes=4096, seed=1, out=tmp_path
    )
    assert summary["kind"].nunique() == len(validate_engine.KINDS)
    assert validate_engine.assess(summary, seed=1)
    assert "| all |" in capsys.readouterr().out
    assert not validate_engine.assess(summary.assign(z_score=summary["z_score"] * 3), seed=1)
    assert not validate_engine.assess(summary.assign(p_value=1e-9), seed=1)


def test_compare_rules_ranks_every_rule(tmp_path, capsys):
    columns = ["--experiment=campaign", "--units=sent", "--successes=clicks"]
    options = ["--sizes", "50k", "--episodes", "500", "--out", str(tmp_path / "out")]
    options += ["--folds", "2", "--looks", "1"]
    assert compare_rules.main([str(DATA / "synthetic_archive.csv"), *columns, *options]) == 0
    lines = capsys.readouterr().out.splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("| ")][2:]
    others = {"power + significant", "keep control"}
    users_own = {"custom", "policy", "boundaries"}
    assert {row[1].split("(")[0] for row in rows} == set(RULES) - users_own | others
    ranked = [row for row in rows if row[0].isdigit()]
    assert [int(row[0]) for row in ranked] == sorted(int(row[0]) for row in ranked)
    ratios = {row[1]: float(row[4]) for row in rows}
    for fitted in ("bayes", "optimal(looks=1)"):  # which come close to the best size
        assert 1 <= ratios[fitted] < 1.02
    assert ratios["power"] < ratios["power + significant"] < ratios["keep control"]


def test_split_data_show_that_the_advice_holds_and_an_observed_lead_does_not(tmp_path, capsys):
    synthetic_data.archive(300, 0.003, seed=2).to_csv(tmp_path / "tests.csv")
    columns = ["--experiment=campaign", "--units=sent", "--successes=clicks"]
    options = ["--size=8k", "--blocks=2", f"--figure={tmp_path / 'check.png'}"]
    assert check_advice.main([str(tmp_path / "tests.csv"), *columns, *options]) == 0
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[2:8]]
    for claim, tests, claimed, shown, _ in rows:
        mean, error = map(float, shown.split(" ± "))
        assert tests == "150"
        assert (abs(float(claimed) - mean) < SIGMAS * error) == ("observed" not in claim)
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")


def test_a_replay_decides_on_the_first_checkpoint_that_reaches_a_look():
    units = np.array([[100, 100], [300, 300], [900, 900]])
    # The first episode stops at once for the treatment. The second goes on, and control wins.
    events = np.array([[[10, 10], [40, 12]], [[90, 50], [30, 40]], [[0, 0], [900, 900]]])
    design = Design.staged([80, 250], [Boundaries(-2, 2), Boundaries(upper=0)], arms=2)
    regret = replay_checkpoints.regret(design, 5000, units, events, np.array([0.1, 0.01]))
    assert regret == pytest.approx((11 + 4800 * 0.01 + 33 + 4400 * 0.1) / 2)


def test_real_time_costs_nothing_where_arrivals_are_independent(tmp_path, capsys):
    rng, tests, steps = np.random.default_rng(4), 12, 10
    rates = rng.normal(0.1, 0.005, (2, tests, 1))
    units = np.tile(1000 * np.arange(1, steps + 1), tests)
    control, treatment = rng.binomial(1000, rates, (2, tests, steps)).cumsum(axis=-1)
    rows = {"experiment_id": np.repeat(range(tests), steps), "variant_id": 1, "metric_id": 1}
    rows |= dict.fromkeys(("time_since_start", "count_c", "count_t"), units)
    rows |= {"mean_c": control.ravel() / units, "mean_t": treatment.ravel() / units}
    pd.DataFrame(rows).to_csv(tmp_path / "checkpoints.csv")
    assert replay_checkpoints.main([str(tmp_path / "checkpoints.csv"), "--episodes=200"]) == 0
    lines = capsys.readouterr().out.splitlines()[2:]
    assert len(lines) == 3
    for line in lines:
        ratio, error = map(float, line.split("|")[3].split("±"))
        assert abs(ratio - 1) <= SIGMAS * error


def test_the_stress_study_shows_a_delay_wearing_the_lead_down(tmp_path, capsys):
    columns = ["--experiment=campaign", "--units=sent", "--successes=clicks"]
    options = ["--sizes", "200k", "--delays", "0", "0.5", "--episodes", "4k"]
    file, out = str(DATA / "synthetic_archive.csv"), ["--out", str(tmp_path / "archive")]
    assert stress_sequential.main(["archive", file, *columns, *options, *out]) == 0
    prompt, late = (
        float(cell.split()[0]) for cell in capsys.readouterr().out.splitlines()[2].split("|")[2:4]
    )
    assert prompt < 0.9 < late


def test_the_benchmark_refuses_a_baseline_that_plays_another_job(tmp_path, monkeypatch):
    monkeypatch.setattr(speed, "_nanoseconds", lambda *_: 100.0)
    monkeypatch.setattr(speed.baselines, "raw_words", lambda *_: None)
    monkeypatch.setattr(speed.baselines, "vectorised", lambda *_: 0.0)
    with pytest.raises(RuntimeError, match="does not play the same job"):
        list(speed.kernel(Bench(tmp_path, None)))


def test_synthetic_orders_are_mostly_zero_and_in_cents():
    revenue = synthetic_data.orders(2000, seed=3)["revenue"]
    assert 0.9 < (revenue == 0).mean() < 0.98
    assert (revenue == revenue.round(2)).all()
