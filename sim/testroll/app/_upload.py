"""A visitor's file of past tests: its limits, its columns, and the prior fitted to it."""

import re
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

from testroll._errors import InputError
from testroll.data._columns import column_names
from testroll.inputs._options import OptionError, OptionErrors, placed
from testroll.inputs.tables._data_file import DataFiles
from testroll.planning._question import History, read_history

MOST_BYTES = 5_000_000
SUFFIXES = [".csv", ".tsv", ".txt", ".xlsx"]
_MOST_UNPACKED_BYTES = 25_000_000
_MOST_COLUMNS = 500
_PACKED = (b"\x1f\x8b", b"PAR1")  # gzip and Parquet, which can unpack to any size


class Upload(NamedTuple):
    path: Path
    columns: list[str]


def accept(name: str, received: Path, folder: Path) -> Upload:
    """Moves the file into `folder`, in place of any earlier one. Its name never leads elsewhere."""
    for earlier in folder.iterdir():
        shutil.rmtree(earlier, ignore_errors=True)
    safe = Path("_" + re.sub(r"[^\w .()-]", "_", name)[-60:])
    path = Path(mkdtemp(dir=folder), f"{safe.stem[1:].strip() or 'past'}{safe.suffix}")
    shutil.move(received, path)
    _check(path)
    with _without_folder(path):
        columns = column_names(path)
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        raise InputError(
            f"{path.name} must have a header row that names 2 to {_MOST_COLUMNS} columns."
        )
    return Upload(path, columns)


def fitted(upload: Upload, keys: Mapping[str, object]) -> History:
    from testroll.data._archive_file import ArchiveFile

    with _without_folder(upload.path):
        history = read_history(ArchiveFile.parse({**keys, "file": upload.path}, DataFiles(Path())))
    notes = tuple(note.replace(str(upload.path), upload.path.name) for note in history.fit.notes)
    return replace(history, fit=replace(history.fit, notes=notes))


def _check(path: Path) -> None:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(
            f"{path.name} is over the limit of {MOST_BYTES // 10**6} MB. Keep only the columns "
            "that you need, or use testroll plan --history in a terminal."
        )
    if path.suffix.lower() not in SUFFIXES or path.read_bytes().startswith(_PACKED):
        raise InputError(f"{path.name} is not a CSV file or an .xlsx workbook. Save it as one.")
    unpacked = 0
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, ValueError),
        zipfile.ZipFile(path) as book,
    ):
        unpacked = sum(entry.file_size for entry in book.infolist())
    if unpacked > _MOST_UNPACKED_BYTES:
        raise InputError(f"{path.name} holds too much. Save the sheet of past tests as CSV.")


@contextmanager
def _without_folder(path: Path) -> Iterator[None]:
    """A visitor knows the file by its name, and need not learn where it is kept."""
    try:
        yield
    except InputError as error:
        faults = [
            OptionError(str(each).replace(str(path), path.name), *each.path)
            for each in placed(error)
        ]
        raise OptionErrors(faults) from None
