import gc
import itertools
import os
import shutil
import sys
from contextlib import nullcontext
from unittest.mock import patch

import pytest

import testroll
from testroll.cli._app import main

# Otherwise each of the many child processes would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Test processes share the cores already, and idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def pytest_collection_finish():
    """Keeps the garbage collector from searching the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def play(tmp_path):
    """Runs populations under rules in a fresh folder, and returns the summary.

    Only `for_report` works out the curves of regret, which often take longer than the run.
    """
    folders = itertools.count()

    def play(populations, rules, episodes=20_000, *, for_report=False, **settings):
        how = {"formula": settings.pop("formula", None), "jobs": settings.pop("jobs", 1)}
        how["out"] = settings.pop("out", None) or tmp_path / f"run{next(folders)}"
        scenario = {"populations": populations, "rules": rules, "episodes": episodes, **settings}
        with nullcontext() if for_report else patch("testroll.results._details._MOST_FEATURED", 0):
            return testroll.run(scenario, report=False, quiet=True, **how)

    return play


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process and in an empty folder: status, output, errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["testroll", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def missing(reason):
    if os.environ.get("TESTROLL_REQUIRE_BROWSER"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    program = os.environ.get("TESTROLL_BROWSER") or next(filter(None, found), None)
    if not program:
        missing("no Chromium on PATH: install it, or name it in TESTROLL_BROWSER")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright is not installed: install the dev extra")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_OFFLINE)
        yield browser
        browser.close()
