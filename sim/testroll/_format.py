"""Numbers, lists and tables for people: no more digits than the standard error supports."""

import math
import re
import textwrap
from collections.abc import Collection, Sequence
from html import escape
from typing import Any, NamedTuple

from rich.cells import cell_len

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_TEXT_WIDTH = 100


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


def amount(value: float, digits: int = 3) -> str:
    """Rounded to `digits` significant digits, for a figure that can claim no more."""
    return plain(float(f"{value:.{digits}g}"), digits)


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


class Table(NamedTuple):
    """Cells of text. The first column names the rows, and the others are aligned as numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""

    def as_text(self) -> str:
        """The caption, then the aligned columns."""
        rows = [[printable(c).replace("\n", " ") for c in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        lines = textwrap.wrap(printable(self.caption), _TEXT_WIDTH, break_on_hyphens=False)
        for row in rows:
            gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
            numbers = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
            lines.append("  ".join(["", row[0] + gaps[0], *numbers]).rstrip())
        return "\n".join(lines)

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


class ShownAsTable:
    """A result that IPython and notebooks display as its `_table`. Its `repr` is unchanged."""

    def _table(self) -> Table:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self._table().as_html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._table().as_text())


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
