"""Where tasks run: in this process, or in joblib's worker processes."""

import os
import signal
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from multiprocessing import Pipe, resource_tracker
from typing import Any

from testroll._errors import RunError

_MOST_DEATHS_IN_A_ROW = 3
_SECONDS_WORTH_PROCESSES = 2.0

Task = Callable[[], Any]  # must pickle


class Workers(ABC):
    """Takes tasks, and returns their results in the same order."""

    capacity = 1  # tasks in flight

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def next_result(self, seconds: float) -> Any:
        """Of the oldest task, or None if it is not done within `seconds`."""

    @abstractmethod
    def close(self) -> None:
        """Drops all unfinished work at once."""

    def results(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Of all the tasks, which are taken only as there is room for them."""
        waiting, flying = iter(tasks), 0
        while True:
            while flying < self.capacity and (task := next(waiting, None)):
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

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def next_result(self, seconds: float) -> Any:
        return self._tasks.popleft()()

    def close(self) -> None:
        self._tasks.clear()


class Processes(Workers):
    """joblib's own pool, driven directly: which block comes next depends on the results so far."""

    def __init__(self, jobs: int) -> None:
        self.capacity = 2 * jobs + 1  # what the pool's queue holds
        self._jobs = jobs
        self._lifeline = Pipe(duplex=False)
        self._pool = self._new_pool()
        self._flying: deque[tuple[Task, Future[Any]]] = deque()
        self._deaths = 0

    def submit(self, task: Task) -> None:
        with _interrupts_held():
            try:
                future = self._pool.submit(task)
            except BrokenExecutor as error:
                future = Future()
                future.set_exception(error)
            self._flying.append((task, future))

    def next_result(self, seconds: float) -> Any:
        future = self._flying[0][1]
        if not wait([future], seconds).done:
            return None
        if isinstance(future.exception(), BrokenExecutor):
            self._restart()
            return None
        self._flying.popleft()
        self._deaths = 0
        return future.result()

    def close(self) -> None:
        # Killed with a task that has not reached its queue, the pool prints a traceback.
        deadline = time.monotonic() + 1
        for _, future in self._flying:
            while not (future.running() or future.done()) and time.monotonic() < deadline:
                time.sleep(0.005)
        self._pool.shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()

    def _new_pool(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self._jobs,
            initializer=_tie_to_parent,
            initargs=(self._lifeline[0],),
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )

    def _restart(self) -> None:
        self._deaths += 1
        if self._deaths >= _MOST_DEATHS_IN_A_ROW:
            raise RunError(
                "worker processes keep dying, perhaps for lack of memory. The finished work is "
                "saved: run the same command with fewer --jobs to carry on."
            )
        self._pool.shutdown(kill_workers=True)
        self._pool = self._new_pool()
        for _ in range(len(self._flying)):
            self.submit(self._flying.popleft()[0])


def local_workers(jobs: int | None, seconds: float) -> Workers:
    """With no number of jobs, as many of the cores as `seconds` of work can keep busy."""
    if jobs is None and seconds > _SECONDS_WORTH_PROCESSES:
        from joblib import cpu_count

        jobs = min(cpu_count(), int(seconds))
    return Processes(jobs) if jobs and jobs > 1 else Inline()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker started inside inherits the mask, so Ctrl-C cannot break into its imports."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _tie_to_parent(lifeline: Any) -> None:
    """The pipe closes however the parent ends, SIGKILL included, and the worker ends with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
