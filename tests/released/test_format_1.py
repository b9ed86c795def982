"""Folders that the first release wrote, with the numbers that it gave on replay and on a top-up.

The files beside this one are never regenerated.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import testroll


@pytest.fixture(params=["mixed", "bandit"])
def old(request, tmp_path):
    """The run folder, at its default place beside its scenario."""
    shutil.copytree(Path(__file__).with_name(request.param), tmp_path, dirs_exist_ok=True)
    (folder,) = (tmp_path / "runs").iterdir()
    return folder


def scenario_of(folder):
    return folder.name.split("-")[0] + ".yaml"


def test_it_opens_and_redraws(old, command):
    written = pd.read_csv(old / "summary.csv")
    run = testroll.load_run(old)
    pd.testing.assert_frame_equal(run.summary[written.columns], written, check_dtype=False)
    assert command("report", old)[0] == 0
    assert written["population"][0] in (old / "report.html").read_text(encoding="utf-8")


def test_run_finds_it_at_its_default_place(old, command):
    status, _, errors = command("run", scenario_of(old), "--no-report")
    assert (status, "already finished" in errors) == (0, True)
    assert list(old.parent.iterdir()) == [old]


def test_it_replays_the_same_episodes(old, released_draws, command):
    for cell, expected in pd.read_csv(old.parents[1] / "episodes.csv").groupby("cell"):
        assert command("episodes", old, "--cell", cell, "--out", f"{cell}.csv")[0] == 0
        expected = expected.drop(columns="cell").reset_index(drop=True)
        replayed = pd.read_csv(f"{cell}.csv").head(len(expected))[expected.columns]
        pd.testing.assert_frame_equal(replayed, expected, check_dtype=False, rtol=1e-9)


def test_it_tops_up_to_the_same_numbers(old, released_draws, command):
    expected = pd.read_csv("topped_up.csv")
    for episodes in (1500, 9000):
        assert command("run", scenario_of(old), "--episodes", episodes, "--no-report")[0] == 0
    summary = pd.read_csv(old / "summary.csv")[expected.columns]
    pd.testing.assert_frame_equal(summary, expected, check_dtype=False, rtol=1e-7)


@pytest.mark.parametrize("old", ["frame"], indirect=True)
def test_a_run_of_a_whole_dataframe_is_found_topped_up_and_replayed(old, released_draws, command):
    frame = pd.DataFrame({"arm": list("aabb"), "y": [0, 1.5, 2, 0], "other": list("wxyz")})
    log = {"file": frame, "arm": "arm", "value": "y", "control": "a", "treatment": "b"}
    scenario = {"populations": [{"size": 20, "log": log}], "rules": ["thirds"]}
    summary = testroll.run(scenario, episodes=3000, report=False, quiet=True)
    expected = pd.read_csv("topped_up.csv")
    pd.testing.assert_frame_equal(summary[expected.columns], expected, check_dtype=False)
    assert list(old.parent.iterdir()) == [old]
    assert testroll.load_run(old).manifest["format"] == 2
    assert command("episodes", old, "--out", "e.csv")[0] == 0
    assert pd.read_csv("e.csv")["regret"].mean() == pytest.approx(expected["regret_mean"][0])
