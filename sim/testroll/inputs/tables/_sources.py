"""Opens a data source by what it holds, whatever its name says."""

import gzip
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import pandas as pd

from testroll import _limits as limits
from testroll._errors import InputError, suggest
from testroll.inputs._text import fold, quoted, unreadable
from testroll.inputs.tables._delimited import long_cells, read_delimited, too_large
from testroll.inputs.tables._frames import read_frame, read_parquet
from testroll.inputs.tables._sheet import (
    HEADER_SEARCH_ROWS,
    Batch,
    Origin,
    Sheet,
    cell_text,
    choose_header,
)

_BEST_GZIP_RATIO = 1_032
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
    source: Path | pd.DataFrame, wanted: Sequence[str], encoding: str | None, sheet: str | None
) -> Iterator[Sheet]:
    no_sheets = "only an .xlsx workbook has sheets. Remove the key sheet."
    if isinstance(source, pd.DataFrame):
        if sheet:
            raise InputError(f"DataFrame: {no_sheets}")
        yield read_frame(source, wanted)
        return
    name = str(source)
    with open_file(source) as file, long_cells():
        start = file.read(8)
        file.seek(0)
        for mark, kind in _UNSUPPORTED.items():
            if start.startswith(mark):
                raise InputError(f"{name}: the file is {kind}. Save it as CSV, gzip or .xlsx.")
        if start.startswith(b"PK\x03\x04"):
            yield read_workbook(file, name, wanted, sheet)
        elif sheet:
            raise InputError(f"{name}: {no_sheets}")
        elif start.startswith(b"PAR1\x15"):
            yield read_parquet(file, name, wanted)
        elif start.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=file) as unpacked:
                if source.stat().st_size * _BEST_GZIP_RATIO > limits.DATA_BYTES:
                    # The size in the trailer wraps at 4 GB; seeking unpacks without keeping.
                    unpacked.seek(limits.DATA_BYTES)
                    if unpacked.read(1):
                        raise too_large(name)
                    unpacked.seek(0)
                yield read_delimited(cast(IO[bytes], unpacked), name, wanted, encoding)
        else:
            yield read_delimited(file, name, wanted, encoding)


_BATCH_ROWS = 1_000
# A sign that is quoted or escaped is only printed, and scales nothing.
_PERCENT_FORMAT = re.compile(r'[^"]*(?<!\\)%[^"]*')


def read_workbook(file: IO[bytes], name: str, wanted: Sequence[str], title: str | None) -> Sheet:
    """The sheet with this `title`, or the first with the `wanted` columns, visible if possible."""
    sheets = sorted(_open(file, name).worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    if title:
        titles_known = [sheet.title for sheet in sheets]
        sheets = [sheet for sheet in sheets if fold(sheet.title) == fold(title)][:1]
        if not sheets:
            hint = suggest(title, titles_known)
            raise InputError(f"{name}: there is no sheet {quoted(title)}. {hint}")
        name += f", sheet {quoted(sheets[0].title)}"
    tops = [list(islice(_rows(sheet, name), HEADER_SEARCH_ROWS)) or [[]] for sheet in sheets]
    if not any(map(any, tops)):
        raise InputError(f"{name}: it is empty. It needs a header and rows of data.")
    starts = [choose_header(top, wanted) for top in tops]
    headers = [top[start] for top, start in zip(tops, starts, strict=True)]
    chosen = choose_header(headers, wanted)
    sheet, start = sheets[chosen], starts[chosen]
    origin = Origin(name, unit="row", delimiter="")
    titles = [number for number, row in enumerate(tops[chosen][:start], 1) if row]
    notes = list(origin.left_out(titles, "titles above the header"))
    if len(sheets) > 1:
        alike = sum(set(map(fold, wanted)) <= set(map(fold, header)) for header in headers)
        others = f", the first of {alike} that have these columns" if alike > 1 else ""
        notes.append(
            f"{name}: read only the sheet {quoted(sheet.title)}{others}. The key sheet names "
            "another."
        )
    rows = islice(_rows(sheet, name), start + 1, None)
    return Sheet(origin, headers[chosen], _batches(rows, len(headers[chosen]), start + 2), notes)


def _open(file: IO[bytes], name: str) -> Any:
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            is_workbook = "[Content_Types].xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise _damaged(name, error) from None
    if not is_workbook:
        raise InputError(
            f"{name}: a zip archive, but not an .xlsx workbook. Unpack it, or save it as CSV."
        )
    if size > limits.DATA_BYTES:
        raise too_large(name)
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{name}: reading a workbook needs openpyxl. "
            "Run: pip install openpyxl (the extra [xlsx]), or save the sheet as CSV."
        ) from None
    try:
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            return openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise _damaged(name, error) from None


def _rows(sheet: Any, name: str) -> Iterator[list[str]]:
    # Some programs record a wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    try:
        for cells in sheet.iter_rows():
            row = [_text(cell) for cell in cells]
            while row and not row[-1]:
                row.pop()
            yield row
    except Exception as error:
        raise _damaged(name, error) from None


def _text(cell: Any) -> str:
    """A percentage keeps its sign, as it would in the sheet's CSV."""
    if type(cell.value) in (int, float) and _PERCENT_FORMAT.fullmatch(cell.number_format):
        return f"{Decimal(str(cell.value)).scaleb(2):f}%"
    return cell_text(cell.value)


def _batches(rows: Iterator[list[str]], width: int, line: int) -> Iterator[Batch]:
    while batch := list(islice(rows, _BATCH_ROWS)):
        # Cells cannot shift in a sheet, so those beyond the header are remarks.
        cells = chain.from_iterable((row + [""] * width)[:width] for row in batch)
        yield Batch(list(cells), np.full(len(batch), width), np.arange(line, line + len(batch)))
        line += len(batch)


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name}: the workbook cannot be read ({error}). Save it again, or as CSV.")
