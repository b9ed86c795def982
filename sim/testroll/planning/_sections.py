"""An answer in words, in a form that the terminal, Python and the page can all show."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from testroll._format import Table, printable


class Section(NamedTuple):
    title: str
    paragraphs: Sequence[str]
    table: Sequence[Sequence[str]] = ()  # the first row is the header, and the first column text
    caption: str = ""
    command: str = ""  # what the reader types or clicks to follow the paragraphs


class Words(NamedTuple):
    headline: str  # what to do
    summary: str  # why, and what to expect of it
    cautions: Sequence[str]  # on how far to trust the figures
    sections: Sequence[Section]
    warnings: Sequence[str] = ()  # marked as such. They can change the answer, so stand before it.

    def as_text(self, width: int = 100) -> str:
        def wrapped(*paragraphs: str) -> list[str]:
            texts = map(printable, filter(None, paragraphs))
            return [textwrap.fill(text, width, break_on_hyphens=False) for text in texts]

        blocks = [wrapped(each) for each in self.warnings]
        blocks.append(wrapped(self.headline, self.summary))
        blocks += [wrapped(f"Caution: {each}") for each in self.cautions]
        for title, paragraphs, table, caption, command in self.sections:
            lines = wrapped(title, *paragraphs)
            lines += [Table(table[0], table[1:]).as_text()] if table else []
            lines += wrapped(caption)
            blocks.append([*lines, f"  {printable(command)}"] if command else lines)
        return "\n\n".join(map("\n".join, blocks))

    def as_table(self) -> Table:
        """For a notebook: the answer as the caption of its table, or else of its sections."""
        cautions = (f"Caution: {each}" for each in self.cautions)
        said = " ".join([*self.warnings, self.headline, self.summary, *cautions])
        for _, _, table, caption, _ in self.sections:
            if table:
                return Table(table[0], table[1:], f"{said} {caption}")
        rows = [[each.title, " ".join([*each.paragraphs, each.command])] for each in self.sections]
        return Table(["", ""], rows, said)
