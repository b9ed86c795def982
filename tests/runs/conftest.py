import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import testroll

SCENARIO = """
episodes: 2M
populations:
  - {size: 1001, control: 10%, effect: [1%, 2%, 3%, 4%]}
  - {size: 500, outcome: gaussian, sd: 1, control: 0, effect: {normal: {mean: 0, sd: 0.2}}}
rules: [thirds, fixed: [20, 100]]
"""
# The real command line, but saving after every task, so that a short run has many checkpoints.
# Tests that a shell runs in the background would pass on an ignored SIGINT.
EAGER = (
    "import signal, testroll.runs._checkpoint as c, testroll.__main__ as a;"
    "signal.signal(signal.SIGINT, signal.default_int_handler);"
    "c._SECONDS_BETWEEN_COMMITS = 0; a.main()"
)


@dataclass
class Job:
    scenario: Path
    summary: bytes

    def start(self, out, *arguments, **options):
        command = [sys.executable, "-c", EAGER, "run", self.scenario, "--no-report", "--out", out]
        return subprocess.Popen(
            [*map(str, [*command, *arguments])],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )

    def finishes_the_same(self, out, **options):
        testroll.run(self.scenario, out=out, report=False, quiet=True, **options)
        return (out / "summary.csv").read_bytes() == self.summary

    @staticmethod
    def saved_blocks(out):
        try:
            address = (out / "checkpoint.sqlite").as_uri() + "?mode=ro"
            with closing(sqlite3.connect(address, uri=True)) as database:
                rows = database.execute("SELECT state FROM cells").fetchall()
        except sqlite3.Error:
            return 0
        return sum(np.frombuffer(zlib.decompress(row[0]), "<f8")[2] for row in rows)


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """A job of a second or two, and the summary of its uninterrupted run."""
    folder = tmp_path_factory.mktemp("job")
    (folder / "s.yaml").write_text(SCENARIO)
    testroll.run(folder / "s.yaml", out=folder / "out", jobs=1, report=False, quiet=True)
    return Job(folder / "s.yaml", (folder / "out" / "summary.csv").read_bytes())
