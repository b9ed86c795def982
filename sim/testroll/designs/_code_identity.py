"""What a user's function is made of, so that a change to it can be noticed."""

import inspect
from types import CodeType
from typing import Any

import numpy as np

from testroll._fingerprint import fingerprint

_PICKLE_PROTOCOL = 2  # the last whose reductions hold no raw buffers


def code_identity(function: Any, options: dict[str, Any]) -> str:
    """A hash of its code, its options and every value that it refers to.

    Functions and classes of other modules count by name alone.
    """
    wrapped = inspect.unwrap(getattr(function, "func", function))
    home = getattr(wrapped, "__module__", None)
    return fingerprint(_Walk(home).parts([function, options])).hex()


class _Walk:
    def __init__(self, home: str | None) -> None:
        self._home = home
        self._met: dict[int, Any] = {}  # holding each value keeps its id from being used again

    def parts(self, value: Any) -> Any:
        if isinstance(value, str | bytes | int | float | complex | np.generic | None):
            return repr(value)
        if isinstance(value, list | tuple):
            return [self.parts(each) for each in value]
        if id(value) in self._met:
            return "met before"
        self._met[id(value)] = value
        return self.parts(self._inside(value))

    def _inside(self, value: Any) -> Any:
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, np.ndarray):
            return value.tolist()
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, staticmethod | classmethod | property):
            return getattr(value, "__func__", None) or getattr(value, "fget", None)
        if inspect.ismethod(value):
            return value.__func__, value.__self__
        if inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value):
            return self._definition(value)
        try:
            reduced = value.__reduce_ex__(_PICKLE_PROTOCOL)  # an object's class and its state
        except TypeError:
            return type(value).__name__
        return reduced[:3] if isinstance(reduced, tuple) else getattr(value, "__wrapped__", reduced)

    def _definition(self, value: Any) -> Any:
        is_own = getattr(value, "__module__", None) == self._home
        if is_own and inspect.isclass(value):
            members = vars(value).items()
            own = [each for name, each in members if name[:2] != "__" or name == "__call__"]
            return own, value.__bases__
        if not is_own:
            return getattr(value, "__qualname__", getattr(value, "__name__", ""))
        if not inspect.isfunction(value):
            return getattr(value, "__wrapped__", None)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        defaults = value.__defaults__, value.__kwdefaults__
        return value.__code__, defaults, cells, named, getattr(value, "__wrapped__", None)


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return [*code.co_names, *inner]
