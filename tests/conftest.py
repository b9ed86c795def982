import itertools
import os
import sys

import pytest

import testroll
from testroll.cli._app import main

# Otherwise each of the many child processes would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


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
