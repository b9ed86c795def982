import numpy as np
import pandas as pd
import pytest

import testroll
from testroll.rules import _plugins


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_single_episodes_add_up_to_the_summary(suffix, play, command, tmp_path):
    testroll.register_rule("passing")(lambda size: 10)
    log = {"file": pd.DataFrame({"arm": list("aaabb"), "y": [1, 0, 0, 1, 0]})}
    log |= {"arm": "arm", "value": "y", "control": "a", "treatment": "b"}
    population = {"size": [50, 301], "better": "lower", "log": log}
    rules = ["thirds", {"custom": "passing"}, {"thompson": {"batches": 2}}]
    summary = play([population], rules, 9001, out=tmp_path / "out")
    summary = summary[summary["cell"] == 1].set_index("rule")
    del _plugins._RULES.registered["passing"]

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
