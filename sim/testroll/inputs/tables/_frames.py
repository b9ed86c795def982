"""DataFrames and Parquet files, as the same rows of text that a CSV of them would give.

`needed` says of a column's name whether all its values matter. Of other columns of numbers, only
the preview is turned into text.
"""

import csv
import hashlib
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd

from testroll import _limits as limits
from testroll._arrays import Array
from testroll.inputs._text import FORMULA_STARTS, fold
from testroll.inputs.tables._column import DASHES, read_cell
from testroll.inputs.tables._sheet import (
    Batch,
    Origin,
    Sheet,
    cell_text,
    parsing,
    preview_rows,
    too_large,
)

_BATCH_ROWS = 20_000


def read_frame(frame: pd.DataFrame, needed: Callable[[str], bool]) -> Sheet:
    frame = _with_named_index(frame)
    header = _header(frame)
    return Sheet(Origin("DataFrame", unit="row"), header, _batches(_slices(frame), header, needed))


def read_parquet(file: IO[bytes], name: str, needed: Callable[[str], bool]) -> Sheet:
    reading = partial(parsing, name, "Parquet file", "pyarrow", "parquet")

    def frames() -> Iterator[pd.DataFrame]:
        with reading():
            for batch in parquet.iter_batches(_BATCH_ROWS):
                columns = map(_from_arrow, batch.columns, map(needed, header))
                yield pd.DataFrame(dict(enumerate(columns)))

    with reading():
        import pyarrow.parquet as pq

        parquet = pq.ParquetFile(file)
        header = list(parquet.schema_arrow.names)
        groups = [parquet.metadata.row_group(index) for index in range(parquet.num_row_groups)]
    # Constant columns take no room even unpacked; as text, a cell takes two bytes or more.
    cells = sum(group.num_rows for group in groups) * len(header)
    if max(sum(group.total_byte_size for group in groups), 2 * cells) > limits.DATA_BYTES:
        raise too_large(name)
    return Sheet(Origin(name, unit="row"), header, _batches(frames(), header, needed))


def _from_arrow(column: Any, is_needed: bool = True) -> pd.Series:
    import pyarrow as pa

    timed, nested = pa.types.is_temporal(column.type), pa.types.is_nested(column.type)
    if is_needed or not (timed or nested):
        with suppress(pa.ArrowException, ValueError, OverflowError):
            # Long ids would lose digits if a missing one turned the column into floats.
            return column.to_pandas(integer_object_nulls=True)
        if not nested:
            return column.cast(pa.string()).to_pandas()
    # Python has no value for a time in nanoseconds, or for a date past the year 9999.
    if timed:
        return column.view(f"int{column.type.bit_width}").to_pandas()
    return pd.Series(np.where(column.is_valid(), 0, np.nan))


def _native(column: pd.Series) -> pd.Series:
    """pandas can hold columns of Arrow's types, and big-endian ones, but not compute with all."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return _from_arrow(column.array.__arrow_array__())
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        return column.astype(column.dtype.newbyteorder("="))
    return column


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _header(frame: pd.DataFrame) -> list[str]:
    return [cell_text(name) for name in frame.columns]


def _slices(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (frame.iloc[start : start + _BATCH_ROWS] for start in range(0, len(frame), _BATCH_ROWS))


def _batches(
    frames: Iterable[pd.DataFrame], header: Sequence[str], needed: Callable[[str], bool]
) -> Iterator[Batch]:
    def texts(name: str, column: pd.Series) -> list[str]:
        if needed(name) or column.dtype.kind not in "iufbMm":
            return _texts(column)
        # Past the preview, it only matters whether the other numbers are there.
        previewed = max(0, preview_rows(len(header)) - done)
        rest = np.where(column.iloc[previewed:].isna(), "", "0").tolist()
        return _texts(column.iloc[:previewed]) + rest

    done = 0
    for frame in frames:
        columns = list(map(texts, header, (column for _, column in frame.items())))
        yield Batch(columns, done + 1 + np.arange(len(frame)))
        done += len(frame)


def _texts(column: pd.Series) -> list[str]:
    column = _native(column)
    if column.dtype.kind in "iufb":
        codes, distinct = pd.factorize(column)
        values = distinct.to_numpy()
        # Widened to a Python float, the float32 0.1 would print as 0.10000000149.
        narrow = values.dtype.kind == "f" and values.dtype.itemsize < 8
        texts = [*map(cell_text, values if narrow else values.tolist()), ""]
        return np.array(texts, dtype=object)[codes].tolist()
    values = column.to_numpy(dtype=object, copy=True)
    values[column.isna().to_numpy()] = None
    return list(map(cell_text, values))


class FrameCopy:
    """The CSV file that stands for a DataFrame in a run folder.

    Folders are shared, so it holds only the columns that were named, and nothing that a spreadsheet
    would run. `earlier` are the copies of the scenario's other frames.
    """

    def __init__(self, frame: pd.DataFrame, earlier: Sequence["FrameCopy"]) -> None:
        self._frame = frame
        self._earlier = earlier
        self._names: set[str] = set()
        self._readings = 0
        self._times_read = np.zeros(len(frame), np.int32)
        self._originals: pd.Series | None = None
        self._sha256: str | None = None

    def include(self, columns: Iterable[str], rows: Array, hashes: Array | None) -> None:
        """Records one reading: its columns, and the rows that were data, counted from 1.

        A reading that drops duplicates gives the hash of each of those rows.
        """
        if hashes is not None:
            self._originals = pd.Series(rows, index=rows).groupby(hashes).transform("first")
        self._names.update(map(fold, columns))
        self._readings += 1
        self._times_read[rows - 1] += 1
        self._sha256 = None

    def sha256(self) -> str:
        self._sha256 = self._sha256 or hashlib.sha256(self.csv_bytes()).hexdigest()
        return self._sha256

    def csv_bytes(self) -> bytes:
        frame = _with_named_index(self._frame)
        names = list(map(fold, _header(frame)))
        rows = np.flatnonzero(self._times_read)
        # Column by column, since older pandas cannot take several big-endian ones at once.
        places, headings = sorted(map(names.index, self._names)), _header(frame)
        header = [_escaped(headings[place]) for place in places]
        columns = [_harmless(_native(frame.iloc[:, place]).iloc[rows]) for place in places]
        empty = np.all([column.isna() | column.isin(DASHES) for column in columns], axis=0)
        is_total = self._times_read[rows] < self._readings
        if len(columns) == 1 or empty.any() or is_total.any() or self._originals is not None:
            # Row numbers do what the unnamed columns did: they keep a row from being empty or a
            # duplicate, and their gap marks a total that only some population's `where` asks for.
            numbers = (
                rows + 1 if self._originals is None else self._originals.reindex(rows + 1).array
            )
            header.append("")
            columns.append(pd.Series(numbers, dtype="Int64").mask(is_total))
        content = as_csv(pd.concat(columns, axis=1).set_axis(header, axis=1))
        # Copies are named by their hash, and two frames must read back as two files.
        while hashlib.sha256(content).hexdigest() in map(FrameCopy.sha256, self._earlier):
            content += b"\r\n"
        return content


def _harmless(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iufb":
        return column.reset_index(drop=True)
    codes, texts = pd.factorize(np.array(_texts(column), dtype=object))
    return pd.Series(np.array(list(map(_escaped, texts)), dtype=object)[codes], dtype=object)


def _escaped(text: str) -> str:
    """Readers ignore the spaces that this strips, and `fold` ignores the apostrophe."""
    text = text.strip()
    return f"'{text}" if fold(text).startswith(FORMULA_STARTS) and not read_cell(text) else text


def as_csv(frame: pd.DataFrame) -> bytes:
    frame, text = _with_named_index(frame), io.StringIO()
    # With both characters in the line end, a cell that holds either is quoted.
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(_header(frame))
    for part in _slices(frame):
        writer.writerows(zip(*(_texts(column) for _, column in part.items()), strict=True))
    return text.getvalue().encode(errors="backslashreplace")
