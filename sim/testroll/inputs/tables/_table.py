"""The table that the readers work on: named columns, in the rows that are still in use."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll._errors import InputError, quoted, suggest, warning
from testroll.inputs._numbers import FLAGS
from testroll.inputs._text import fold
from testroll.inputs.tables._column import BLANKS, MISSING, Column, NumberColumn, has_lost_sign
from testroll.inputs.tables._data_rows import DataRows
from testroll.inputs.tables._sources import UNSAVED_FORMULA, open_sheet

Filter = Mapping[str, Sequence[str]]  # texts by column

# With a leading zero it is an id, and 1,500 could be either of two numbers.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+|,[0-9]{1,2})?")
# "CTR (%)" names a unit, and "10% off" an offer.
_PERCENT = re.compile(r"(?<![0-9])(?<![0-9] )%|(?<![a-z])(?:pct|percent|percentage)(?![a-z])")
_NO_ID = MISSING | {"#ref!", "#value!", "#div/0!", "#name?", "#num!", "#null!"}
_ROUNDED_ID = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})[./-]([0-9]{1,2})[./-][0-9]")


class DataTable:
    """Every array in or out has an entry for each row in use, and rows count from 0.

    A reader puts what it has read into `rows`, which `keep` narrows along with the text.
    """

    def __init__(self, found: DataRows) -> None:
        self.name, self.notes = found.origin.name, found.origin.notes
        self.rows = pd.DataFrame()
        self._found = found
        self._kept = np.ones(len(found.lines), bool)

    def __len__(self) -> int:
        return int(np.count_nonzero(self._kept))

    def keep(self, mask: Array | pd.Series, reason: str) -> None:
        """Leaves out the rows where `mask` is false, with a note of `reason`. Some must stay."""
        if mask.all():
            return
        kept = self._kept.copy()
        kept[self._kept] = mask
        self._found.origin.note_left_out(self._found.lines[self._kept & ~kept], reason)
        if not mask.any():
            fix = "Check the columns and any filters, and fill merged cells down."
            raise InputError(" ".join([f"{self.name}: no row is left. {fix}", *self.notes]))
        narrowed = {name: column.to_numpy()[mask] for name, column in self.rows.items()}
        self._kept, self.rows = kept, pd.DataFrame(narrowed, copy=False)

    def note(self, text: str, row: int | None = None) -> None:
        self.notes.append(f"{self.name if row is None else self.place(row)}: {text}")

    def warn(self, *signs: str) -> None:
        """Notes the signs that the table is not what it was taken for."""
        for sign in signs:
            self.note(warning(sign))

    def place(self, row: int) -> str:
        """Where `row` stands in the source, for a message."""
        return self._found.origin.place(self._found.lines[self._kept][row])

    def data_lines(self) -> tuple[Array, Array | None]:
        """The lines that hold data, with those that `keep` took out, and their hashes if any."""
        return self._found.lines, self._found.hashes

    def duplicates(self) -> Array:
        """A mask of the rows that repeat an earlier one in every column. It needs `whole_rows`."""
        assert self._found.hashes is not None
        return pd.Index(self._found.hashes[self._kept], copy=False).duplicated()

    def first_rows(self) -> pd.DataFrame:
        """Every column by its position, as text, in those of the previewed rows that were kept."""
        preview = self._found.preview
        return preview[self._kept[: len(preview)]].reset_index(drop=True)

    def others(self, also: str | None = None) -> pd.DataFrame:
        """The `first_rows` of the columns that nobody named, and of `also`."""
        first, header = self.first_rows(), self._found.header
        columns = {also: self.map(also, str, object)[: len(first)]} if also else {}
        for name, (_, cells) in zip(header, first.items(), strict=False):
            if name and fold(name) not in self._found.columns:
                columns[name] = cells.to_numpy()
        return pd.DataFrame(columns, first.index, dtype=object)

    def _column(self, name: str) -> Column:
        return self._found.columns[fold(name)].narrowed(self._kept)

    def map(self, column: str, function: Callable[[str], object], dtype: type) -> Array:
        """`function` of each row's text."""
        return self._column(column).map(function, dtype)

    def labels(self, column: str) -> tuple[Array, tuple[str, ...]]:
        """Each row's code, or -1 if missing; and the names, in order of first appearance."""
        return self._column(column).labels()

    def ids(self, column: str) -> Array:
        """A 64-bit hash of each row's text, or 0 if missing. Unlike in a label, case counts."""
        self.check_ids(column)
        return self.map(column, _id_hash, np.int64)

    def check_ids(self, column: str) -> None:
        fault = (
            "was rounded by a spreadsheet, which can merge different ids. Export the file again, "
            "with that column as text"
        )
        self.refuse_cells(column, "E+", _ROUNDED_ID, fault)

    def numbers(self, column: str, *, whole: bool = False) -> Floats:
        """Each row's value, or NaN if missing. `whole` says that the column holds counts."""
        return self.number_column(column).read(whole)

    def number_column(self, name: str) -> NumberColumn:
        return NumberColumn(self._column(name), unfiltered=self._found.columns[fold(name)])

    def rates(self, columns: Sequence[str]) -> dict[str, Floats]:
        """As `numbers`, for like columns of shares, whose percent sign may be in the header."""
        values = {name: self.numbers(name) for name in columns}
        bare = [name for name in columns if not self.number_column(name).percentages]
        headed = [name for name in bare if _PERCENT.search(fold(name))]
        if headed and not any((np.abs(values[name]) > 1).any() for name in headed):
            raise InputError(
                f"{self.name}: column {quoted(headed[0])} is headed as a percentage, but no value "
                "has the sign or is above 1, so 0.5 could be 0.5% or 50%. Write the sign after "
                "each value, or take it out of the header if they are shares."
            )
        for name in headed:
            values[name] = values[name] / 100
            self.note(f"column {quoted(name)} was read as percentages.")
            bare.remove(name)
        for name, signed in itertools.product(bare, [each for each in columns if each not in bare]):
            if has_lost_sign(values[name], values[signed]).sum() > (values[name] > 0).sum() / 2:
                raise InputError(
                    f"{self.name}: column {quoted(signed)} is in percent, and {quoted(name)} seems "
                    "to be too, but has no sign. Write both in the same way."
                )
        return values

    def times(self, column: str) -> list[Array]:
        """Numbers or dates, as values that compare. Dates such as 5/2/22 have two readings."""
        if not self.number_column(column).unreadable:
            return [self.numbers(column)]
        codes, labels = self.labels(column)
        pairs = [tuple(map(int, at.groups())) for at in map(_DAY_AND_MONTH.match, labels) if at]
        day_first = [first for first in (False, True) if all(at[first] <= 12 for at in pairs)]
        readings = [
            pd.to_datetime(list(labels), format="mixed", dayfirst=first, errors="coerce", utc=True)
            for first in (day_first if pairs else [False])
        ]
        if not readings or readings[0].hasnans:
            code = int(readings[0].isna().argmax()) if readings else 0
            raise InputError(
                f"{self.place(int(np.argmax(codes == code)))}: column {quoted(column)} must hold "
                f"numbers, or dates of one form, but has {quoted(labels[code])}. Write dates like "
                "2031-03-05."
            )
        return [pd.Series(dates).rank().to_numpy()[codes] for dates in readings]

    def refuse_cells(self, column: str, part: str, pattern: re.Pattern[str], fault: str) -> None:
        """Refuses a cell that fits `pattern`. All such hold `part`, which is quicker to seek."""
        if any(part in joined for _, joined in self._found.columns[fold(column)].chunks):
            fits = self.map(column, lambda text: bool(pattern.fullmatch(text)), bool)
            if fits.any():
                place = self.place(int(fits.argmax()))
                raise InputError(f"{place}: the cell in column {quoted(column)} {fault}.")

    def filter(self, where: Filter, exclude: Filter) -> None:
        """Call it first, while every row of data is in use."""
        steps = [
            (self._matches(name, texts) == wanted, f"{quoted(name)} {verb} {_either(texts)}")
            for wanted, verb, conditions in ((True, "is not", where), (False, "is", exclude))
            for name, texts in conditions.items()
        ]
        for mask, reason in steps:
            self.keep(mask[self._kept], reason)

    def _matches(self, column: str, texts: Sequence[str]) -> Array:
        codes, names = self.labels(column)
        meanings = list(map(meaning, names))
        for text in texts:
            if fold(text) not in BLANKS and meaning(text) not in meanings:
                raise InputError(
                    f"{self.name}: no row has {quoted(text)} in column {quoted(column)}. "
                    f"{suggest(text, names)}"
                )
        asked = set(map(meaning, texts))
        # The last place is that of the code -1.
        return np.array([*(each in asked for each in meanings), bool(asked & BLANKS)])[codes]


def read_table(
    source: Path | pd.DataFrame,
    columns: Sequence[str],
    where: Filter | None = None,
    exclude: Filter | None = None,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    whole_rows: bool = False,
) -> DataTable:
    """The named columns, in the rows that meet all of `where` and none of `exclude`.

    `whole_rows` lets the table find `duplicates`, at the cost of reading every cell.
    """
    where, exclude = where or {}, exclude or {}
    wanted = [*columns, *where, *exclude]
    filtered = [(name, text) for each in (where, exclude) for name in each for text in each[name]]
    with open_sheet(source, wanted, encoding, sheet, whole_rows) as opened:
        table = DataTable(DataRows(opened, wanted, filtered, whole_rows))
    unsaved = (
        "is a formula with no saved value, since the program that wrote the workbook does not "
        "calculate. Open it in a spreadsheet, recalculate, and save it"
    )
    for name in wanted:
        table.refuse_cells(name, UNSAVED_FORMULA, re.compile(UNSAVED_FORMULA), unsaved)
    table.filter(where, exclude)
    return table


def meaning(text: str) -> object:
    """A key under which TRUE, yes and 1 agree, as do 2 and 2.0."""
    text = fold(text)
    if _PLAIN_NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    return FLAGS.get(text, text)


def _id_hash(text: str) -> int:
    return 0 if text.lower() in _NO_ID else hash(unicodedata.normalize("NFKC", text))


def _either(texts: Sequence[str]) -> str:
    return " or ".join(map(quoted, texts[:5])) + (" or ..." if len(texts) > 5 else "")
