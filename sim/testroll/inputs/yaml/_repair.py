"""Undoes what a word processor does to YAML's punctuation, and leaves the user's text alone."""

import re

from testroll import _limits as limits
from testroll.inputs._text import INVISIBLE

_ODD_SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_BLANK = f" \t{_ODD_SPACES}{INVISIBLE}"
_PLAIN_SPACES = str.maketrans(_ODD_SPACES, " " * len(_ODD_SPACES), INVISIBLE)
_NEEDS_REPAIR = re.compile(f"[\t{_ODD_SPACES}{INVISIBLE}“”„‘’‚«–—•]")
_BREAK = rf"(?=[{_BLANK}\n]|\Z)"
_AFTER_SCALAR = rf"(?=[{_BLANK}]*(?:[,:#\]}}\n]|\Z))"
_COMMON = (
    rf"(?P<indent>^(?:[{_BLANK}]|[-–—•]{_BREAK})+)"
    rf"|(?P<gap>[{_BLANK}]+)|\n|#.*|[-?:]{_BREAK}|[&*!][^{_BLANK}\n,\]}}]*"
    r"|(?P<open>[\[{])|(?P<close>[\]}])"
    rf"""|(?:"(?:[^"\\]|\\[\s\S])*+"|'(?:[^']|'')*+'){_AFTER_SCALAR}"""
    # The bound keeps a line of unclosed quotes from costing quadratic time.
    rf"""|(?P<curly>(?:[“”„"][^“\n]{{0,300}}?[“”"]|[‘’‚'][^‘\n]{{0,300}}?[‘’']|«[^«»\n]*»)"""
    rf"{_AFTER_SCALAR})"
)


def _token(stops: str) -> re.Pattern[str]:
    word = rf"(?:[^{_BLANK}\n:{stops}]|:(?![{_BLANK}\n{stops}]|\Z))++"
    plain = rf"(?!:){word}(?:[{_BLANK}]++(?!#){word})*+"
    return re.compile(f"{_COMMON}|{plain}|.", re.MULTILINE)


_BLOCK_TOKEN = _token("")
_FLOW_TOKEN = _token(r",\[\]{}")
_INDENT = re.compile(r"^(?:[ \t]|-(?=[ \t]))+", re.MULTILINE)


def repair(text: str) -> str:
    """`text` with plain spaces, dashes and quotes wherever they are syntax. Lines keep their place.

    Tabs that indent are left for `tab_readings`.
    """
    if not _NEEDS_REPAIR.search(text):
        return text
    pieces = []
    position = depth = 0
    while position < len(text) and depth <= limits.SCENARIO_DEPTH:
        match = (_FLOW_TOKEN if depth else _BLOCK_TOKEN).match(text, position)
        assert match
        piece, position = match.group(), match.end()
        if match.lastgroup == "indent":
            piece = re.sub("[–—•]", "-", piece.translate(_PLAIN_SPACES))
        elif match.lastgroup == "gap":
            piece = piece.translate(_PLAIN_SPACES).replace("\t", " ")
        elif match.lastgroup == "curly":
            piece = "'" + piece[1:-1].replace("'", "''") + "'"
        elif match.lastgroup == "open":
            depth += 1
        elif match.lastgroup == "close":
            depth = max(depth - 1, 0)
        pieces.append(piece)
    return "".join(pieces) + text[position:]


def tab_readings(text: str) -> list[str]:
    """`text` as editors with each of the usual tab widths show it, without repeats."""
    if "\t" not in text:
        return [text]
    widths = (2, 4, 8) if re.search(r"^\t* ", text, re.MULTILINE) else (2,)
    return list(dict.fromkeys(_expand_tabs(text, width) for width in widths))


def _expand_tabs(text: str, width: int) -> str:
    return _INDENT.sub(lambda match: match.group().expandtabs(width), text)
