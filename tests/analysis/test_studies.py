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
from support import ROOT
from testroll.rules._registry import RULES

DATA = ROOT / "scenarios" / "data"


def test_a_small_validation_holds_and_can_fail(tmp_path, capsys):
    summary = validate_engine.simulate(
        populations=2 * len(validate_engine.KINDS), episodes=4096, seed=1, out=tmp_path
    )
    assert summary["kind"].nunique() == len(validate_engine.KINDS)
    assert validate_engine.assess(summary, seed=1)
    assert "| all |" in capsys.readouterr().out
    assert not validate_engine.assess(summary.assign(z_score=summary["z_score"] * 3), seed=1)
    assert not validate_engine.assess(summary.assign(p_value=1e-9), seed=1)


def test_compare_rules_ranks_every_rule(tmp_path, capsys):
    columns = ["--experiment=campaign", "--units=sent", "--successes=clicks"]
    options = ["--sizes", "50k", "--episodes", "500", "--out", str(tmp_path / "out")]
    assert compare_rules.main([str(DATA / "synthetic_archive.csv"), *columns, *options]) == 0
    lines = capsys.readouterr().out.splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("| ")][1:]
    others = {"power + significant", "keep control"}
    assert {row[1].split("(")[0] for row in rows} == set(RULES) - {"custom", "policy"} | others
    ranked = [row for row in rows if row[0].isdigit()]
    assert [int(row[0]) for row in ranked] == sorted(int(row[0]) for row in ranked)
    ratios = {row[1]: float(row[4]) for row in rows}
    assert 1 <= ratios["bayes"] < 1.02  # the fitted priors come close to the best size
    assert ratios["power"] < ratios["power + significant"] < ratios["keep control"]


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
    monkeypatch.setattr(speed.baselines, "vectorised", lambda *_: 0.0)
    with pytest.raises(RuntimeError, match="does not play the same job"):
        list(speed.kernel(Bench(tmp_path, None)))


def test_synthetic_orders_are_mostly_zero_and_in_cents():
    revenue = synthetic_data.orders(2000, seed=3)["revenue"]
    assert 0.9 < (revenue == 0).mean() < 0.98
    assert (revenue == revenue.round(2)).all()
