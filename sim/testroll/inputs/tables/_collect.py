"""Sorts a sheet's rows into data and the rest, and keeps the columns that are asked for."""

from collections import defaultdict, deque
from collections.abc import Container, Iterable
from itertools import compress

import numpy as np

from testroll._arrays import Array
from testroll._errors import InputError
from testroll.inputs._numerals import read_numeral
from testroll.inputs._text import fold, quoted
from testroll.inputs.tables._column import DASHES, JOINER, Column, cells_among, is_blank
from testroll.inputs.tables._rows import Batch, Sheet, preview_rows
from testroll.inputs.tables._totals import Totals, says_total

_EMPTY = "empty"
_REMARKS = "comments or footers"
_TOTALS = "totals"
_FOOTER_ROWS = 20


class Collector:
    """Call `collect` once; `columns`, `preview` and `notes` are complete after it."""

    def __init__(self, sheet: Sheet, indices: Iterable[int]) -> None:
        self.columns = {index: Column(sheet.header[index].strip()) for index in indices}
        self.preview: dict[int, list[str]] = {
            index: [] for index, name in enumerate(sheet.header) if name.strip()
        }
        self.notes: list[str] = []
        self._preview_room = preview_rows(len(sheet.header))
        self._sheet = sheet
        self._names = [fold(name) for name in sheet.header]
        self._width: int | None = None
        self._totals = Totals()
        self._lines = [np.empty(0, np.uint32)]
        self._left_out: defaultdict[str, list[Array]] = defaultdict(list)
        self._last_rows: deque[tuple[str, ...]] = deque(maxlen=_FOOTER_ROWS)
        # A lone cell, which is a footer only if no data follows it.
        self._lone_line: int | None = None

    def collect(self, asked: Container[tuple[int, str]]) -> tuple[Array, Array]:
        """The line of each row in `columns`, and a mask of those that are data."""
        for batch in self._sheet.batches:
            self._take(self._regular(batch))
        lines = np.concatenate(self._lines)
        data = ~self._footers(lines)
        totals, common, doubtful = self._totals.judge(asked, data)
        self._leave_out(_REMARKS, lines[~data])
        self._leave_out(_TOTALS, lines[totals & data])
        origin = self._sheet.origin
        self.notes += self._sheet.notes
        for reason, parts in self._left_out.items():
            self.notes += origin.left_out(np.sort(np.concatenate(parts)), reason)
        self.notes += (
            f"{origin.name}: too many rows say {quoted(word)} to be totals, so they count as data."
            for word in common
        )
        self.notes += (
            f"{origin.place(lines[row])}: this row counts as a total only because it says "
            f"{quoted(word)} in column {quoted(self._sheet.header[column].strip())}. If such rows "
            "are data, replace that word."
            for (column, word), row in doubtful.items()
            if column < len(self._names)
        )
        return lines, data & ~totals

    def _regular(self, batch: Batch) -> Batch:
        """`batch` without the rows of another width, each of which must not be data."""
        cells, widths, lines = batch.cells, batch.widths, batch.lines
        if self._lone_line is None and (widths == self._width).all():
            return batch
        ends = np.cumsum(widths)

        def row(index: int) -> list[str]:
            return cells[ends[index] - widths[index] : ends[index]]

        if self._width is None:
            self._width = next(
                filter(None, map(self._data_width, map(row, range(len(ends))))), None
            )
        regular = widths == self._width
        reasons = defaultdict(list)
        for index in np.flatnonzero(~regular).tolist():
            reasons[self._why_irregular(row(index), int(lines[index]))].append(index)
        for reason, indices in reasons.items():
            self._leave_out(reason, lines[indices])
        if self._lone_line is not None:
            later = np.flatnonzero(regular & (lines > self._lone_line)).tolist()
            if any(any(map(str.strip, row(i))) and not says_total(row(i)) for i in later):
                raise self._ragged(self._lone_line, 1)
        kept = compress(cells, np.repeat(regular, widths).tolist())
        return Batch(list(kept), widths[regular], lines[regular], batch.text)

    def _data_width(self, row: list[str]) -> int | None:
        """The width of `row` if it fits the header. Either may end in extra delimiters."""
        fits = not any(self._names[len(row) :]) and not any(map(str.strip, row[len(self._names) :]))
        return len(row) if fits and any(map(str.strip, row)) else None

    def _why_irregular(self, row: list[str], line: int) -> str:
        if not any(map(str.strip, row)):
            return _EMPTY
        if says_total(row):
            return _TOTALS
        if len(row) == 1 or row[0].startswith("# "):
            if not row[0].startswith("#"):
                self._lone_line = self._lone_line or line
            return _REMARKS
        raise self._ragged(line, len(row))

    def _ragged(self, line: int, width: int) -> InputError:
        expected = self._width or len(self._names)
        fix = (
            "Put quotes around any value that holds the delimiter, or remove the extra cells."
            if width > expected
            else "Add the missing cells, empty if need be, or remove the row."
        )
        return InputError(
            f"{self._sheet.origin.place(line)}: this row has {width} cell{'s' * (width > 1)}, "
            f"but the table has {expected}. {fix}"
        )

    def _take(self, batch: Batch) -> None:
        cells, widths, lines = batch.cells, batch.widths, batch.lines
        if not len(lines):
            return
        width = int(widths[0])
        columns = [cells[index::width] for index in range(width)]
        named = len(self._names)
        for extra in columns[named:]:
            if "".join(extra).strip():
                line = next(line for line, cell in zip(lines, extra, strict=True) if cell.strip())
                self._width = named
                raise self._ragged(line, width)
        data = np.ones(len(lines), bool)
        for reason, rows in self._not_data(columns).items():
            self._leave_out(reason, lines[rows])
            data[rows] = False
        previewed = np.count_nonzero(data[: self._preview_room])
        self._preview_room = max(0, self._preview_room - len(lines))
        if not data.any():
            return
        if not data.all():
            columns = [list(compress(column, data.tolist())) for column in columns]
        self._totals.watch(columns, batch.text or JOINER.join(cells))
        self._last_rows.extend(zip(*(column[-_FOOTER_ROWS:] for column in columns), strict=True))
        self._lines.append(lines[data].astype(np.uint32))
        for index, column in self.columns.items():
            column.extend(columns[index])
        for index, first_cells in self.preview.items():
            first_cells += columns[index][:previewed]

    def _not_data(self, columns: list[list[str]]) -> dict[str, Array]:
        """Masks of the empty rows, and of the headers that joined files repeat."""
        empty = np.ones(len(columns[0]), bool)
        repeated = empty.copy()
        # Going column by column, the first one nearly always settles it.
        for index in dict.fromkeys([*self.columns, *range(len(columns))]):
            name = self._sheet.header[index].strip() if index < len(self._names) else ""
            present = set(map(str.strip, set(columns[index])))
            for mask, texts in ((empty, DASHES), (repeated, {name})):
                mask &= not present.isdisjoint(texts) and cells_among(columns[index], texts)
            if not (empty.any() or repeated.any()):
                break
        return {_EMPTY: empty, "repeats of the header": repeated & ~empty}

    def _footers(self, lines: Array) -> Array:
        """A mask of the last rows that hold one text each, if an empty row sets them apart."""
        footers = np.zeros(len(lines), bool)
        empty = np.concatenate([[0], *self._left_out.get(_EMPTY, [])])
        for back, row in enumerate(reversed(self._last_rows), 1):
            if len(row) < 2 or not all(map(is_blank, row[1:])) or read_numeral(row[0]):
                break
            if back < len(lines) and lines[-back] - 1 in empty:
                footers[-back:] = True
        return footers

    def _leave_out(self, reason: str, lines: Array) -> None:
        if len(lines):
            self._left_out[reason].append(lines)
