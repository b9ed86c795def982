"""Notebooks, threads, and files that cannot be written."""

import errno
import os
import sqlite3
import subprocess
import sys
import threading
import warnings
from contextlib import closing, contextmanager
from pathlib import Path

import filelock
import matplotlib as mpl
import pytest

import testroll
from testroll import InputError, RunError, _terminal
from testroll.report import _style
from testroll.runs import _checkpoint

STATE = {"size": 100, "control": 0.1, "effect": 0.05}
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX permissions and limits")


@pytest.mark.parametrize(("backend", "kept"), [("a_notebooks_own", False), ("svg", True)])
def test_an_inherited_backend_need_not_be_installed(backend, kept):
    check = (
        "import os, testroll.report, matplotlib;"
        "print(os.environ['MPLBACKEND'], dict.get(matplotlib.rcParams, 'backend') == 'svg')"
    )
    environment = os.environ | {"MPLBACKEND": backend}
    printed = subprocess.check_output([sys.executable, "-c", check], env=environment, text=True)
    assert printed.split() == [backend, str(kept)]


def test_drawing_in_two_threads_leaves_the_callers_settings():
    inside, first_has_left = threading.Event(), threading.Event()

    def second():
        with _style.report_theme():
            inside.set()
            first_has_left.wait()

    thread = threading.Thread(target=second)
    with mpl.rc_context({"font.size": 33}):
        with _style.report_theme():
            thread.start()
            inside.wait(0.2)
        first_has_left.set()
        thread.join()
        assert mpl.rcParams["font.size"] == 33


def test_a_figure_shows_as_a_picture_in_a_notebook():
    with _style.report_theme():
        figure = _style.Plot("kind", "chart", "title", 1)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_run_shows_as_a_table_in_a_notebook(play):
    summary = play([STATE], [{"fixed": 20, "label": "<b>mine</b>"}], 100)
    shown = testroll.load_run(summary.attrs["folder"])._repr_html_()
    assert ("<table" in shown, "&lt;b&gt;mine" in shown, "<b>mine" in shown) == (True, True, False)


def test_a_notebook_without_widgets_gets_no_warning(monkeypatch):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with _terminal.Terminal().progress("Simulating", 1) as advance:
            advance(1)
    assert caught == []


def test_a_locked_database_asks_to_close_its_program(play, tmp_path, monkeypatch):
    monkeypatch.setattr(_checkpoint, "_SECONDS_FOR_A_LOCK", 0, raising=False)
    play([STATE], ["thirds"], 10, out=tmp_path)
    with closing(sqlite3.connect(tmp_path / "checkpoint.sqlite")) as viewer:
        viewer.execute("BEGIN EXCLUSIVE")
        with pytest.raises(RunError, match=r"checkpoint\.sqlite: database is locked\. Close the"):
            play([STATE], ["thirds"], 20, out=tmp_path)
    assert list(play([STATE], ["thirds"], 20, out=tmp_path)["episodes"]) == [20]


@pytest.mark.parametrize(
    ("number", "winerror", "advice"),
    [
        (errno.ENOSPC, None, "Free some space"),
        (errno.EACCES, None, "Fix its permissions"),
        (errno.EACCES, 5, "Close the program that has it open"),  # as Excel makes Windows answer
        (errno.EIO, None, "Put that right"),
    ],
)
def test_each_failure_to_write_has_its_advice(
    play, tmp_path, monkeypatch, number, winerror, advice
):
    def replace(source, target, replace=Path.replace):
        if target.name != "summary.csv":
            return replace(source, target)
        error = OSError(number, "refused", str(source), None, str(target))
        error.winerror = winerror
        raise error

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(RunError, match=rf"summary\.csv: refused\. {advice}"):
        play([STATE], ["thirds"], 10, out=tmp_path)


@posix_only
def test_too_few_file_handles_are_named_wherever_they_run_out(play, tmp_path):
    import resource

    play([STATE], ["thirds"], 10)  # its imports
    limits, messages = resource.getrlimit(resource.RLIMIT_NOFILE), []
    spare = [os.open(os.devnull, os.O_RDONLY) for _ in range(3)]
    for each in spare:
        os.close(each)
    for limit in spare:
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limits[1]))
        try:
            play([STATE], ["thirds"], 10, out=tmp_path / "out")
        except (InputError, RunError) as error:
            messages.append(str(error))
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert len(messages) == 3
    assert all("limit on open files" in each for each in messages), messages


def test_a_stale_soft_lock_is_named(play, tmp_path, monkeypatch):
    monkeypatch.setattr(filelock, "FileLock", filelock.SoftFileLock)
    (tmp_path / ".lock").write_text("1\nanother-machine\n")
    with pytest.raises(InputError, match=r"delete .*\.lock"):
        play([STATE], ["thirds"], 10, out=tmp_path)
    (tmp_path / ".lock").unlink()
    assert len(play([STATE], ["thirds"], 10, out=tmp_path)) == 1


@contextmanager
def read_only(folder):
    """Permissions do not bind root, who therefore acts as nobody meanwhile."""
    user = os.geteuid()
    for path in (folder.parent, folder, *folder.iterdir()):
        path.chmod(0o555)
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        for path in (folder.parent, folder):
            path.chmod(0o755)


@posix_only
def test_a_finished_run_in_a_read_only_folder_is_shown(command, tmp_path, monkeypatch):
    monkeypatch.setattr("testroll.report._page.write_report", lambda results: None)
    (tmp_path / "s.yaml").write_text(f"episodes: 10\npopulations: [{STATE}]\nrules: [thirds]")
    run = ("run", "s.yaml", "--out", "out")
    assert command(*run)[0] == 0
    (tmp_path / "out" / "report.html").write_text("a page")
    shown = command(*run)[:2]
    with read_only(tmp_path / "out"):
        assert command(*run)[:2] == command("report", "out")[:2] == shown
        assert list(testroll.run("s.yaml", out="out", quiet=True)["episodes"]) == [10]
        status, _, errors = command(*run, "--episodes", 20)
    assert (status, "Fix its permissions" in errors) == (2, True)
