"""Work that runs beside the page. Inside a reactive function it would hold up every visitor."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from typing import Generic, TypeVar

from shiny import Session, reactive

from testroll._errors import InputError, RunError

T = TypeVar("T")
_FAULT = "Something went wrong. The terminal that runs this page has the details."


class Background(Generic[T]):
    """Holds the latest value that any work has yielded, and the latest work's error."""

    def __init__(self, session: Session) -> None:
        self.value = reactive.Value[T | None](None)
        self.error = reactive.Value[Exception | None](None)
        self.is_pending = reactive.Value(False)  # until the latest work yields or fails
        self._task: asyncio.Task[None] | None = None
        # A thread cannot be stopped. With only one, work that typing has outdated never starts.
        self._thread = ThreadPoolExecutor(1)
        session.on_ended(self._cancel)

    def current(self) -> T | None:
        """The value, unless it belongs to earlier inputs."""
        return None if self.error() or self.is_pending() else self.value()

    def result(self) -> T | None:
        """For work that builds on this one. It is None while pending, and raises an error again."""
        if error := self.error():
            raise InputError(str(error))
        return self.current()

    def follow(self, prepare: Callable[[], Callable[[], T] | None]) -> None:
        """Calls `prepare` whenever an input that it reads changes, and its result in a thread.

        `prepare` returns None while it waits for other work.
        """

        async def in_thread(compute: Callable[[], T]) -> AsyncGenerator[T, None]:
            yield await asyncio.wrap_future(self._thread.submit(compute))

        @reactive.effect
        def _restart() -> None:
            self._cancel()
            self.is_pending.set(True)
            try:
                if compute := prepare():
                    self.start(in_thread(compute))
            except InputError as error:
                self._set(None, error)

    def start(self, work: AsyncGenerator[T, None]) -> None:
        self._cancel()
        self._task = asyncio.create_task(self._consume(work))

    def clear(self) -> None:
        self._cancel()
        self.value.set(None)
        self.error.set(None)

    def _cancel(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = None

    def _set(self, value: T | None, error: Exception | None) -> None:
        if value is not None:
            self.value.set(value)
        self.error.set(error)
        self.is_pending.set(False)

    async def _consume(self, work: AsyncGenerator[T, None]) -> None:
        try:
            async with aclosing(work):
                async for value in work:
                    await self._publish(value, None)
        except (InputError, RunError) as error:
            await self._publish(None, error)
        except Exception:
            logging.getLogger(__name__).exception("The page's work failed.")
            await self._publish(None, RunError(_FAULT))

    async def _publish(self, value: T | None, error: Exception | None) -> None:
        task = asyncio.current_task()

        async def update() -> None:
            async with reactive.lock():
                if task is self._task:
                    self._set(value, error)
                    await reactive.flush()

        # A flush serves every visitor, so stopping this work must not break it off.
        await asyncio.shield(update())
