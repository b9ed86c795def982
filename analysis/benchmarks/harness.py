"""Times commands and calls, and watches their memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import psutil

import testroll

ROOT = Path(__file__).parents[2]
STATE = {"size": 10_000, "control": 0.045, "treatment": 0.05}
RULES: list[Any] = ["mmr", "wmb", "thirds", {"fraction": 0.2}]
# Prints the seconds of a run at each number of episodes, after one that fills the caches.
_TIMED_RUNS = """
import sys, tempfile, time, testroll
scenario, folder, *counts = sys.argv[1:]
for episodes in map(int, [100, *counts]):
    out, start = tempfile.mkdtemp(dir=folder), time.process_time()
    testroll.run(scenario, out=out, episodes=episodes, jobs=1, report=False, quiet=True)
    print(time.process_time() - start)
"""


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    is_met: bool = True


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory, workers included
    output: str


def fastest(
    call: Callable[[], object], times: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    def once() -> float:
        start = clock()
        call()
        return clock() - start

    return min(once() for _ in range(times))


def python(*arguments: object, status: int = 0, checkout: Path | None = None) -> Cost:
    """With the package of another `checkout`, if one is given."""
    line = [sys.executable, *map(str, arguments)]
    env = os.environ | ({"PYTHONPATH": str(checkout / "sim")} if checkout else {})
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(line, stdout=output, stderr=output, env=env)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - start
        output.seek(0)
        text = output.read().decode()
    if process.returncode != status:
        raise RuntimeError(f"{arguments} failed: {text}")
    return Cost(seconds, peak / 1e6, text)


def command(*arguments: object, status: int = 0, checkout: Path | None = None) -> Cost:
    return python("-m", "testroll", *arguments, status=status, checkout=checkout)


def duration(seconds: float) -> str:
    if seconds >= 0.1:
        return f"{seconds:.1f} s"
    return f"{seconds * 1e6:,.1f} µs" if seconds >= 1e-5 else f"{seconds * 1e9:,.0f} ns"


@dataclass
class Bench:
    scratch: Path
    data: Path | None
    against: Path | None = None  # a checkout to compare with
    checkout: Path | None = None  # whose commands are run, if not this one's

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
        return command("run", scenario, "--out", self.new_folder(), *flags, checkout=self.checkout)

    def per_episode(self, scenario: Path, episodes: int, times: int = 2) -> float:
        """Processor seconds on one core, without what a run costs whatever its episodes."""
        counts = [100, episodes] * times
        cost = python("-c", _TIMED_RUNS, scenario, self.scratch, *counts, checkout=self.checkout)
        seconds = [float(line) for line in cost.output.split()[-len(counts) :]]
        return (min(seconds[1::2]) - min(seconds[::2])) / (episodes - 100)

    def compared(
        self, work: str, seconds: Callable[[Self], float], target: float = 0, turns: int = 5
    ) -> Row:
        """`target` is how many times as fast as the other checkout this one is to be.

        Without one, an episode may be 5% slower, and a whole run a second or 10%.
        """
        if self.against is None:
            return Row(work, duration(min(seconds(self) for _ in range(min(turns, 3)))))
        other = replace(self, checkout=self.against)
        # A shared machine's speed shifts from minute to minute, so only neighbouring runs compare.
        pairs = [(seconds(self), seconds(other)) for _ in range(turns)]
        ours, theirs = sorted(pairs, key=lambda pair: pair[1] / pair[0])[turns // 2]
        ratio = theirs / ours
        target = target or (1 / 1.05 if theirs < 0.01 else min(1 / 1.1, theirs / (theirs + 1)))
        measured = f"{duration(ours)}, {ratio:.2f} times as fast as the other's {duration(theirs)}"
        return Row(work, measured, f"{target:.2f} times", ratio >= target)

    def call(self, scenario: Path, **options: Any) -> None:
        testroll.run(scenario, out=self.new_folder(), report=False, quiet=True, **options)
