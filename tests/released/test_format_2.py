"""Folders that version 0.2 wrote, with the numbers that it gave on replay and on a top-up.

Version 0.3 wrote `priors`. Together they hold every sampler, stress and kind of design. Nothing in
format_2/ is ever regenerated: if a test here fails, old runs are broken.
"""

import json
import shutil
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import testroll
from released import script
from testroll.runs._old_folders import in_format_1
from testroll.scenario._load import load

FROZEN = Path(__file__).with_name("format_2")
PLAYABLE = ["samplers", "designs", "stresses", "arms", "gaussian", "bayesian", "many", "script"]
PLAYABLE += ["priors"]
# The last digits of an exact value, and so of what is worked out from it, are not frozen.
FROM_EXACT = r"^exact_|^(p_value|detectable|z_score|(normal|control|random)_regret)$"


@pytest.fixture
def old(name, cannot_check, tmp_path, monkeypatch):
    """The run folder, at its default place beside its scenario."""
    if name == "script" and sys.version_info[:2] != (3, 11):
        cannot_check("version 0.2 knew a policy by its bytecode, here that of Python 3.11")
    script.register()
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FROZEN / "data", "data")
    shutil.copy(FROZEN / f"{name}.yaml", tmp_path)
    with tarfile.open(FROZEN / f"{name}.tar.xz") as archive:
        archive.extractall("runs", filter="data")
    (folder,) = (tmp_path / "runs").iterdir()
    return folder


def assert_same(found, expected, **tolerance):
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False, **tolerance)


@pytest.mark.parametrize("name", [*PLAYABLE, "long", "shrunk"])
def test_it_opens(old):
    written = pd.read_csv(old / "summary.csv")
    assert_same(testroll.load_run(old).summary, written)


@pytest.mark.parametrize("name", ["bayesian", "shrunk"])
def test_it_redraws(old, command):
    assert command("report", old)[0] == 0
    population = pd.read_csv(old / "summary.csv")["population"][0]
    assert population in (old / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", PLAYABLE)
def test_it_replays_the_same_episodes(name, old, released_draws):
    for cell, expected in pd.read_csv(FROZEN / "expected" / f"{name}_episodes.csv").groupby("cell"):
        replayed = testroll.load_run(old).episodes(cell).query("episode in @expected.episode")
        replayed = replayed.astype({"rule": object, "decision": object, "tested": float})
        expected = expected.drop(columns="cell").reset_index(drop=True)
        assert_same(replayed.reset_index(drop=True), expected, rtol=1e-9)


@pytest.mark.parametrize("name", [*PLAYABLE, "long"])
def test_it_is_found_and_tops_up_to_the_same_numbers(name, old, released_draws, command):
    expected = pd.read_csv(FROZEN / "expected" / f"{name}_topped_up.csv")
    more = ("--episodes", expected["episodes"].max())
    status, _, errors = command("run", f"{name}.yaml", *more, "--jobs", 1, "--no-report")
    assert (status, "carrying on" in errors) == (0, True), errors
    summary, from_exact = pd.read_csv(old / "summary.csv"), expected.filter(regex=FROM_EXACT)
    assert_same(summary, expected.drop(columns=from_exact.columns), rtol=1e-9)
    assert_same(summary, from_exact, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", ["shrunk"])
def test_a_population_that_was_shrunk_wrongly_is_not_played_again(old, released_draws, command):
    before = {path: path.read_bytes() for path in old.iterdir()}
    top_up = ("run", "shrunk.yaml", "--episodes", 3000, "--no-report")
    for arguments, expected in [
        ((*top_up, "--out", old), 2),
        (("episodes", old, "--out", "e.csv"), 2),
        (top_up, 0),  # in a new folder
    ]:
        status, _, errors = command(*arguments)
        assert (status, "shrank the average gap" in errors) == (expected, True), errors
    assert {path: path.read_bytes() for path in old.iterdir()} == before


@pytest.mark.parametrize("name", ["long"])
@pytest.mark.parametrize(("numpy", "status"), [("2.0.2", 0), ("2.5.0", 2), ("9.9.9", 2)])
def test_a_recorded_version_stands_for_its_probe(old, released_draws, command, numpy, status):
    manifest = json.loads((old / "manifest.json").read_text())
    manifest["stream"]["numpy"] = numpy
    (old / "manifest.json").write_text(json.dumps(manifest))
    found, _, errors = command("run", "long.yaml", "--episodes", 140_001, "--no-report")
    assert (found, f"played with numpy {numpy}" in errors) == (status, bool(status))


def test_blocks_keep_their_sizes(monkeypatch):
    """A cell's largest blocks take too long to play here, so their layout is compared."""
    monkeypatch.chdir(FROZEN)
    frozen = json.loads((FROZEN / "layouts.json").read_text())
    for population, layouts in zip(frozen["populations"], frozen["layouts"], strict=True):
        for rules, by_stream in zip(frozen["rules"], layouts, strict=True):
            if by_stream is None:  # the rules do not apply to this population
                continue
            scenario = load({"populations": [population], "rules": rules})
            for form, (weight, start) in zip(
                (scenario, in_format_1(scenario)), by_stream, strict=True
            ):
                (cell,) = form.cells
                assert cell.weight == pytest.approx(weight, rel=1e-12), (population, rules)
                assert cell.block_start(40) == start
