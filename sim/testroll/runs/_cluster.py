"""Runs tasks on a dask.distributed cluster.

It uses Dask's own futures, because under joblib's Dask backend a task that keeps killing its
worker never returns.
"""

import ctypes
import logging
import os
import pickle
import platform
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from testroll._errors import InputError, RunError
from testroll.runs import _versions
from testroll.runs._workers import RESUME, Task, Workers, run_pickled

# A task costs the coordinator and the scheduler some milliseconds, however long it is.
_SECONDS_IN_A_TASK = 4.0
# An adaptive cluster asks for a thread for every 5 seconds of queued work, so this lets it grow.
_SECONDS_QUEUED_PER_THREAD = 12.0
_MOST_BYTES_IN_FLIGHT = 2**28
_BYTES_WORTH_SHARING = 2**17
_SECONDS_TO_ANSWER = 10
_SECONDS_FOR_A_REPLY = 30
_SECONDS_BEFORE_A_NOTE = 10
_SECONDS_WITHOUT_WORKERS = 60
_SECONDS_BETWEEN_COUNTS = 2
_SECONDS_BETWEEN_LOOKS = 0.05
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


@dataclass
class _Shared:
    """A large array, such as an archive's rates, which is sent once for all tasks in flight."""

    array: object  # held, so that no other array takes its id
    future: Any


class _Submitted(NamedTuple):
    future: Any
    seconds: float
    size: int  # in bytes
    shared: list[_Shared]


class Cluster(Workers):
    shortest_task, longest_task = 0.25, _SECONDS_IN_A_TASK

    def __init__(self, scheduler: Any, note: Callable[[str], None]) -> None:
        """`scheduler` is an address, or a client that stays open afterwards."""
        with ExitStack() as connection:
            self._client = _client_of(scheduler, connection)
            self._connection, self._note = connection.pop_all(), note
        self._in_flight: deque[_Submitted] = deque()
        self._shared: WeakValueDictionary[int, _Shared] = WeakValueDictionary()
        self._tasks_sent, self._bytes_in_flight, self._seconds_in_flight = 0, 0, 0.0
        self._threads, self._pace = 1, 1.0  # the pace is true seconds for each rough one
        self._counted, self._workers_seen = -float("inf"), time.monotonic()
        self._had_workers = self._has_noted = False

    def has_room(self) -> bool:
        with self._failures():
            self._count_workers()
        return self._bytes_in_flight < _MOST_BYTES_IN_FLIGHT and (
            len(self._in_flight) < self.capacity
            or self._seconds_in_flight * self._pace < _SECONDS_QUEUED_PER_THREAD * self._threads
        )

    def submit(self, task: Task) -> None:
        shared: list[_Shared] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if is_large := buffer.raw().nbytes >= _BYTES_WORTH_SHARING:
                shared.append(self._share(buffer))
            return not is_large

        self._tasks_sent += 1
        with self._failures():
            call = pickle.dumps(task.call, 5, buffer_callback=stays_inside)
            arguments = _versions.computing(), call, *(each.future for each in shared)
            future = self._client.submit(_play, *arguments, pure=False, priority=-self._tasks_sent)
        self._in_flight.append(_Submitted(future, task.seconds, len(call), shared))
        self._bytes_in_flight += len(call)
        self._seconds_in_flight += task.seconds

    def next_result(self) -> Any:
        oldest, deadline = self._in_flight[0], time.monotonic() + _SECONDS_BETWEEN_COUNTS
        while not oldest.future.done():  # far cheaper than a wait in Dask's event loop
            if time.monotonic() >= deadline:
                return None
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        with self._failures():
            try:
                taken, result = oldest.future.result(timeout=_SECONDS_FOR_A_REPLY)
            except TimeoutError:  # its worker has just been lost, and it is played again
                return None
        self._in_flight.popleft()
        self._bytes_in_flight -= oldest.size
        self._seconds_in_flight -= oldest.seconds
        self._pace += (min(max(taken / oldest.seconds, 1 / 4), 4) - self._pace) / 4
        self.longest_task = _SECONDS_IN_A_TASK / self._pace
        return result

    def close(self) -> None:
        self._in_flight.clear()  # Dask cancels a task that nobody refers to
        self._connection.close()

    def _share(self, buffer: pickle.PickleBuffer) -> _Shared:
        array = memoryview(buffer).obj
        if (shared := self._shared.get(id(array))) is None:
            # Unlike scattered data, a task's result is made again if its worker is lost.
            future = self._client.submit(bytes, buffer.raw().tobytes(), pure=False)
            shared = self._shared[id(array)] = _Shared(array, future)
        return shared

    def _count_workers(self) -> None:
        """It also notices a scheduler that has gone."""
        now = time.monotonic()
        if now - self._counted < _SECONDS_BETWEEN_COUNTS:
            return
        threads = sum(self._client.nthreads(callback_timeout=_SECONDS_FOR_A_REPLY).values())
        self._counted, self._threads = now, max(threads, 1)
        self.capacity = 3 * self._threads + 1
        if threads:
            self._workers_seen, self._had_workers, self._has_noted = now, True, False
        else:
            self._wait_for_workers(now - self._workers_seen)

    def _wait_for_workers(self, waited: float) -> None:
        """A batch queue can take hours, so only workers that nothing replaces end the run."""
        # A cluster's plan still lists a worker that has ended for good, and its requests do not.
        planned, requested = (getattr(self._client.cluster, n, None) for n in ("plan", "requested"))
        have_ended = (self._had_workers or planned) and not requested
        if have_ended and waited >= _SECONDS_WITHOUT_WORKERS:
            raise RunError(
                f"the cluster has had no workers for {_SECONDS_WITHOUT_WORKERS} seconds. See their "
                f"logs, and start more with: dask worker ADDRESS. {RESUME}"
            )
        if waited >= _SECONDS_BEFORE_A_NOTE and not self._has_noted:
            self._has_noted = True
            self._note("waiting for the cluster's workers. To start one: dask worker ADDRESS")

    @contextmanager
    def _failures(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except (InputError, RunError):
            raise
        except KilledWorker:
            reason = "one task keeps killing its worker, perhaps for lack of memory"
            raise RunError(f"{reason}. See the workers' logs. {RESUME}") from None
        except (Exception, CancelledError) as error:
            raise RunError(
                f"the cluster failed ({type(error).__name__}: {error}). Check that the scheduler "
                f"is up, and that it and every worker have this version of testroll. {RESUME}"
            ) from error


def _play(versions: dict[str, str], call: bytes, *shared: bytes) -> tuple[float, Any]:
    """Returns the seconds that it took, and its result."""
    with _memory_kept():
        start = time.perf_counter()
        result = run_pickled(versions, call, *shared)
        return time.perf_counter() - start, result


@contextmanager
def _memory_kept() -> Iterator[None]:
    """Dask has glibc return freed memory at once, which makes a block 4 times slower."""
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not setting.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_TRIM_THRESHOLD, 2**26)
    mallopt(_MMAP_THRESHOLD, 2**25)
    try:
        yield
    finally:
        mallopt(_TRIM_THRESHOLD, int(setting))
        mallopt(_MMAP_THRESHOLD, 2**17)


def _client_of(scheduler: Any, connection: ExitStack) -> Any:
    """A client made from an address is closed with `connection`."""
    try:
        from distributed import Client
    except ImportError:
        fix = "Run: pip install distributed (the extra [cluster])"
        raise InputError(f"a scheduler needs Dask. {fix}") from None
    if isinstance(scheduler, Client):
        return scheduler
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError("scheduler must be an address such as tcp://HOST:8786, or a Client.")
    # Dask logs a lost connection with a traceback, and the run reports it in its own words.
    for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
        logger = logging.getLogger(name)
        connection.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
    # When one that failed to connect is collected, Dask blocks for 20 seconds and then prints a
    # traceback. One that connects, however late, is closed with the `connection`.
    new_client = type("Client", (Client,), {"__del__": lambda _: None})
    attempt: Future[Any] = Future()

    def connect() -> None:
        try:
            client = new_client(scheduler, timeout=_SECONDS_TO_ANSWER, set_as_default=False)
            attempt.set_result(client)
        except Exception as error:
            attempt.set_exception(error)

    # Dask's timeout leaves out the handshake, which a port that accepts and keeps silent never
    # ends. A thread can be left to wait.
    threading.Thread(target=connect, daemon=True).start()
    connection.callback(attempt.add_done_callback, _close)
    try:
        return attempt.result(_SECONDS_TO_ANSWER)
    except Exception as error:
        raise _refusal(scheduler, error) from None


def _refusal(address: str, error: Exception) -> Exception:
    if isinstance(error, TypeError) and "ssl_context" in str(error):
        return InputError(
            f"{address} needs certificates. Set distributed.comm.tls in Dask's configuration, or "
            "give testroll.run a Client that has its Security."
        )
    if isinstance(error, ValueError):
        return InputError(f"'{address}' is not an address like tcp://HOST:8786: {error}")
    cause = f" ({error})" if str(error) else ""
    return RunError(
        f"no Dask scheduler answers at {address}{cause}. Check the address, or leave out "
        f"--scheduler. A scheduler's port is usually 8786, and 8787 is its dashboard. {RESUME}"
    )


def _close(attempt: Future[Any]) -> None:
    """Closes the client, if the attempt made one."""
    if not attempt.exception():
        with suppress(OSError):
            attempt.result().close(timeout=2)
