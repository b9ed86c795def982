"""Rules that users register in Python, or that installed packages offer."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from importlib.metadata import entry_points
from numbers import Real
from typing import Any, TypeVar

from pydantic import ConfigDict

from testroll._errors import InputError, suggest
from testroll.inputs._numbers import parse_number
from testroll.inputs._options import Text
from testroll.inputs._text import fold
from testroll.rules._rule import Rule, Setting

_ENTRY_POINT_GROUP = "testroll.rules"
_Function = TypeVar("_Function", bound=Callable[..., Any])
_registered: dict[str, Callable[..., Any]] = {}


def register_rule(name: str) -> Callable[[_Function], _Function]:
    """Decorates a function from the population size, and keyword options, to a total test size.

    A scenario then names it as `custom: NAME`, or `custom: {name: NAME, option: value}`.
    Registering a name again replaces its rule.
    """
    if not isinstance(name, str) or not name.strip():
        raise InputError('register_rule needs a name: write @register_rule("my_rule").')

    def register(function: _Function) -> _Function:
        _registered[fold(name)] = function
        return function

    return register


class Custom(Rule):
    """A rule registered under this name. Any other key is passed to it as an option."""

    model_config = ConfigDict(extra="allow")
    key = "custom"
    purpose = "Your own rule."
    shorthand = "name"

    name: Text

    def pairs(self, setting: Setting) -> int:
        load, size = self._find(), setting.size
        options = {key: _typed(value) for key, value in (self.model_extra or {}).items()}
        try:
            total = load()(size, **options)
        except Exception as error:
            raise InputError(
                f"the custom rule '{self.name}' failed at size {size:,} with "
                f"{type(error).__name__}: {error}. Fix the rule or its options."
            ) from error
        is_number = isinstance(total, Real) and not isinstance(total, bool)
        if not (is_number and 0 <= total <= size and total % 2 == 0):
            raise InputError(
                f"the custom rule '{self.name}' returned {total!r} at size {size:,}. It must "
                f"return the total over both arms: an even whole number from 0 to {size:,}."
            )
        return int(total) // 2

    def _find(self) -> Callable[[], Callable[..., Any]]:
        name = fold(self.name)
        if name in _registered:
            return lambda: _registered[name]
        offered = {fold(each.name): each for each in entry_points(group=_ENTRY_POINT_GROUP)}
        if name not in offered:
            raise InputError(
                f"no custom rule is named '{self.name}'. Register it with testroll.register_rule, "
                f"or install the package that offers it. {suggest(name, [*_registered, *offered])}"
            )
        return offered[name].load


def _typed(value: Any) -> Any:
    """YAML gives text: numbers and true or false reach the function as such."""
    if isinstance(value, dict):
        return {key: _typed(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_typed(each) for each in value]
    if isinstance(value, str) and value.casefold() in ("true", "false"):
        return value.casefold() == "true"
    if isinstance(value, str | Fraction):
        with suppress(InputError):
            number = parse_number(value)
            return int(number) if number.denominator == 1 else float(number)
    return value
