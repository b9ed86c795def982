"""Plays blocks on a dask.distributed cluster.

It uses Dask's own futures, because under joblib's Dask backend a task that keeps killing its
worker never returns.
"""

import ctypes
import logging
import os
import pickle
import platform
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from testroll._errors import InputError, RunError
from testroll.runs import _versions
from testroll.runs._workers import Task, Workers

_SECONDS_TO_ANSWER = 10
_SECONDS_WITHOUT_WORKERS = 60
_SECONDS_BETWEEN_COUNTS = 2
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h
_RESUME = "The finished work is saved, and the same command carries on."


class Cluster(Workers):
    def __init__(self, scheduler: Any) -> None:
        """`scheduler` is an address, or a client that stays open afterwards."""
        try:
            import distributed
        except ImportError:
            raise InputError(
                "a scheduler needs Dask. Run: pip install distributed (the extra [cluster])"
            ) from None
        self._dask = distributed
        is_address = isinstance(scheduler, str) and bool(scheduler.strip())
        if not (is_address or isinstance(scheduler, distributed.Client)):
            raise InputError("scheduler must be an address such as tcp://HOST:8786, or a Client.")
        self._client, self._connection = scheduler, ExitStack()
        if is_address:
            self._client = self._connection.enter_context(self._connected(scheduler))
        self._futures: deque[Any] = deque()
        self._counted, self._staffed = -float("inf"), time.monotonic()

    def submit(self, task: Task) -> None:
        # As bytes, the task is opened only after the worker's versions have been checked.
        arguments = _versions.computing(), pickle.dumps(task)
        with self._failures():
            self._futures.append(self._client.submit(_play, *arguments, pure=False))

    def next_result(self, seconds: float) -> Any:
        with self._failures():
            self._count_workers()
            try:
                result = self._futures[0].result(timeout=seconds)
            except TimeoutError:
                return None
        self._futures.popleft()
        return result

    def close(self) -> None:
        self._futures.clear()  # Dask cancels a task that nobody refers to
        self._connection.close()

    @contextmanager
    def _connected(self, address: str) -> Iterator[Any]:
        with _dask_silenced():
            client = self._connect(address)
            try:
                yield client
            finally:
                with suppress(OSError):
                    client.close(timeout=2)

    def _connect(self, address: str) -> Any:
        try:
            return self._dask.Client(address, timeout=_SECONDS_TO_ANSWER, set_as_default=False)
        except ValueError as error:
            raise InputError(
                f"'{address}' is not an address like tcp://HOST:8786: {error}"
            ) from None
        except OSError:
            raise RunError(
                f"no Dask scheduler answers at {address}. Check the address, or leave out "
                f"--scheduler. {_RESUME}"
            ) from None

    def _count_workers(self) -> None:
        now = time.monotonic()
        if now - self._counted < _SECONDS_BETWEEN_COUNTS:
            return
        threads = sum(self._client.nthreads(callback_timeout=3 * _SECONDS_TO_ANSWER).values())
        self._counted, self.capacity = now, 3 * threads + 1
        if threads:
            self._staffed = now
        elif now - self._staffed > _SECONDS_WITHOUT_WORKERS:
            raise RunError(
                f"the cluster has had no workers for {_SECONDS_WITHOUT_WORKERS} seconds. Start "
                f"some with: dask worker ADDRESS. {_RESUME}"
            )

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except RunError:
            raise
        except self._dask.KilledWorker:
            raise RunError(
                f"one task keeps killing its worker, perhaps for lack of memory. See the workers' "
                f"logs. {_RESUME}"
            ) from None
        except (Exception, CancelledError) as error:
            raise RunError(
                f"the cluster failed ({type(error).__name__}: {error}). Check that the scheduler "
                f"is up, and that it and every worker have this version of testroll. {_RESUME}"
            ) from error


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs a lost connection with a traceback, and the run reports it in its own words."""
    names = ("distributed", "distributed.client", "tornado.application", "asyncio")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _play(versions: dict[str, str], task: bytes) -> Any:
    if differences := _versions.differences(versions, _versions.computing()):
        raise RunError(
            f"a worker has another version: the run needs {differences.replace('here', 'worker')}. "
            f"Install the same versions everywhere. {_RESUME}"
        )
    with _memory_kept():
        return pickle.loads(task)()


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
