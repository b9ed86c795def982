"""Tells a sheet's rows of data from the rest: totals, remarks, empty rows and repeated headers."""

import re
import unicodedata
from array import array
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache, partial
from itertools import chain, compress

import numpy as np
import pandas as pd

from testroll._arrays import Array
from testroll._errors import InputError, quoted, suggest
from testroll._format import counted
from testroll.inputs._numbers import read_numeral
from testroll.inputs._text import fold
from testroll.inputs.tables._column import DASHES, JOINER, Column, cells_among, factorize, is_blank
from testroll.inputs.tables._sheet import Batch, Sheet, preview_rows

_WORD = (
    r"(?:(?:grand|sub|overall|report|account)[ -]?)?total(?:s|e|es| general| général| geral)?"
    r"|totaal|totalt|(?:ins)?gesamt(?:summe|ergebnis)?|(?:zwischen)?summe|sum|итого|合計|合计|总计"
)
_HINTS = ("tota", "gesamt", "итого", "合计", "合計", "总计")
_SUM = re.compile(r"sum(?:me)?\b")
_BARE = re.compile(rf"\W*(?:{_WORD})(?:\W*| \(\d+\))")
_HEADING = re.compile(rf"(?:{_WORD})(?: ?[:(]| [-–—] | (?:of|for|all)\b).*")
_MENTION = re.compile(rf"(?:{_WORD})\b.*|.* (?:{_WORD}):?")
_SAMPLE_ROWS = 200


@lru_cache(maxsize=1 << 12)
def _wording(cell: str) -> re.Pattern[str] | None:
    text = fold(cell)
    return next((form for form in (_BARE, _HEADING, _MENTION) if form.fullmatch(text)), None)


def _has_hint(text: str) -> bool:
    text = text.lower()
    return any(hint in text for hint in _HINTS) or bool(_SUM.search(text))


def says_total(row: Iterable[str]) -> bool:
    """Whether a cell of `row` is "Total" or "Total: ...", not just a name with the word in it."""
    return any(_wording(cell) in (_BARE, _HEADING) for cell in row)


class Totals:
    """Watches the rows go by, and judges them once it has seen them all.

    "Total" alone marks a total anywhere. "Total: Account" does at the end of the table, or with a
    gap in a column that other rows fill. "Spring Total" or "Total Gym" does only with such a gap.
    """

    def __init__(self) -> None:
        self._filled: list[int] = []
        self._count = 0
        # Rows by column and by the folded text that marks them.
        self._marked: defaultdict[tuple[int, str], list[Array]] = defaultdict(list)
        self._headings: defaultdict[tuple[int, str], list[Array]] = defaultdict(list)
        # The first row without a gap that each text marks.
        self._gapless: dict[tuple[int, str], int] = {}

    def watch(self, columns: list[list[str]], text: str) -> None:
        """Takes the next rows. `text` holds all their cells, for a quick first search."""
        if not self._filled:
            sample = zip(*(column[:_SAMPLE_ROWS] for column in columns), strict=True)
            ordinary = [row for row in sample if not any(map(_wording, row))]
            self._filled = [
                index
                for index, cells in enumerate(zip(*ordinary, strict=True))
                if not any(map(is_blank, cells))
            ]
        gaps = None
        for index, column in enumerate(columns if _has_hint(text) else ()):
            if not _has_hint(JOINER.join(column)):
                continue
            codes, distinct = factorize(column)
            for code, cell in enumerate(distinct):
                if not (_has_hint(cell) and (form := _wording(cell))):
                    continue
                gaps = self._gaps(columns) if gaps is None else gaps
                rows = np.flatnonzero(codes == code)
                sure = rows if form is _BARE else rows[gaps[rows]]
                if len(gapless := sure[~gaps[sure]]):
                    self._gapless.setdefault((index, fold(cell)), int(gapless[0]) + self._count)
                if len(sure):
                    self._marked[index, fold(cell)].append(sure + self._count)
                elif form is _HEADING:
                    self._headings[index, fold(cell)].append(rows + self._count)
        self._count += len(columns[0])

    def judge(
        self, asked: Container[tuple[int, str]], data: Array
    ) -> tuple[Array, list[str], dict[tuple[int, str], int]]:
        """Which rows are totals, the words too common to mark totals, and the doubtful marks.

        A (column, folded text) in `asked` is data, and `data` masks the rows that are not footers.
        """
        count = np.count_nonzero(data)
        totals = np.zeros(self._count, bool)
        headings = np.zeros(self._count, bool)
        common = []
        for mask, groups in ((totals, self._marked), (headings, self._headings)):
            for key, parts in groups.items():
                rows = np.concatenate(parts)
                if key in asked:
                    continue
                # A total sums two rows or more, and one more may sum the totals.
                if len(rows) <= (count - len(rows)) / 2 + 1:
                    mask[rows] = True
                else:
                    common.append(key[1])
        ordinary = data & ~(totals | headings)
        end = self._count - (int(np.argmax(ordinary[::-1])) if ordinary.any() else 0)
        totals[end:] |= headings[end:]
        doubtful = {key: row for key, row in self._gapless.items() if totals[row] and row < end}
        return totals, common, doubtful

    def _gaps(self, columns: list[list[str]]) -> Array:
        gaps = np.zeros(len(columns[0]), bool)
        for index in self._filled:
            gaps |= cells_among(columns[index], DASHES)
        return gaps


Cells = Iterable[tuple[str, str]]  # each a column's name and a text
_EMPTY = "empty"
_REMARKS = "comments or footers"
_TOTALS = "totals"
_FOOTER_ROWS = 20


def _row_hashes(columns: list[list[str]], text: str) -> Iterable[int]:
    """Cells are compared as ids are, since one may be an id. `text` holds them all."""
    if not text.isascii():
        columns = [list(map(partial(unicodedata.normalize, "NFKC"), cells)) for cells in columns]
    return map(hash, zip(*(map(str.strip, cells) for cells in columns), strict=True))


class DataRows:
    """Reads a sheet to its end, and keeps the `wanted` columns by their folded names.

    `lines`, `is_data` and, with `whole_rows`, `hashes` have an entry for each row of those columns.
    `preview` has the first rows of all columns. The `filtered` cells mark no totals.
    """

    def __init__(
        self, sheet: Sheet, wanted: Sequence[str], filtered: Cells, whole_rows: bool
    ) -> None:
        self.origin = sheet.origin
        self.header = [name.strip() for name in sheet.header]
        self._places = {name: self._find(name) for name in wanted}
        self._columns = {k: Column(self.header[k]) for k in chain(*self._places.values())}
        self._preview: defaultdict[int, list[str]] = defaultdict(list)
        self._preview_room = preview_rows(len(sheet.header))
        self._width: int | None = None
        self._totals = Totals()
        self._left_out: defaultdict[str, list[int]] = defaultdict(list)
        self._last_rows: deque[tuple[str, ...]] = deque(maxlen=_FOOTER_ROWS)
        self._lone_line: int | None = None  # of a lone cell, a footer only if no data follows it
        self._lines, self._hashes = array("I"), array("q") if whole_rows else None
        for batch in sheet.batches:
            self._take(self._regular(batch))
        self.lines = np.asarray(self._lines)
        self.hashes = np.asarray(self._hashes) if whole_rows else None
        self.preview = pd.DataFrame(self._preview, dtype=object)
        self.is_data = self._judge(filtered)
        self.columns = {fold(name): self._only_column(*at) for name, at in self._places.items()}

    def _find(self, name: str) -> list[int]:
        """The position of each column with this name."""
        shown = [quoted(cell)[1:-1] for cell in self.header if cell]
        if found := [k for k, cell in enumerate(self.header) if fold(cell) == fold(name)]:
            return found
        raise InputError(
            f"{self.origin.name}: there is no column {quoted(name)}. {suggest(name, shown)}"
        )

    def _only_column(self, index: int, *twins: int) -> Column:
        """Columns that share a name, as after a join, must be identical."""
        for twin in twins:
            if not self._columns[index].equals(self._columns[twin]):
                raise InputError(
                    f"{self.origin.name}: columns {index + 1} and {twin + 1} are both named "
                    f"{quoted(self.header[index])}, and they differ. Rename one of them."
                )
        return self._columns[index]

    def _judge(self, filtered: Cells) -> Array:
        """Footers and totals can be told only once all the rows are in."""
        asked = {(k, fold(text)) for name, text in filtered for k in self._places[name]}
        data = ~self._footers()
        totals, common, doubtful = self._totals.judge(asked, data)
        self._left_out[_REMARKS] += self.lines[~data].tolist()
        self._left_out[_TOTALS] += self.lines[totals & data].tolist()
        for reason, lines in self._left_out.items():
            self.origin.note_left_out(sorted(lines), reason)
        for word in map(quoted, common):
            self.origin.note(f"too many rows say {word} to be totals, so they count as data.")
        for (column, word), row in doubtful.items():
            self.origin.note(
                f"this row counts as a total only because it says {quoted(word)} in column "
                f"{quoted(self.header[column])}. If such rows are data, replace that word.",
                self.lines[row],
            )
        return data & ~totals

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
        for index in np.flatnonzero(~regular).tolist():
            line = int(lines[index])
            self._left_out[self._why_irregular(row(index), line)].append(line)
        if self._lone_line is not None:
            later = np.flatnonzero(regular & (lines > self._lone_line)).tolist()
            if any(any(map(str.strip, row(i))) and not says_total(row(i)) for i in later):
                raise self._ragged(self._lone_line, 1)
        kept = compress(cells, np.repeat(regular, widths).tolist())
        return Batch(list(kept), widths[regular], lines[regular], batch.text)

    def _data_width(self, row: list[str]) -> int | None:
        """The width of `row` if it fits the header. Either may end in extra delimiters."""
        beyond = [*self.header[len(row) :], *row[len(self.header) :]]
        fits = not any(map(fold, beyond))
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
        expected = self._width or len(self.header)
        fix = (
            "Put quotes around any value that holds the delimiter, or remove the extra cells."
            if width > expected
            else "Add the missing cells, empty if need be, or remove the row."
        )
        return InputError(
            f"{self.origin.place(line)}: this row has {counted(width, 'cell')}, "
            f"but the table has {expected}. {fix}"
        )

    def _take(self, batch: Batch) -> None:
        """Keeps the rows that may be data."""
        cells, widths, lines = batch.cells, batch.widths, batch.lines
        if not len(lines):
            return
        width = int(widths[0])
        columns = [cells[index::width] for index in range(width)]
        named = len(self.header)
        for extra in columns[named:]:
            if "".join(extra).strip():
                line = next(line for line, cell in zip(lines, extra, strict=True) if cell.strip())
                self._width = named
                raise self._ragged(line, width)
        data = np.ones(len(lines), bool)
        for reason, rows in self._not_data(columns).items():
            self._left_out[reason] += lines[rows].tolist()
            data[rows] = False
        previewed = np.count_nonzero(data[: self._preview_room])
        self._preview_room = max(0, self._preview_room - len(lines))
        if not data.any():
            return
        if not data.all():
            columns = [list(compress(column, data.tolist())) for column in columns]
        text = batch.text or JOINER.join(cells)
        self._totals.watch(columns, text)
        self._last_rows.extend(zip(*(column[-_FOOTER_ROWS:] for column in columns), strict=True))
        for index, column in self._columns.items():
            column.extend(columns[index])
        for index, column_cells in enumerate(columns):
            self._preview[index] += map(str.strip, column_cells[:previewed])
        self._lines.frombytes(lines[data].astype(np.uint32).tobytes())
        if self._hashes is not None:
            self._hashes.extend(_row_hashes(columns, text))

    def _not_data(self, columns: list[list[str]]) -> dict[str, Array]:
        """Masks of the empty rows, and of the headers that joined files repeat."""
        empty = np.ones(len(columns[0]), bool)
        repeated = empty.copy()
        # Going column by column, the first one nearly always settles it.
        for index in dict.fromkeys([*self._columns, *range(len(columns))]):
            name = self.header[index] if index < len(self.header) else ""
            present = set(map(str.strip, set(columns[index])))
            for mask, texts in ((empty, DASHES), (repeated, {name})):
                mask &= not present.isdisjoint(texts) and cells_among(columns[index], texts)
            if not (empty.any() or repeated.any()):
                break
        return {_EMPTY: empty, "repeats of the header": repeated & ~empty}

    def _footers(self) -> Array:
        """A mask of the last rows that hold one text each, if an empty row sets them apart."""
        footers = np.zeros(len(self.lines), bool)
        for back, row in enumerate(reversed(self._last_rows), 1):
            if len(row) < 2 or not all(map(is_blank, row[1:])) or read_numeral(row[0]):
                break
            if back < len(footers) and int(self.lines[-back]) - 1 in self._left_out[_EMPTY]:
                footers[-back:] = True
        return footers
