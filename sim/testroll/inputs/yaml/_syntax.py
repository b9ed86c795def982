"""YAML as people type it, in three steps.

`repair_punctuation` undoes what a word processor does, and keeps a number with commas in one piece.
`compose` builds a tree of raw text, within the limits. `list_items` tells the commas between items
from those that may be part of a number.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, NoReturn

import yaml

from testroll import _limits as limits
from testroll._errors import InputError
from testroll.inputs._numbers import read_numeral
from testroll.inputs._text import INVISIBLE

_ODD_SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_BLANK = f" \t{_ODD_SPACES}{INVISIBLE}"
_PLAIN_SPACES = str.maketrans(_ODD_SPACES, " " * len(_ODD_SPACES), INVISIBLE)
_IN_NUMBER = ",(?<=[0-9],)(?=[0-9])"
_NEEDS_REPAIR = re.compile(f"[\t{_ODD_SPACES}{INVISIBLE}“”„‘’‚«–—•]|{_IN_NUMBER}")
_BREAK = rf"(?=[{_BLANK}\n]|\Z)"
_AFTER_SCALAR = rf"(?=[{_BLANK}]*(?:[,:#\]}}\n]|\Z))"
_COMMON = (
    rf"(?P<indent>^(?:[{_BLANK}]|[-–—•]{_BREAK})+)"
    rf"|(?P<gap>[{_BLANK}]+)|\n|#.*|[-?:]{_BREAK}|[&*!][^{_BLANK}\n,\]}}]*"
    # A block of text stays as it is.
    r"|[|>][-+1-9]{0,2}[ ]*(?:#.*)?\n+(?P<margin>[ ]+).*(?:\n+(?P=margin).*)*"
    r"|(?P<open>[\[{])|(?P<close>[\]}])"
    rf"""|(?:"(?:[^"\\]|\\[\s\S])*+"|'(?:[^']|'')*+'){_AFTER_SCALAR}"""
    # The bound keeps a line of unclosed quotes from costing quadratic time.
    rf"""|(?P<curly>(?:[“”„"][^“\n]{{0,300}}?[“”"]|[‘’‚'][^‘\n]{{0,300}}?[‘’']|«[^«»\n]*»)"""
    rf"{_AFTER_SCALAR})"
)


def _token(stops: str) -> re.Pattern[str]:
    word = rf"(?:[^{_BLANK}\n:{stops}]|:(?![{_BLANK}\n{stops}]|\Z))++"
    plain = rf"(?!:){word}(?:[{_BLANK}]++(?!#){word})*+"
    grouped = rf"""(?P<grouped>(?!["']){plain}(?:{_IN_NUMBER}{plain}(?![{_BLANK}]*:))+)"""
    return re.compile(f"{_COMMON}|{grouped}|{plain}|.", re.MULTILINE)


_BLOCK_TOKEN = _token("")
_FLOW_TOKEN = _token(r",\[\]{}")
_INDENT = re.compile(r"^(?:[ \t]|-(?=[ \t]))+", re.MULTILINE)


def repair_punctuation(text: str) -> str:
    """`text` with plain spaces, dashes and quotes wherever they are syntax. Lines keep their place.

    Tabs that indent are left for `tab_readings`.
    """
    if not _NEEDS_REPAIR.search(text):
        return text
    pieces, previous = [], ""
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
        elif match.lastgroup == "grouped" and previous == ":":
            # YAML would see {units: 44,700} as a value 44, and a key 700.
            piece = "'" + piece.replace("'", "''") + "'"
        elif match.lastgroup == "open":
            depth += 1
        elif match.lastgroup == "close":
            depth = max(depth - 1, 0)
        pieces.append(piece)
        if piece.strip() and not piece.startswith(("&", "#")):
            previous = piece
    return "".join(pieces) + text[position:]


def tab_readings(text: str) -> list[str]:
    """`text` as editors with each of the usual tab widths show it, without repeats."""
    widths = (2, 4, 8) if re.search(r"^\t* ", text, re.MULTILINE) else (2,)

    def shown(width: int) -> str:
        return _INDENT.sub(lambda indent: indent.group().expandtabs(width), text)

    return list(dict.fromkeys(map(shown, widths)))


# Only the parser is used, so no tag can construct an object.
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_GLUED = re.compile("(?<=[0-9],)[0-9]")
_ONLY_NUMBERS = re.compile(r"[0-9][0-9., ]*")
TOO_DEEP = f"nested more than {limits.SCENARIO_DEPTH} levels deep, the limit. Flatten it."
TOO_MANY = (
    f"more than {limits.SCENARIO_NODES:,} values, the limit (each alias counts in full). "
    "Write long sweeps as {from, to, steps}."
)


@dataclass(slots=True)
class Node:
    kind: Literal["scalar", "list", "mapping"]
    line: int
    text: str = ""
    # A mapping's keys and values alternate.
    children: list["Node"] = field(default_factory=list)
    plain: bool = False
    # Whether only a comma stands between this scalar's first digit and the last one's last digit.
    glued: bool = False
    size: int = 1
    height: int = 0


def compose(text: str, source: str) -> Node | None:
    """The tree of the one document in `text`. Bad syntax raises `yaml.YAMLError`."""
    events: Iterator[Any] = yaml.parse(text, Loader=_PARSER)
    anchors: dict[str, Node] = {}
    lines = text.splitlines()

    def refuse(event: Any, message: str) -> NoReturn:
        raise InputError(f"{source}, line {event.start_mark.line + 1}: {message}")

    def read(event: Any, depth: int) -> Node:
        start, end, anchor = event.start_mark, event.end_mark, event.anchor
        if isinstance(event, yaml.AliasEvent):
            if anchor not in anchors:
                fix = f"Define &{anchor} above it, or quote the text."
                refuse(event, f"the alias *{anchor} has no anchor, or is in its own anchor. {fix}")
            if depth + anchors[anchor].height > limits.SCENARIO_DEPTH:
                refuse(event, TOO_DEEP)
            return replace(anchors[anchor], line=start.line + 1, glued=False)
        if event.tag:
            refuse(event, "tags (!...) are not allowed. Remove the tag, or quote the text.")
        anchors.pop(anchor, None)
        if isinstance(event, yaml.ScalarEvent):
            node = Node("scalar", start.line + 1, event.value, plain=not event.style)
            node.glued = bool(node.text and _GLUED.match(lines[start.line], start.column))
            if node.plain and end.line > start.line and _ONLY_NUMBERS.fullmatch(node.text):
                refuse(event, "these lines would join into one number. Start each with '- '.")
        else:
            if depth >= limits.SCENARIO_DEPTH:
                refuse(event, TOO_DEEP)
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            node = Node("mapping" if is_mapping else "list", start.line + 1, height=1)
            while not isinstance(inner := next(events), yaml.CollectionEndEvent):
                node.children.append(child := read(inner, depth + 1))
                node.size, node.height = node.size + child.size, max(node.height, child.height + 1)
                if node.size > limits.SCENARIO_NODES:
                    refuse(inner, TOO_MANY)
        anchors[anchor] = node
        return node

    roots = (read(event, 0) for event in events if isinstance(event, yaml.NodeEvent))
    documents = [node for node in roots if node.kind != "scalar" or node.text]
    if len(documents) > 1:
        raise InputError(
            f"{source}, line {documents[1].line}: a second document starts here. "
            "Remove the '---' above it, or give each scenario its own file."
        )
    return documents[0] if documents else None


PAIR_KEYS = {"beta", "rates"}
# No decimal comma is expected under these keys, so [20,50] has one reading.
_WHOLE_KEYS = {"size", "fixed", "episodes", "batches", "units", "successes", "seed"}
_LEADING_ZERO = re.compile(r"0[0-9]")
_THOUSANDS = re.compile(r"[^0-9.,]*[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")
_UNGROUPED = re.compile(r"[^0-9.,]*[0-9]{4}")
_SPACED = re.compile(r"[1-9][0-9]{0,2}(?: [0-9]{3})+")
_MOST_SHOWN = 100  # characters


def list_items(items: list[Node], path: tuple[str | int, ...]) -> list[Node]:
    """The items of the list at `path`. One that can be read in two ways is bad input."""
    keys = [step for step in path if isinstance(step, str)]
    holds_labels = not {"where", "exclude"}.isdisjoint(keys)
    spaced = [item.text for item in items if item.plain and _SPACED.fullmatch(item.text)]
    if spaced and not any(" 0" in text for text in spaced) and not holds_labels:
        raise _two_ways(spaced[0], spaced[0].replace(" ", ""), spaced[0].replace(" ", ", "))
    runs: list[list[Node]] = []
    for item in items:
        if item.glued:
            runs[-1].append(item)
        else:
            runs.append([item])
    texts = [[item.text for item in run] for run in runs]
    written = list(map(",".join, texts))
    if PAIR_KEYS.intersection(keys[-1:]):
        if len(items) == 2 and not _LEADING_ZERO.match(items[1].text):
            return items
        if len(runs) == 2:
            return [replace(run[0], text=text) for run, text in zip(runs, written, strict=True)]
    whole = bool(_WHOLE_KEYS.intersection(keys[-1:])) or holds_labels
    if any(_is_ambiguous(run, whole) for run in texts if len(run) > 1):
        apart = ", ".join(re.sub(r"^0+(?=[0-9])", "", item.text) for item in items)
        raise _two_ways(", ".join(written), ", ".join(map(_as_one_number, written)), apart)
    return items


def _is_ambiguous(run: list[str], whole: bool) -> bool:
    if any(_LEADING_ZERO.match(text) for text in run[1:]):
        return True
    # Whoever writes 1000 does not group thousands.
    grouping = not any(_UNGROUPED.match(text) for text in run)
    if grouping and any(_THOUSANDS.match(f"{left},{right}") for left, right in pairwise(run)):
        return True
    lefts, rights = run[::2], run[1::2]
    if len(lefts) != len(rights) or _UNGROUPED.match(run[0]):
        return False
    if not all(read_numeral(f"{left},{right}") for left, right in zip(lefts, rights, strict=True)):
        return False
    with_units = not any(right.isdigit() for right in rights)
    return with_units or (not whole and (len(run) == 2 or set(lefts) == {"0"}))


def _two_ways(*forms: str) -> InputError:
    cut = (form if len(form) <= _MOST_SHOWN else f"{form[:_MOST_SHOWN]}..." for form in forms)
    written, joined, apart = (f"[{form}]" for form in cut)
    return InputError(
        f"{written} can be read in two ways. If the digits belong together, write {joined}. "
        f"If they are separate values, write {apart}."
    )


def _as_one_number(text: str) -> str:
    numeral = read_numeral(text)
    if numeral is None and "," in text:
        # Several numbers in a row, as in 10,000,20,000 or 0,05,0,1.
        if text.startswith("0,"):
            return re.sub(r"\b0,(?=[0-9])", "0.", text).replace(",", ", ")
        return re.sub(r",(?=[0-9]{3}\b)", "", text).replace(",", ", ")
    return text.replace(",", "" if numeral and numeral.point else ".")
