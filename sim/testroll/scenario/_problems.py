"""Collects everything that is wrong with a scenario, so that it is reported in one go."""

from collections.abc import Iterator
from contextlib import contextmanager

from testroll._errors import InputError
from testroll.inputs._options import placed
from testroll.inputs.yaml._document import Document, KeyPath

_MOST_LISTED = 50


class Problems:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._found: dict[object, tuple[int | None, str]] = dict(enumerate(document.problems))

    def add(self, path: KeyPath, message: str) -> None:
        """Only the first fault at a key is kept, since a sweep repeats it in many cells."""
        line = self._document.line(path)
        if line is None:
            keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)
        else:
            named = [key for key in path if isinstance(key, str)]
            keys = ".".join(named[1:] or named)
        keys = keys.lstrip(".")
        text = f"{keys}: {message}" if keys else message
        self._found.setdefault((path, message if "is missing" in message else ""), (line, text))

    @contextmanager
    def at(self, *path: str | int, prefix: str = "") -> Iterator[None]:
        """Notes any bad input found inside, and carries on after the block."""
        try:
            yield
        except InputError as error:
            for each in placed(error, *path):
                self.add(each.path, prefix + str(each))

    def raise_any(self) -> None:
        found = sorted(self._found.values(), key=lambda problem: problem[0] or 0)
        source = self._document.source
        lines = [f"{source}{f', line {line}' if line else ''}: {text}" for line, text in found]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"{source}: and {len(lines) - _MOST_LISTED:,} more problems."]
        if lines:
            raise InputError("\n".join(lines))
