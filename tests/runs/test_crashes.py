"""Real runs, stopped in every way, carry on to the same bytes."""

import os
import signal
import sys

import psutil
import pytest

import testroll
from support import wait_until
from testroll import InputError, RunError
from testroll.runs import _simulate

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_sigkill_at_several_points(job, tmp_path):
    out = tmp_path / "out"
    points = [
        (1, lambda: (out / "manifest.json").exists()),
        (2, lambda: job.saved_blocks(out) >= 5),
        (1, lambda: job.saved_blocks(out) >= 25),
        (2, lambda: job.saved_blocks(out) >= 45),
    ]
    for jobs, reached in points:
        with job.start(out, "--jobs", jobs) as run:
            wait_until(reached)
            children = psutil.Process(run.pid).children(recursive=True)
            run.kill()
        assert run.returncode == -signal.SIGKILL
        assert not (out / "summary.csv").exists()
        assert len(children) >= jobs or jobs == 1
        wait_until(lambda children=children: all(map(is_gone, children)))
    with pytest.raises(InputError, match="not finished"):
        testroll.load_run(out)
    assert job.finishes_the_same(out, jobs=1)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_exits_with_130_and_resumes(job, tmp_path, name):
    out = tmp_path / "out"
    with job.start(out, "--jobs", 2, "--episodes", "2M", start_new_session=True) as run:
        wait_until(lambda: job.saved_blocks(out) >= 5)
        os.killpg(run.pid, getattr(signal, name))  # as a terminal or a batch system does
        errors = run.communicate()[1]
    assert run.returncode == 130
    assert "same command carries on" in errors
    assert "Traceback" not in errors
    assert job.finishes_the_same(out, jobs=1)


def test_a_second_process_is_refused_and_a_dead_worker_is_replaced(job, tmp_path):
    out = tmp_path / "out"
    with job.start(out, "--jobs", 2) as run:
        wait_until(lambda: job.saved_blocks(out) >= 5)
        children = psutil.Process(run.pid).children()
        worker = next(each for each in children if "LokyProcess" in " ".join(each.cmdline()))
        worker.suspend()
        with pytest.raises(InputError, match="in use by another"):
            job.finishes_the_same(out)
        worker.kill()
        run.communicate()
    assert run.returncode == 0
    assert (out / "summary.csv").read_bytes() == job.summary


def test_workers_that_keep_dying_end_the_run(job, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_simulate, "play_blocks", lambda blocks: os._exit(1))
        with pytest.raises(RunError, match="keep dying"):
            job.finishes_the_same(tmp_path / "out", jobs=2)
    assert job.finishes_the_same(tmp_path / "out", jobs=1)


@pytest.mark.parametrize("room", [100, 30_000], ids=["at the start", "mid-run"])
def test_a_full_disk_exits_with_1_and_resumes(job, tmp_path, room):
    def limit_file_size():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    with job.start(
        tmp_path / "out", "--jobs", 1, preexec_fn=limit_file_size, env=environment
    ) as run:
        errors = run.communicate()[1]
    assert (run.returncode, "Free some space" in errors, "Traceback" in errors) == (1, True, False)
    assert job.finishes_the_same(tmp_path / "out", jobs=1)


def test_an_interrupt_while_workers_start_prints_no_traceback(job, tmp_path):
    def workers():
        children = psutil.Process(run.pid).children()
        return [each for each in children if "LokyProcess" in " ".join(each.cmdline())]

    with job.start(tmp_path / "out", "--jobs", 2, start_new_session=True) as run:
        wait_until(lambda: any(each.cpu_times().user > 0.05 for each in workers()))
        os.killpg(run.pid, signal.SIGINT)
        printed = "".join(run.communicate())
    assert run.returncode == 130
    assert "Traceback" not in printed, printed
