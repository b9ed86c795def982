"""Results on standard output, at most 100 columns wide."""

import sys
from collections.abc import Iterable, Sequence
from shutil import get_terminal_size

from rich.console import Console
from rich.table import Table
from rich.text import Text

from testroll._terminal import console, printable

_WIDTH = 100
_STYLES = {"agrees": "green", "disagrees": "bold red"}


def say(text: str = "", style: str | None = None, *, wrap: bool = True) -> None:
    lines = Text(printable(text)).wrap(_console(), _console().width) if wrap else None
    wrapped = "\n".join(line.plain.rstrip() for line in lines) if lines else printable(text)
    _console().print(wrapped, style=style, soft_wrap=True)


def table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], *, text: Sequence[int] = (0,)
) -> None:
    """The `text` columns are aligned left and give way first, so that numbers stay whole."""
    grid = Table(box=None, pad_edge=False, header_style="bold")
    cells = [[printable(cell) for cell in row] for row in rows]
    for index, header in enumerate(headers):
        is_text = index in text
        grid.add_column(
            header, justify="left" if is_text else "right", overflow="fold", no_wrap=not is_text
        )
    for row in cells:
        grid.add_row(
            *(Text(cell, _STYLES.get(cell, "") if k else "") for k, cell in enumerate(row))
        )
    _console().print(grid)


def _console() -> Console:
    columns = get_terminal_size().columns if sys.stdout.isatty() else _WIDTH
    return console(width=min(_WIDTH, columns))
