"""Times commands and calls, and watches their memory."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import testroll

ROOT = Path(__file__).parents[2]
STATE = {"size": 10_000, "control": 0.045, "treatment": 0.05}
RULES: list[Any] = ["mmr", "wmb", "thirds", {"fraction": 0.2}]


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    is_met: bool | None = None


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory, workers included


def fastest(call: Callable[[], object], times: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    return min(once() for _ in range(times))


def python(*arguments: object, status: int = 0) -> Cost:
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - start
        if process.returncode != status:
            output.seek(0)
            raise RuntimeError(f"{arguments} failed: {output.read().decode()}")
    return Cost(seconds, peak / 1e6)


def command(*arguments: object, status: int = 0) -> Cost:
    return python("-m", "testroll", *arguments, status=status)


@dataclass
class Bench:
    scratch: Path
    data: Path | None

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def write(self, population: dict[str, Any], episodes: int, rules: list[Any] = RULES) -> Path:
        path = self.new_folder() / "scenario.json"
        path.write_text(
            json.dumps({"populations": [population], "rules": rules, "episodes": episodes})
        )
        return path

    def run(self, scenario: Path, *flags: object) -> Cost:
        """The whole command, from the interpreter's start."""
        return command("run", scenario, "--out", self.new_folder(), *flags)

    def call(self, scenario: Path, **options: Any) -> None:
        testroll.run(scenario, out=self.new_folder(), report=False, quiet=True, **options)
