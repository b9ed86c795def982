"""A real Dask scheduler and worker processes, listening on 127.0.0.1 only."""

import itertools
import json
import os
import socket
import subprocess
import sys
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import joblib
import numpy as np
import pytest

import testroll
from support import wait_until
from testroll import InputError, RunError
from testroll.runs import _cluster, _versions
from testroll.runs._workers import Task

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, self.workers = folder, [], []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        assert self.address.startswith("tcp://127.0.0.1:")
        self.client = distributed.Client(self.address, set_as_default=False)

    def have_workers(self, count):
        """Returns their processes."""
        self.workers = [each for each in self.workers if each.poll() is None]
        while len(self.workers) < count:
            self.workers.append(self._start("worker", self.address, "--nthreads", 1, "--no-nanny"))
        wait_until(lambda: len(self.client.nthreads()) == len(self.workers))
        return self.workers

    def lose_workers(self):
        for each in self.workers:
            each.kill()
            each.wait()
        self.have_workers(0)

    def _start(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK],
            cwd=self.folder,
            env=os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.processes.append(process)
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Shared, since it is slow to start. The last test that uses it kills it."""
    cluster = Cluster.__new__(Cluster)
    try:
        cluster.__init__(tmp_path_factory.mktemp("cluster"))
        yield cluster
        cluster.client.close(timeout=2)
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def test_a_run_waits_for_workers_and_queues_enough_to_make_a_cluster_grow(cluster, monkeypatch):
    monkeypatch.setattr(_cluster, "_SECONDS_BEFORE_A_NOTE", 0)
    monkeypatch.setattr(_cluster, "_SECONDS_WITHOUT_WORKERS", 0)
    monkeypatch.setattr(_cluster, "_SECONDS_BETWEEN_COUNTS", 0)
    cluster.lose_workers()
    notes, submitted = [], 0
    with closing(_cluster.Cluster(cluster.client, notes.append)) as workers:
        while workers.has_room():
            workers.submit(Task(partial(abs, -7), 0.5))  # as long as Dask guesses a new task to be
            submitted += 1
        assert workers.next_result() is None
        assert [note.split(".")[0] for note in notes] == ["waiting for the cluster's workers"]
        wait_until(lambda: cluster.client.sync(cluster.client.scheduler.adaptive_target) > 2)
        cluster.have_workers(2)
        results = filter(None, iter(workers.next_result, 0))
        assert list(itertools.islice(results, submitted)) == [7] * submitted


def test_a_large_array_is_sent_once(cluster, monkeypatch):
    def counted(*arguments, submit=cluster.client.submit, **options):
        sent.extend(len(each) for each in arguments if isinstance(each, bytes))
        return submit(*arguments, **options)

    cluster.have_workers(1)
    sent, array = [], np.arange(10**5)
    monkeypatch.setattr(cluster.client, "submit", counted)
    with closing(_cluster.Cluster(cluster.client, print)) as workers:
        tasks = (Task(partial(np.take, array, k), 1) for k in range(5))
        assert list(workers.results(tasks)) == list(range(5))
    assert array.nbytes < sum(sent) < 1.1 * array.nbytes


def test_a_registered_policy_plays_on_the_workers(cluster, tmp_path):
    def summary(out, **options):
        rules = [{"policy": {"name": out.split()[0], "batches": 2}}]
        scenario = {"populations": [{"size": 100, "control": 0.1, "effect": 0.2}], "rules": rules}
        return testroll.run(scenario, out=tmp_path / out, report=False, quiet=True, **options)

    cluster.have_workers(1)
    testroll.register_policy("even")(lambda size, units, totals, rng: np.full(units.shape, 0.5))
    testroll.register_policy("broken")(lambda *_: 1 / 0)
    assert summary("even there", scheduler=cluster.client).equals(summary("even here", jobs=1))
    with pytest.raises(InputError, match="the policy 'broken' failed with ZeroDivisionError"):
        summary("broken", scheduler=cluster.client)


def test_exact_values_are_computed_on_the_workers(cluster, tmp_path, monkeypatch):
    def summary(out, **options):
        testroll.run(scenario, out=tmp_path / out, report=False, quiet=True, **options)
        return (tmp_path / out / "summary.csv").read_bytes()

    cluster.have_workers(1)
    population = {"size": list(range(100, 170)), "control": 0.1, "effect": 0.02}
    scenario = {"populations": [population], "rules": ["thirds"], "episodes": 100}
    here = summary("here", jobs=1)
    monkeypatch.setattr("testroll._job.SECONDS_WORTH_WORKERS", 0)
    monkeypatch.delattr("testroll.results._summary._alike_rows")  # in this process alone
    assert summary("there", scheduler=cluster.client) == here


def test_joblibs_dask_backend_gets_the_tasks(cluster, play):
    cluster.have_workers(2)
    arguments = [{"size": 100, "control": 0.1, "effect": 0.2}], ["thirds"], 5000
    with (
        distributed.get_task_stream(cluster.client) as stream,
        joblib.parallel_config(backend="dask", client=cluster.client),
    ):
        there = play(*arguments, jobs=None)
    assert stream.data
    assert there.equals(play(*arguments))


def test_a_workers_port_is_refused_in_one_message(cluster, job, tmp_path):
    cluster.have_workers(1)
    with job.start(tmp_path / "out", "--scheduler", min(cluster.client.nthreads())) as run:
        errors = run.communicate()[1]
    assert (run.returncode, errors.count("\n")) == (1, 1), errors
    assert "no Dask scheduler answers" in errors


def test_losing_a_worker_changes_no_byte(cluster, job, tmp_path):
    victim, _ = cluster.have_workers(2)
    out = tmp_path / "out"
    with job.start(out, "--scheduler", cluster.address, hold_at=5) as run:
        wait_until(lambda: job.saved_blocks(out) >= 5)
        victim.kill()
        assert run.poll() is None
        errors = run.communicate()[1]
    assert run.returncode == 0, errors
    assert (out / "summary.csv").read_bytes() == job.summary


def test_failures_end_with_a_message_and_a_resumable_folder(cluster, job, tmp_path, monkeypatch):
    cluster.have_workers(2)
    other = _versions.computing() | {"numpy": "0.1"}
    with monkeypatch.context() as patch:
        patch.setattr(_versions, "computing", lambda: other)
        with pytest.raises(RunError, match=r"another version.*numpy 0\.1"):
            job.finishes_the_same(tmp_path / "out", scheduler=cluster.address)
    assert job.finishes_the_same(tmp_path / "out", scheduler=cluster.client)

    monkeypatch.setattr(_cluster, "_SECONDS_BETWEEN_COUNTS", 0)
    with closing(_cluster.Cluster(cluster.client, print)) as workers:
        with pytest.raises(RunError, match="keeps killing its worker"):
            list(workers.results([Task(partial(os._exit, 1), 1)]))
        cluster.lose_workers()
        monkeypatch.setattr(_cluster, "_SECONDS_WITHOUT_WORKERS", 0)
        with pytest.raises(RunError, match="has had no workers"):
            workers.has_room()


@pytest.mark.parametrize("requested", [set(), {0}], ids=["ended for good", "on its way"])
def test_a_planned_worker_is_awaited_only_while_it_is_requested(cluster, monkeypatch, requested):
    cluster.lose_workers()
    monkeypatch.setattr(_cluster, "_SECONDS_WITHOUT_WORKERS", 0)
    with closing(_cluster.Cluster(cluster.client, print)) as workers:
        monkeypatch.setattr(
            cluster.client, "cluster", SimpleNamespace(plan={0}, requested=requested)
        )
        if requested:
            assert workers.has_room()
        else:
            with pytest.raises(RunError, match="has had no workers"):
                workers.has_room()


def test_losing_the_scheduler_ends_the_run(cluster, job, tmp_path):
    cluster.have_workers(1)
    out = tmp_path / "out"
    with job.start(out, "--scheduler", cluster.address, hold_at=5) as run:
        wait_until(lambda: job.saved_blocks(out) >= 5)
        cluster.client.close()
        cluster.scheduler.kill()
        errors = run.communicate()[1]
    assert run.returncode == 1
    assert "the cluster failed" in errors
    assert "Traceback" not in errors, errors
    assert job.finishes_the_same(out, jobs=1)


@pytest.mark.parametrize("accepts", [False, True], ids=["closed", "silent"])
def test_a_port_that_is_no_scheduler_is_named(job, tmp_path, monkeypatch, accepts):
    monkeypatch.setattr(_cluster, "_SECONDS_TO_ANSWER", 0.2)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if accepts:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            job.finishes_the_same(tmp_path / "out", scheduler=address)


def test_tls_without_certificates_says_what_to_set(job, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as port:
        address = f"tls://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(InputError, match=r"distributed\.comm\.tls"):
            job.finishes_the_same(tmp_path / "out", scheduler=address)
