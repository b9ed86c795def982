"""What a run folder holds, keeps and refuses."""

import csv
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import testroll
from support import ROOT
from testroll import InputError
from testroll.runs import _folder, _old_folders, _versions
from testroll.runs._checkpoint import open_checkpoint
from testroll.runs._files import whole_file

STATE = {"name": "a", "size": 1001, "control": 0.1, "effect": [0.01, 0.05]}
PRIOR = {"name": "b", "size": 500, "outcome": "gaussian", "sd": 1, "control": 3}
PRIOR |= {"effect": {"normal": {"mean": 0, "sd": 0.2}}}
RULES = ["thirds", {"fixed": [0, 20]}]
OUTPUTS = ("summary.csv", "pairs.csv", "details.json")


def outputs(folder):
    return [(folder / name).read_bytes() for name in OUTPUTS]


def test_workers_do_not_change_a_byte(play, tmp_path):
    for jobs in (1, 2):
        play(
            [STATE, PRIOR],
            [*RULES, {"thompson": {"batches": 2}}],
            70_000,
            out=tmp_path / str(jobs),
            jobs=jobs,
        )
    assert outputs(tmp_path / "1") == outputs(tmp_path / "2")


def test_workers_that_share_the_exact_values_do_not_change_a_byte(play, tmp_path):
    for jobs in (1, 2):
        play(
            [PRIOR | {"size": list(range(100, 120))}],
            RULES,
            100,
            out=tmp_path / str(jobs),
            jobs=jobs,
        )
    assert outputs(tmp_path / "1") == outputs(tmp_path / "2")


def test_a_topped_up_run_equals_a_fresh_one(play, tmp_path):
    for episodes in (1, 700, 4096, 50_000, 150_001):
        play([STATE, PRIOR], RULES, episodes, out=tmp_path / "topped")
    play([STATE, PRIOR], RULES, 150_001, out=tmp_path / "fresh")
    assert outputs(tmp_path / "topped") == outputs(tmp_path / "fresh")


def test_other_populations_leave_a_cell_as_it_was(play):
    alone, second = play([PRIOR], RULES), play([STATE, PRIOR], RULES).tail(3)
    assert list(alone["regret_mean"]) == list(second["regret_mean"])
    assert list(alone["regret_mean"]) != list(play([PRIOR], RULES, seed=1)["regret_mean"])


def test_a_finished_run_is_not_repeated_and_never_shrinks(play, tmp_path, monkeypatch):
    out = tmp_path / "out"
    play([STATE], RULES, 5000, out=out)
    before = outputs(out)
    monkeypatch.delattr("testroll.engine._cell.Cell.tally")
    assert set(play([STATE], RULES, 100, out=out)["episodes"]) == {5000}
    (out / "summary.csv").unlink()
    play([STATE], RULES, 5000, out=out)
    assert outputs(out) == before


def test_what_is_not_this_run_is_never_overwritten(play, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "thesis.tex").write_text("years of work")
    with pytest.raises(InputError, match="not a run's"):
        play([STATE], RULES, out=tmp_path / "mine")
    assert [each.name for each in (tmp_path / "mine").iterdir()] == ["thesis.tex"]
    with pytest.raises(InputError, match="cannot write to"):
        play([STATE], RULES, out=tmp_path / "mine" / "thesis.tex")
    play([STATE], RULES, 10, out=tmp_path / "out")
    with pytest.raises(InputError, match="another run"):
        play([STATE], RULES, 10, out=tmp_path / "out", seed=1)


def test_a_changed_data_file_is_never_mixed_in(play, tmp_path, command):
    data = tmp_path / "past.csv"
    population = {"size": 100, "archive": {"file": data, "control": "a", "treatment": "b"}}
    data.write_text("a,b\n0.1,0.2\n")
    play([population], RULES, 10, out=tmp_path / "out")
    data.write_text("a,b\n0.1,0.3\n")
    with pytest.raises(InputError, match=r"past\.csv has changed"):
        play([population], RULES, 20, out=tmp_path / "out")
    assert "past.csv has changed" in command("episodes", "out", "--out", "e.csv")[2]
    data.unlink()
    assert len(testroll.load_run(tmp_path / "out").summary) == 3


def test_another_random_stream_is_never_mixed_in(play, tmp_path, monkeypatch):
    play([STATE], RULES, 10, out=tmp_path / "out")
    monkeypatch.setattr(np, "__version__", "98.0")  # with the same draws
    play([STATE], RULES, 15, out=tmp_path / "out")
    monkeypatch.setattr(np, "__version__", "99.0")
    monkeypatch.setattr(_versions, "probe", lambda: "other")
    with pytest.raises(InputError, match=r"played with numpy 98.0 \(here: 99.0\)"):
        play([STATE], RULES, 20, out=tmp_path / "out")
    assert set(play([STATE], RULES, 10, out=tmp_path / "out")["episodes"]) == {15}


def run_sql(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return damage


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"not a database" * 100),
        lambda path: path.write_bytes(path.read_bytes()[:5000]),
        run_sql("UPDATE cells SET state = substr(state, 1, 200)"),
        run_sql("UPDATE cells SET state = (SELECT state FROM cells WHERE cell = 0)"),
    ],
)
def test_a_damaged_checkpoint_is_named_and_can_be_replayed(play, tmp_path, damage):
    out = tmp_path / "out"
    play([STATE], RULES, 2000, out=out)
    damage(out / "checkpoint.sqlite")
    with pytest.raises(InputError, match=r"checkpoint\.sqlite is damaged"):
        play([STATE], RULES, 3000, out=out)
    (out / "checkpoint.sqlite").unlink()
    pd.testing.assert_frame_equal(play([STATE], RULES, 3000, out=out), play([STATE], RULES, 3000))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("manifest.json", '{"format": 3}', "format version 3.*Upgrade"),
        ("manifest.json", "[]", "damaged"),
        ("details.json", "{}", "details.json is missing or damaged"),
        ("summary.csv", "cell,rule\n0,mmr\n", "summary.csv is missing or damaged"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(play, tmp_path, name, content, message):
    play([STATE], RULES, 10, out=tmp_path / "out")
    (tmp_path / "out" / name).write_text(content)
    with pytest.raises(InputError, match=message):
        _ = testroll.load_run(tmp_path / "out").summary


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail():
        with whole_file(tmp_path / "a.csv") as partial:
            partial.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


NAMES = ["<b>A&B</b>", "$5 off $20", "=SUM(A1)", "../x", "Größe 日本", "NA", "007", "'q'", '-a,"b"']


def test_names_stay_text_in_the_tables(play, tmp_path):
    populations = [STATE | {"name": name} for name in NAMES]
    rules = [{"fixed": 2 * k, "label": name} for k, name in enumerate(NAMES)]
    play(populations, rules, 10, out=tmp_path / "out")
    run = testroll.load_run(tmp_path / "out")
    assert list(run.summary["population"].unique()) == list(run.summary["rule"].unique()) == NAMES
    assert list(run.pairs["rule_a"].unique()) == NAMES[:-1]
    for name, columns in (("summary", ["population", "rule"]), ("pairs", ["rule_a", "rule_b"])):
        with (tmp_path / "out" / f"{name}.csv").open(encoding="utf-8-sig") as file:
            cells = {row[column] for row in csv.DictReader(file) for column in columns}
        assert not any(cell.startswith(("=", "-")) for cell in cells)


@pytest.mark.parametrize("name", ["../../x", "/etc/x", "C:\\x", "..", "a\0b", "日" * 300])
def test_a_name_cannot_steer_the_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = {"name": name, "populations": [STATE], "rules": RULES, "episodes": 2}
    folder = Path(testroll.run(scenario, report=False, quiet=True).attrs["folder"])
    assert folder.resolve().parent == tmp_path.resolve() / "runs"


@pytest.fixture
def format_1(tmp_path):
    return shutil.copytree(ROOT / "tests" / "runs" / "format_1", tmp_path / "old")


def test_a_format_1_folder_opens_whole(format_1, command):
    run = testroll.load_run(format_1)
    chance = run.summary[run.summary["population"] == "CHANCE"]
    assert list(chance["exact_regret"][:2].round(3)) == [44.698, 31.160]
    assert len(run.pairs) == 3 * run.manifest["cells"]
    assert command("report", format_1)[0] == 0
    assert "CHANCE" in (format_1 / "report.html").read_text(encoding="utf-8")


def test_a_format_1_checkpoint_gives_its_summary_again(format_1, command):
    before = testroll.load_run(format_1).summary
    identity = _folder.read_manifest(format_1)["identity"]
    with open_checkpoint(format_1 / _folder.CHECKPOINT, identity) as checkpoint:
        assert checkpoint.get(0).episodes == before["episodes"][0]
    (format_1 / "summary.csv").unlink()
    assert command("run", format_1 / "scenario.yaml", "--out", format_1, "--no-report")[0] == 0
    after = testroll.load_run(format_1).summary
    pd.testing.assert_frame_equal(after[before.columns], before, rtol=1e-6)


def test_a_format_1_run_is_topped_up_or_says_why_not(format_1, command):
    arguments = ("run", format_1 / "scenario.yaml", "--no-report", "--episodes", 3000, "--out")
    status, _, errors = command(*arguments, format_1)
    if _old_folders.probe_of("2.4.6") != _versions.probe():
        assert (status, "draws other random numbers" in errors) == (2, True)
    else:
        summary = testroll.load_run(format_1).summary
        assert (status, set(summary["episodes"]), set(summary["verdict"])) == (
            0,
            {3000},
            {"agrees"},
        )
        assert summary["switch_rate"].isna().all()  # its first episodes did not count them


@pytest.mark.parametrize("table", ["summary", "pairs"])
def test_a_sorted_table_reads_the_same_and_an_edited_one_is_refused(format_1, table):
    before = getattr(testroll.load_run(format_1), table)
    path = format_1 / f"{table}.csv"
    header, *rows = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([header, *rows[::-1]]))
    pd.testing.assert_frame_equal(getattr(testroll.load_run(format_1), table), before)
    path.write_bytes(b"".join([header, rows[1], *rows[1:]]))
    with pytest.raises(InputError, match="not those of the run"):
        getattr(testroll.load_run(format_1), table)


def test_only_the_reports_own_figures_are_removed(tmp_path):
    _folder.write_figure(tmp_path, "1-Größe-regret", b"ours")
    (tmp_path / "figures" / "1-mine-regret.png").write_bytes(b"theirs")
    _folder.remove_report(tmp_path)
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["1-mine-regret.png"]


def test_a_moved_run_says_how_to_mend_its_paths(command, tmp_path):
    scenario = ROOT / "scenarios" / "backtest.yaml"
    run = ("run", scenario, "--episodes", 10, "--no-report", "--out")
    assert command(*run, "first")[0] == 0
    (tmp_path / "a" / "b").mkdir(parents=True)
    (tmp_path / "first").rename(tmp_path / "a" / "b" / "moved")
    replay = ("episodes", "a/b/moved", "--out", "e.csv")
    assert "mends the paths" in command(*replay)[2]
    assert command(*run, "a/b/moved")[0] == command(*replay)[0] == 0
