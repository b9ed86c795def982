"""Worker processes on this machine, each with a pair of pipes to itself.

The pools of joblib and concurrent.futures send every result down one shared pipe, and wait for
ever on the half of a result that a killed worker leaves there. joblib's `Parallel` also cannot
wait with its next task until a result is in, as `precision` needs, and its workers outlive a killed
parent. A pipe with one writer ends when that writer does, which settles the first and the last.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections import deque
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import IO, Any

from testroll._errors import RunError
from testroll.runs._workers import Task, Workers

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
