"""Data files and DataFrames as columns of labels and numbers. See docs/data-files.md."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll._errors import InputError, suggest
from testroll.inputs._numbers import FLAGS
from testroll.inputs._text import fold, quoted
from testroll.inputs.tables._column import BLANKS, MISSING, Column, NumberColumn, has_lost_sign
from testroll.inputs.tables._data_rows import Collector
from testroll.inputs.tables._sheet import Origin, find_columns
from testroll.inputs.tables._sources import open_sheet

# With a leading zero it is an id, and 1,500 could be either of two numbers.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+|,[0-9]{1,2})?")
# "CTR (%)" names a unit, and "10% off" an offer.
_PERCENT = re.compile(r"(?<![0-9])(?<![0-9] )%|(?<![a-z])(?:pct|percent|percentage)(?![a-z])")
_NO_ID = MISSING | {"#ref!", "#value!", "#div/0!", "#name?", "#num!", "#null!"}
_ROUNDED_ID = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The rows of a data source that are still in use. Rows count from 0."""

    _origin: Origin
    _columns: Mapping[str, Column]
    _lines: Array
    # Masks over `_lines`: the rows that are data, and those of them that are still in use.
    _data: Array
    _kept: Array
    _notes: tuple[str, ...]
    _preview: pd.DataFrame
    # Shared with the tables that `keep` makes, by column.
    _assumptions: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self._origin.name

    @property
    def notes(self) -> tuple[str, ...]:
        """The rows left out, and the assumptions made, including those of `numbers` so far."""
        return (*self._notes, *self._assumptions.values())

    @property
    def data_lines(self) -> Array:
        """The lines that hold data, including those that `where` or `keep` took out."""
        return self._lines[self._data]

    def __len__(self) -> int:
        return int(np.count_nonzero(self._kept))

    def labels(self, column: str) -> tuple[Array, tuple[str, ...]]:
        """Each row's code, or -1 if missing; and the names, in order of first appearance."""
        return self._column(column).labels(self._kept)

    def ids(self, column: str) -> Array:
        """A 64-bit hash of each row's text, or 0 if missing. Unlike in a label, case counts."""
        self.check_ids(column)
        return self.map(column, _id_hash, np.int64)

    def check_ids(self, column: str) -> None:
        if not any("E+" in joined for _, _, joined in self._column(column).runs(self._kept)):
            return
        rounded = self.map(column, lambda text: bool(_ROUNDED_ID.fullmatch(text)), bool)
        if rounded.any():
            raise InputError(
                f"{self.place(int(rounded.argmax()))}: the id in column {quoted(column)} was "
                "rounded by a spreadsheet, which can merge different ones. Export the file again, "
                "with that column as text."
            )

    def map(self, column: str, function: Callable[[str], object], dtype: type) -> Array:
        """`function` of each row's text."""
        return self._column(column).map(self._kept, function, dtype)

    def others(self) -> pd.DataFrame:
        """The columns that nobody named, as text, in as many of the first rows as were kept."""
        rows = self._preview[self._kept[: len(self._preview)]]
        return rows.reset_index(drop=True)

    def numbers(self, column: str, *, whole: bool = False) -> Floats:
        """Each row's value, or NaN if missing. `whole` says that the column holds counts."""
        return self._read(self._number_column(column), whole)

    def rates(self, columns: Sequence[str]) -> list[Floats]:
        """As `numbers`, for like columns of shares, whose percent sign may be in the header."""
        sources = {name: self._number_column(name) for name in columns}
        values = {name: self._read(source, whole=False) for name, source in sources.items()}
        bare = [name for name, source in sources.items() if not source.percent_shapes()]
        headed = [name for name in bare if _PERCENT.search(fold(name))]
        if any((values[name] > 1).any() for name in headed):
            for name in headed:
                values[name] = values[name] / 100
                note = f"{self.name}: column {quoted(name)} was read as percentages."
                self._assumptions[f"{fold(name)} unit"] = note
                bare.remove(name)
        elif headed:
            raise InputError(
                f"{self.name}: column {quoted(headed[0])} is headed as a percentage, but no value "
                "has the sign or is above 1, so 0.5 could be 0.5% or 50%. Write the sign after "
                "each value, or take it out of the header if they are shares."
            )
        for name, signed in itertools.product(bare, [each for each in columns if each not in bare]):
            if has_lost_sign(values[name], values[signed]).sum() > (values[name] > 0).sum() / 2:
                raise InputError(
                    f"{self.name}: column {quoted(signed)} is in percent, and {quoted(name)} seems "
                    "to be too, but has no sign. Write both in the same way."
                )
        return list(values.values())

    def keep(self, mask: Array, reason: str) -> "Table":
        """The rows where `mask` is true. A note gives `reason` for leaving out the others."""
        kept = self._kept.copy()
        kept[self._kept] = mask
        note = self._origin.left_out(self._lines[self._kept & ~kept], reason)
        return replace(self, _kept=kept, _notes=self._notes + note)

    def noting(self, *notes: str, row: int | None = None) -> "Table":
        place = self.name if row is None else self.place(row)
        return replace(self, _notes=(*self._notes, *(f"{place}: {note}" for note in notes)))

    def warning(self, *signs: str) -> "Table":
        """Notes the signs that the table is not what it was taken for."""
        return self.noting(*(f"warning: {sign}" for sign in signs))

    def place(self, row: int) -> str:
        """Where `row` stands in the source, for a message."""
        return self._origin.place(self._lines[self._kept][row])

    def _read(self, source: NumberColumn, whole: bool) -> Floats:
        values, note = source.read(whole)
        if note:
            self._assumptions[fold(source.column.name)] = note
        return values

    def _number_column(self, name: str) -> NumberColumn:
        return NumberColumn(self._column(name), self._kept, self._data, self._lines, self._origin)

    def _column(self, name: str) -> Column:
        if fold(name) not in self._columns:
            names = [column.name for column in self._columns.values()]
            raise InputError(
                f"{self.name}: column {quoted(name)} was not read. {suggest(name, names)}"
            )
        return self._columns[fold(name)]


def read_table(
    source: Path | pd.DataFrame,
    columns: Sequence[str],
    where: Mapping[str, Sequence[str]] | None = None,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The named columns, in the rows where each column of `where` equals one of its texts."""
    where = where or {}
    wanted = [*columns, *where]
    with open_sheet(source, wanted, encoding, sheet) as opened:
        origin, header = opened.origin, opened.header
        places = {fold(name): find_columns(origin, header, name) for name in wanted}
        collector = Collector(opened, itertools.chain(*places.values()))
        asked = {(i, fold(text)) for key in where for i in places[fold(key)] for text in where[key]}
        lines, data = collector.collect(asked)
    found = {name: _only_column(origin, collector, indices) for name, indices in places.items()}
    unnamed = {
        header[index].strip(): list(map(str.strip, cells))
        for index, cells in collector.preview.items()
        if index not in collector.columns
    }
    notes, preview = tuple(collector.notes), pd.DataFrame(unnamed, dtype=object)
    table = everything = Table(origin, found, lines, data, data, notes, preview)
    if not len(table):
        raise InputError(f"{table.name}: there are no rows of data under the header. Add some.")
    for name, texts in where.items():
        mask = _matches(everything, name, texts)[table._kept[data]]
        table = table.keep(mask, f"{quoted(name)} is not {_either(texts)}")
    if not len(table):
        asked_for = " and ".join(f"{name} {_either(texts)}" for name, texts in where.items())
        raise InputError(f"{table.name}: no row has {asked_for}. Loosen 'where'.")
    return table


def _id_hash(text: str) -> int:
    return 0 if text.lower() in _NO_ID else hash(unicodedata.normalize("NFKC", text))


def _only_column(origin: Origin, collector: Collector, indices: list[int]) -> Column:
    """Columns that share a name, as after a join, must be identical."""
    first = collector.columns[indices[0]]
    for twin in indices[1:]:
        if not first.equals(collector.columns[twin]):
            raise InputError(
                f"{origin.name}: columns {indices[0] + 1} and {twin + 1} are both named "
                f"{quoted(first.name)}, and they differ. Rename one of them."
            )
    return first


def meaning(text: str) -> object:
    """A key under which TRUE, yes and 1 agree, as do 2 and 2.0."""
    text = fold(text)
    if _PLAIN_NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    return FLAGS.get(text, text)


def _matches(table: Table, column: str, texts: Sequence[str]) -> Array:
    codes, names = table.labels(column)
    meanings = list(map(meaning, names))
    for text in texts:
        if fold(text) not in BLANKS and meaning(text) not in meanings:
            raise InputError(
                f"{table.name}: no row has {quoted(text)} in column {quoted(column)}. "
                f"{suggest(text, names)}"
            )
    asked = set(map(meaning, texts))
    # The last place is that of the code -1.
    return np.array([*(each in asked for each in meanings), bool(asked & BLANKS)])[codes]


def _either(texts: Sequence[str]) -> str:
    return " or ".join(map(quoted, texts[:5])) + (" or ..." if len(texts) > 5 else "")
