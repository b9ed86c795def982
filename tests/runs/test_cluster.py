"""A real Dask scheduler and worker processes, listening on 127.0.0.1 only."""

import json
import os
import socket
import subprocess
import sys

import pytest

from support import wait_until
from testroll import RunError
from testroll.runs import _cluster, _versions

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        assert self.address.startswith("tcp://127.0.0.1:")
        self.client = distributed.Client(self.address, set_as_default=False)

    def add_workers(self, count):
        workers = [
            self._start("worker", self.address, "--nthreads", "1", "--no-nanny")
            for _ in range(count)
        ]
        self.client.wait_for_workers(count, timeout=90)
        return workers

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


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster.__new__(Cluster)
    try:
        cluster.__init__(tmp_path)
        yield cluster
        cluster.client.close(timeout=2)
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def test_losing_a_worker_changes_no_byte(cluster, job, tmp_path):
    victim, _ = cluster.add_workers(2)
    out = tmp_path / "out"
    with job.start(out, "--scheduler", cluster.address) as run:
        wait_until(lambda: job.saved_blocks(out) >= 5)
        victim.kill()
        assert run.poll() is None
        errors = run.communicate()[1]
    assert run.returncode == 0, errors
    assert (out / "summary.csv").read_bytes() == job.summary
    assert job.finishes_the_same(tmp_path / "by client", scheduler=cluster.client)


def test_failures_end_with_a_message_and_a_resumable_folder(cluster, job, tmp_path, monkeypatch):
    def fails(message, target, name, value):
        with monkeypatch.context() as patch:
            patch.setattr(target, name, value)
            with pytest.raises(RunError, match=message):
                job.finishes_the_same(tmp_path / "out", scheduler=cluster.address)

    fails("no workers", _cluster, "_SECONDS_WITHOUT_WORKERS", 0)
    cluster.add_workers(2)
    other = _versions.computing() | {"numpy": "0.1"}
    fails("another version.*numpy 0.1", _versions, "computing", lambda: other)
    fails("keeps killing its worker", _cluster, "_play", lambda *_: os._exit(1))
    assert job.finishes_the_same(tmp_path / "out", jobs=1)


def test_losing_the_scheduler_ends_the_run(cluster, job, tmp_path):
    cluster.add_workers(1)
    out = tmp_path / "out"
    with job.start(out, "--scheduler", cluster.address) as run:
        wait_until(lambda: job.saved_blocks(out) >= 5)
        cluster.client.close()
        cluster.scheduler.kill()
        errors = run.communicate()[1]
    assert run.returncode == 1
    assert "the cluster failed" in errors
    assert "Traceback" not in errors, errors
    assert job.finishes_the_same(out, jobs=1)


def test_an_unreachable_scheduler_is_named(job, tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "_SECONDS_TO_ANSWER", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            job.finishes_the_same(tmp_path / "out", scheduler=address)
