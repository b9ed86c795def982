"""Results on standard output, at most 100 columns wide."""

import sys
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from shutil import get_terminal_size

from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from testroll._format import printable
from testroll._terminal import console

_WIDTH = 100
_LONGEST_WORD = 16
_GAP = 2
_STYLES = {"agrees": "green", "disagrees": "bold red"}


def say(text: str = "", style: str | None = None, *, wrap: bool = True) -> None:
    lines = Text(printable(text)).wrap(_console(), _console().width) if wrap else None
    wrapped = "\n".join(line.plain.rstrip() for line in lines) if lines else printable(text)
    _console().print(wrapped, style=style, soft_wrap=True)


def table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], *, text: Sequence[int] = (0,)
) -> None:
    """The `text` columns are aligned left and wrap between words. Numbers stay whole.

    A table that still does not fit runs past the edge, where the terminal wraps it.
    """
    # Padding on the right alone, since versions of rich count that at the edges differently.
    grid = Table(box=None, padding=(0, _GAP, 0, 0), header_style="bold")
    cells = [[printable(cell) for cell in row] for row in rows]
    headers = [printable(header) for header in headers]
    widths = _widths([headers, *cells], text)
    for index, (header, width) in enumerate(zip(headers, widths, strict=True)):
        justify: JustifyMethod = "left" if index in text else "right"
        grid.add_column(header, justify=justify, overflow="fold", width=width)
    for row in cells:
        grid.add_row(
            *(Text(cell, _STYLES.get(cell, "") if k else "") for k, cell in enumerate(row))
        )
    out = console(width=sum(widths) + _GAP * len(widths))
    for segments in out.render_lines(grid):
        line = Text.assemble(*((each.text, each.style or "") for each in segments))
        line.rstrip()
        out.print(line)


def _widths(rows: list[Sequence[str]], text: Sequence[int]) -> list[int]:
    columns = list(zip_longest(*rows, fillvalue=""))
    widths = [max(map(cell_len, column)) for column in columns]
    least = {k: min(max(map(cell_len, " ".join(columns[k]).split())), _LONGEST_WORD) for k in text}
    excess = sum(widths) + _GAP * (len(widths) - 1) - _console().width
    for _ in range(excess if text else 0):
        roomiest = max(text, key=lambda k: widths[k] - least[k])
        widths[roomiest] = max(widths[roomiest] - 1, least[roomiest])
    return widths


def _console() -> Console:
    columns = get_terminal_size().columns if sys.stdout.isatty() else _WIDTH
    return console(width=min(_WIDTH, columns))
