"""Tells a sheet's rows of data from the rest: totals, remarks, empty rows and repeated headers."""

import re
import unicodedata
from array import array
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache, partial
from itertools import compress

import numpy as np
import pandas as pd

from testroll._arrays import Array
from testroll._errors import InputError, quoted
from testroll.inputs._numbers import read_numeral
from testroll.inputs._text import find_name, fold
from testroll.inputs.tables._column import (
    DASHES,
    JOINER,
    Chunk,
    Column,
    cells_among,
    factorize,
    is_blank,
    pack,
)
from testroll.inputs.tables._sheet import EMPTY, REMARKS, TOTALS, Sheet, preview_rows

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
    return any(hint in text for hint in _HINTS) or bool("sum" in text and _SUM.search(text))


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

    def watch(self, columns: Sequence[Sequence[str]], text: str) -> None:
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

    def _gaps(self, columns: Sequence[Sequence[str]]) -> Array:
        gaps = np.zeros(len(columns[0]), bool)
        for index in self._filled:
            gaps |= cells_among(columns[index], DASHES)
        return gaps


Cells = Iterable[tuple[str, str]]  # each a column's name and a text
_FOOTER_ROWS = 20


def _row_hashes(columns: Sequence[Sequence[str]], text: str) -> Iterable[int]:
    """Cells are compared as ids are, since one may be an id. `text` holds them all."""
    if not text.isascii():
        columns = [list(map(partial(unicodedata.normalize, "NFKC"), cells)) for cells in columns]
    return map(hash, zip(*(map(str.strip, cells) for cells in columns), strict=True))


class DataRows:
    """Reads a sheet to its end, and keeps the `wanted` columns by their folded names.

    `columns`, `lines` and, with `whole_rows`, `hashes` have an entry for each row of data.
    `preview` has the first such rows of all columns. The `filtered` cells mark no totals.
    """

    def __init__(
        self, sheet: Sheet, wanted: Sequence[str], filtered: Cells, whole_rows: bool
    ) -> None:
        self.origin = sheet.origin
        self.header = [name.strip() for name in sheet.header]
        if_absent = f"{self.origin.name}: there is no column"
        places = {fold(name): find_name(name, self.header, if_absent) for name in wanted}
        self._chunks: dict[int, list[Chunk]] = {place: [] for place in places.values()}
        # Columns that share a name, as after a join, must be identical.
        self._twins = {
            k: places[name]
            for k, name in enumerate(map(fold, self.header))
            if name in places and k != places[name]
        }
        self._preview: defaultdict[int, list[str]] = defaultdict(list)
        self._preview_room = preview_rows(len(sheet.header))
        self._totals = Totals()
        self._last_rows: deque[tuple[str, ...]] = deque(maxlen=_FOOTER_ROWS)
        self._lines, self._hashes = array("I"), array("q") if whole_rows else None
        for batch in sheet.batches:
            if len(batch.lines):
                self._take(*batch)
            # The source then frees the cells in the order it made them, which saves a quarter of
            # the time: freed by column, they scatter the next batch over memory.
            del batch
        lines = np.asarray(self._lines)
        is_data = self._judge(lines, {(places[fold(name)], fold(text)) for name, text in filtered})
        self.lines = lines[is_data]
        self.hashes = np.asarray(self._hashes)[is_data] if whole_rows else None
        preview = pd.DataFrame(self._preview, dtype=object)
        self.preview = preview[is_data[: len(preview)]]
        self.columns = {
            name: Column(self.header[k], self._chunks[k], lines, self.origin).narrowed(is_data)
            for name, k in places.items()
        }

    def _judge(self, lines: Array, asked: Container[tuple[int, str]]) -> Array:
        """Footers and totals can be told only once all the rows are in."""
        data = ~self._footers()
        totals, common, doubtful = self._totals.judge(asked, data)
        self.origin.left_out[REMARKS] += lines[~data].tolist()
        self.origin.left_out[TOTALS] += lines[totals & data].tolist()
        for reason, left_out in self.origin.left_out.items():
            self.origin.note_left_out(sorted(left_out), reason)
        for word in map(quoted, common):
            self.origin.note(f"too many rows say {word} to be totals, so they count as data.")
        for (column, word), row in doubtful.items():
            self.origin.note(
                f"this row counts as a total only because it says {quoted(word)} in column "
                f"{quoted(self.header[column])}. If such rows are data, replace that word.",
                lines[row],
            )
        if totals[data].all():
            raise InputError(
                f"{self.origin.name}: there are no rows of data under the header. Add some."
            )
        return data & ~totals

    def _take(self, columns: Sequence[Sequence[str]], lines: Array, text: str) -> None:
        """Keeps the rows that may be data."""
        data = self._leave_out_fillers(columns, lines)
        previewed = int(data[: self._preview_room].sum())
        self._preview_room = max(0, self._preview_room - len(lines))
        if not data.any():
            return
        if not data.all():
            columns = [list(compress(column, data.tolist())) for column in columns]
        for twin, index in self._twins.items():
            if columns[twin] != columns[index]:
                raise InputError(
                    f"{self.origin.name}: columns {index + 1} and {twin + 1} are both named "
                    f"{quoted(self.header[index])}, and they differ. Rename one of them."
                )
        text = text or JOINER.join(map(JOINER.join, columns))
        self._totals.watch(columns, text)
        self._last_rows.extend(zip(*(column[-_FOOTER_ROWS:] for column in columns), strict=True))
        for index, chunks in self._chunks.items():
            chunks.append(pack(columns[index]))
        for index, cells in enumerate(columns):
            self._preview[index] += map(str.strip, cells[:previewed])
        self._lines.frombytes(lines[data].astype(np.uint32).tobytes())
        if self._hashes is not None:
            self._hashes.extend(_row_hashes(columns, text))

    def _leave_out_fillers(self, columns: Sequence[Sequence[str]], lines: Array) -> Array:
        """A mask of the rows that are neither empty nor the header, which joined files repeat."""
        empty, repeated = np.ones((2, len(lines)), bool)
        # Going column by column, the first one nearly always settles it.
        for index in dict.fromkeys([*self._chunks, *range(len(columns))]):
            name = self.header[index] if index < len(self.header) else ""
            present = set(map(str.strip, set(columns[index])))
            for mask, texts in ((empty, DASHES), (repeated, {name})):
                mask &= not present.isdisjoint(texts) and cells_among(columns[index], texts)
            if not (empty.any() or repeated.any()):
                break
        self.origin.left_out[EMPTY] += lines[empty].tolist()
        self.origin.left_out["repeats of the header"] += lines[repeated & ~empty].tolist()
        return ~(empty | repeated)

    def _footers(self) -> Array:
        """A mask of the last rows that hold one text each, if an empty row sets them apart."""
        footers = np.zeros(len(self._lines), bool)
        for back, row in enumerate(reversed(self._last_rows), 1):
            if len(row) < 2 or not all(map(is_blank, row[1:])) or read_numeral(row[0]):
                break
            if back < len(footers) and self._lines[-back] - 1 in self.origin.left_out[EMPTY]:
                footers[-back:] = True
        return footers
