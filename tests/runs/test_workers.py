"""Worker processes, how many there are, and how blocks are packed for them."""

import multiprocessing
import os
import pickle
import sys
from contextlib import closing
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest

import testroll
from testroll import RunError
from testroll.engine import _cell
from testroll.runs import _simulate, _workers
from testroll.runs._workers import Inline, Processes, Task, allowed_cores

KILLED_WHILE_WRITING = """
import os, signal, testroll.runs._workers as processes
def send_half(pipe, message, send=processes._send):
    whole = __import__("io").BytesIO()
    send(whole, message)
    pipe.write(whole.getvalue()[: len(message) // 2])
    pipe.flush()
    os.kill(os.getpid(), signal.SIGTERM)
if not os.path.exists(marker):
    open(marker, "w").close()
    processes._send = send_half
"""


def results(*calls):
    with closing(Processes(2)) as workers:
        return list(workers.results(Task(call, 1) for call in calls))


def test_a_worker_killed_while_it_writes_is_replaced(tmp_path):
    names = {"code": KILLED_WHILE_WRITING, "marker": str(tmp_path / "killed")}
    assert results(partial(eval, "exec(code) or bytes(10**6)", names)) == [bytes(10**6)]
    assert (tmp_path / "killed").exists()


def test_a_workers_error_is_raised_and_its_printing_is_harmless(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert results(partial(eval, "print('noise', flush=True) or 1"), partial(abs, -2)) == [1, 2]
    with pytest.raises(MemoryError):
        results(partial(bytes, 2**62))


def test_workers_need_neither_other_programs_nor_shared_memory(monkeypatch, capfd):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "psutil", None)
    monkeypatch.delattr("_multiprocessing.SemLock")
    assert results(partial(abs, -1), partial(abs, -2), partial(abs, -3)) == [1, 2, 3]
    assert capfd.readouterr() == ("", "")


def test_a_worker_that_cannot_start_is_not_blamed_on_the_disk(monkeypatch):
    monkeypatch.setattr(sys, "executable", os.devnull)
    with pytest.raises(RunError, match=r"cannot start a worker process.*fewer --jobs"):
        results(partial(abs, -1))


def test_the_callers_limits_on_cores_are_kept(monkeypatch):
    monkeypatch.setattr("joblib.parallel.cpu_count", lambda: 16)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert allowed_cores() == 16
    for config, cores in [
        ({"n_jobs": 1}, 1),
        ({"n_jobs": 3}, 3),
        ({"n_jobs": -2}, 15),
        ({"backend": "loky"}, 16),
        ({"backend": "sequential"}, 1),
    ]:
        with joblib.parallel_config(**config):
            assert allowed_cores() == cores
    nested = joblib.Parallel(2, backend="threading")([joblib.delayed(allowed_cores)()])
    assert nested == [1]
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert allowed_cores() == 4


def test_a_run_works_inside_a_pool(tmp_path):
    scenario = {"populations": [{"size": 100, "control": 0.1, "effect": 0.05}], "rules": ["thirds"]}
    run = partial(testroll.run, scenario, episodes=10, out=tmp_path, jobs=2, report=False)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(allowed_cores) == 1
        assert list(pool.apply(run)["episodes"]) == [10]


class Far(Inline):
    """Stands for any pool: tasks travel as bytes, and several are in flight."""

    def __init__(self, capacity, seconds, tasks_until_interrupt):
        super().__init__()
        self.capacity, self.shortest_task, self.longest_task = capacity, seconds, seconds
        self.left, self.tallies = tasks_until_interrupt, 0

    def has_room(self):
        return len(self._tasks) < self.capacity

    def next_result(self, seconds):
        self.left -= 1
        if self.left < 0:
            raise KeyboardInterrupt
        result = pickle.loads(pickle.dumps(self._tasks.popleft().call))()
        self.tallies += len(result)
        return result


@pytest.fixture
def grouped(play, tmp_path, monkeypatch):
    """Plays a cell in blocks of 4 episodes, and in groups from block 4 on."""
    monkeypatch.setattr(_cell.Cell, "block_start", lambda self, block: 4 * block)
    monkeypatch.setattr(_simulate, "_BLOCKS_BEFORE_GROUPS", 4)
    population = {"size": 50, "outcome": "gaussian", "sd": 1, "control": 3, "effect": 0.3}

    def grouped(out, episodes, capacity=1, seconds=1e-9, tasks=10**9, **settings):
        grouped.workers = Far(capacity, seconds, tasks)
        monkeypatch.setattr(_workers.Crew, "workers", lambda *_: grouped.workers)
        return play([population], [{"fixed": [4, 20]}], episodes, out=tmp_path / out, **settings)

    return grouped


def test_packing_interrupts_and_top_ups_change_no_bit_of_grouped_blocks(grouped):
    same = partial(pd.testing.assert_frame_equal, grouped("fresh", 211), check_exact=True)
    assert grouped.workers.tallies == 4 + 2 + 2 + 5  # for 53 blocks
    same(grouped("one task", 211, seconds=100))
    assert grouped.workers.tallies == 2
    same(grouped("many in flight", 211, capacity=5, seconds=0.01))
    for episodes in (3, 22, 64, 70, 95, 211):
        topped_up = grouped("topped up", episodes, seconds=0.003)
    same(topped_up)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            grouped("stopped", 211, capacity=2, tasks=3)
    same(grouped("stopped", 211, seconds=100))


def test_a_folder_folded_block_by_block_tops_up_within_rounding(grouped, monkeypatch):
    with monkeypatch.context() as as_released:
        as_released.setattr(_simulate, "_LARGEST_GROUP", 1)
        grouped("old", 78)  # it ends inside a group
        single = grouped("single", 211)
    for summary in (grouped("old", 211), grouped("fresh", 211)):
        pd.testing.assert_frame_equal(summary, single, rtol=1e-11)


def test_precision_is_tested_after_every_block_however_late(grouped, monkeypatch):
    monkeypatch.setattr("testroll.runs._simulate.is_precise", lambda _, t, __: t.episodes >= 76)
    assert np.all(grouped("out", 10**6, capacity=9, seconds=1, precision="1%")["episodes"] == 76)
    assert grouped.workers.tallies <= 19 * 1.25 + 1
