"""DataFrames and Parquet files, as the same rows of text that a CSV of them would give."""

import csv
import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

import numpy as np
import pandas as pd

from testroll import _limits as limits
from testroll._arrays import Array
from testroll._errors import InputError
from testroll.inputs._text import FORMULA_STARTS, fold
from testroll.inputs.tables._column import DASHES, read_cell
from testroll.inputs.tables._delimited import too_large
from testroll.inputs.tables._sheet import Batch, Origin, Sheet, cell_text, preview_rows

_BATCH_ROWS = 20_000


def read_frame(frame: pd.DataFrame, wanted: Sequence[str]) -> Sheet:
    frame = with_named_index(frame)
    header = header_of(frame)
    return Sheet(Origin("DataFrame", unit="row"), header, _batches(slices(frame), header, wanted))


def read_parquet(file: IO[bytes], name: str, wanted: Sequence[str]) -> Sheet:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(
            f"{name}: reading Parquet needs pyarrow. "
            "Run: pip install pyarrow (the extra [parquet]), or save the table as CSV."
        ) from None

    def damaged(error: Exception) -> InputError:
        return InputError(f"{name}: the Parquet file cannot be read ({error}). Write it again.")

    def series(column: Any, name: str) -> pd.Series:
        timed, nested = pa.types.is_temporal(column.type), pa.types.is_nested(column.type)
        if fold(name) in map(fold, wanted) or not (timed or nested):
            with suppress(pa.ArrowException, ValueError, OverflowError):
                # Long ids would lose digits if a missing one turned the column into floats.
                return column.to_pandas(integer_object_nulls=True)
            if not nested:
                return column.cast(pa.string()).to_pandas()
        # Python has no value for a time in nanoseconds, or for a date past the year 9999.
        if timed:
            return column.view(f"int{column.type.bit_width}").to_pandas()
        return pd.Series(np.where(column.is_valid(), 0, np.nan))

    def frames() -> Iterator[pd.DataFrame]:
        try:
            for batch in parquet.iter_batches(_BATCH_ROWS):
                yield pd.DataFrame(dict(enumerate(map(series, batch.columns, header))))
        except (pa.ArrowException, OSError, ValueError) as error:
            raise damaged(error) from None

    try:
        parquet = pq.ParquetFile(file)
        header = list(parquet.schema_arrow.names)
        groups = [parquet.metadata.row_group(index) for index in range(parquet.num_row_groups)]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from None
    # Constant columns take no room even unpacked; as text, a cell takes two bytes or more.
    cells = sum(group.num_rows for group in groups) * len(header)
    if max(sum(group.total_byte_size for group in groups), 2 * cells) > limits.DATA_BYTES:
        raise too_large(name)
    return Sheet(Origin(name, unit="row"), header, _batches(frames(), header, wanted))


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def header_of(frame: pd.DataFrame) -> list[str]:
    return [cell_text(name) for name in frame.columns]


def slices(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (frame.iloc[start : start + _BATCH_ROWS] for start in range(0, len(frame), _BATCH_ROWS))


def _batches(
    frames: Iterable[pd.DataFrame], header: Sequence[str], wanted: Sequence[str]
) -> Iterator[Batch]:
    names = set(map(fold, wanted))
    width, row = len(header), 1
    for frame in frames:
        previewed = max(0, preview_rows(width) + 1 - row)
        cells = [""] * (len(frame) * width)
        for index, (_, column) in enumerate(frame.items()):
            if fold(header[index]) in names or column.dtype.kind not in "iufbMm":
                cells[index::width] = texts_of(column)
            else:
                # Past the preview, it only matters whether the other numbers are there.
                rest = np.where(column.iloc[previewed:].isna(), "", "0").tolist()
                cells[index::width] = texts_of(column.iloc[:previewed]) + rest
        yield Batch(cells, np.full(len(frame), width), np.arange(row, row + len(frame)))
        row += len(frame)


def texts_of(column: pd.Series) -> list[str]:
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
