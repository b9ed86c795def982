import json

import pandas as pd

SWEEP = {"size": 2000, "control": 0.2, "effect": [0.01, 0.03, 0.1]}


def test_each_cell_stops_once_precise_whatever_the_workers_or_cap(play, tmp_path):
    summary = play([SWEEP], ["thirds", "mmr"], 10**12, precision="1%")
    assert (summary["regret_se"] <= 0.01 * summary["regret_mean"]).all()
    assert (summary["regret_se"] / summary["regret_mean"]).groupby(
        summary["cell"]
    ).max().min() > 0.005
    assert summary["episodes"].nunique() > 1
    play([SWEEP], ["thirds", "mmr"], 9000, precision="1%", out=tmp_path / "out")
    again = play([SWEEP], ["thirds", "mmr"], 10**9, precision="1%", out=tmp_path / "out", jobs=2)
    pd.testing.assert_frame_equal(again, summary, check_exact=True)


def test_an_unseen_wrong_rollout_does_not_stop_a_cell(play, tmp_path):
    # The error is 1.2e-5, yet it makes up most of the regret.
    population = {"size": 10**8, "control": 0.3, "treatment": 0.5}
    row = play([population], [{"fixed": 420}], 4096, precision="1%", out=tmp_path / "out").iloc[0]
    assert row["exact_error"] < 1e-4
    assert row["exact_regret"] > 3 * 42
    assert row["episodes"] == 4096
    assert json.loads((tmp_path / "out" / "details.json").read_text())["capped_cells"] == [0]


def test_zero_regret_stops_at_once(play):
    summary = play(
        [{"size": 100, "control": [0, 0.3], "effect": 0}], ["thirds"], 10**12, precision=1e-6
    )
    assert list(summary["episodes"]) == [1024, 1024]


def test_capped_cells_are_listed(command, tmp_path):
    (tmp_path / "s.yaml").write_text(f"precision: 1%\npopulations: [{SWEEP}]\nrules: [thirds]")
    errors = command("run", "s.yaml", "--episodes", "5k", "--no-report")[2]
    assert "before they reached the precision: 0, 1." in errors
