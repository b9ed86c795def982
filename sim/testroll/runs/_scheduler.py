"""Connects to a Dask scheduler, or says why it cannot."""

import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from testroll._errors import InputError, RunError

RESUME = "The finished work is saved, and the same command carries on."
_SECONDS_TO_ANSWER = 10


@contextmanager
def client_of(scheduler: Any) -> Iterator[Any]:
    """`scheduler` is an address, or a client that stays open afterwards."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask. Run: pip install distributed (the extra [cluster])"
        ) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError("scheduler must be an address such as tcp://HOST:8786, or a Client.")
    with _dask_silenced():
        client = _connect(scheduler)
        try:
            yield client
        finally:
            _close(client)


def _connect(address: str) -> Any:
    from distributed import Client

    # When one that failed to connect is collected, Dask blocks for 20 seconds and then prints a
    # traceback. One that connects is closed by `client_of`.
    new_client = type("Client", (Client,), {"__del__": lambda _: None})
    attempt: Future[Any] = Future()

    def connect() -> None:
        try:
            client = new_client(address, timeout=_SECONDS_TO_ANSWER, set_as_default=False)
            attempt.set_result(client)
        except Exception as error:
            attempt.set_exception(error)

    # Dask's timeout leaves out the handshake, which a port that accepts and keeps silent never
    # ends. A thread can be left to wait.
    threading.Thread(target=connect, daemon=True).start()
    try:
        return attempt.result(_SECONDS_TO_ANSWER)
    except BaseException as error:
        attempt.add_done_callback(_close_late)
        if not isinstance(error, Exception):
            raise
        raise _refusal(address, error) from None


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


def _close_late(attempt: Future[Any]) -> None:
    if not attempt.exception():
        _close(attempt.result())


def _close(client: Any) -> None:
    with suppress(OSError):
        client.close(timeout=2)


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
