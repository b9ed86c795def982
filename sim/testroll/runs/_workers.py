"""Who runs a run's tasks: joblib, on the caller's backend or else on loky processes."""

import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
import traceback
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from shutil import rmtree
from typing import Any, NamedTuple

from joblib import Parallel, cpu_count, delayed
from joblib.externals import loky
from joblib.parallel import LokyBackend, ParallelBackendBase, SequentialBackend, get_active_backend

from testroll._errors import RunError
from testroll.runs import _versions
from testroll.runs._files import explained

SECONDS_WORTH_WORKERS = 2.0
RESUME = "The finished work is saved, and the same command carries on."
_FEWER = "The finished work is saved: run the same command with fewer --jobs to carry on."
_MOST_DEATHS_IN_A_ROW = 3
_MOST_PIECES = 64  # in a task, which bounds its memory and that of its result


class Piece(NamedTuple):
    """A small part of the work. A task is as many pieces as are worth sending at once."""

    value: Any
    seconds: float  # a rough time on one core
    left: float  # the seconds of work in sight, from this piece on


class Task(NamedTuple):
    call: Callable[[], Any]  # must pickle, and must not return None
    seconds: float


class Workers(ABC):
    """Tasks go in, and their results come out in the same order."""

    capacity = 1  # the tasks in flight that keep every worker busy
    shortest_task, longest_task = 0.05, 0.2  # in rough seconds

    @abstractmethod
    def has_room(self) -> bool:
        """Whether to submit another task now. Always true when none is in flight."""

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def next_result(self) -> Any:
        """Of the oldest task. It may return None instead of waiting long."""

    @abstractmethod
    def close(self) -> None:
        """Drops all unfinished work at once."""

    def task_seconds(self, left: float) -> float:
        """Tasks shrink with the work `left` to hand out, so that the workers finish together."""
        return max(self.shortest_task, min(self.longest_task, left / self.capacity))

    def tasks(
        self, function: Callable[[list[Any]], Any], pieces: Iterator[Piece | None]
    ) -> Iterator[Task | None]:
        """Each calls `function` on a list of the pieces' values. None means nothing for now."""
        while True:
            values, seconds = list[Any](), 0.0
            while len(values) < _MOST_PIECES and (piece := next(pieces, None)):
                values.append(piece.value)
                seconds += piece.seconds
                if seconds >= self.task_seconds(piece.left):
                    break
            yield Task(partial(function, values), seconds) if values else None

    def results(self, tasks: Iterable[Task | None]) -> Iterator[Any]:
        """Takes tasks only as there is room. After a None, it asks again once it has a result."""
        waiting, in_flight = iter(tasks), 0
        while True:
            while self.has_room() and (task := next(waiting, None)):
                self.submit(task)
                in_flight += 1
            if not in_flight:
                return
            if (result := self.next_result()) is not None:
                in_flight -= 1
                yield result


def default_jobs(seconds: float) -> int:
    """The workers for so much work, within what the caller and the batch system allow."""
    backend, configured = get_active_backend()
    if backend.nesting_level or multiprocessing.current_process().daemon:
        return 1  # in another pool's worker, the cores are shared out already
    if type(backend) is not LokyBackend:
        return backend.effective_n_jobs(configured or -1)
    if seconds <= SECONDS_WORTH_WORKERS:
        return 1
    cores = cpu_count()  # within the affinity mask, a container's quota and LOKY_MAX_CPU_COUNT
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        cores = min(cores, int(granted))
    jobs = configured or -1  # -1 is all cores, and -2 all but one
    return min(jobs if jobs > 0 else max(1, cores + 1 + jobs), int(seconds))


class JoblibWorkers(Workers):
    """With one job, tasks run in this process.

    `Parallel` takes tasks from another thread, and takes no more once it has found none. So each
    call is a wave, which lasts as long as `submit` keeps ahead of it.
    """

    def __init__(self, jobs: int) -> None:
        self._jobs, self.capacity = jobs, 1 if jobs == 1 else 6 * jobs
        self._backend = SequentialBackend() if jobs == 1 else get_active_backend()[0]
        if type(self._backend) is LokyBackend:
            self._backend = _GuardedLoky(nesting_level=self._backend.nesting_level)
        self._is_local = getattr(self._backend, "supports_sharedmem", False)
        self._unfinished: deque[Callable[[], Any]] = deque()
        self._waiting: deque[Callable[[], Any]] = deque()  # those of them that joblib has not taken
        self._wave: Generator[Any, None, None] | None = None

    def has_room(self) -> bool:
        return len(self._unfinished) < self.capacity

    def submit(self, task: Task) -> None:
        call = task.call
        if not self._is_local:  # pickled now, since this thread goes on using its cells
            call = partial(run_pickled, _versions.computing(), pickle.dumps(call))
        self._unfinished.append(call)
        self._waiting.append(call)

    def next_result(self) -> Any:
        for _ in range(_MOST_DEATHS_IN_A_ROW):
            try:
                while self._wave is None or (result := next(self._wave, None)) is None:
                    self._wave = self._new_wave(self._waiting)
            except BrokenExecutor:
                self._waiting = self._unfinished.copy()
            else:
                self._unfinished.popleft()
                return result
        raise RunError(f"worker processes keep dying, perhaps for lack of memory. {_FEWER}")

    def close(self) -> None:
        if self._wave:
            with warnings.catch_warnings(action="ignore"):  # joblib's, of the tasks dropped
                self._wave.close()
        if isinstance(self._backend, _GuardedLoky):
            self._backend.abort_everything()

    def _new_wave(self, waiting: deque[Callable[[], Any]]) -> Generator[Any, None, None]:
        def calls() -> Iterator[Any]:
            while waiting:
                yield delayed(waiting.popleft())()

        is_lazy = self._jobs == 1 or self._backend.supports_return_generator
        return_as = "generator" if is_lazy else "list"
        yield from Parallel(self._jobs, self._backend, return_as, batch_size=1)(calls())


def run_pickled(versions: dict[str, str], call: bytes, *buffers: bytes) -> Any:
    """On a worker. The call is opened only once the versions are known to be the same."""
    if differences := _versions.differences(versions, _versions.computing()):
        raise RunError(
            f"a worker has another version: the run needs {differences.replace('here', 'worker')}. "
            f"Install the same versions everywhere. {RESUME}"
        )
    return pickle.loads(call, buffers=map(bytearray, buffers))()


class _GuardedLoky(ParallelBackendBase):  # type: ignore[misc]
    """joblib's default backend, with three differences that a run needs.

    Its pool is the run's own, so it neither replaces the caller's nor keeps an edited module. Its
    workers end with their parent. And their results travel by file, because loky waits for ever on
    the half of a large result that a killed worker leaves in its pipe.
    """

    supports_retrieve_callback = True
    effective_n_jobs = LokyBackend.effective_n_jobs

    def __init__(self, nesting_level: int) -> None:
        super().__init__(nesting_level=nesting_level)
        self._pool: Any = None
        self._resources = ExitStack()

    def configure(self, n_jobs: int, **_: Any) -> int:
        jobs = self.effective_n_jobs(n_jobs)
        if jobs > 1 and self._pool is None:
            try:
                self._start(jobs)
            except OSError as error:
                reason = f"cannot start a worker process: {error.strerror}"
                raise RunError(f"{reason}. {_FEWER}") from None
        return jobs

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Future[Path]:
        try:
            future = self._pool.submit(_run_to_file, func, self._folder)
        except BrokenExecutor as error:  # joblib would miss it if this is not its own thread
            future = Future()
            future.set_exception(error)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Future[Path]) -> Any:
        path = future.result()
        result = pickle.loads(path.read_bytes())
        path.unlink()
        if isinstance(result, Exception):
            raise result
        return result

    def abort_everything(self, ensure_ready: bool = False) -> None:
        self._resources.close()
        self._pool = None

    def _start(self, jobs: int) -> None:
        enter = self._resources.enter_context
        self._folder = enter(tempfile.TemporaryDirectory(prefix="testroll-"))
        lifeline, _ = map(enter, multiprocessing.Pipe(duplex=False))
        with ExitStack() as starting:
            # loky starts Python so that a file such as random.py in the working folder would run.
            if not os.environ.get("PYTHONSAFEPATH"):
                os.environ["PYTHONSAFEPATH"] = "1"
                starting.callback(os.environ.pop, "PYTHONSAFEPATH", None)
            self._pool = loky.ProcessPoolExecutor(
                jobs,
                initializer=_end_with_parent,
                initargs=(lifeline, self._folder),
                env=dict.fromkeys([*self.MAX_NUM_THREADS_VARS, "PYTHONSAFEPATH"], "1"),
            )
            self._resources.callback(self._pool.shutdown, kill_workers=True)
            # Ctrl-C goes to a whole process group. A worker started under a mask never gets it.
            if os.name == "posix":
                resource_tracker.ensure_running()  # which would lift the mask as it starts
                before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                starting.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
            self._pool.submit(int)  # the first task starts the workers


def _end_with_parent(lifeline: Any, folder: str) -> None:
    """Nothing is ever sent down the `lifeline`, and it closes however the parent ends."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _run_to_file(call: Callable[[], Any], folder: str) -> Path:
    """The file holds the call's result, or its exception."""
    try:
        result = call()
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        result = error
    try:
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            pickle.dump(result, file)
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {explained(error)}. {RESUME}") from None
    return Path(file.name)
