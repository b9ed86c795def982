"""Text for people: numbers with no more digits than they can claim, tables and whole answers."""

import math
import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from html import escape
from itertools import starmap, zip_longest
from typing import Any, NamedTuple, Self

from rich.cells import cell_len

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
WIDTH = 100  # of text
_LONGEST_WORD = 16  # that a narrow table keeps whole


def plain(value: float, digits: int = 4) -> str:
    """At least `digits` significant digits, with thousands separated. Blank for NaN."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if abs(value) >= 1e15 or 0 < abs(value) < 1e-6:
        return f"{value:.{digits}g}"
    text = f"{value + 0.0:,.{max(0, digits - 1 - _magnitude(value))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def digits_apart(values: Sequence[float], least: int) -> int:
    """The significant digits at which different values do not look equal."""
    distinct = len(set(values))
    return next(n for n in range(least, 18) if len({f"{x:.{n}g}" for x in values}) == distinct)


def rounded(value: float, error: float) -> str:
    """To the second significant digit of `error`."""
    if not (math.isfinite(value) and error > 1e-12 * abs(value)):
        return plain(value, 7)
    places = 1 - _magnitude(float(f"{error:.1e}"))
    if places > 9 or abs(value) >= 1e15:
        return f"{value:.{max(0, places + _magnitude(value))}e}"
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def with_error(value: float, error: float) -> str:
    if not error > 1e-12 * abs(value):
        return plain(value, 7) + ("" if math.isnan(error) else " ± 0")
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def amount(value: float, digits: int = 3) -> str:
    """Rounded to `digits` significant digits, for a figure that can claim no more."""
    return plain(significant(value, digits), digits)


def short(value: float, largest: float = 0) -> str:
    """For a tick. 5,000 is 5k only on an axis whose `largest` value needs the suffix."""
    for scale, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if scale <= abs(value) < 1e15 and max(abs(value), largest) >= 1e4:
            return short(value / scale) + suffix
    return (f"{value:.3g}" if abs(value) < 1e-4 else plain(value, 6)).replace("-", "−")


def rounded_inward(low: float, high: float) -> tuple[int, int]:
    """The ends of a range of sizes, to two digits, so that all between them are still in it."""
    low_step, high_step = (10 ** max(len(str(int(end))) - 2, 0) for end in (low, high))
    return math.ceil(low / low_step) * low_step, math.floor(high / high_step) * high_step


def percent(share: float, digits: int = 2) -> str:
    return f"{plain(100 * share, digits)}%"


def chance(share: float, *, precise: bool = False) -> str:
    """Never rounded to a certainty, and blank for NaN.

    A `precise` share, such as a count of episodes, keeps a decimal and may really be 0 or 1.
    """
    if math.isnan(share):
        return ""
    is_certain = precise and min(share, 1 - share) <= 1e-9
    if not (is_certain or 0.001 <= share <= 0.999):
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    if precise:
        return percent(round(share, 3), 3)
    return f"{share:.0%}" if 0.01 <= share <= 0.99 else f"{share:.1%}"


def span(counts: Collection[float]) -> str:
    """From the least of some whole numbers to the greatest."""
    low, high = int(min(counts)), int(max(counts))
    if low == high:
        return f"{low:,}"
    return f"{low:,} to {high:,}" if high < 10**7 else f"{low:.3g} to {high:.3g}"


def per_arm_text(units: Sequence[int]) -> str:
    control, treatment = units[:2]
    return f"{treatment:,}" if control == treatment else f"{control:,} control, {treatment:,}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], between: str = ", ", *, most: int | None = None) -> str:
    """As in "a, b and c". Past `most` names, the rest are counted."""
    if most and len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join(filter(None, [between.join(names[:-1]), names[-1]]))


def printable(text: str) -> str:
    """With control codes spelled out, so that users' text cannot steer a terminal."""
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)


def wrap(text: str, width: int = WIDTH) -> list[str]:
    """Printable lines that take about `width` columns at most, where some letters take two."""
    text = printable(text).replace("\n", " ")
    letters = width * len(text) // max(cell_len(text), 1)
    return textwrap.wrap(text, max(letters, 1), break_on_hyphens=False)


class Table(NamedTuple):
    """Cells of text. The first column names the rows, and the others are aligned as numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""

    @classmethod
    def of(cls, columns: Mapping[str, Sequence[str]], caption: str = "", blank: str = "") -> Self:
        """From columns by their headings. `blank` fills empty cells, and short columns."""
        rows = [[text or blank for text in row] for row in zip_longest(*columns.values())]
        return cls(list(columns), rows, caption)

    def as_text(self, width: int = WIDTH, text: Sequence[int] = (0,)) -> str:
        """Without the caption. The `text` columns are aligned left, and wrap between words.

        Numbers stay whole, so a table that still does not fit runs past the `width`.
        """
        rows = [[printable(c).replace("\n", " ") for c in row] for row in (self.header, *self.rows)]
        columns = list(zip_longest(*rows, fillvalue=""))
        widths = [max(map(cell_len, column)) for column in columns]
        longest = {k: max(map(cell_len, " ".join(columns[k]).split()), default=1) for k in text}
        least = {k: min(longest[k], _LONGEST_WORD) for k in text}
        for _ in range(sum(widths) + 2 * len(widths[1:]) - width if text else 0):
            roomiest = max(text, key=lambda k: widths[k] - least[k])
            widths[roomiest] = max(widths[roomiest] - 1, least[roomiest])

        wrapped = (map(wrap, row, widths) for row in zip(*columns, strict=True))
        lines = [line for cells in wrapped for line in zip_longest(*cells, fillvalue="")]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

        def padded(place: int, cell: str) -> str:
            gap = " " * (widths[place] - cell_len(cell))
            return cell + gap if place in text else gap + cell

        return "\n".join("  ".join(starmap(padded, enumerate(line))).rstrip() for line in lines)

    def __str__(self) -> str:
        return "\n".join([*wrap(self.caption), self.as_text()])

    def as_html(self) -> str:
        """With every cell escaped. The classes keep a notebook from reading $...$ as maths."""

        def line(row: Sequence[str], tag: str) -> str:
            name, *numbers = map(escape, row)
            cells = "".join(f'<{tag} style="text-align: right">{each}</{tag}>' for each in numbers)
            return f'<tr><th style="text-align: left">{name}</th>{cells}</tr>'

        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f'<caption style="caption-side: top; text-align: left">{escape(self.caption)}</caption>'
            f"<thead>{line(self.header, 'th')}</thead>"
            f"<tbody>{''.join(line(row, 'td') for row in self.rows)}</tbody></table>"
        )


class Section(NamedTuple):
    title: str
    paragraphs: Sequence[str] = ()
    table: Table | None = None
    command: str = ""  # what the reader types or clicks to follow the paragraphs


class Words(NamedTuple):
    """An answer, in a form that the terminal, Python and the page can all show."""

    headline: str  # what to do
    summary: str  # why, and what to expect of it
    cautions: Sequence[str]  # on how far to trust the figures
    sections: Sequence[Section]
    warnings: Sequence[str] = ()  # marked as such. They can change the answer, so stand before it.

    def as_text(self, width: int = WIDTH) -> str:
        def lines(*paragraphs: str) -> list[str]:
            return [line for each in paragraphs for line in wrap(each, width)]

        blocks = [*map(lines, self.warnings), lines(self.headline, self.summary)]
        blocks += [lines(f"Caution: {each}") for each in self.cautions]
        for title, paragraphs, table, command in self.sections:
            blocks.append(lines(title, *paragraphs))
            if table:
                blocks[-1].append(textwrap.indent(table.as_text(width - 2), "  "))
                blocks[-1] += lines(table.caption)
            if command:
                blocks[-1].append(f"  {printable(command)}")
        return "\n\n".join(map("\n".join, blocks))

    def as_table(self) -> Table:
        """For a notebook: the answer as the caption of its table, or else of its sections."""
        cautions = (f"Caution: {each}" for each in self.cautions)
        said = " ".join([*self.warnings, self.headline, self.summary, *cautions])
        if table := next((each.table for each in self.sections if each.table), None):
            return table._replace(caption=f"{said} {table.caption}")
        rows = [[each.title, " ".join([*each.paragraphs, each.command])] for each in self.sections]
        return Table(["", ""], rows, said)


class ShownAsTable:
    """A result that IPython and notebooks display as its `_table`. Its `repr` is unchanged."""

    def _table(self) -> Table:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self._table().as_html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self._table()))


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
