"""Notes and progress on standard error. Users' text is never read as markup or control codes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich import progress as bars
from rich.console import Console

from testroll._format import printable


def console(*, stderr: bool = False, quiet: bool = False, width: int | None = None) -> Console:
    return Console(
        stderr=stderr, quiet=quiet, width=width, markup=False, emoji=False, highlight=False
    )


class Terminal:
    def __init__(self, *, quiet: bool = False) -> None:
        self._console = console(stderr=True, quiet=quiet)

    def say(self, text: str, style: str | None = None) -> None:
        self._console.print(printable(text), style=style, soft_wrap=True)

    def note(self, text: str) -> None:
        self.say(f"note: {text}", "dim")

    @contextmanager
    def progress(self, stage: str, total: float) -> Iterator[Callable[[float], None]]:
        """Yields a function that advances the bar. Piped output gets no bar."""
        # In a notebook rich draws the bar with ipywidgets, and warns if that is missing.
        in_notebook = self._console.is_jupyter
        shown = bool(find_spec("ipywidgets")) if in_notebook else self._console.is_terminal
        with bars.Progress(
            bars.TextColumn(stage),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(),
            bars.TextColumn("left"),
            console=self._console,
            transient=True,
            disable=self._console.quiet or not shown,
        ) as bar:
            task = bar.add_task(stage, total=total)
            yield lambda done: bar.advance(task, done)
