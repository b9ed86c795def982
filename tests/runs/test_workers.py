"""Worker processes, how many there are, and how blocks are packed for them."""

import errno
import multiprocessing
import os
import pickle
import subprocess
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
from testroll.runs import _simulate
from testroll.runs._workers import JoblibWorkers, Task, Workers, default_jobs

KILLED_WHILE_WRITING = """
import os, pickle, signal
def dump_half(result, file):
    file.write(pickle.dumps(result)[: 10**6])
    file.flush()
    os.kill(os.getpid(), signal.SIGKILL)
if not os.path.exists(marker):
    open(marker, "w").close()
    pickle.dump = dump_half
"""
SMALL = [{"size": 100, "control": 0.1, "effect": [0.05, 0.1]}], ["thirds"], 3000


def results(*calls):
    with closing(JoblibWorkers(2)) as workers:
        return list(workers.results(Task(call, 1) for call in calls))


def test_a_worker_killed_while_it_writes_is_replaced(tmp_path):
    names = {"code": KILLED_WHILE_WRITING, "marker": str(tmp_path / "killed")}
    assert results(partial(eval, "exec(code) or bytes(2**21)", names)) == [bytes(2**21)]
    assert (tmp_path / "killed").exists()


def test_a_workers_error_is_raised_and_its_printing_is_harmless(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    calls = partial(eval, "print('noise', flush=True) or 1"), partial(abs, -2)
    with closing(JoblibWorkers(2)) as workers:
        assert list(workers.results(Task(call, 1) for call in calls)) == [1, 2]
        with pytest.raises(MemoryError):
            list(workers.results([Task(partial(bytes, 2**62), 1)]))


def test_workers_run_no_file_of_the_working_folder_and_need_no_other_program(tmp_path):
    (tmp_path / "random.py").write_text("open('ran', 'w')")
    (tmp_path / "s.yaml").write_text(f"populations: {SMALL[0]}\nrules: [thirds]\nepisodes: 10")
    code = "import testroll; testroll.run('s.yaml', jobs=2, report=False, quiet=True)"
    ended = subprocess.run(
        [sys.executable, "-P", "-c", code],
        cwd=tmp_path,
        env=os.environ | {"PATH": "", "TMPDIR": str(tmp_path)},
        capture_output=True,
        check=False,
    )
    assert (ended.returncode, ended.stderr) == (0, b"")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["random.py", "runs", "s.yaml"]


def test_a_worker_that_cannot_start_is_not_blamed_on_the_disk(monkeypatch):
    def refuse(*_):
        raise BlockingIOError(errno.EAGAIN, "too many processes")

    monkeypatch.setattr("joblib.externals.loky.backend.process.LokyProcess.start", refuse)
    with pytest.raises(RunError, match=r"cannot start a worker process.*fewer --jobs"):
        results(partial(abs, -1))


def test_the_callers_limits_on_cores_are_kept(monkeypatch):
    monkeypatch.setattr("testroll.runs._workers.cpu_count", lambda: 16)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert [default_jobs(seconds) for seconds in (1, 5, 100)] == [1, 5, 16]
    for config, jobs in [
        ({"n_jobs": 1}, 1),
        ({"n_jobs": 3}, 3),
        ({"n_jobs": -2}, 15),
        ({"backend": "loky"}, 16),
        ({"backend": "sequential"}, 1),
        ({"backend": "threading", "n_jobs": 3}, 3),
    ]:
        with joblib.parallel_config(**config):
            assert default_jobs(100) == jobs
    nested = joblib.Parallel(2, backend="threading")([joblib.delayed(default_jobs)(100)])
    assert nested == [1]
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert default_jobs(100) == 4


@pytest.mark.parametrize("is_lazy", [True, False], ids=["generator", "list"])
def test_the_callers_backend_gets_the_tasks(play, monkeypatch, is_lazy):
    class Counting(joblib.parallel.ThreadingBackend):
        supports_return_generator = is_lazy

        def submit(self, func, callback=None):
            submitted.append(func)
            return super().submit(func, callback)

    submitted = []
    monkeypatch.setitem(joblib.parallel.BACKENDS, "counting", Counting)
    with joblib.parallel_config(backend="counting", n_jobs=2):
        there = play(*SMALL, jobs=None)
    assert submitted
    assert there.equals(play(*SMALL))


def test_runs_inside_and_beside_the_callers_own_pool(tmp_path):
    def rule(size):
        return 10

    def run(out, registers):
        if registers:
            testroll.register_rule("scripted")(rule)
        scenario = {"populations": SMALL[0], "rules": [{"custom": "scripted"}], "episodes": 10}
        try:
            return testroll.run(scenario, out=out, report=False, quiet=True)["test_size"][0]
        except testroll.InputError as error:
            return str(error)

    testroll.register_rule("scripted")(rule)
    calls = (joblib.delayed(run)(tmp_path / str(k), k > 0) for k in range(8))
    own = joblib.Parallel(2, return_as="generator", batch_size=1, idle_worker_timeout=1)(calls)
    assert 'testroll.register_rule("scripted")(your_function)' in next(own)
    assert results(partial(abs, -7)) == [7]
    assert list(own) == [10] * 7


def test_a_run_works_inside_a_pool(tmp_path):
    scenario = {"populations": [{"size": 100, "control": 0.1, "effect": 0.05}], "rules": ["thirds"]}
    run = partial(testroll.run, scenario, episodes=10, out=tmp_path, jobs=2, report=False)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(default_jobs, [100]) == 1
        assert list(pool.apply(run)["episodes"]) == [10]


class Far(Workers):
    """Stands for any pool: tasks travel as bytes, and several are in flight."""

    def __init__(self, capacity, seconds, tasks_until_interrupt):
        self._tasks = []
        self.capacity, self.shortest_task, self.longest_task = capacity, seconds, seconds
        self.left, self.tallies = tasks_until_interrupt, 0

    def has_room(self):
        return len(self._tasks) < self.capacity

    def submit(self, task):
        self._tasks.append(task)

    def close(self):
        self._tasks.clear()

    def next_result(self):
        self.left -= 1
        if self.left < 0:
            raise KeyboardInterrupt
        result = pickle.loads(pickle.dumps(self._tasks.pop(0).call))()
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
        monkeypatch.setattr("testroll._job._Execution.workers", lambda *_: grouped.workers)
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
