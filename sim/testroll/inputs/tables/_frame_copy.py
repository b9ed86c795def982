"""The CSV file that stands for a DataFrame in a run folder. Folders are shared, so it holds only
the columns that were named, and nothing that a spreadsheet would run.
"""

import csv
import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from testroll._arrays import Array
from testroll.inputs._text import FORMULA_STARTS, fold
from testroll.inputs.tables._column import DASHES
from testroll.inputs.tables._column_numbers import read_cell
from testroll.inputs.tables._frames import header_of, slices, texts_of, with_named_index


class FrameCopy:
    """`earlier` are the copies of the scenario's other frames."""

    def __init__(self, frame: pd.DataFrame, earlier: Sequence["FrameCopy"]) -> None:
        self._frame = frame
        self._earlier = earlier
        self._names: set[str] = set()
        self._readings = 0
        self._times_read = np.zeros(len(frame), np.int32)
        self._sha256: str | None = None

    def include(self, columns: Iterable[str], rows: Array) -> None:
        """Records one reading: its columns, and the rows that were data, counted from 1."""
        self._names.update(map(fold, columns))
        self._readings += 1
        self._times_read[rows - 1] += 1
        self._sha256 = None

    def sha256(self) -> str:
        self._sha256 = self._sha256 or _digest([self.csv_bytes()])
        return self._sha256

    def whole_sha256(self) -> str:
        frame = with_named_index(self._frame)
        return _digest(_blocks(header_of(frame), frame))

    def csv_bytes(self) -> bytes:
        frame = with_named_index(self._frame)
        names = list(map(fold, header_of(frame)))
        rows = np.flatnonzero(self._times_read)
        frame = frame.iloc[rows, sorted(map(names.index, self._names))]
        header = list(map(_escaped, header_of(frame)))
        columns = [_harmless(column) for _, column in frame.items()]
        empty = np.all([column.isna() | column.isin(DASHES) for column in columns], axis=0)
        is_total = self._times_read[rows] < self._readings
        if len(columns) == 1 or empty.any() or is_total.any():
            # Row numbers do what the unnamed columns did: they keep a row from being empty, and
            # their gap marks a total that only some population's `where` asks for.
            header.append("")
            columns.append(pd.Series(rows + 1, dtype="Int64").mask(is_total))
        content = b"".join(_blocks(header, pd.DataFrame(dict(enumerate(columns)))))
        # Copies are named by their hash, and two frames must read back as two files.
        while any(_digest([content]) == other.sha256() for other in self._earlier):
            content += b"\r\n"
        return content


def _harmless(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iufb":
        return column.reset_index(drop=True)
    codes, texts = pd.factorize(np.array(texts_of(column), dtype=object))
    return pd.Series(np.array(list(map(_escaped, texts)), dtype=object)[codes], dtype=object)


def _escaped(text: str) -> str:
    """Readers ignore the spaces that this strips, and `fold` ignores the apostrophe."""
    text = text.strip()
    return f"'{text}" if fold(text).startswith(FORMULA_STARTS) and not read_cell(text) else text


def _blocks(header: list[str], frame: pd.DataFrame) -> Iterator[bytes]:
    yield _encode([header])
    for part in slices(frame):
        yield _encode(zip(*(texts_of(column) for _, column in part.items()), strict=True))


def _encode(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    # With both characters in the line end, a cell that holds either is quoted.
    csv.writer(text, lineterminator="\r\n").writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def _digest(blocks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(block)
    return digest.hexdigest()
