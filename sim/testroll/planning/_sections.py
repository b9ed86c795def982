"""An answer in words, in a form that the terminal, Python and the page can all show."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from testroll._format import plain
from testroll._terminal import printable


class Section(NamedTuple):
    title: str
    paragraphs: Sequence[str]
    table: Sequence[Sequence[str]] = ()  # the first row is the header, and the first column text
    caption: str = ""
    command: str = ""  # that of `decide` at each look, for which the page has a tab


class Words(NamedTuple):
    headline: str  # what to do
    summary: str  # what to expect of it
    cautions: Sequence[str]
    sections: Sequence[Section]

    def as_text(self, width: int = 100) -> str:
        def wrapped(paragraphs: Iterable[str]) -> list[str]:
            return [
                textwrap.fill(printable(each), width, break_on_hyphens=False)
                for each in paragraphs
                if each
            ]

        blocks = [wrapped([self.headline, self.summary])]
        blocks += [wrapped([f"Caution: {each}"]) for each in self.cautions]
        for title, paragraphs, table, caption, command in self.sections:
            blocks.append([*wrapped([title, *paragraphs]), *_aligned(table), *wrapped([caption])])
            if command:
                blocks[-1] += [
                    *wrapped(["At each look, fill in the totals so far:"]),
                    f"  {command}",
                ]
        return "\n\n".join(map("\n".join, blocks))


def _aligned(table: Sequence[Sequence[str]]) -> Iterator[str]:
    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in table]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        numbers = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        yield "  ".join(["", row[0] + gaps[0], *numbers]).rstrip()


def amount(value: float, digits: int = 3) -> str:
    """An expectation, to no more digits than a plan can claim."""
    return plain(float(f"{value:.{digits}g}"), digits)


def percent(share: float, digits: int = 2) -> str:
    return f"{plain(100 * share, digits)}%"


def chance(value: float) -> str:
    """Never rounded to a certainty."""
    if not 0.001 <= value <= 0.999:
        return "under 0.1%" if value < 0.5 else "over 99.9%"
    return f"{value:.0%}" if 0.01 <= value <= 0.99 else f"{value:.1%}"


def listed(names: Sequence[str], between: str = ", ") -> str:
    return " and ".join(filter(None, [between.join(names[:-1]), names[-1]]))
