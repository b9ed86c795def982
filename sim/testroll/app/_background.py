"""Work that runs beside the page. Inside a reactive function it would hold up every visitor."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Generic, TypeVar

from shiny import Session, reactive

from testroll._errors import InputError, RunError

T = TypeVar("T")
_FAULT = "Something went wrong. The terminal that runs this page has the details."


class Background(Generic[T]):
    """Holds the latest value that the latest work has yielded, and its error if it failed."""

    def __init__(self, session: Session) -> None:
        self.value = reactive.Value[T | None](None)
        self.error = reactive.Value[Exception | None](None)
        self._task: asyncio.Task[None] | None = None
        session.on_ended(self.stop)

    def start(self, work: AsyncGenerator[T, None]) -> None:
        self.stop()
        self._task = asyncio.create_task(self._follow(work))

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = None

    async def _follow(self, work: AsyncGenerator[T, None]) -> None:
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
                    if value is not None:
                        self.value.set(value)
                    self.error.set(error)
                    await reactive.flush()

        # A flush serves every visitor, so stopping this work must not break it off.
        await asyncio.shield(update())
