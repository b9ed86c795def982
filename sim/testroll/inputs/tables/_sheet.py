"""What every kind of data source hands over: a header, and rows of text in batches."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import MAXYEAR, MINYEAR, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from testroll import _limits as limits
from testroll._arrays import Array
from testroll._errors import InputError
from testroll._format import counted
from testroll.inputs._text import fold

HEADER_SEARCH_ROWS = 100
_LINES_SHOWN = 3
# Why a row is no data.
EMPTY, REMARKS, TOTALS = "empty", "comments or footers", "totals"


class Batch(NamedTuple):
    """Consecutive rows: the cells of each column, and each row's line."""

    columns: Sequence[Sequence[str]]
    lines: Array
    text: str = ""  # all the cells, if the source has that at hand


@dataclass
class Origin:
    """Where a table comes from, and the notes on how it was read."""

    name: str
    unit: str = "line"
    # Semicolon-separated files come from places that write a decimal comma, and tabs from anywhere.
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)
    # The lines that hold no data, by reason. They are noted once all are known.
    left_out: defaultdict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def place(self, line: int | None = None) -> str:
        return self.name if line is None else f"{self.name}, {self.unit} {line}"

    def note(self, text: str, line: int | None = None) -> None:
        self.notes.append(f"{self.place(line)}: {text}")

    def note_left_out(self, lines: Array | Sequence[int], reason: str) -> None:
        shown = [*lines[:_LINES_SHOWN], "..."] if len(lines) > _LINES_SHOWN else lines
        if len(lines):
            where = f"{self.unit}{'s' if len(lines) > 1 else ''} {', '.join(map(str, shown))}"
            self.note(f"left out {counted(len(lines), 'row')}: {reason} ({where}).")


class Sheet(NamedTuple):
    origin: Origin
    header: list[str]
    batches: Iterator[Batch]


def preview_rows(width: int) -> int:
    """The first rows, in which the columns that nobody named are kept too."""
    return min(20_000, 400_000 // max(width, 1))


def choose_header(candidates: Iterable[Sequence[str]], wanted: Sequence[str]) -> int:
    """The position of the row that is most like a header with the `wanted` columns."""
    names = {fold(name) for name in wanted}

    def likeness(row: Sequence[str]) -> tuple[int, int]:
        cells = [fold(cell) for cell in row if cell.strip()]
        found = len(names.intersection(cells))
        # A title may happen to be a column's name, but it stands alone.
        return found, min(len(cells), 2) if found == len(names) else len(cells)

    scores = [likeness(row) for row in candidates]
    return scores.index(max(scores))


@contextmanager
def parsing(name: str, kind: str, package: str, extra: str) -> Iterator[None]:
    """Around the calls of an optional package, which lets through whatever its parsers raise."""
    try:
        yield
    except InputError:
        raise
    except ImportError:
        fix = f"Run: pip install {package} (the extra [{extra}]), or save the table as CSV."
        raise InputError(f"{name}: reading a {kind} needs {package}. {fix}") from None
    except Exception as error:
        fix = "Save it again, or as CSV."
        raise InputError(f"{name}: the {kind} cannot be read ({error}). {fix}") from None


def too_large(name: str) -> InputError:
    return InputError(
        f"{name}: holds more than {limits.DATA_BYTES / 1e9:g} GB, the limit for a data file. "
        "Keep only the columns that are needed, or a random sample of the rows."
    )


def cell_text(value: Any) -> str:
    """A typed cell as text that reads back as the same value."""
    if isinstance(value, str):
        return value.replace("\0", " ")
    if value is None:
        return ""
    if isinstance(value, bytes):
        return cell_text(value.decode(errors="backslashreplace"))
    if isinstance(value, float | np.floating | Decimal):
        text = str(value).removesuffix(".0")
        # A fourth decimal keeps 1.234 from looking like a grouped 1234.
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    if isinstance(value, pd.Timestamp) and value.tzinfo and not MINYEAR <= value.year <= MAXYEAR:
        # pandas holds such a time, but cannot print it with a time zone.
        return str(value.asm8)
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return cell_text(str(value))
