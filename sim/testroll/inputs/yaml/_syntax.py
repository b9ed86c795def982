"""YAML as people type it, in three steps.

`repair_punctuation` undoes what a word processor does. `compose` builds a tree of raw text, within
the limits. `list_items` tells the commas between items from those that may be part of a number.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal

import yaml

from testroll import _limits as limits
from testroll._errors import InputError
from testroll.inputs._numbers import LONGEST, read_numeral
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


def repair_punctuation(text: str) -> str:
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


# Only the parser is used, so no tag can construct an object.
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_DIGIT_LAST = re.compile(r"[0-9]\Z")
_DIGIT_FIRST = re.compile(r"[0-9]")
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
    builder = _Builder(source)
    for event in yaml.parse(text, Loader=_PARSER):
        builder.take(event)
    documents = [node for node in builder.root.children if node.kind != "scalar" or node.text]
    if len(documents) > 1:
        raise InputError(
            f"{source}, line {documents[1].line}: a second document starts here. "
            "Remove the '---' above it, or give each scenario its own file."
        )
    return documents[0] if documents else None


class _Builder:
    def __init__(self, source: str) -> None:
        self.root = Node("list", 1)
        self._source = source
        self._open: list[tuple[Node, str | None]] = [(self.root, None)]
        self._anchors: dict[str, Node | None] = {}
        self._count = 0
        self._line = 1
        self._glue_at: tuple[int, int] | None = None

    def take(self, event: Any) -> None:
        self._line = event.start_mark.line + 1
        glue_at, self._glue_at = self._glue_at, None
        is_unwritten = event.end_mark.column == event.start_mark.column
        if getattr(event, "tag", None):
            raise self._fault("tags (!...) are not allowed. Remove the tag, or quote the text.")
        if isinstance(event, yaml.ScalarEvent):
            self._scalar(event, glue_at)
        elif isinstance(event, yaml.AliasEvent):
            self._alias(event.anchor or "")
        elif isinstance(event, yaml.CollectionStartEvent):
            mapping = isinstance(event, yaml.MappingStartEvent)
            self._grow(1, 1)
            self._open.append((Node("mapping" if mapping else "list", self._line), event.anchor))
            if event.anchor:
                self._anchors[event.anchor] = None
        elif isinstance(event, yaml.CollectionEndEvent):
            node, anchor = self._open.pop()
            if is_unwritten:  # no bracket closes it
                self._glue_at = glue_at
            node.size += sum(child.size for child in node.children)
            node.height = 1 + max((child.height for child in node.children), default=0)
            self._add(node, anchor)

    def _scalar(self, event: Any, glue_at: tuple[int, int] | None) -> None:
        self._grow(1, 0)
        node = Node("scalar", self._line, event.value, plain=not event.style)
        parent = self._open[-1][0]
        is_folded = node.plain and event.end_mark.line > event.start_mark.line
        if is_folded and _ONLY_NUMBERS.fullmatch(node.text):
            raise self._fault("these lines would join into one number. Start each with '- '.")
        if node.plain and glue_at and _ends_in_bare_pair(parent, event, glue_at):
            # YAML sees [fixed: 1,000] as the pair fixed: 1, and an item 000.
            parent.children[-1].children[-1].text += f",{node.text}"
            if _DIGIT_LAST.search(node.text):
                self._glue_at = (event.end_mark.line, event.end_mark.column + 1)
            return
        if node.plain and not node.text and _is_split_number(parent):
            # YAML sees {units: 44,700} as a value 44, and a key 700 with no value.
            rest = parent.children.pop()
            parent.children[-1].text += f",{rest.text}"
            self._glue_at = glue_at if _DIGIT_LAST.search(rest.text) else None
            return
        start, end = event.start_mark, event.end_mark
        if node.plain and glue_at == (start.line, start.column):
            node.glued = bool(_DIGIT_FIRST.match(node.text))
        if node.plain and _DIGIT_LAST.search(node.text):
            self._glue_at = (end.line, end.column + 1)
        self._add(node, event.anchor)

    def _alias(self, anchor: str) -> None:
        if anchor not in self._anchors:
            raise self._fault(
                f"the alias *{anchor} has no anchor. Define &{anchor} above it, or quote the text."
            )
        node = self._anchors[anchor]
        if node is None:
            raise self._fault(f"the alias *{anchor} stands inside its own anchor. Move it outside.")
        self._grow(node.size, node.height)
        self._add(replace(node, line=self._line, glued=False), None)

    def _add(self, node: Node, anchor: str | None) -> None:
        self._open[-1][0].children.append(node)
        if anchor:
            self._anchors[anchor] = node

    def _grow(self, size: int, height: int) -> None:
        self._count += size
        if self._count > limits.SCENARIO_NODES:
            raise self._fault(TOO_MANY)
        if len(self._open) - 1 + height > limits.SCENARIO_DEPTH:
            raise self._fault(TOO_DEEP)

    def _fault(self, message: str) -> InputError:
        return InputError(f"{self._source}, line {self._line}: {message}")


def _ends_in_bare_pair(parent: Node, event: Any, glue_at: tuple[int, int]) -> bool:
    if glue_at != (event.start_mark.line, event.start_mark.column) or parent.kind != "list":
        return False
    last = parent.children[-1]
    is_pair = last.kind == "mapping" and len(last.children[-1].text) < LONGEST
    return is_pair and bool(_DIGIT_FIRST.match(event.value))


def _is_split_number(parent: Node) -> bool:
    count = len(parent.children)
    if parent.kind != "mapping" or count < 3 or count % 2 == 0:
        return False
    return parent.children[-1].glued and len(parent.children[-2].text) < LONGEST


_PAIR_KEYS = {"beta", "rates"}
# No decimal comma is expected under these keys, so [20,50] has one reading.
_WHOLE_KEYS = {"size", "fixed", "episodes", "batches", "units", "successes", "seed"}
_LEADING_ZERO = re.compile(r"0[0-9]")
_THOUSANDS = re.compile(r"[^0-9.,]*[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")
_UNGROUPED = re.compile(r"[^0-9.,]*[0-9]{4}")
_SPACED = re.compile(r"[1-9][0-9]{0,2}(?: [0-9]{3})+")
_MOST_SHOWN = 12


def list_items(items: list[Node], path: tuple[str | int, ...]) -> tuple[list[Node], str | None]:
    """The items of the list at `path`, and a message if it can be read in two ways."""
    keys = [step for step in path if isinstance(step, str)]
    holds_labels = not {"where", "exclude"}.isdisjoint(keys)
    spaced = [item.text for item in items if item.plain and _SPACED.fullmatch(item.text)]
    if spaced and not any(" 0" in text for text in spaced) and not holds_labels:
        text = spaced[0][:80]
        return items, (
            f"[{text}] can be read in two ways. If it is one number, write "
            f"[{text.replace(' ', '')}]. If they are several, write [{text.replace(' ', ', ')}]."
        )
    if not any(item.glued for item in items):
        return items, None
    runs: list[list[Node]] = []
    for item in items:
        if item.glued and runs:
            runs[-1].append(item)
        else:
            runs.append([item])
    texts = [[item.text for item in run] for run in runs]
    if _PAIR_KEYS.intersection(keys[-1:]):
        if len(items) == 2 and not _LEADING_ZERO.match(items[1].text):
            return items, None
        if len(runs) == 2:
            return [replace(run[0], text=",".join(item.text for item in run)) for run in runs], None
    whole = bool(_WHOLE_KEYS.intersection(keys[-1:])) or holds_labels
    if any(_is_ambiguous(run, whole) for run in texts if len(run) > 1):
        return items, _message(texts)
    return items, None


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


def _message(runs: list[list[str]]) -> str:
    more = ", ..." if len(runs) > _MOST_SHOWN or any(len(run) > _MOST_SHOWN for run in runs) else ""
    runs = [[text[:40] for text in run[:_MOST_SHOWN]] for run in runs[:_MOST_SHOWN]]
    written = [",".join(run) for run in runs]
    apart = ", ".join(re.sub(r"^0+(?=[0-9])", "", text) for run in runs for text in run)
    joined = ", ".join(map(_as_one_number, written))
    return (
        f"[{', '.join(written)}{more}] can be read in two ways. If the comma is part of a number, "
        f"write [{joined}{more}]. If it separates values, add a space: [{apart}{more}]."
    )


def _as_one_number(text: str) -> str:
    numeral = read_numeral(text)
    if numeral is None and "," in text:
        # Several numbers in a row, as in 10,000,20,000 or 0,05,0,1.
        if text.startswith("0,"):
            return re.sub(r"\b0,(?=[0-9])", "0.", text).replace(",", ", ")
        return re.sub(r",(?=[0-9]{3}\b)", "", text).replace(",", ", ")
    return text.replace(",", "" if numeral and numeral.point else ".")
