"""A user's own size rule."""

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

from pydantic import ConfigDict

from testroll._errors import InputError
from testroll.inputs._options import Text
from testroll.rules._plugins import Function, Plugins, typed
from testroll.rules._rule import Rule, Setting

_RULES = Plugins("custom rule", "register_rule", "testroll.rules")


def register_rule(name: str) -> Callable[[Function], Function]:
    """Decorates a function from the population size, and keyword options, to a total test size.

    A scenario then names it as `custom: NAME`, or `custom: {name: NAME, option: value}`. A
    function that accepts `arms` is given their number. Registering a name again replaces its rule.
    """
    return _RULES.register(name)


class Custom(Rule):
    """A rule registered under this name. Any other key is passed to it as an option."""

    model_config = ConfigDict(extra="allow")
    key = "custom"
    purpose = "Your own rule."
    shorthand = "name"

    name: Text

    def per_arm(self, setting: Setting) -> int:
        function, size, arms = _RULES.find(self.name), setting.size, setting.arms
        options = typed(self.model_extra or {})
        if _accepts_arms(function, arms):
            options = {"arms": arms} | options
        try:
            total = function(size, **options)
        except Exception as error:
            raise InputError(
                f"the custom rule '{self.name}' failed at size {size:,} with "
                f"{type(error).__name__}: {error}. Fix the rule or its options."
            ) from error
        is_number = isinstance(total, Real) and not isinstance(total, bool)
        if not (is_number and 0 <= total <= size and total % arms == 0):
            kind = "an even whole number" if arms == 2 else f"a multiple of {arms}"
            hint = "" if arms == 2 else " A parameter named arms is given their number."
            raise InputError(
                f"the custom rule '{self.name}' returned {total!r} at size {size:,}. It must "
                f"return the total over all arms: {kind} from 0 to {size:,}.{hint}"
            )
        return int(total) // arms


def _accepts_arms(function: Callable[..., Any], arms: int) -> bool:
    """A rule written for two arms may pass its **options on, so these get it only with more."""
    try:
        _, *parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return any(
        each.name == "arms" or (each.kind is each.VAR_KEYWORD and arms > 2) for each in parameters
    )
