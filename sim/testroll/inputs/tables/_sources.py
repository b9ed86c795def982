"""Opens a data source by what it holds, whatever its name says."""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import pandas as pd

from testroll import _limits as limits
from testroll._errors import InputError
from testroll.inputs._text import unreadable
from testroll.inputs.tables._delimited import long_cells, read_delimited, too_large
from testroll.inputs.tables._frames import read_frame, read_parquet
from testroll.inputs.tables._rows import Sheet
from testroll.inputs.tables._workbook import read_workbook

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
