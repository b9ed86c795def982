"""Functions that users register in Python, or that installed packages offer."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from importlib.metadata import entry_points
from typing import Any, TypeVar

from testroll._errors import InputError, suggest
from testroll.inputs._numbers import parse_number
from testroll.inputs._text import fold

Function = TypeVar("Function", bound=Callable[..., Any])


class Plugins:
    def __init__(self, noun: str, decorator: str, entry_point_group: str) -> None:
        self._noun, self._decorator, self._group = noun, decorator, entry_point_group
        self.registered: dict[str, Callable[..., Any]] = {}

    def register(self, name: str) -> Callable[[Function], Function]:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f'{self._decorator} needs a name: write @{self._decorator}("mine").')

        def register(function: Function) -> Function:
            self.registered[fold(name)] = function
            return function

        return register

    def find(self, name: str) -> Callable[..., Any]:
        if fold(name) in self.registered:
            return self.registered[fold(name)]
        offered = {fold(each.name): each for each in entry_points(group=self._group)}
        if fold(name) not in offered:
            raise InputError(
                f"no {self._noun} is named '{name}'. Register it with testroll.{self._decorator}, "
                "or install the package that offers it. "
                f"{suggest(fold(name), [*self.registered, *offered])}"
            )
        try:
            return offered[fold(name)].load()
        except Exception as error:
            raise InputError(
                f"the {self._noun} '{name}' failed to load with {type(error).__name__}: {error}. "
                "Fix or reinstall its package."
            ) from error


def typed(value: Any) -> Any:
    """YAML gives text: numbers and true or false reach the function as such."""
    if isinstance(value, dict):
        return {key: typed(each) for key, each in value.items()}
    if isinstance(value, list):
        return [typed(each) for each in value]
    if isinstance(value, str) and value.casefold() in ("true", "false"):
        return value.casefold() == "true"
    if isinstance(value, str | Fraction):
        with suppress(InputError):
            number = parse_number(value)
            return int(number) if number.denominator == 1 else float(number)
    return value
