"""DataFrames and Parquet files, as the same rows of text that a CSV of them would give."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np
import pandas as pd

from testroll import _limits as limits
from testroll._errors import InputError
from testroll.inputs._text import fold
from testroll.inputs.tables._delimited import too_large
from testroll.inputs.tables._rows import Batch, Origin, Sheet, cell_text

_BATCH_ROWS = 20_000


def read_frame(frame: pd.DataFrame, wanted: Sequence[str]) -> Sheet:
    frame = _with_named_index(frame)
    header = _header(frame)
    return Sheet(Origin("DataFrame", unit="row"), header, _batches(_slices(frame), header, wanted))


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

    def frames() -> Iterator[pd.DataFrame]:
        try:
            for batch in parquet.iter_batches(_BATCH_ROWS):
                # Long ids would lose digits if a missing one turned the column into floats.
                yield batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)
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


def csv_blocks(frame: pd.DataFrame) -> Iterator[bytes]:
    """`frame` as UTF-8 CSV."""
    frame = _with_named_index(frame)
    yield _encode([_header(frame)])
    for part in _slices(frame):
        yield _encode(zip(*(_texts(column) for _, column in part.items()), strict=True))


def _encode(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    # With both characters in the line end, a cell that holds either is quoted.
    csv.writer(text, lineterminator="\r\n").writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _header(frame: pd.DataFrame) -> list[str]:
    return [cell_text(name) for name in frame.columns]


def _slices(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (frame.iloc[start : start + _BATCH_ROWS] for start in range(0, len(frame), _BATCH_ROWS))


def _batches(
    frames: Iterable[pd.DataFrame], header: Sequence[str], wanted: Sequence[str]
) -> Iterator[Batch]:
    names = set(map(fold, wanted))
    width, row = len(header), 1
    for frame in frames:
        cells = [""] * (len(frame) * width)
        for index, (_, column) in enumerate(frame.items()):
            if fold(header[index]) in names or column.dtype.kind not in "iufbMm":
                cells[index::width] = _texts(column)
            else:
                # Of the other numbers, it only matters whether they are there.
                cells[index::width] = np.where(column.isna(), "", "0").tolist()
        yield Batch(cells, np.full(len(frame), width), np.arange(row, row + len(frame)))
        row += len(frame)


def _texts(column: pd.Series) -> list[str]:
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
