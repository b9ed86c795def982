"""Work that runs beside the page. Inside a reactive function it would hold up every visitor."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from shiny import Session, reactive
from shiny.types import SilentException

from testroll._errors import InputError, RunError

T = TypeVar("T")
_FAULT = "Something went wrong. The terminal that runs this page has the details."


class Background(Generic[T]):
    """Holds the last value that any work has given, and the error of the last work that ended."""

    def __init__(self, session: Session) -> None:
        self.value = reactive.Value[T | None](None)
        self.error = reactive.Value("")
        self.is_pending = reactive.Value(True)
        self._work: asyncio.Future[T] | None = None
        # A thread cannot be stopped. With only one, work that typing has outdated never starts.
        self._thread = ThreadPoolExecutor(1)
        session.on_ended(self._cancel)

    def current(self) -> T | None:
        """The value, unless it belongs to earlier inputs."""
        return None if self.error() or self.is_pending() else self.value()

    def result(self) -> T:
        """For work that builds on this one, which then waits with it and fails with it."""
        if error := self.error():
            raise InputError(error)
        if (value := self.current()) is None:
            raise SilentException
        return value

    def in_thread(self, compute: Callable[..., T], *arguments: object) -> Awaitable[T]:
        return asyncio.wrap_future(self._thread.submit(compute, *arguments))

    def follow(self, start: Callable[[], Awaitable[T]]) -> None:
        """Calls `start` whenever an input that it reads changes, and stops the earlier work.

        `start` can wait for other inputs with Shiny's `req`.
        """

        @reactive.effect
        def _restart() -> None:
            self._cancel()
            self.is_pending.set(True)
            try:
                self._work = asyncio.ensure_future(start())
                # A flush serves every visitor, so it has a task that is never cancelled.
                self._publisher = asyncio.create_task(self._publish(self._work))
            except InputError as error:
                self.error.set(str(error))
                self.is_pending.set(False)

    def _cancel(self) -> None:
        if self._work:
            self._work.cancel()
        self._work = None

    async def _publish(self, work: asyncio.Future[T]) -> None:
        await asyncio.wait([work])
        async with reactive.lock():
            if work is not self._work:
                return
            try:
                self.value.set(work.result())
                self.error.set("")
            except (InputError, RunError) as error:
                self.error.set(str(error))
            except Exception:
                logging.getLogger(__name__).exception("The page's work failed.")
                self.error.set(_FAULT)
            self.is_pending.set(False)
            await reactive.flush()
