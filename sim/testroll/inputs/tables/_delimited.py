"""Delimited text, streamed: CSV in its dialects, plain or gzipped."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from testroll import _limits as limits
from testroll._errors import InputError, spelled
from testroll.inputs._text import Decoder, fold
from testroll.inputs.tables._sheet import (
    HEADER_SEARCH_ROWS,
    Batch,
    Origin,
    Sheet,
    choose_header,
    too_large,
)

# Small enough for a block's cells to stay in the processor's cache.
BLOCK_BYTES = 1 << 17
_QUOTED_ROWS = 500
LONGEST_LINE = 10_000_000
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
    blocks = _blocks(file, origin, encoding)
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
    return Sheet(origin, header, _batches(body, delimiter, start + length + 1, origin))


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


def _blocks(file: IO[bytes], origin: Origin, encoding: str | None) -> Iterator[str]:
    """The file's text in blocks of whole lines."""
    name, content = origin.name, file.read(max(BLOCK_BYTES, 4096))
    decoder = Decoder(content, name, encoding, f"add {spelled('encoding', value='cp1251')}, say")
    rest = ""
    while content:
        if file.tell() > limits.DATA_BYTES:
            raise too_large(name)
        lines, end, rest = (rest + decoder.decode(content, final=False)).rpartition("\n")
        if len(rest) > LONGEST_LINE:
            raise InputError(
                f"{name}: a line is longer than {LONGEST_LINE:,} characters, so this is not a "
                "table. Save it as CSV, with one row a line."
            )
        yield lines + end
        content = file.read(BLOCK_BYTES)
    if rest := rest + decoder.decode(b"", final=True):
        yield rest.removesuffix("\n") + "\n"
    if decoder.used_code_page:
        fix = f"Name any other code page with {spelled('encoding')}."
        origin.note(f"not UTF-8, so it was read as Windows-1252 (Western European). {fix}")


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


def _batches(blocks: Iterator[str], delimiter: str, line: int, origin: Origin) -> Iterator[Batch]:
    for block in filter(None, blocks):
        if '"' in block or delimiter == " ":
            yield from _quoted_batches(chain([block], blocks), delimiter, line, origin)
            return
        # Without quotes, splitting the whole block is several times faster than the csv module.
        content = np.frombuffer(block.encode(), np.uint8)
        marks = content[(content == ord(delimiter)) | (content == ord("\n"))]
        widths = np.diff(np.flatnonzero(marks == ord("\n")), prepend=-1)
        cells = block[:-1].replace("\n", delimiter).split(delimiter)
        yield Batch(cells, widths, np.arange(line, line + len(widths)), block)
        line += len(widths)


def _quoted_batches(
    blocks: Iterator[str], delimiter: str, first: int, origin: Origin
) -> Iterator[Batch]:
    reader = _reader(chain.from_iterable(map(io.StringIO, blocks)), delimiter)
    noted = False
    while True:
        line = first + reader.line_num
        rows: list[list[str]] = []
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
            if not noted:
                # Two stray quotes would hide the rows between them in the same way.
                note = "a quoted value spans several lines, read as one row."
                origin.note(note, starts[np.argmax(heights > 1)])
                noted = True
        widths = np.fromiter(map(len, rows), np.intp, len(rows))
        yield Batch(list(chain.from_iterable(rows)), widths, starts)


def _height(row: list[str]) -> int:
    return 1 + "".join(row).count("\n")
