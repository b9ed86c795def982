"""Lists and ranges: one entry of a scenario that stands for many."""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import Field

from testroll import _limits
from testroll._errors import OptionError, blame
from testroll.inputs._options import Number, Options, Whole, one_of, within, written
from testroll.inputs.tables._data_file import DataFile
from testroll.inputs.yaml._document import REFUSED, KeyPath
from testroll.inputs.yaml._syntax import PAIR_KEYS

NEVER_SWEPT = {"name", "label", "where", "exclude"}
# A mapping under these holds values and their weights. A list of such mappings still sweeps.
WEIGHTED = {"typical_lift", "typical_effect"}
_LISTS_OF_LABELS = {("log", "treatments"), ("log", "success")}
_FUNCTION = ("name",)  # a registered function's is the one name that sweeps, and it varies slowest
_NAMED_ARMS = ("treatments",)
# What a range's values are rounded to, for the keys that count things.
_MULTIPLES = dict.fromkeys(
    ["size", "units", "successes", "batches", "arms", "delay", "looks", "tuning", "every"], 1
) | {"test_size": 2}


class Range(Options):
    """`steps` values from `from` to `to`, both included."""

    start: Annotated[Number, Field(alias="from")]
    stop: Annotated[Number, Field(alias="to")]
    steps: Annotated[Whole, within(2, _limits.CELLS)]
    scale: Annotated[Literal["linear", "log"], one_of("linear", "log")] = "linear"

    def values(self, multiple: int | None) -> list[Any]:
        places = (Fraction(step, self.steps - 1) for step in range(1, self.steps - 1))
        if self.scale == "linear":
            inner = [self.start + place * (self.stop - self.start) for place in places]
        else:
            start, ratio = float(self.start), float(self.stop / self.start)
            inner = [Fraction(f"{start * ratio ** float(place):.13g}") for place in places]
        values: list[Any] = [self.start, *inner, self.stop]
        if multiple:
            values[1:-1] = [multiple * round(value / multiple) for value in inner]
        return list(dict.fromkeys(values))


class WholeRange(Range):
    start: Annotated[Whole, Field(alias="from")]  # type: ignore[assignment]
    stop: Annotated[Whole, Field(alias="to")]  # type: ignore[assignment]


class Sweep:
    """The combinations of the lists and ranges in a mapping. The last one varies fastest."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.given = options
        self._axes = dict(sorted(_find(options, ()), key=lambda axis: axis[0] != _FUNCTION))
        self._seen: dict[KeyPath, dict[int, Any]] = {path: {} for path in self._axes}
        self._template: Any = None
        self.paths = list(self._axes)

    def count(self) -> int:
        """Known before any combination is made."""
        axes = self._axes.values()
        return math.prod(axis.steps if isinstance(axis, Range) else len(axis) for axis in axes)

    def __iter__(self) -> Iterator[tuple[Sequence[int], dict[str, Any]]]:
        """Each combination's place on every axis, and its options."""
        axes = [
            axis.values(_multiple(path)) if isinstance(axis, Range) else axis
            for path, axis in self._axes.items()
        ]
        for places in itertools.product(*(range(len(axis)) for axis in axes)):
            options = self.given
            for path, axis, place in zip(self._axes, axes, places, strict=True):
                options = _replaced(options, path, axis[place])
            yield places, options

    def record(self, places: Sequence[int], options: dict[str, Any], parsed: Options) -> list[Any]:
        """Remembers how a combination was read, and returns its swept values."""
        if self._template is None:
            self._template = resolve(options, parsed)
        for path, place in zip(self._axes, places, strict=True):
            if place not in self._seen[path]:
                self._seen[path][place] = resolve(_follow(options, path), _follow(parsed, path))
        return [self._seen[path][place] for path, place in zip(self._axes, places, strict=True)]

    def resolved(self) -> dict[str, Any]:
        """The mapping again, with every value as it was read."""
        result: dict[str, Any] = self._template or {}
        for path, axis in self._axes.items():
            value: Any = list(self._seen[path].values())
            if isinstance(axis, Range):
                ends = {"from": written(axis.start), "to": written(axis.stop)}
                value = ends | {"steps": axis.steps, "scale": axis.scale}
            result = _replaced(result, path, value)
        return result


def resolve(given: Any, parsed: Any) -> Any:
    """The parsed value as plain data, with only the keys that were given, in their order."""
    if isinstance(parsed, Options):
        kept = {key: resolve(value, getattr(parsed, key)) for key, value in (given or {}).items()}
        return {key: value for key, value in kept.items() if value is not None}
    if isinstance(given, dict) and isinstance(parsed, dict):
        return dict(zip(parsed, map(resolve, given.values(), parsed.values()), strict=True))
    if isinstance(given, dict) and isinstance(parsed, tuple):
        return {written(key): written(value) for key, value in parsed}
    if isinstance(given, list) and isinstance(parsed, tuple):
        return [resolve(*each) for each in zip(given, parsed, strict=True)]
    if isinstance(parsed, DataFile | str | bool | None):
        return parsed
    return written(parsed.item() if hasattr(parsed, "item") else parsed)


def _find(options: dict[str, Any], above: KeyPath) -> Iterator[tuple[KeyPath, Range | list[Any]]]:
    for key, value in options.items():
        path = (*above, key)
        if above == _NAMED_ARMS:
            key = "treatment"  # whatever the user calls it
        if (key in NEVER_SWEPT and path != _FUNCTION) or path in _LISTS_OF_LABELS:
            continue
        if path == _NAMED_ARMS:
            yield from _find(value, path) if isinstance(value, dict) else ()
        elif isinstance(value, list):
            if not value:
                raise OptionError("the list is empty. Give it at least one value.", *path)
            is_nested = all(isinstance(item, list) or item is REFUSED for item in value)
            if key not in PAIR_KEYS or is_nested:
                yield path, value
        elif isinstance(value, dict) and value.keys() & {"from", "to", "steps"}:
            if "step" in value:
                message = "a range takes steps, the number of values, not their distance. Write it."
                raise OptionError(message, *path, "step")
            with blame(*path):
                found = (WholeRange if _multiple(path) else Range).parse(value)
            if found.scale == "log" and found.start * found.stop <= 0:
                raise OptionError("a log scale cannot reach or cross 0. Use scale: linear.", *path)
            yield path, found
        elif isinstance(value, dict) and key not in WEIGHTED:
            yield from _find(value, path)


def _multiple(path: KeyPath) -> int | None:
    return None if path[:-1] == _NAMED_ARMS else _MULTIPLES.get(str(path[-1]))


def _replaced(options: Any, path: KeyPath, value: Any) -> Any:
    if not path:
        return value
    options = options or {}
    return options | {path[0]: _replaced(options.get(path[0]), path[1:], value)}


def _follow(options: Any, path: KeyPath) -> Any:
    for key in path:
        options = options[key] if isinstance(options, dict) else getattr(options, str(key))
    return options
