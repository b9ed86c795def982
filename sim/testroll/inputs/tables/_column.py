"""A column of text, kept compactly as codes and values for each run of rows."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from itertools import count

import numpy as np
import pandas as pd

from testroll._arrays import Array
from testroll.inputs._text import fold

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
    def __init__(self, name: str) -> None:
        self.name = name
        # Joined, a value costs its characters; as an object of its own, 60 bytes more.
        self._runs: list[tuple[Array, str]] = []

    def extend(self, cells: list[str]) -> None:
        if len(set(cells[:_SAMPLE_CELLS])) > 0.75 * _SAMPLE_CELLS:
            # Looking for repeats would cost more than it saves.
            codes, values = np.arange(len(cells)), cells
        else:
            codes, values = factorize(cells)
        self._runs.append((codes.astype(np.min_scalar_type(len(values))), JOINER.join(values)))

    def equals(self, other: "Column") -> bool:
        return all(
            texts == other_texts and np.array_equal(codes, other_codes)
            for (codes, texts), (other_codes, other_texts) in zip(
                self._runs, other._runs, strict=True
            )
        )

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

    def map(self, kept: Array, function: Callable[[str], object], dtype: type) -> Array:
        """`function` of each row's stripped text. Unlike `labels`, it holds no text in memory."""
        result: Array = np.empty(np.count_nonzero(kept), dtype)
        for rows, codes, joined in self.runs(kept):
            texts = map(str.strip, joined.split(JOINER))
            result[rows] = np.fromiter(map(function, texts), dtype)[codes]
        return result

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
