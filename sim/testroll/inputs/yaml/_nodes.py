"""YAML events to a tree of raw text, with the limits enforced as it grows."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import yaml

from testroll import _limits as limits
from testroll._errors import InputError
from testroll.inputs._numerals import LONGEST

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
