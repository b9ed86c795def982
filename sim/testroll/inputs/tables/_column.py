"""One column of text: kept compactly, and read as labels or as numbers.

A column has one decimal mark throughout. Its values are judged by their shape, in which every
digit but a leading zero is a 1. Millions of distinct values have few shapes, so the grammar runs
rarely and the conversion runs in bulk.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count

import numpy as np
import pandas as pd

from testroll import _limits as limits
from testroll._arrays import Array, Floats
from testroll._errors import InputError, quoted
from testroll.inputs._numbers import FLAGS, Numeral, read_numeral, tidy
from testroll.inputs._text import fold
from testroll.inputs.tables._sheet import Origin

# No cell holds this character.
JOINER = "\0"
DASHES = frozenset({"", "-", "--", "---", "–", "—"})
# "None" and "NA" are left out, since either can name an arm or a region.
BLANKS = DASHES | {"n/a", "#n/a", "\\n"}
_SAMPLE_CELLS = 64


def is_blank(cell: str) -> bool:
    return fold(cell) in BLANKS


def cells_among(cells: list[str], texts: Container[str]) -> Array:
    """A mask of the cells that are one of `texts`, surrounding spaces aside."""
    return np.fromiter(map(texts.__contains__, map(str.strip, cells)), bool, len(cells))


def factorize(cells: list[str]) -> tuple[Array, list[str]]:
    """Each cell's position among the distinct cells, and those in order of appearance."""
    positions: defaultdict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(positions.__getitem__, cells), np.intp, len(cells))
    return codes, list(positions)


class Column:
    """Each chunk of rows is kept as its distinct texts, and a code for each row."""

    def __init__(self, name: str) -> None:
        self.name = name
        # Joined, a value costs its characters; as an object of its own, 60 bytes more.
        self._chunks: list[tuple[Array, str]] = []

    def extend(self, cells: list[str]) -> None:
        if len(set(cells[:_SAMPLE_CELLS])) > 0.75 * _SAMPLE_CELLS:
            # Looking for repeats would cost more than it saves.
            codes, values = np.arange(len(cells)), cells
        else:
            codes, values = factorize(cells)
        self._chunks.append((codes.astype(np.min_scalar_type(len(values))), JOINER.join(values)))

    def equals(self, other: "Column") -> bool:
        pairs = zip(self._chunks, other._chunks, strict=True)
        return all(own[1] == twin[1] and np.array_equal(own[0], twin[0]) for own, twin in pairs)

    def chunks(self, kept: Array) -> Iterator[tuple[slice, Array, str]]:
        """For each chunk: its place among the `kept` rows, their codes, and their joined values."""
        start = done = 0
        for codes, joined in self._chunks:
            mask = kept[start : start + len(codes)]
            start += len(codes)
            if not mask.any():
                continue
            if not mask.all():
                codes, used = pd.factorize(codes[mask])
                joined = JOINER.join(map(joined.split(JOINER).__getitem__, used.tolist()))
            yield slice(done, done + len(codes)), codes, joined
            done += len(codes)

    def map(self, kept: Array, function: Callable[[str], object], dtype: type) -> Array:
        """`function` of each row's stripped text. Unlike `labels`, it holds no text in memory."""
        result: Array = np.empty(np.count_nonzero(kept), dtype)
        for rows, codes, joined in self.chunks(kept):
            texts = map(str.strip, joined.split(JOINER))
            result[rows] = np.fromiter(map(function, texts), dtype)[codes]
        return result

    def labels(self, kept: Array) -> tuple[Array, tuple[str, ...]]:
        result = np.empty(np.count_nonzero(kept), np.intp)
        names: list[str] = []
        # Holds both the folded and the written forms, which are mostly the same.
        known = dict.fromkeys(BLANKS, -1)
        for rows, codes, joined in self.chunks(kept):
            texts = joined.split(JOINER)
            for text in texts:
                if text not in known:
                    known[text] = known.setdefault(fold(text), len(names))
                    if known[text] == len(names):
                        names.append(text.strip())
            result[rows] = np.array([known[text] for text in texts])[codes]
        return result, tuple(names)


MISSING = BLANKS | {"na", "nan", "nat", "<na>", "null", "none", "."}
_WORDS = {
    **dict.fromkeys(MISSING, "nan"),
    **{word: str(int(flag)) for word, flag in FLAGS.items()},
    **dict.fromkeys(["y", "t", "wahr"], "1"),
    **dict.fromkeys(["n", "f", "falsch"], "0"),
}
_BRACKETED = re.compile(r"([^0-9()]*)\((.*)\)([^0-9()]*)")
_LEADING_ZERO = re.compile(rb"0(?<![0-9.,]0)")
# The byte 0xFF, which UTF-8 never uses, carries the leading zeros through.
_TO_SHAPE = bytes.maketrans(b"0123456789\xff", b"11111111110")
_DIGIT = re.compile("[0-9]")
_NONZERO_DIGIT = re.compile("[1-9]")
_NOT_THREE_ZEROS = re.compile(r"[.,](?!000)[0-9]")
_DECORATION = " \u00a0\u202f'$€£¥₹"
_EXACT_INTEGERS = 2**53


class CellError(InputError):
    """A cell is no number, or no count. The column's reader may know of a key that takes it."""


@lru_cache(maxsize=1 << 14)
def read_cell(cell: str) -> Numeral | None:
    """As `read_numeral`, with the words for missing, true and false, and accountants' forms.

    They write $(5) for minus five, and $ - for zero.
    """
    if word := _WORDS.get(fold(cell)):
        return Numeral(word, word)
    if not _DIGIT.search(tidy(cell)):
        zero = read_numeral(tidy(cell).replace("-", "0", 1))
        return zero if zero and zero.currency else None
    bracketed = _BRACKETED.fullmatch(cell)
    return read_numeral("-" + "".join(bracketed.groups()) if bracketed else cell)


def holds_something(cell: str) -> bool:
    """Whether `cell` is anything but missing, zero or false."""
    numeral = None if _NONZERO_DIGIT.search(cell) else read_cell(cell)
    return not numeral or float(numeral.point or numeral.comma or 0) > 0


def _shapes(joined: str) -> list[str]:
    marked = _LEADING_ZERO.sub(b"\xff", joined.encode(errors="replace"))
    return marked.translate(_TO_SHAPE).decode().split(JOINER)


@dataclass(frozen=True)
class NumberColumn:
    """The `kept` rows of a column. `data` also holds the rows that a filter took out."""

    column: Column
    kept: Array
    data: Array
    lines: Array
    origin: Origin

    def read(self, whole: bool) -> Floats:
        """The values. An assumption about the decimal mark is noted."""
        if not self.is_readable():
            unreadable = self._rows(self._where(lambda numeral: numeral is None))
            message = "is not a number. Correct it, or leave the cell empty."
            raise CellError(f"{self._cell(unreadable)} {message}")
        if len(currencies := self.currencies()) > 1:
            first = self._where(lambda numeral: numeral and numeral.currency == currencies[0])
            other = self._where(lambda numeral: numeral and numeral.currency == currencies[1])
            raise self._clash(self._rows(first), other, "another currency. Convert them to one")
        comma = self._decimal_comma(whole)
        values = np.empty(np.count_nonzero(self.kept))
        chunks = self.column.chunks(self.kept)
        for (rows, codes, joined), shapes in zip(chunks, self._chunk_shapes, strict=True):
            values[rows] = _convert(joined, shapes, comma)[codes]
        self._check_values(values, whole)
        return values

    def is_readable(self) -> bool:
        return None not in self._numerals.values()

    def currencies(self) -> list[str]:
        return sorted({each.currency for each in self._numerals.values() if each and each.currency})

    def percent_shapes(self) -> set[str]:
        return self._where(lambda numeral: numeral and numeral.suffix == "%")

    @cached_property
    def _chunk_shapes(self) -> list[set[str]]:
        return [set(_shapes(joined)) for _, _, joined in self.column.chunks(self.kept)]

    @cached_property
    def _numerals(self) -> dict[str, Numeral | None]:
        return {shape: read_cell(shape) for shape in set().union(*self._chunk_shapes)}

    def _where(self, test: Callable[[Numeral | None], object]) -> set[str]:
        return {shape for shape, numeral in self._numerals.items() if test(numeral)}

    def _marks(self) -> tuple[set[str], set[str]]:
        """The shapes that need a decimal point, and those that need a decimal comma."""
        return self._where(lambda n: n and not n.comma), self._where(lambda n: n and not n.point)

    def _decimal_comma(self, whole: bool) -> bool:
        points, commas = self._marks()
        if points and commas:
            fault = "the other decimal mark. Use one throughout"
            raise self._clash(self._rows(points), commas, fault)
        unsure = self._where(lambda numeral: numeral and numeral.ambiguous)
        if points or commas or not unsure:
            return bool(commas)
        if not np.array_equal(self.kept, self.data):
            points, commas = replace(self, kept=self.data)._marks()
            if bool(points) != bool(commas):
                return bool(commas)
        return self._guess(unsure, whole)

    def _guess(self, unsure: set[str], whole: bool) -> bool:
        """The decimal mark of a column in which every separator has three digits after it."""
        dotted = {shape for shape in unsure if "." in shape}
        scaled = any(numeral and numeral.suffix for numeral in map(read_cell, unsure))
        first = self._cell(self._rows(unsure))
        if whole and not scaled and dotted in (unsure, set()):
            # 10.000 is a whole number either way, and so is 10,000 where commas are decimal.
            chunks = self.column.chunks(self.kept)
            settled = any(_NOT_THREE_ZEROS.search(joined) for _, _, joined in chunks)
            if settled or (not dotted and self.origin.delimiter != ";"):
                if dotted:
                    self.origin.notes.append(f"{first} and its like were read as thousands.")
                return bool(dotted)
        # A program that prints three decimals prints them always; 987 beside 1.234 is a count.
        elif dotted == unsure and self.origin.delimiter == "," and not self._where(_is_count):
            self.origin.notes.append(f"{first} and its like were read with a decimal point.")
            return False
        raise InputError(
            f"{first} is ambiguous: nothing in the column tells a decimal mark from a thousands "
            "separator. Save the column without thousands separators, or with 2 or 4 decimals."
        )

    def _check_values(self, values: Floats, whole: bool) -> None:
        limit = _EXACT_INTEGERS - 1 if whole else float(limits.MAGNITUDE)
        if (large := (values > limit) | (values < -limit)).any():
            message = f"is too large: the limit is {limit:.0e}. Correct it."
            raise InputError(f"{self._cell(large)} {message}")
        if whole and (broken := values > np.floor(values)).any():
            message = "is not a whole number. Correct it, or name a column of counts."
            raise CellError(f"{self._cell(broken)} {message}")
        signed = self.percent_shapes()
        if signed and signed != self._where(lambda n: n and n.point not in ("0", "nan")):
            has_sign = self._rows(signed)
            if (lost := ~has_sign & has_lost_sign(values, values[has_sign])).any():
                fault = "a percent sign. Write all of them with it, or none"
                raise self._clash(lost, signed, fault)

    def _rows(self, shapes: set[str]) -> Array:
        """A mask of the rows whose value has one of these shapes."""
        chunks, known = self.column.chunks(self.kept), list(shapes)
        return np.concatenate([np.isin(_shapes(text), known)[codes] for _, codes, text in chunks])

    def _first(self, mask: Array) -> tuple[int, str]:
        """The line and the quoted text of the first row in `mask`."""
        row = np.flatnonzero(self.kept)[mask.argmax()]
        (text,) = self.column.map(np.arange(len(self.kept)) == row, quoted, object)
        return self.lines[row], text

    def _cell(self, mask: Array) -> str:
        line, text = self._first(mask)
        return f"{self.origin.place(line)}: {text} in column {quoted(self.column.name)}"

    def _clash(self, mask: Array, shapes: set[str], fault: str) -> InputError:
        line, text = self._first(self._rows(shapes))
        other = f"{text} ({self.origin.unit} {line})"
        return InputError(f"{self._cell(mask)} does not go with {other}, which has {fault}.")


def has_lost_sign(bare: Floats, signed: Floats) -> Array:
    """Beside 9.2%, a bare 0.051 is a share, but a bare 5.1 is a percentage without its sign."""
    sizes = np.abs(signed[np.abs(signed) > 0])
    return np.abs(bare) >= min(1, 10 * np.median(sizes) if sizes.size else 1)


def _is_count(numeral: Numeral | None) -> bool:
    literal = (numeral and numeral.point) or ""
    return literal.lstrip("+-").isdigit() and int(literal) != 0


def _value(cell: str, comma: bool) -> float:
    numeral = read_cell(cell)
    literal = numeral and (numeral.comma if comma else numeral.point)
    assert literal, "the column's shapes have been checked"
    return float(literal)


def _bare(text: str, comma: bool) -> str:
    """`text` as a literal, for the common ways of writing a number."""
    for char in _DECORATION + ("." if comma else ","):
        text = text.replace(char, "")
    return text.replace(",", ".").replace("%", "e-2")


@lru_cache(maxsize=1 << 14)
def _bare_works(shape: str, comma: bool) -> bool:
    try:
        return float(_bare(shape, comma)) == _value(shape, comma)
    except ValueError:
        return False


def _convert(joined: str, shapes: set[str], comma: bool) -> Floats:
    words = {shape for shape in shapes if not _DIGIT.search(shape)}
    known = {_bare(word, comma): _value(word, comma) for word in words}
    # Without its currency, the zero "$ -" would look like the missing "-".
    if len(known) < len(words) or not all(_bare_works(shape, comma) for shape in shapes - words):
        return np.array([_value(cell, comma) for cell in joined.split(JOINER)])
    texts = _bare(joined, comma).split(JOINER)
    literals = map(known.get, texts, texts) if known else texts
    return np.fromiter(map(float, literals), np.float64, len(texts))
