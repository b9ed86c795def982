"""How many Dask workers one coordinator can keep busy."""

import importlib.util
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

from benchmarks.harness import STATE, Bench, Row

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_WORKERS = 2
_WORK_SECONDS = 60
# Continuous outcomes fill every histogram, so their tallies are the largest.
_GAUSSIAN = {"size": 10_000, "outcome": "gaussian", "sd": 1, "control": 0, "effect": 0.05}
_SWEEP = {
    "size": 10_000,
    "control": {"from": 0.01, "to": 0.2, "steps": 50},
    "lift": {"from": -0.3, "to": 0.3, "steps": 100},
}


def cluster(bench: Bench) -> Iterator[Row]:
    work = "Dask: the workers' processor time against the coordinator's and scheduler's together"
    if not importlib.util.find_spec("distributed"):
        yield Row(work, "skipped: install the extra `cluster`")
        return
    with _cluster(bench.new_folder()) as (client, scheduler, workers):

        def cost(call: Callable[[], object]) -> NDArray[np.float64]:
            """Seconds: on the wall, here and in the scheduler, and on the workers."""
            before = _clocks(scheduler, workers)
            call()
            return _clocks(scheduler, workers) - before

        def run(population: dict[str, Any], episodes: int, rules: list[Any]) -> NDArray[np.float64]:
            spent = cost(
                partial(bench.call, bench.write(population, episodes, rules), scheduler=client)
            )
            # An idle cluster's timers cost as much whatever the work, and on two workers they
            # would hide it.
            return spent - idle * spent[0]

        rules = ["thirds", {"fraction": [0.05, 0.1, 0.2]}]
        bench.call(bench.write(STATE, 2 * 10**7, rules), scheduler=client)  # everyone's imports
        idle = cost(partial(time.sleep, 5))
        idle /= idle[0]
        for name, population in ((f"{work}, the standard state", STATE), ("… Gaussian", _GAUSSIAN)):
            trial = run(population, 10**7, rules)
            _, here, there = run(population, round(10**7 * _WORK_SECONDS / trial[2]), rules)
            busy = (1 - idle[1]) * there / here
            measured = f"{there:.0f} s against {here:.2f} s, so about {busy:.0f} workers"
            yield Row(name, measured, "200 workers", busy >= 200)
        _, here, there = run(_SWEEP, 1000, rules)
        measured = f"{there:.0f} s against {here:.1f} s, so about {there / here:.0f} workers"
        yield Row("… 5,000 cells of 1,000 episodes, with their loading and tables", measured)


def _clocks(scheduler: psutil.Process, workers: list[psutil.Process]) -> NDArray[np.float64]:
    here = time.process_time() + sum(scheduler.cpu_times()[:2])
    return np.array([time.perf_counter(), here, sum(sum(w.cpu_times()[:2]) for w in workers)])


@contextmanager
def _cluster(folder: Path) -> Iterator[tuple[Any, psutil.Process, list[psutil.Process]]]:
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
        workers = [
            start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(_WORKERS)
        ]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(_WORKERS, timeout=120)
        yield client, scheduler, workers
