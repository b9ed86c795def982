"""What every kind of worker offers: tasks go in, and their results come out in the same order."""

import multiprocessing
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import IO, Any, NamedTuple

from testroll._errors import RunError

# Bounds a task's memory, and that of its result.
MOST_TALLIES_IN_A_TASK = 64


class Task(NamedTuple):
    call: Callable[[], Any]  # must pickle, and must not return None
    seconds: float  # a rough time on one core


class Workers(ABC):
    capacity = 1  # the tasks in flight that keep every worker busy
    shortest_task, longest_task = 0.05, 0.2  # in rough seconds

    @abstractmethod
    def has_room(self) -> bool:
        """Whether to submit another task now. Always true when none is in flight."""

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def next_result(self, seconds: float) -> Any:
        """Of the oldest task, or None if it is not done within `seconds`."""

    @abstractmethod
    def close(self) -> None:
        """Drops all unfinished work at once."""

    def task_seconds(self, left: float) -> float:
        """Tasks shrink with the work `left` to hand out, so that the workers finish together."""
        return max(self.shortest_task, min(self.longest_task, left / self.capacity))

    def results(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Of all the tasks, which are taken only as there is room for them."""
        waiting, flying = iter(tasks), 0
        while True:
            while self.has_room() and (task := next(waiting, None)):
                self.submit(task)
                flying += 1
            if not flying:
                return
            if (result := self.next_result(1)) is not None:
                flying -= 1
                yield result


class Inline(Workers):
    def __init__(self) -> None:
        self._tasks: deque[Task] = deque()

    def has_room(self) -> bool:
        return not self._tasks

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def next_result(self, seconds: float) -> Any:
        return self._tasks.popleft().call()

    def close(self) -> None:
        self._tasks.clear()


_MOST_DEATHS_IN_A_ROW = 3
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}
_READY = b"testroll worker ready\n"
_FEWER = "The finished work is saved: run the same command with fewer --jobs to carry on."


class Processes(Workers):
    """A thread for each process, which starts it on first need and again if it dies."""

    def __init__(self, jobs: int) -> None:
        self.jobs, self.capacity = jobs, 2 * jobs + 1
        self._threads = ThreadPoolExecutor(jobs)
        self._flying: deque[Future[bytes]] = deque()
        self._children: dict[int, subprocess.Popen[bytes]] = {}  # by thread
        self._starting, self._is_closed = threading.Lock(), False

    def has_room(self) -> bool:
        return len(self._flying) < self.capacity

    def submit(self, task: Task) -> None:
        self._flying.append(self._threads.submit(self._answer, pickle.dumps(task.call)))

    def next_result(self, seconds: float) -> Any:
        if not wait([self._flying[0]], seconds).done:
            return None
        result = pickle.loads(self._flying.popleft().result())
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        with self._starting:
            self._is_closed = True
            for child in self._children.values():
                child.kill()
        self._threads.shutdown(cancel_futures=True)
        while self._children:
            _bury(self._children.popitem()[1])

    def _answer(self, call: bytes) -> bytes:
        thread = threading.get_ident()
        for _ in range(_MOST_DEATHS_IN_A_ROW):
            child = self._children.get(thread) or self._start(thread)
            assert child.stdin
            assert child.stdout
            with suppress(EOFError, OSError):
                _send(child.stdin, call)
                return _receive(child.stdout)
            with self._starting:
                _bury(self._children.pop(thread))
        raise RunError(f"worker processes keep dying, perhaps for lack of memory. {_FEWER}")

    def _start(self, thread: int) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._is_closed:
                raise CancelledError
            try:
                child = self._children[thread] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD,
                    # Ctrl-C goes to a whole process group, and is the parent's to handle.
                    process_group=0,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            except OSError as error:
                raise RunError(
                    f"cannot start a worker process: {error.strerror}. {_FEWER}"
                ) from None
        for line in child.stdout or ():  # a site's start-up script may print first
            if line.endswith(_READY):
                break
        return child


def _bury(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:  # closes its pipes
        child.kill()
    child.wait()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8) + message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    length = int.from_bytes(pipe.read(8))
    message = pipe.read(length)
    if not message or len(message) < length:
        raise EOFError
    return message


def serve() -> None:
    """A worker's life. Its input closes however the parent ends, and it then ends at once."""
    calls, results = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for standard in (0, 1):  # so that nothing else reads or writes the pipes
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(_receive(calls))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    try:
        results.write(_READY)
        results.flush()
        while True:
            _send(results, _outcome(inbox.get()))
    finally:
        os._exit(1)


def _outcome(call: bytes) -> bytes:
    try:
        return pickle.dumps(pickle.loads(call)())
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return pickle.dumps(error)


SECONDS_WORTH_WORKERS = 2.0


class Crew:
    def __init__(self, jobs: int | None, scheduler: Any, note: Callable[[str], None]) -> None:
        self._jobs, self._scheduler, self._note = jobs, scheduler, note
        self._workers: Workers = Inline()

    def workers(self, seconds: float) -> Workers:
        """With no number of jobs, as many of the cores as `seconds` of work can keep busy."""
        if self._scheduler is None:
            jobs = self._jobs or (
                min(allowed_cores(), int(seconds)) if seconds > SECONDS_WORTH_WORKERS else 1
            )
            if jobs > 1 and jobs > getattr(self._workers, "jobs", 1):
                self._workers.close()
                self._workers = Processes(jobs)
        elif isinstance(self._workers, Inline):
            from testroll.runs._cluster import Cluster

            self._workers = Cluster(self._scheduler, self._note)
        return self._workers

    def close(self) -> None:
        self._workers.close()


def allowed_cores() -> int:
    """The cores that the caller's own parallel code and the batch system leave to this run."""
    from joblib.parallel import cpu_count, get_active_backend

    backend, configured = get_active_backend()
    # A pool's worker is a daemon, and joblib gives its own workers a backend of threads. Either
    # way the cores are shared out already.
    if multiprocessing.current_process().daemon or getattr(backend, "uses_threads", False):
        return 1
    if configured and configured > 0:
        return configured
    cores = cpu_count()  # within the affinity mask, a container's quota and LOKY_MAX_CPU_COUNT
    if (granted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        cores = min(cores, int(granted))
    return max(1, cores + 1 + (configured or -1))  # -1 is all cores, and -2 all but one
