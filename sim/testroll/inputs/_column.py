"""A column of text, kept compactly as the distinct values of each run of rows."""

from collections.abc import Iterator
from itertools import count

import numpy as np
import pandas as pd

from testroll._arrays import Array
from testroll.inputs._text import fold

# No cell holds this character.
JOINER = "\0"
# "None" and "NA" are left out, since either can name an arm or a region.
BLANKS = frozenset({"", "-", "--", "---", "–", "—", "n/a", "#n/a", "\\n"})


def is_blank(cell: str) -> bool:
    return fold(cell) in BLANKS


def blank_cells(cells: list[str]) -> Array:
    """A mask of the cells that hold nothing but spaces and dashes."""
    return _mask(cells, {"", "-", "--", "–", "—"})


def cells_equal(cells: list[str], text: str) -> Array:
    """A mask of the cells that are `text`, surrounding spaces aside."""
    return _mask(cells, {text.strip()})


def _mask(cells: list[str], texts: set[str]) -> Array:
    if texts.isdisjoint(map(str.strip, set(cells))):
        return np.zeros(len(cells), bool)
    return np.fromiter(map(texts.__contains__, map(str.strip, cells)), bool, len(cells))


def factorize(cells: list[str]) -> tuple[Array, list[str]]:
    """Each cell's position among the distinct cells, and those in order of appearance."""
    distinct = list(dict.fromkeys(cells))
    dtype = np.min_scalar_type(len(distinct))
    if len(distinct) == len(cells):
        return np.arange(len(cells), dtype=dtype), distinct
    positions = dict(zip(distinct, count()))
    return np.fromiter(map(positions.__getitem__, cells), dtype, len(cells)), distinct


class Column:
    def __init__(self, name: str) -> None:
        self.name = name
        # Joined, a value costs its characters; as an object of its own, 60 bytes more.
        self._runs: list[tuple[Array, str]] = []

    def extend(self, cells: list[str]) -> None:
        if cells:
            codes, distinct = factorize(cells)
            self._runs.append((codes, JOINER.join(distinct)))

    def runs(self, kept: Array) -> Iterator[tuple[slice, Array, str]]:
        """For each run: its place among the `kept` rows, their codes, and their joined values."""
        start = done = 0
        for codes, joined in self._runs:
            mask = kept[start : start + len(codes)]
            start += len(codes)
            if not mask.any():
                continue
            if not mask.all():
                codes, used = pd.factorize(codes[mask])
                joined = JOINER.join(map(joined.split(JOINER).__getitem__, used.tolist()))
            yield slice(done, done + len(codes)), codes, joined
            done += len(codes)

    def labels(self, kept: Array) -> tuple[Array, tuple[str, ...]]:
        result = np.empty(np.count_nonzero(kept), np.intp)
        names: list[str] = []
        # Holds both the folded and the written forms, which are mostly the same.
        known = dict.fromkeys(BLANKS, -1)
        for rows, codes, joined in self.runs(kept):
            texts = joined.split(JOINER)
            for text in texts:
                if text not in known:
                    known[text] = known.setdefault(fold(text), len(names))
                    if known[text] == len(names):
                        names.append(text.strip())
            result[rows] = np.array([known[text] for text in texts])[codes]
        return result, tuple(names)
