"""How many Dask workers one coordinator can keep busy.

On two real workers, Dask's idle timers outweigh the cost of the tasks. So the cluster here has 200
threads, which sleep as long as a block takes and return a real block's tally. The coordinator and
the scheduler do all their real work, and all their processor time is counted.
"""

import importlib.util
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.harness import RULES, STATE, Bench, Row
from testroll.engine._cell import Cell
from testroll.scenario._load import load

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_PROCESSES, _THREADS = 2, 200
_SECONDS_EACH = 40
# Continuous outcomes fill every histogram, so their tallies are the largest.
_GAUSSIAN = {"size": 10_000, "outcome": "gaussian", "sd": 1, "control": 0, "effect": 0.05}
_FOUR_RULES: list[Any] = ["thirds", {"fraction": [0.05, 0.1, 0.2]}]
_SWEEP = {
    "size": 10_000,
    "control": {"from": 0.01, "to": 0.2, "steps": 30},
    "lift": {"from": -0.3, "to": 0.3, "steps": 100},
}


class _Cluster(NamedTuple):
    client: Any
    scheduler: psutil.Process
    workers: list[psutil.Process]

    def cost(self, bench: Bench, scenario: Path) -> list[float]:
        """Seconds of a whole run: on the wall, here and in the scheduler, and on the workers."""
        before = self._clocks()
        bench.call(scenario, scheduler=self.client)
        return np.subtract(self._clocks(), before).tolist()

    def _clocks(self) -> list[float]:
        scheduler, *workers = (sum(p.cpu_times()[:2]) for p in (self.scheduler, *self.workers))
        return [time.perf_counter(), time.process_time() + scheduler, sum(workers)]


def cluster(bench: Bench) -> Iterator[Row]:
    work = "Dask: the workers' time against the coordinator's and scheduler's together"
    if not importlib.util.find_spec("distributed"):
        yield Row(work, "skipped: install the extra `cluster`")
        return
    with _started(bench.new_folder(), _THREADS) as large:
        yield _long_cell(bench, large, work, STATE, RULES)
        yield _long_cell(bench, large, "… with Gaussian outcomes", _GAUSSIAN, _FOUR_RULES)
    with _started(bench.new_folder(), _PROCESSES) as small:
        small.cost(bench, bench.write(STATE, 2 * 10**7))  # the workers' imports
        _, here, there = small.cost(bench, bench.write(_SWEEP, 1000))
    yield Row("… for 3,000 cells of 1,000 episodes, on two real workers", _ratio(there, here))


def _long_cell(
    bench: Bench, on: _Cluster, work: str, population: dict[str, Any], rules: list[Any]
) -> Row:
    (cell,) = load(bench.write(population, 1, rules)).cells
    sizes = {cell.block_start(k + 1) - cell.block_start(k): k for k in range(30)}
    tallies = {size: cell.tally(k, size) for size, k in sizes.items()}
    largest, start = max(sizes), time.process_time()
    for block in range(30, 33):
        cell.tally(block, largest)
    pace = (time.process_time() - start) / (3 * largest)

    def stand_in() -> None:
        def sleep_through(_: Cell, block: int, episodes: int) -> Any:
            time.sleep(pace * episodes)
            return tallies[episodes]

        Cell.tally = sleep_through  # type: ignore[assignment]

    on.client.run(stand_in)
    episodes = cell.block_start(round(_THREADS * _SECONDS_EACH / (pace * largest)))
    with warnings.catch_warnings(action="ignore"):  # one block over and over fails the verdict
        wall, here, _ = on.cost(bench, bench.write(population, episodes, rules))
    there = pace * episodes
    measured = f"{_ratio(there, here)}; {_THREADS} threads were {there / wall / _THREADS:.0%} busy"
    return Row(work, measured, "200 workers", there / here >= 200)


def _ratio(there: float, here: float) -> str:
    return f"{there:,.0f} s against {here:.1f} s, so about {there / here:,.0f} workers"


@contextmanager
def _started(folder: Path, threads: int) -> Iterator[_Cluster]:
    """Each part has its own process, as across machines. A LocalCluster's would share this one."""
    from distributed import Client

    with ExitStack() as stack:

        def start(*arguments: str) -> psutil.Process:
            command = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK]
            process = stack.enter_context(psutil.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        file = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            if scheduler.poll() is not None:
                raise RuntimeError("the Dask scheduler did not start")
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        options = "--nthreads", str(threads // _PROCESSES), "--no-nanny"
        workers = [start("worker", address, *options) for _ in range(_PROCESSES)]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(_PROCESSES, timeout=120)
        yield _Cluster(client, scheduler, workers)
