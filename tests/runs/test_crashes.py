"""Real runs, stopped in every way, carry on to the same bytes."""

import os
import signal
import subprocess
import sys
from functools import partial

import psutil
import pytest

import testroll
from support import wait_until
from testroll import InputError, RunError
from testroll.runs import _workers
from testroll.runs._workers import Task

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def workers_of(run):
    """Beside them stand the processes that track the pool's semaphores."""
    return [each for each in psutil.Process(run.pid).children() if "--pipe" in each.cmdline()]


def test_sigkill_at_several_points(job, tmp_path):
    out = tmp_path / "out"
    points = [
        (1, 1, lambda: (out / "manifest.json").exists()),
        (2, 10, lambda: job.saved_blocks(out) >= 5),
        (1, 30, lambda: job.saved_blocks(out) >= 25),
        (2, 50, lambda: job.saved_blocks(out) >= 45),
    ]
    for jobs, hold_at, reached in points:
        with job.start(out, "--jobs", jobs, hold_at=hold_at) as run:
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


def test_interrupts_exit_with_130_and_resume(job, tmp_path):
    out = tmp_path / "out"
    points = [
        (signal.SIGINT, 1, lambda: workers_of(run)),  # as the workers start
        (signal.SIGINT, 10, lambda: job.saved_blocks(out) >= 5),
        (signal.SIGTERM, 35, lambda: job.saved_blocks(out) >= 30),
    ]
    for number, hold_at, reached in points:
        with job.start(out, "--jobs", 2, hold_at=hold_at, start_new_session=True) as run:
            wait_until(reached)
            children, workers = psutil.Process(run.pid).children(), workers_of(run)
            os.killpg(run.pid, number)  # as a terminal or a batch system does
            errors = run.communicate()[1]
        assert run.returncode == 130
        assert "same command carries on" in errors
        assert "Traceback" not in errors, errors
        assert all(map(is_gone, workers))
        wait_until(lambda children=children: all(map(is_gone, children)))
    assert job.finishes_the_same(out, jobs=1)


@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_an_interrupt_during_imports_prints_nothing(module, tmp_path):
    # As compiled modules do, the stand-in turns whatever stops its import into an ImportError.
    (tmp_path / f"{module}.py").write_text(
        "import signal\n"
        "try: signal.raise_signal(signal.SIGINT)\n"
        "except BaseException: raise ImportError"
    )
    ended = subprocess.run(
        [sys.executable, "-m", "testroll", "design", "100"],
        cwd=tmp_path,
        capture_output=True,
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),
        check=False,
    )
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, b"", b"")


def test_a_second_process_is_refused_and_a_dead_worker_is_replaced(job, tmp_path):
    out = tmp_path / "out"
    with job.start(out, "--jobs", 2, hold_at=5) as run:
        wait_until(lambda: job.saved_blocks(out) >= 5)
        worker = workers_of(run)[0]
        worker.suspend()
        with pytest.raises(InputError, match="in use by another"):
            job.finishes_the_same(out)
        worker.kill()
        run.communicate()
    assert run.returncode == 0
    assert (out / "summary.csv").read_bytes() == job.summary


def test_dying_workers_and_a_full_disk_end_a_run_that_resumes(job, tmp_path, monkeypatch):
    import resource

    out, environment = tmp_path / "out", os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    for room, advice in [(100, "limit on the size of a file"), (30_000, "Free some space")]:
        limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
        with job.start(out, "--jobs", 1, preexec_fn=limit, env=environment) as run:
            errors = run.communicate()[1]
        assert (run.returncode, advice in errors, "Traceback" in errors) == (1, True, False)
    with monkeypatch.context() as patch:
        patch.setattr(_workers, "Task", lambda _, seconds: Task(partial(os._exit, 1), seconds))
        with pytest.raises(RunError, match="keep dying"):
            job.finishes_the_same(out, jobs=2)
    assert job.finishes_the_same(out, jobs=1)
