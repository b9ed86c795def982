"""Results on standard output, and notes and progress on standard error.

Users' text is never read as markup or control codes.
"""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from shutil import get_terminal_size

from rich.console import Console
from rich.progress import Progress, TextColumn
from rich.text import Text

from testroll._errors import is_warning
from testroll._format import WIDTH, Table, printable, wrap

_console = partial(Console, markup=False, emoji=False, highlight=False, soft_wrap=True)


def width() -> int:
    return min(get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def say(text: str = "", style: str | None = None) -> None:
    _console().print("\n".join(wrap(text, width())), style=style)


def show(table: Table, text: Sequence[int] = (0,), most: float = math.inf) -> None:
    """Without its caption. `text` has the columns of words. Past `most` rows, the middle is cut."""
    if len(rows := table.rows) > most:
        table = table._replace(rows=[*rows[: int(most) - 5], ["..."], *rows[-5:]])
    lines = Text(table.as_text(width(), text))
    lines.highlight_regex(r"(?m)(?P<bold>\A.*)|(?P<green>\bagrees$)|(?P<red>\bdisagrees$)")
    _console().print(lines, end="\n\n")


class Terminal:
    def __init__(self, *, quiet: bool = False) -> None:
        self._console = _console(stderr=True, quiet=quiet)

    def say(self, text: str, style: str | None = None) -> None:
        self._console.print(printable(text), style=style)

    def note(self, text: str) -> None:
        self.say(f"note: {text}", "dim")

    def notes(self, notes: Iterable[str]) -> None:
        """Warnings come last, next to the answer."""
        for note in sorted(notes, key=is_warning):
            (self.say if is_warning(note) else self.note)(note)

    @contextmanager
    def progress(self, stage: str, total: float) -> Iterator[Callable[[float], None]]:
        """Yields a function that advances the bar. Piped output gets no bar."""
        # In a notebook rich draws the bar with ipywidgets, and warns if that is missing.
        in_notebook = self._console.is_jupyter
        shown = bool(find_spec("ipywidgets")) if in_notebook else self._console.is_terminal
        columns = *Progress.get_default_columns(), TextColumn("left")
        is_off = self._console.quiet or not shown
        with Progress(*columns, console=self._console, transient=True, disable=is_off) as bar:
            task = bar.add_task(stage, total=total)
            yield lambda done: bar.advance(task, done)
