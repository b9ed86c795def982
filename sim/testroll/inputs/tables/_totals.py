"""Finds the rows that sum up other rows."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable
from functools import lru_cache

import numpy as np

from testroll._arrays import Array
from testroll.inputs._text import fold
from testroll.inputs.tables._column import DASHES, JOINER, cells_among, factorize, is_blank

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
