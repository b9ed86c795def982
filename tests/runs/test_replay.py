import numpy as np
import pandas as pd
import pytest

import testroll
from testroll.rules import _user_rules


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_single_episodes_add_up_to_the_summary(suffix, play, command, tmp_path):
    testroll.register_rule("passing")(lambda size: 10)
    log = {"file": pd.DataFrame({"arm": list("aaabb"), "y": [1, 0, 0, 1, 0]})}
    log |= {"arm": "arm", "value": "y", "control": "a", "treatment": "b"}
    population = {"size": [50, 301], "better": "lower", "log": log}
    rules = ["thirds", {"custom": "passing"}, {"thompson": {"batches": 2}}]
    summary = play([population], rules, 9001, out=tmp_path / "out")
    summary = summary[summary["cell"] == 1].set_index("rule")
    del _user_rules._RULES.registered["passing"]

    assert command("episodes", "out", "--cell", 1, "--out", f"e.{suffix}")[0] == 0
    episodes = getattr(pd, f"read_{suffix}")(tmp_path / f"e.{suffix}")
    assert list(episodes["episode"].unique()) == list(range(9001))
    for rule, rows in episodes.groupby("rule", observed=True):
        regret = rows["regret"]
        quantiles = np.quantile(regret, [0.05, 0.5, 0.95], method="inverted_cdf")
        computed = [rows["welfare"].mean(), rows["welfare"].std(), regret.mean(), regret.sem()]
        computed += [*quantiles, np.quantile(rows["loss"], 0.95, method="inverted_cdf")]
        names = ["welfare_mean", "welfare_sd", "regret_mean", "regret_se"]
        names += ["regret_p05", "regret_p50", "regret_p95", "loss_p95", "error_rate"]
        expected = summary.loc[rule, names].to_numpy(float)
        np.testing.assert_allclose([*computed, rows["error"].mean()], expected, rtol=1e-10)

    wide = episodes.pivot(index="episode", columns="rule", values="regret")
    pairs = testroll.load_run(tmp_path / "out").pairs
    for pair in pairs[pairs["cell"] == 1].itertuples():
        difference = wide[pair.rule_a] - wide[pair.rule_b]
        assert (pair.difference, pair.difference_se) == pytest.approx(
            (difference.mean(), difference.sem())
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--out", "e.csv", "--cell", 1), "from 0 to 0"),
        (("--out", "e.txt"), ".csv or .parquet"),
        (("--out", "out/summary.csv"), "never overwritten"),
        (("--out", "nowhere/e.csv"), "cannot write"),
    ],
)
def test_bad_requests(arguments, message, play, command, tmp_path):
    play([{"size": 10, "control": 0.1, "lift": 1}], ["thirds"], 5, out=tmp_path / "out")
    status, _, errors = command("episodes", "out", *arguments)
    assert (status, message in errors) == (2, True)


def test_a_run_gives_the_commands_episodes_with_a_scripts_policy(play, command, tmp_path):
    testroll.register_policy("halves")(lambda size, units, *_: np.full(units.shape, 0.5))
    rules = ["sequential", {"policy": {"name": "halves", "batches": 2}}]
    play([{"size": [50, 80], "control": 0.2, "lift": 1}], rules, 2500, out=tmp_path / "out")
    assert command("episodes", "out", "--cell", 1, "--out", "e.parquet")[0] == 0
    episodes = testroll.load_run("out").episodes(cell=1)
    pd.testing.assert_frame_equal(episodes, pd.read_parquet("e.parquet"))
    assert len(episodes) == 5000


def test_episodes_that_are_too_many_or_not_the_runs_are_refused(play, tmp_path, monkeypatch):
    play([{"size": 50, "control": 0.2, "lift": 1}], ["thirds", "mmr"], 500, out=tmp_path)
    run = testroll.load_run(tmp_path)
    for cell, message in [(1, "no cell 1"), (0.5, "whole"), (None, "cell")]:
        with pytest.raises(testroll.InputError, match=message):
            run.episodes(cell)
    monkeypatch.setattr("testroll.engine._cell.Cell._rng", lambda *_: np.random.default_rng(1))
    with pytest.raises(testroll.InputError, match="do not add up"):
        run.episodes()
    monkeypatch.setattr("testroll.runs._replay.MOST_ROWS_IN_MEMORY", 999)
    with pytest.raises(testroll.InputError, match=r"1,000 rows.*testroll episodes .* --cell 0"):
        run.episodes()
