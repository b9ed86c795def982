"""Files that appear whole or not at all, and CSV cells that stay text."""

import errno
import json
import os
import re
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from testroll._errors import InputError, RunError

PARTIAL = ".partial"

# A spreadsheet runs a cell that starts with one of these. An apostrophe in front stops that, and
# is itself escaped so that reading can undo it.
_FORMULA = re.compile(r"\s*[=+\-@]|['\t]")
# Python's CSV writer leaves a carriage return unquoted, where it ends the row, and pandas stops
# reading a cell at a null. Such text is written as a JSON string, after an apostrophe.
_UNWRITABLE = re.compile("[\r\0]")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only if the block succeeds."""
    partial = path.with_name(f".{path.name}{PARTIAL}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with whole_file(path) as partial:
        partial.write_bytes(content)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """As `whole_file`, for a path that the user names."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is never overwritten. Give another name.")
    try:
        with whole_file(path) as partial:
            yield partial
    except OSError as error:
        raise InputError(f"cannot write {path}: {explained(error, 'Give another path')}.") from None


def write_new(texts: Mapping[Path, str]) -> None:
    """Writes none of the files if one would replace other content."""
    with ExitStack() as files:
        for path, text in texts.items():
            with suppress(OSError):
                if path.is_file() and path.read_bytes() == text.encode():
                    continue
            files.enter_context(new_file(path)).write_bytes(text.encode())


def path_from(folder: Path, file: Path) -> str:
    """As a scenario in `folder` names the `file`."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return file.resolve().as_posix()


def escape(text: str) -> str:
    if _UNWRITABLE.search(text):
        return "'" + json.dumps(text, ensure_ascii=False)
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return json.loads(text[1:]) if text.startswith("'\"") else text.removeprefix("'")


def csv_encoding(texts: list[str]) -> str:
    """Excel reads UTF-8 only after a byte-order mark, which plain ASCII can do without."""
    return "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"


_SPACE = "Free some space"
_PERMISSIONS = "Fix its permissions"
_IN_USE = "Close the program that has it open"
_BY_ERRNO = {
    errno.ENOSPC: _SPACE,
    errno.EDQUOT: _SPACE,
    errno.EFBIG: "Raise the limit on the size of a file (ulimit -f)",
    errno.EMFILE: "Raise the limit on open files (ulimit -n)",
    errno.EACCES: _PERMISSIONS,
    errno.EPERM: _PERMISSIONS,
}
# Windows gives these for a file that a program such as Excel holds, and 5 also for permissions.
_BY_WINERROR = {5: f"{_IN_USE}, or fix its permissions", 32: _IN_USE, 33: _IN_USE}
# SQLite does not pass on the system's reason, so some of its codes have two causes.
_BY_SQLITE_CODE = {
    sqlite3.SQLITE_FULL: _SPACE,
    sqlite3.SQLITE_IOERR: f"{_SPACE} if the disk or your quota is full, or else check the disk",
    sqlite3.SQLITE_BUSY: _IN_USE,
    sqlite3.SQLITE_READONLY: _PERMISSIONS,
    sqlite3.SQLITE_CANTOPEN: f"{_PERMISSIONS}, or raise the limit on open files (ulimit -n)",
}


def explained(error: Exception, otherwise: str = "Put that right") -> str:
    """The reason and then the remedy, with no full stop at the end."""
    remedy = (
        _BY_WINERROR.get(getattr(error, "winerror", 0))
        or _BY_ERRNO.get(getattr(error, "errno", 0))
        or _BY_SQLITE_CODE.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
    )
    return f"{getattr(error, 'strerror', None) or error}. {remedy or otherwise}"


def cannot_write(place: Path, error: Exception) -> RunError:
    """It names the file that could not be replaced if there is one, and otherwise `place`."""
    place = getattr(error, "filename2", None) or place
    return RunError(f"cannot write to {place}: {explained(error)}, then run the same command.")
