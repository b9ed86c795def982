"""Files that appear whole or not at all, and CSV cells that stay text."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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


def escape(text: str) -> str:
    if _UNWRITABLE.search(text):
        return "'" + json.dumps(text, ensure_ascii=False)
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return json.loads(text[1:]) if text.startswith("'\"") else text.removeprefix("'")


def csv_encoding(texts: list[str]) -> str:
    """Excel reads UTF-8 only after a byte-order mark, which plain ASCII can do without."""
    return "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
