"""A scenario, from YAML, JSON or Python, as plain data that remembers its lines."""

import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, Final, NamedTuple, TypeAlias

import yaml

from testroll import _limits as limits
from testroll._errors import InputError, placed, quoted
from testroll.inputs._text import fold, text_blocks, unreadable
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
_MOST_LISTED = 50
_JSON_ESCAPE = re.compile(r"\\ud[89ab]..\\ud[c-f]..|\\.", re.IGNORECASE)
_NOT_YAML = {
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]": (
        "there is a control character (U+{:04X}). Remove it, and save the file as UTF-8 text."
    ),
    "(?m)^`(?=``)": "this is a Markdown code fence. Remove the lines that start with ```.",
}
_FIXES = {
    "nesting depth": f"It is {TOO_DEEP}",
    "mapping values": "Line the key up with its neighbours, and quote any text that holds ': '.",
    "expected ':'": "Write each entry as 'key: value', with a space after the colon.",
    "escape": "Write paths with / or in single quotes.",
    "hex": "Write paths with / or in single quotes.",
    "quoted scalar": "Close the quote.",
    "flow": "Close each bracket, and put commas between the items.",
    "any token": "Put text that starts with a symbol in quotes.",
}


class Problems:
    """Collects everything that is wrong with a document, so that it is reported in one go."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[KeyPath, int] = {}  # of the keys and items; without any, none is shown
        self.found: dict[object, tuple[int | None, str]] = {}

    def line(self, path: KeyPath) -> int | None:
        """The line of the key or item at `path`, or of its nearest ancestor that exists."""
        return self.lines.get(path) or (self.line(path[:-1]) if path else None)

    def add_at_line(self, line: int | None, message: str) -> None:
        self.found[line, message] = line, message

    def add(self, path: KeyPath, message: str) -> None:
        """Only the first fault at a key is kept, since a sweep repeats it in many cells."""
        line = self.line(path)
        if line is None:
            keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)
        else:
            named = [key for key in path if isinstance(key, str)]
            keys = ".".join(named[1:] or named)
        keys = keys.lstrip(".")
        text = f"{keys}: {message}" if keys else message
        self.found.setdefault((path, message if "is missing" in message else ""), (line, text))

    @contextmanager
    def at(self, *path: str | int, prefix: str = "") -> Iterator[None]:
        """Notes any bad input found inside, and carries on after the block."""
        try:
            yield
        except InputError as error:
            for each in placed(error, *path):
                self.add(each.path, prefix + str(each))

    def raise_any(self) -> None:
        found = sorted(self.found.values(), key=lambda problem: problem[0] or 0)
        lines = [
            f"{self.source}{f', line {line}' if line and self.lines else ''}: {text}"
            for line, text in found
        ]
        if (more := len(lines) - _MOST_LISTED) > 0:
            lines[_MOST_LISTED:] = [f"{self.source}: and {more:,} more problems."]
        if lines:
            raise InputError("\n".join(lines))


class Document(NamedTuple):
    data: object  # dicts with folded keys, lists, None and raw text
    problems: Problems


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
    return parse_document("".join(text_blocks(io.BytesIO(content), str(path))), str(path))


def parse_document(text: str, source: str) -> Document:
    """YAML or JSON `text`, which messages call `source`."""
    _check_size(len(text), source)
    text = re.sub("\r\n?", "\n", text).replace("\ufeff", "")
    is_json = _is_json_object(text)
    text = _JSON_ESCAPE.sub(_join_surrogates, text) if is_json else text
    for pattern, fault in _NOT_YAML.items():
        if found := re.search(pattern, text):
            line = _line_at(text, found.start())
            raise InputError(f"{source}, line {line}: {fault.format(ord(found.group()))}")
    text = repair_punctuation(text)
    documents, errors = [], []
    for reading in tab_readings(text):
        try:
            documents.append(_as_data(compose(reading, source), source, is_json))
        except yaml.MarkedYAMLError as error:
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
    problems, values = Problems(source), count(1)

    def convert(value: Any, depth: int, literal: bool = False) -> object:
        if next(values) > limits.SCENARIO_NODES:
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
            next(values)  # a key counts too
            name = str(key).strip() if literal else fold(str(key))
            converted = convert(item, depth + 1, name == _NAMES_AS_KEYS and not literal)
            if name in mapping:
                problems.add_at_line(None, f"The key {quoted(name)} is repeated. Keep only one.")
            mapping.setdefault(name, converted)
        return mapping

    return Document(convert(data, 0), problems)


def python_keys(given: object, source: str = "file") -> dict[str, Any]:
    """A function's argument that holds a mapping of keys."""
    if not isinstance(keys := python_document(given, source).data, dict):
        raise InputError('expected the file and its columns, as in {"file": "tests.csv", ...}.')
    return keys


def _as_data(root: Node | None, source: str, is_json: bool) -> Document:
    """Expands aliases and merge keys."""
    problems = Problems(source)

    def convert(node: Node, path: KeyPath, line: int) -> object:
        problems.lines[path] = line
        if node.kind == "scalar":
            return None if node.plain and node.text in _NULLS else node.text
        if node.kind == "mapping":
            literal = _NAMES_AS_KEYS in path and path.index(_NAMES_AS_KEYS) == len(path) - 1
            return {
                name: convert(value, (*path, name), key.line)
                for folded, (key, value) in _entries(node, problems).items()
                for name in [key.text.strip() if literal else folded]
            }
        try:
            items = node.children if is_json else list_items(node.children, path)
        except InputError as error:
            problems.add_at_line(node.line, str(error))
            return REFUSED
        return [convert(item, (*path, index), item.line) for index, item in enumerate(items)]

    return Document(convert(root, (), root.line) if root else None, problems)


def _entries(node: Node, problems: Problems) -> dict[str, tuple[Node, Node]]:
    """A mapping's keys and values, by folded key. Its faults are added to `problems`."""
    entries: dict[str, tuple[Node, Node]] = {}
    for key, value in zip(node.children[::2], node.children[1::2], strict=True):
        if key.kind != "scalar" or len(key.text) > _LONGEST_KEY:
            problems.add_at_line(key.line, "This key is not a name. Write 'name: value'.")
        elif (name := fold(key.text)) in entries:
            fault = f"The key {quoted(key.text)} is repeated from line {entries[name][0].line}."
            problems.add_at_line(key.line, f"{fault} Keep only one.")
        else:
            entries[name] = (key, value)
    if "<<" in entries:
        key, value = entries.pop("<<")
        for base in value.children if value.kind == "list" else [value]:
            if base.kind == "mapping":
                for name, entry in _entries(base, problems).items():
                    entries.setdefault(name, entry)
            else:
                problems.add_at_line(key.line, "'<<' merges mappings. Write '<<: *anchor'.")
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


def _syntax_error(error: yaml.MarkedYAMLError, source: str) -> InputError:
    cause = " ".join(filter(None, (error.problem, error.context)))
    # An unclosed bracket or quote is noticed late; the fault is where it opens.
    opening = None if "block" in (error.context or "") else error.context_mark
    mark = opening or error.problem_mark
    assert mark
    fix = next(
        (fix for sign, fix in _FIXES.items() if sign in cause),
        "Check the indentation, and quote text that holds punctuation.",
    )
    return InputError(f"{source}, line {mark.line + 1}: not valid YAML ({cause}). {fix}")
