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
EAGER = Path(__file__).with_name("eager.py")


@dataclass
class Job:
    scenario: Path
    summary: bytes

    def start(self, out, *arguments, hold_at="inf", **options):
        """With `hold_at` blocks saved, the run waits for `communicate`."""
        command = ["run", self.scenario, "--no-report", "--out", out, *arguments]
        return subprocess.Popen(
            [*map(str, [sys.executable, EAGER, hold_at, *command])],
            stdin=subprocess.PIPE,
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
    """A job of a second or two, in 55 blocks, and the summary of its uninterrupted run."""
    folder = tmp_path_factory.mktemp("job")
    (folder / "s.yaml").write_text(SCENARIO)
    testroll.run(folder / "s.yaml", out=folder / "out", jobs=1, report=False, quiet=True)
    return Job(folder / "s.yaml", (folder / "out" / "summary.csv").read_bytes())
