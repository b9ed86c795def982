"""Opens a data source by what it holds, whatever its name says, and reads workbooks."""

import csv
import gzip
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import pandas as pd

from testroll import _limits as limits
from testroll._errors import InputError, quoted, spelled
from testroll.inputs._text import LONGEST_LINE, find_name, fold, unreadable
from testroll.inputs.tables._delimited import read_delimited
from testroll.inputs.tables._frames import read_frame, read_parquet
from testroll.inputs.tables._sheet import (
    HEADER_SEARCH_ROWS,
    Batch,
    Origin,
    Sheet,
    cell_text,
    choose_header,
    parsing,
    too_large,
)

# Stands in a workbook's cell, so that it is refused only if it turns out to be data.
UNSAVED_FORMULA = "\x01formula"
_WORKBOOK_BATCH_ROWS = 1_000
# A sign that is quoted or escaped is only printed, and scales nothing.
_PERCENT_FORMAT = re.compile(r'[^"]*(?<!\\)%[^"]*')
_parsing = partial(parsing, kind="workbook", package="openpyxl", extra="xlsx")
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"BZh9": "compressed with bzip2",
    b"%PDF": "a PDF",
}


@contextmanager
def open_file(path: Path) -> Iterator[IO[bytes]]:
    """The data file at `path`, if it is within the limit."""
    try:
        # A pipe could be read only once, and the file is both hashed and read.
        if path.exists() and not path.is_file():
            raise OSError("it is a folder or a device")
        file = path.open("rb")
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    with file:
        if path.stat().st_size > limits.DATA_BYTES:
            raise too_large(str(path))
        try:
            yield file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{path}: the gzip file is damaged or cut short ({error}). Copy it again."
            ) from None
        except OSError as error:
            raise unreadable(path, error) from None


@contextmanager
def open_sheet(
    source: Path | pd.DataFrame,
    wanted: Sequence[str],
    encoding: str | None,
    sheet: str | None,
    whole_rows: bool = False,
) -> Iterator[Sheet]:
    def needed(column: str) -> bool:
        return whole_rows or fold(column) in map(fold, wanted)

    no_sheets = f"only an .xlsx workbook has sheets. Remove {spelled('sheet')}."
    if isinstance(source, pd.DataFrame):
        if sheet:
            raise InputError(f"DataFrame: {no_sheets}")
        yield read_frame(source, needed)
        return
    name = str(source)
    with open_file(source) as file, ExitStack() as stack:
        # The csv module's limit of 128 kB a cell holds for the whole process, so it is put back.
        stack.callback(csv.field_size_limit, csv.field_size_limit(LONGEST_LINE))
        start = file.read(8)
        file.seek(0)
        for mark, kind in _UNSUPPORTED.items():
            if start.startswith(mark):
                raise InputError(f"{name}: the file is {kind}. Save it as CSV, gzip or .xlsx.")
        if start.startswith(b"PK\x03\x04"):
            with warnings.catch_warnings():
                # They are about styles and extensions, or about dates that then read as errors.
                warnings.filterwarnings("ignore", module="openpyxl")
                yield _read_workbook(file, name, wanted, sheet)
        elif sheet:
            raise InputError(f"{name}: {no_sheets}")
        elif start.startswith(b"PAR1\x15"):
            yield read_parquet(file, name, needed)
        elif start.startswith(b"\x1f\x8b"):
            unpacked = stack.enter_context(gzip.GzipFile(fileobj=file))
            # The size in the trailer wraps at 4 GB; seeking unpacks without keeping.
            if unpacked.seek(limits.DATA_BYTES + 1) > limits.DATA_BYTES:
                raise too_large(name)
            unpacked.seek(0)
            yield read_delimited(cast(IO[bytes], unpacked), name, wanted, encoding)
        else:
            yield read_delimited(file, name, wanted, encoding)


def _read_workbook(file: IO[bytes], name: str, wanted: Sequence[str], title: str | None) -> Sheet:
    """The sheet with this `title`, or the first with the `wanted` columns, visible if possible."""
    book, awaits_calculation = _open_workbook(file, name)
    sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    if title:
        known = [sheet.title for sheet in sheets]
        sheets = [sheets[find_name(title, known, f"{name}: there is no sheet")]]
        name += f", sheet {quoted(sheets[0].title)}"
    tops = [list(islice(_rows(sheet, name), HEADER_SEARCH_ROWS)) or [[]] for sheet in sheets]
    if not any(map(any, tops)):
        raise InputError(f"{name}: it is empty. It needs a header and rows of data.")
    starts = [choose_header(top, wanted) for top in tops]
    headers = [top[start] for top, start in zip(tops, starts, strict=True)]
    chosen = choose_header(headers, wanted)
    sheet, start, header = sheets[chosen], starts[chosen], headers[chosen]
    origin = Origin(name, unit="row", delimiter="")
    titles = [number for number, row in enumerate(tops[chosen][:start], 1) if row]
    origin.note_left_out(titles, "titles above the header")
    if len(sheets) > 1:
        alike = sum(set(map(fold, wanted)) <= set(map(fold, each)) for each in headers)
        others = f", the first of {alike} that have these columns" if alike > 1 else ""
        fix = f"Name another with {spelled('sheet')}."
        origin.note(f"read only the sheet {quoted(sheet.title)}{others}. {fix}")

    def batches() -> Iterator[Batch]:
        named = [index for index, cell in enumerate(header) if fold(cell) in map(fold, wanted)]
        with _parsing(name):
            unsaved = _unsaved_formulas(sheet, awaits_calculation)
        rows = islice(enumerate(_rows(sheet, name), 1), start + 1, None)
        while batch := dict(islice(rows, _WORKBOOK_BATCH_ROWS)):
            # Cells cannot shift in a sheet, so those beyond the header are remarks.
            cells = [row + [""] * (len(header) - len(row)) for row in batch.values()]
            for (row, line), index in product(zip(cells, batch, strict=True), named):
                if (line, index + 1) in unsaved:
                    row[index] = UNSAVED_FORMULA
            yield Batch(list(zip(*cells, strict=False))[: len(header)], np.array(list(batch)))

    return Sheet(origin, header, batches())


def _open_workbook(file: IO[bytes], name: str) -> tuple[Any, bool]:
    """The workbook, and whether it asks the next program that opens it to calculate it."""
    with _parsing(name), zipfile.ZipFile(file) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{name}: a zip archive, but not an .xlsx workbook. Unpack it, or save it as CSV."
            )
        if sum(entry.file_size for entry in archive.infolist()) > limits.DATA_BYTES:
            raise too_large(name)
        books = [archive.read(part) for part in archive.namelist() if part.endswith("book.xml")]
        import openpyxl

        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    return book, any(b'fullCalcOnLoad="1"' in settings for settings in books)


def _unsaved_formulas(sheet: Any, awaits_calculation: bool) -> set[tuple[int, int]]:
    """The row and column, from 1, of each formula that was never calculated.

    openpyxl cannot tell one from a blank, so this reads the XML. Of the programs that do not
    calculate, some save no value, and some save 0 for every formula.
    """
    from openpyxl.utils import coordinate_to_tuple
    from openpyxl.xml.functions import iterparse

    saved = {}
    with sheet._get_source() as xml:
        rows = (element for _, element in iterparse(xml) if element.tag.endswith("}row"))
        for line, row in enumerate(rows, 1):
            for column, cell in enumerate(row, 1):
                if len(cell) and cell[0].tag.endswith("}f"):
                    at = coordinate_to_tuple(cell.get("r")) if cell.get("r") else (line, column)
                    value = cell.findtext("{*}v")
                    saved[at] = value if cell.get("t") == "str" else value or None
            row.clear()
    only_zeros = awaits_calculation and set(saved.values()) <= {"0", None}
    return {at for at, value in saved.items() if value is None or only_zeros}


def _rows(sheet: Any, name: str) -> Iterator[list[str]]:
    # Some programs record a wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    with _parsing(name):
        for cells in sheet.iter_rows():
            row = [_text(cell) for cell in cells]
            while row and not row[-1]:
                row.pop()
            yield row


def _text(cell: Any) -> str:
    """A percentage keeps its sign, as it would in the sheet's CSV."""
    if type(cell.value) in (int, float) and _PERCENT_FORMAT.fullmatch(cell.number_format):
        return f"{Decimal(str(cell.value)).scaleb(2):f}%"
    return cell_text(cell.value)
