"""A scenario, from YAML, JSON or Python, as plain data that remembers its lines."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final, TypeAlias

import yaml

from testroll import _limits as limits
from testroll._errors import InputError
from testroll.inputs._text import clean_text, decode, fold, quoted, unreadable
from testroll.inputs.yaml._syntax import (
    TOO_DEEP,
    TOO_MANY,
    Node,
    compose,
    list_items,
    repair_punctuation,
    tab_readings,
)

KeyPath: TypeAlias = tuple[str | int, ...]

# Stands in for a value whose fault is already among the document's problems.
REFUSED: Final = object()

_NULLS = {"", "~", "null", "Null", "NULL"}
_NAMES_AS_KEYS = "treatments"  # the keys below it are the user's names, and stay as written
_LONGEST_KEY = 1_000
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_JSON_ESCAPE = re.compile(r"\\ud[89ab]..\\ud[c-f]..|\\.", re.IGNORECASE)
_FENCE = re.compile("^```", re.MULTILINE)
_FIXES = {
    "mapping values": "Line the key up with its neighbours, and quote any text that holds ': '.",
    "expected ':'": "Write each entry as 'key: value', with a space after the colon.",
    "escape": "Write paths with / or in single quotes.",
    "hex": "Write paths with / or in single quotes.",
    "quoted scalar": "Close the quote.",
    "flow": "Close each bracket, and put commas between the items.",
    "any token": "Put text that starts with a symbol in quotes.",
}


@dataclass(frozen=True)
class Document:
    """Dicts with folded keys, lists, None and raw text; and faults, as (line, message)."""

    source: str
    data: object
    problems: tuple[tuple[int | None, str], ...] = ()
    _lines: Mapping[KeyPath, int] = field(default_factory=dict, repr=False, compare=False)

    def line(self, path: KeyPath) -> int | None:
        """The line of the key or item at `path`, or of its nearest ancestor that exists."""
        for length in range(len(path), -1, -1):
            if path[:length] in self._lines:
                return self._lines[path[:length]]
        return None


def read_document(path: Path) -> Document:
    """The YAML or JSON file at `path`."""
    try:
        with path.open("rb") as file:
            content = file.read(limits.SCENARIO_BYTES + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if content.startswith((b"PK\x03\x04", b"PAR1", b"\x1f\x8b")):
        raise InputError(
            f"{path}: this is a data file or an archive, not a scenario. Name it as the file of a "
            "log or an archive in a scenario; testroll init writes one to start from."
        )
    _check_size(len(content), str(path))
    return parse_document(decode(content, str(path)), str(path))


def parse_document(text: str, source: str) -> Document:
    """YAML or JSON `text`, which messages call `source`."""
    _check_size(len(text), source)
    text = clean_text(text)
    is_json = _is_json_object(text)
    text = _JSON_ESCAPE.sub(_join_surrogates, text) if is_json else text
    if found := _UNPRINTABLE.search(text):
        raise InputError(
            f"{source}, line {_line_at(text, found.start())}: there is a control character "
            f"(U+{ord(found.group()):04X}). Remove it, and save the file as UTF-8 text."
        )
    if found := _FENCE.search(text):
        raise InputError(
            f"{source}, line {_line_at(text, found.start())}: this is a Markdown code fence. "
            "Remove the lines that start with ```."
        )
    text = repair_punctuation(text)
    documents, errors = [], []
    for reading in tab_readings(text):
        try:
            documents.append(_Converter(is_json).document(compose(reading, source), source))
        except yaml.YAMLError as error:
            errors.append(error)
    if not documents:
        raise _syntax_error(errors[0], source)
    if any(other.data != documents[0].data for other in documents[1:]):
        line = _line_at(text, text.index("\t"))
        raise InputError(
            f"{source}, line {line}: tabs and spaces are mixed, so the nesting depends on the "
            "width of a tab. Indent with spaces only."
        )
    return documents[0]


def python_document(data: object, source: str) -> Document:
    """A scenario given as Python objects. Leaves pass through untouched."""
    problems: list[tuple[int | None, str]] = []
    count = 0

    def convert(value: Any, depth: int, literal: bool = False) -> object:
        nonlocal count
        count += 1
        if count > limits.SCENARIO_NODES:
            raise InputError(f"{source}: {TOO_MANY}")
        dimensions = getattr(value, "ndim", None)
        is_array = hasattr(value, "__array_interface__") and bool(dimensions)
        is_series = hasattr(value, "to_numpy") and dimensions == 1
        if not (isinstance(value, Mapping | list | tuple | range) or is_array or is_series):
            return value[()] if type(value).__name__ == "ndarray" else value
        if depth >= limits.SCENARIO_DEPTH:
            raise InputError(f"{source}: {TOO_DEEP}")
        if not isinstance(value, Mapping):
            # A Series would widen float32 items, and 0.1 would no longer print as 0.1.
            return [convert(item, depth + 1) for item in (value.to_numpy() if is_series else value)]
        mapping: dict[str, object] = {}
        for key, item in value.items():
            count += 1
            name = str(key).strip() if literal else fold(str(key))
            converted = convert(item, depth + 1, name == _NAMES_AS_KEYS and not literal)
            if name in mapping:
                problems.append((None, f"The key {quoted(str(key))} is repeated. Keep only one."))
            mapping.setdefault(name, converted)
        return mapping

    converted = convert(data, 0)
    return Document(source, converted, tuple(problems))


class _Converter:
    """Turns a tree into data, expanding aliases and merge keys."""

    def __init__(self, is_json: bool) -> None:
        self._is_json = is_json
        self._lines: dict[KeyPath, int] = {}
        self._problems: list[tuple[int, str]] = []

    def document(self, root: Node | None, source: str) -> Document:
        data = self._value(root, (), root.line) if root else None
        return Document(source, data, tuple(sorted(set(self._problems))), self._lines)

    def _value(self, node: Node, path: KeyPath, line: int) -> object:
        self._lines[path] = line
        if node.kind == "scalar":
            return None if node.plain and node.text in _NULLS else node.text
        if node.kind == "mapping":
            literal = _NAMES_AS_KEYS in path and path.index(_NAMES_AS_KEYS) == len(path) - 1
            return {
                name: self._value(value, (*path, name), key.line)
                for folded, (key, value) in self._entries(node).items()
                for name in [key.text.strip() if literal else folded]
            }
        items, problem = (node.children, None) if self._is_json else list_items(node.children, path)
        if problem:
            self._problems.append((node.line, problem))
            return REFUSED
        return [self._value(item, (*path, index), item.line) for index, item in enumerate(items)]

    def _entries(self, node: Node) -> dict[str, tuple[Node, Node]]:
        entries: dict[str, tuple[Node, Node]] = {}
        for key, value in zip(node.children[::2], node.children[1::2], strict=True):
            if key.kind != "scalar" or len(key.text) > _LONGEST_KEY:
                self._problems.append((key.line, "This key is not a name. Write 'name: value'."))
            elif (name := fold(key.text)) in entries:
                first = entries[name][0].line
                message = (
                    f"The key {quoted(key.text)} is repeated from line {first}. Keep only one."
                )
                self._problems.append((key.line, message))
            else:
                entries[name] = (key, value)
        if "<<" in entries:
            key, value = entries.pop("<<")
            for base in value.children if value.kind == "list" else [value]:
                if base.kind != "mapping":
                    self._problems.append((key.line, "'<<' merges mappings. Write '<<: *anchor'."))
                    continue
                for name, entry in self._entries(base).items():
                    entries.setdefault(name, entry)
        return entries


def _check_size(size: int, source: str) -> None:
    if size > limits.SCENARIO_BYTES:
        raise InputError(
            f"{source}: larger than {limits.SCENARIO_BYTES / 1e6:g} MB, the limit for a scenario. "
            "Keep data in a data file, and write long sweeps as {from, to, steps}."
        )


def _is_json_object(text: str) -> bool:
    """In JSON a comma always separates, and programs write it with no space after it."""
    try:
        return text.lstrip().startswith("{") and bool(json.loads(text, parse_int=str))
    except (ValueError, RecursionError):
        return False


def _join_surrogates(escape: re.Match[str]) -> str:
    # JSON writes an emoji as two escapes, which YAML refuses.
    return json.loads(f'"{escape.group()}"') if len(escape.group()) > 2 else escape.group()


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _syntax_error(error: yaml.YAMLError, source: str) -> InputError:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return InputError(f"{source}: not valid YAML. Save it as plain UTF-8 text.")
    cause = " ".join(filter(None, (error.problem, error.context)))
    # An unclosed bracket or quote is noticed late; the fault is where it opens.
    opening = None if "block" in (error.context or "") else error.context_mark
    mark = opening or error.problem_mark
    if "nesting depth" in cause:
        return InputError(f"{source}, line {mark.line + 1}: {TOO_DEEP}")
    fix = next(
        (fix for sign, fix in _FIXES.items() if sign in cause),
        "Check the indentation, and quote text that holds punctuation.",
    )
    return InputError(f"{source}, line {mark.line + 1}: not valid YAML ({cause}). {fix}")
