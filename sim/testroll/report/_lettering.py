"""Users' names as matplotlib can draw them."""

import textwrap
import unicodedata
from collections.abc import Iterable

from matplotlib import font_manager, rcParams

_MAIN_FONT = "DejaVu Sans"  # ships with matplotlib
_NO_GLYPH = "□"


def font_families(texts: Iterable[str]) -> list[str]:
    """The main font, then installed ones that have the characters it lacks."""
    families = [_MAIN_FONT]
    missing = _lacking(_MAIN_FONT, {char for char in "".join(texts) if char.isprintable()})
    for family in _installed() if missing else []:
        if (left := _lacking(family, missing)) != missing:
            families.append(family)
            missing = left
        if not missing:
            break
    return families


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """At most `lines` of about `width` letters. A cut is made in the middle: names differ last."""
    text = " ".join(text.split())
    missing = set(text)
    for family in rcParams["font.family"]:
        missing = _lacking(family, missing)
    text = "".join(_NO_GLYPH if char in missing else char for char in text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    width = max(4, width * len(text) // max(len(text) + wide, 1))
    parts = textwrap.wrap(text, width)
    if len(parts) > lines:
        end = text[-width:]
        parts = [*parts[: lines - 1], f"…{end.partition(' ')[2] or end[1:]}"]
    return "\n".join(parts)


def _installed() -> list[str]:
    """Sans-serif faces first. The Last Resort font has only placeholders."""
    names = {
        font.name
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight) == ("normal", 400) and "Last" not in font.name
    }
    return sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))


def _lacking(family: str, chars: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(
            font_manager.findfont(font_manager.FontProperties(family=[family]))
        )
    except (OSError, RuntimeError):  # a damaged font, or one that FreeType cannot scale
        return chars
    return {char for char in chars if not font.get_char_index(ord(char))}
