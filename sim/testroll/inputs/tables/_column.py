"""One column of text: kept compactly, and read as labels or as numbers.

A column has one decimal mark throughout. Its values are judged by their shape, in which every
digit but a leading zero is a 1. Millions of distinct values have few shapes, so the grammar runs
rarely and the conversion runs in bulk.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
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


def cells_among(cells: Sequence[str], texts: Container[str]) -> Array:
    """A mask of the cells that are one of `texts`, surrounding spaces aside."""
    return np.fromiter(map(texts.__contains__, map(str.strip, cells)), bool, len(cells))


def factorize(cells: Sequence[str]) -> tuple[Array, list[str]]:
    """Each cell's position among the distinct cells, and those in order of appearance."""
    positions: defaultdict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(positions.__getitem__, cells), np.intp, len(cells))
    return codes, list(positions)


# Consecutive cells: each one's position among the distinct texts, and those texts joined. Joined, a
# text costs its characters; as an object of its own, 60 bytes more.
Chunk = tuple[Array, str]


def pack(cells: Sequence[str]) -> Chunk:
    # Where repeats are few, looking for them would cost more than it saves.
    seldom_repeat = len(set(cells[:_SAMPLE_CELLS])) > 0.75 * _SAMPLE_CELLS
    codes, texts = (np.arange(len(cells)), cells) if seldom_repeat else factorize(cells)
    return codes.astype(np.min_scalar_type(len(texts))), JOINER.join(texts)


@dataclass(frozen=True)
class Column:
    name: str
    chunks: list[Chunk]
    lines: Array
    origin: Origin

    def narrowed(self, kept: Array) -> "Column":
        """With only the rows in this mask, and only their texts."""
        chunks, end = [], 0
        for codes, joined in self.chunks:
            start, end = end, end + len(codes)
            mask = kept[start:end]
            if mask.all():
                chunks.append((codes, joined))
            elif mask.any():
                places, used = pd.factorize(codes[mask])
                texts = map(joined.split(JOINER).__getitem__, used.tolist())
                chunks.append((places.astype(codes.dtype), JOINER.join(texts)))
        return replace(self, chunks=chunks, lines=self.lines if kept.all() else self.lines[kept])

    def by_row(self, values: Iterable[Array]) -> Array:
        """From each chunk's value for each of its distinct texts."""
        pairs = zip(values, self.chunks, strict=True)
        return np.concatenate([each[codes] for each, (codes, _) in pairs])

    def map(self, function: Callable[[str], object], dtype: type) -> Array:
        """`function` of each row's stripped text."""
        texts = (map(str.strip, joined.split(JOINER)) for _, joined in self.chunks)
        return self.by_row(np.fromiter(map(function, each), dtype) for each in texts)

    def labels(self) -> tuple[Array, tuple[str, ...]]:
        """Each row's code, or -1 if missing; and the names, in order of first appearance."""
        codes, names = dict.fromkeys(BLANKS, -1), list[str]()

        @lru_cache(maxsize=1 << 16)
        def code(text: str) -> int:
            if (found := codes.setdefault(fold(text), len(names))) == len(names):
                names.append(text)
            return found

        return self.map(code, np.intp), tuple(names)

    def first(self, mask: Array) -> tuple[int, str]:
        """The line and the quoted text of the first row in `mask`."""
        cell = self.narrowed(np.arange(len(mask)) == mask.argmax())
        return cell.lines[0], cell.map(quoted, object)[0]

    def cell(self, mask: Array) -> str:
        """How a message about the first row in `mask` starts."""
        line, text = self.first(mask)
        return f"{self.origin.place(line)}: {text} in column {quoted(self.name)}"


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


class NumberColumn:
    """A column as numbers. The rows that a filter took out can still show its decimal mark."""

    def __init__(self, column: Column, unfiltered: Column) -> None:
        self._column, self._unfiltered = column, unfiltered
        self._chunk_shapes = [set(_shapes(joined)) for _, joined in column.chunks]
        shapes = set().union(*self._chunk_shapes)
        self._numerals = {shape: numeral for shape in shapes if (numeral := read_cell(shape))}
        self.unreadable = shapes - self._numerals.keys()
        self.currencies = sorted({each.currency for each in self._numerals.values()} - {""})
        self.percentages = self._where(lambda numeral: numeral.suffix == "%")
        self._need_point = self._where(lambda numeral: not numeral.comma)
        self._need_comma = self._where(lambda numeral: not numeral.point)

    def read(self, whole: bool) -> Floats:
        """The values. An assumption about the decimal mark is noted."""
        if self.unreadable:
            message = "is not a number. Correct it, or leave the cell empty."
            raise CellError(f"{self._column.cell(self._rows(self.unreadable))} {message}")
        if len(self.currencies) > 1:
            first = self._where(lambda numeral: numeral.currency == self.currencies[0])
            other = self._where(lambda numeral: numeral.currency == self.currencies[1])
            raise self._clash(self._rows(first), other, "another currency. Convert them to one")
        comma = self._decimal_comma(whole)
        chunks = zip(self._column.chunks, self._chunk_shapes, strict=True)
        values = self._column.by_row(_convert(text, shapes, comma) for (_, text), shapes in chunks)
        self._check_values(values, whole)
        return values

    def _where(self, test: Callable[[Numeral], object]) -> set[str]:
        """The shapes that pass."""
        return {shape for shape, numeral in self._numerals.items() if test(numeral)}

    def _decimal_comma(self, whole: bool) -> bool:
        if self._need_point and self._need_comma:
            fault = "the other decimal mark. Use one throughout"
            raise self._clash(self._rows(self._need_point), self._need_comma, fault)
        unsure = self._where(lambda numeral: numeral.ambiguous)
        if self._need_point or self._need_comma or not unsure:
            return bool(self._need_comma)
        if len(self._unfiltered.lines) > len(self._column.lines):
            wider = NumberColumn(self._unfiltered, self._unfiltered)
            if bool(wider._need_point) != bool(wider._need_comma):
                return bool(wider._need_comma)
        return self._guess(unsure, whole)

    def _guess(self, unsure: set[str], whole: bool) -> bool:
        """The decimal mark of a column in which every separator has three digits after it."""
        dotted = {shape for shape in unsure if "." in shape}
        scaled = any(self._numerals[shape].suffix for shape in unsure)
        first, origin = self._column.cell(self._rows(unsure)), self._column.origin
        if whole and not scaled and dotted in (unsure, set()):
            # 10.000 is a whole number either way, and so is 10,000 where commas are decimal.
            settled = any(_NOT_THREE_ZEROS.search(joined) for _, joined in self._column.chunks)
            if settled or (not dotted and origin.delimiter != ";"):
                if dotted:
                    origin.notes.append(f"{first} and its like were read as thousands.")
                return bool(dotted)
        # A program that prints three decimals prints them always; 987 beside 1.234 is a count.
        elif dotted == unsure and origin.delimiter == "," and not self._where(_is_count):
            origin.notes.append(f"{first} and its like were read with a decimal point.")
            return False
        raise InputError(
            f"{first} is ambiguous: nothing in the column tells a decimal mark from a thousands "
            "separator. Save the column without thousands separators, or with 2 or 4 decimals."
        )

    def _check_values(self, values: Floats, whole: bool) -> None:
        limit = _EXACT_INTEGERS - 1 if whole else float(limits.MAGNITUDE)
        if (large := (values > limit) | (values < -limit)).any():
            message = f"is too large: the limit is {limit:.0e}. Correct it."
            raise InputError(f"{self._column.cell(large)} {message}")
        if whole and (broken := values > np.floor(values)).any():
            message = "is not a whole number. Correct it, or name a column of counts."
            raise CellError(f"{self._column.cell(broken)} {message}")
        if self.percentages and self._where(
            lambda n: n.point not in ("0", "nan") and n.suffix != "%"
        ):
            has_sign = self._rows(self.percentages)
            if (lost := ~has_sign & has_lost_sign(values, values[has_sign])).any():
                fault = "a percent sign. Write all of them with it, or none"
                raise self._clash(lost, self.percentages, fault)

    def _rows(self, shapes: set[str]) -> Array:
        """A mask of the rows whose value has one of these shapes."""
        chunks = self._column.chunks
        return self._column.by_row(np.isin(_shapes(joined), list(shapes)) for _, joined in chunks)

    def _clash(self, mask: Array, shapes: set[str], fault: str) -> InputError:
        line, text = self._column.first(self._rows(shapes))
        cell, other = self._column.cell(mask), f"{text} ({self._column.origin.unit} {line})"
        return InputError(f"{cell} does not go with {other}, which has {fault}.")


def has_lost_sign(bare: Floats, signed: Floats) -> Array:
    """Beside 9.2%, a bare 0.051 is a share, but a bare 5.1 is a percentage without its sign."""
    sizes = np.abs(signed[np.abs(signed) > 0])
    return np.abs(bare) >= min(1, 10 * np.median(sizes) if sizes.size else 1)


def _is_count(numeral: Numeral) -> bool:
    return bool(re.fullmatch("[-+]?0*[1-9][0-9]*", numeral.point or ""))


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
