import itertools
import os
import shutil
import sys

import pytest

import testroll
from testroll.cli._app import main

# Otherwise each of the many child processes would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Test processes share the cores already, and idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def play(tmp_path):
    """Runs populations under rules in a fresh folder, and returns the summary."""
    folders = itertools.count()

    def play(populations, rules, episodes=20_000, *, out=None, formula=None, jobs=1, **settings):
        return testroll.run(
            {"populations": populations, "rules": rules, "episodes": episodes, **settings},
            out=out or tmp_path / f"run{next(folders)}",
            jobs=jobs,
            report=False,
            quiet=True,
            formula=formula,
        )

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
