"""Delimited text, streamed: CSV in its dialects, plain or gzipped."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, islice, starmap
from typing import IO, Any

import numpy as np

from testroll._arrays import Array
from testroll._errors import InputError
from testroll._format import counted
from testroll.inputs._text import LONGEST_LINE, fold, text_blocks
from testroll.inputs.tables._data_rows import says_total
from testroll.inputs.tables._sheet import (
    EMPTY,
    HEADER_SEARCH_ROWS,
    REMARKS,
    TOTALS,
    Batch,
    Origin,
    Sheet,
    choose_header,
)

_QUOTED_ROWS = 500
_DELIMITERS = ",;\t|"
_NOT_TABLES = {
    r"\s*<(!doctype html|!--|(html|head|body|meta|table)[\s>])": (
        "a web page, not a table. Download the raw file, or save the page's table as CSV"
    ),
    r"version https://git-lfs": (
        "a Git LFS pointer, not the table that it stands for. Fetch the table with git lfs pull"
    ),
}


def read_delimited(
    file: IO[bytes], name: str, wanted: Sequence[str], encoding: str | None
) -> Sheet:
    origin = Origin(name)
    blocks = text_blocks(file, name, encoding, origin.notes)
    head = ""
    for block in blocks:
        head += block
        if head.count("\n") > HEADER_SEARCH_ROWS or len(head) > LONGEST_LINE:
            break
    if not head.strip():
        raise InputError(f"{name}: the file is empty. It needs a header and rows of data.")
    for start_of_file, kind in _NOT_TABLES.items():
        if re.match(start_of_file, head, re.IGNORECASE):
            raise InputError(f"{name}: the file is {kind}.")
    lines = list(io.StringIO(head))
    start, delimiter = _find_header(lines, wanted)
    header, length = _record(lines, start, delimiter)
    if len(header) == 1:
        # In a single column, a comma can only be part of a value.
        delimiter = "\t"
    else:
        origin.delimiter = delimiter
    titles = [number for number, line in enumerate(lines[:start], 1) if line.strip(",;\t| \n")]
    origin.note_left_out(titles, "titles above the header")
    body = chain(["".join(lines[start + length :])], blocks)
    rows = _split(body, delimiter, start + length + 1, origin)
    return Sheet(origin, header, starmap(_Grid(origin, header).batch, rows))


def _find_header(lines: list[str], wanted: Sequence[str]) -> tuple[int, str]:
    """Its position and its delimiter.

    Spaces separate only if that finds more of the columns or, where none is found, a table.
    """
    top = range(min(len(lines), HEADER_SEARCH_ROWS))

    def cells(start: int, delimiter: str) -> list[str]:
        return _record(lines, start, delimiter)[0] if start < len(lines) else []

    def best(starts: list[tuple[int, str]]) -> tuple[int, str]:
        return starts[choose_header((cells(*at) for at in starts), wanted)]

    def merit(at: tuple[int, str]) -> tuple[int, bool]:
        found = len(set(map(fold, wanted)) & set(map(fold, cells(*at))))
        return found, not found and len(cells(*at)) > 1

    marked = [(i, mark) for i in top for mark in _DELIMITERS if mark == "," or mark in lines[i]]
    spaced = [(i, " ") for i in top if not set(_DELIMITERS) & set(lines[i])]
    if not wanted:  # a title has words too, but seldom as many as the line below it
        spaced = [(i, " ") for i, _ in spaced if len(cells(i, " ")) == len(cells(i + 1, " "))]
    return max((best(starts) for starts in (marked, spaced) if starts), key=merit)


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        # Padding at the end of a line would read as one more cell.
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _record(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int]:
    """The record that begins at `start`, and the number of lines it takes."""
    reader = _reader(lines[start : start + HEADER_SEARCH_ROWS], delimiter)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return [cell.strip('" \n') for cell in lines[start].split(delimiter)], 1


# Consecutive rows: their cells end to end, each row's cell count and line, and their whole text.
_Rows = tuple[list[str], Array, Array, str]


def _split(blocks: Iterator[str], delimiter: str, line: int, origin: Origin) -> Iterator[_Rows]:
    for block in filter(None, blocks):
        if '"' in block or delimiter == " ":
            yield from _split_quoted(chain([block], blocks), delimiter, line, origin)
            return
        # Without quotes, splitting the whole block is several times faster than the csv module.
        text = block.removesuffix("\n")
        content = np.frombuffer(f"{text}\n".encode(), np.uint8)
        marks = content[(content == ord(delimiter)) | (content == ord("\n"))]
        widths = np.diff(np.flatnonzero(marks == ord("\n")), prepend=-1)
        cells = text.replace("\n", delimiter).split(delimiter)
        yield cells, widths, line + np.arange(len(widths)), text
        line += len(widths)


def _split_quoted(
    blocks: Iterator[str], delimiter: str, first: int, origin: Origin
) -> Iterator[_Rows]:
    reader = _reader(chain.from_iterable(map(io.StringIO, blocks)), delimiter)
    is_noted = False
    while True:
        line, rows = first + reader.line_num, list[list[str]]()
        try:
            rows.extend(islice(reader, _QUOTED_ROWS))
        except csv.Error as error:
            raise InputError(
                f"{origin.place(line + sum(map(_height, rows)))}: a quoted value does not end "
                f'where its cell does ({error}). Close the quote, and write a " inside it as "".'
            ) from None
        if not rows:
            return
        starts = np.arange(line, first + reader.line_num)
        if len(starts) > len(rows):
            heights = np.array([_height(row) for row in rows])
            starts = line + np.cumsum(heights) - heights
            if not is_noted:
                # Two stray quotes would hide the rows between them in the same way.
                note = "a quoted value spans several lines, read as one row."
                origin.note(note, starts[np.argmax(heights > 1)])
                is_noted = True
        widths = np.fromiter(map(len, rows), np.intp, len(rows))
        cells = list(chain.from_iterable(rows))
        yield cells, widths, starts, "\n".join(cells)


def _height(row: list[str]) -> int:
    return 1 + "".join(row).count("\n")


@dataclass
class _Grid:
    """The first row that fits the header sets the width. A row of another must not be data."""

    origin: Origin
    header: list[str]
    width: int = -1
    lone_line: int = 0  # of a lone cell, a footer only if no data follows it

    def batch(self, cells: list[str], widths: Array, lines: Array, text: str) -> Batch:
        ends, fits = np.cumsum(widths), widths == self.width

        def row(index: int) -> list[str]:
            return cells[ends[index] - widths[index] : ends[index]]

        for index in np.flatnonzero(~fits).tolist():
            fits[index] = widths[index] == self.width or self._fits(row(index), int(lines[index]))
        later = np.flatnonzero(fits & (lines > self.lone_line)).tolist() if self.lone_line else []
        if any("".join(each).strip() and not says_total(each) for each in map(row, later)):
            raise self._ragged(self.lone_line, 1)
        kept = cells if fits.all() else list(compress(cells, np.repeat(fits, widths).tolist()))
        columns = [kept[index :: self.width] for index in range(self.width)]
        for extra in columns[len(self.header) :]:
            if "".join(extra).strip():
                raise self._ragged(next(compress(lines[fits], map(str.strip, extra))), self.width)
        return Batch(columns, lines[fits], text)

    def _fits(self, row: list[str], line: int) -> bool:
        """Either the row or the header may end in extra delimiters."""
        beyond = self.header[len(row) :] + row[len(self.header) :]
        if not "".join(row).strip():
            self.origin.left_out[EMPTY].append(line)
        elif self.width < 0 and not any(map(fold, beyond)):
            self.width = len(row)
        elif says_total(row):
            self.origin.left_out[TOTALS].append(line)
        elif len(row) == 1 or row[0].startswith("# "):
            self.origin.left_out[REMARKS].append(line)
            if not row[0].startswith("#"):
                self.lone_line = self.lone_line or line
        else:
            raise self._ragged(line, len(row))
        return len(row) == self.width

    def _ragged(self, line: int, width: int) -> InputError:
        expected = len(self.header) if self.width in (-1, width) else self.width
        fix = (
            "Put quotes around any value that holds the delimiter, or remove the extra cells."
            if width > expected
            else "Add the missing cells, empty if need be, or remove the row."
        )
        return InputError(
            f"{self.origin.place(line)}: this row has {counted(width, 'cell')}, "
            f"but the table has {expected}. {fix}"
        )
