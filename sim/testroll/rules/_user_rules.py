"""The rules that users bring: stated boundaries, and their own functions as rules or policies.

A function is registered in Python, or offered by an installed package through an entry point.
"""

import inspect
import math
import multiprocessing
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from importlib.metadata import entry_points
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, ConfigDict, model_validator

from testroll import _limits
from testroll._errors import InputError, OptionError, blame, suggest
from testroll.designs._design import Design, Protocol
from testroll.designs._stops import Boundaries
from testroll.designs._user_policy import UserPolicy, user_code, user_policy
from testroll.inputs._numbers import parse_number
from testroll.inputs._options import Number, Text, Whole, one_of, within
from testroll.inputs._text import fold
from testroll.inputs.yaml._document import python_keys
from testroll.populations._population import Population
from testroll.rules._rule import NO_TEST, InformedRule, Rule, Setting, Sized


def _check_list(given: object) -> object:
    if not isinstance(given, list | tuple) or len(given) > _limits.LOOKS:
        raise InputError(f"expected a list in square brackets, of up to {_limits.LOOKS:,} looks.")
    return given


_Zs = Annotated[tuple[Number | None, ...], BeforeValidator(_check_list)]
_Untested = Annotated[Literal["control", "treatment"], one_of("control", "treatment")]


class StatedBoundaries(Rule):
    """Each list has an entry for each look. z is a treatment's against control; null is none."""

    key = "boundaries"
    purpose = "Plays the looks and boundaries that you state."
    sweeps = False

    per_arm: Annotated[tuple[Whole, ...], BeforeValidator(_check_list)]
    lower: _Zs | None = None
    upper: _Zs | None = None
    between: _Zs | None = None
    untested: _Untested | None = None

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        looks = len(self.per_arm)
        if any(later <= earlier for earlier, later in pairwise([0, *self.per_arm])):
            message = "counts each arm's units so far, so it must start above 0 and grow."
            raise OptionError(f"{message} For no test, write [].", "per_arm")
        for key in Boundaries._fields:
            if (values := getattr(self, key)) is not None and len(values) != looks:
                message = f"needs an entry for each of the {looks} looks, but has {len(values)}."
                raise OptionError(f"{message} Write null for no boundary.", key)
        if not looks and not self.untested:
            raise InputError("with no look, add untested: control or untested: treatment.")
        if looks and self.untested:
            raise OptionError("is only for per_arm: [], which is no test. Remove it.", "untested")
        if looks and (self.upper is None or self.upper[-1] is None):
            raise OptionError("the last look needs a z. Write 0 to roll out the leader.", "upper")
        for look, (lower, upper, between) in enumerate(self._boundaries(), 1):
            if lower > upper:
                message = f"at look {look} it is {lower:g}, above the upper boundary of {upper:g}."
                raise OptionError(f"{message} Lower it, or swap the two.", "lower")
            if between <= 0:
                raise OptionError(f"must be above 0, but at look {look} is {between:g}.", "between")
        return self

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        protocol.refuse("it states its own split, looks and rollout")
        if not self.per_arm:
            return Sized(Design.no_test(setting.arms, keeps_control=self.untested == "control"))
        if self.per_arm[-1] > (most := setting.size // setting.arms):
            message = f"{setting.size:,} units are too few for {setting.arms} arms of that size."
            raise OptionError(f"{message} Use at most {most:,}.", "per_arm")
        return Sized(Design.staged(self.per_arm, self._boundaries(), setting.arms))

    def _boundaries(self) -> list[Boundaries]:
        def filled(values: tuple[Fraction | None, ...] | None, absent: float) -> list[float]:
            return [absent if z is None else float(z) for z in values or [None] * len(self.per_arm)]

        lower = filled(self.lower, -math.inf)
        upper, between = filled(self.upper, math.inf), filled(self.between, math.inf)
        return [Boundaries(*look) for look in zip(lower, upper, between, strict=True)]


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
        if (key := fold(name)) in self.registered:
            return self.registered[key]
        offered = {fold(each.name): each for each in entry_points(group=self._group)}
        if key not in offered:
            where = "or install the package that offers it"
            if multiprocessing.current_process().name != "MainProcess":
                where = "inside the function that this worker process runs"
            raise InputError(
                f"no {self._noun} is named '{name}'. Register it with testroll.{self._decorator}"
                f'("{name}")(your_function), {where}. {suggest(key, [*self.registered, *offered])}'
            )
        with user_code(f"the installed {self._noun} '{name}' failed to load"):
            return offered[key].load()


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


_RULES = Plugins("custom rule", "register_rule", "testroll.rules")


def register_rule(name: str) -> Callable[[Function], Function]:
    """Decorates a function from the population size, and keyword options, to a total test size.

    It may instead return the mapping of the rule `boundaries`, to state its own looks and rollout.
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

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        returned = self._call(setting)
        if isinstance(returned, Mapping):
            stated = python_keys(returned, f"the custom rule '{self.name}'")
            with blame("boundaries"):
                rule = StatedBoundaries.parse(stated.get("boundaries", stated))
                return rule.design(setting, protocol)
        total, size, arms = returned, setting.size, setting.arms
        is_number = isinstance(total, Real) and not isinstance(total, bool)
        if not (is_number and 0 <= total <= size and total % arms == 0):
            kind = "an even whole number" if arms == 2 else f"a multiple of {arms}"
            hint = "" if arms == 2 else " A parameter named arms is given their number."
            raise InputError(
                f"the custom rule '{self.name}' returned {total!r} at size {size:,}. It must "
                f"return the total over all arms: {kind} from 0 to {size:,}.{hint}"
            )
        return Sized.of(protocol.design(int(total), size, arms))

    def _call(self, setting: Setting) -> Any:
        function, options = _RULES.find(self.name), _typed(self.model_extra or {})
        if _accepts_arms(function, setting.arms):
            options = {"arms": setting.arms} | options
        with user_code(f"the custom rule '{self.name}' failed at size {setting.size:,}"):
            return function(setting.size, **options)


def _accepts_arms(function: Callable[..., Any], arms: int) -> bool:
    """A rule written for two arms may pass its **options on, so these get it only with more."""
    try:
        _, *parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return any(
        each.name == "arms" or (each.kind is each.VAR_KEYWORD and arms > 2) for each in parameters
    )


_POLICIES = Plugins("policy", "register_policy", "testroll.policies")

Batches = Annotated[Whole, within(1, _limits.BATCHES)]


def register_policy(name: str) -> Callable[[Function], Function]:
    """Decorates a function `f(size, units, totals, rng, **options)` that returns shares.

    Before each batch it gets each arm's units and totals so far, as (arms, episodes) arrays signed
    so that higher is better. Each unit of the batch then gets an arm with the chances returned, an
    array of the same shape. A scenario names it as `policy: {name: NAME, batches: 100}`.
    """
    return _POLICIES.register(name)


class RegisteredPolicy(InformedRule):
    """A policy registered under this name. Any other key is passed to it as an option."""

    model_config = ConfigDict(extra="allow")
    key = "policy"
    purpose = "A benchmark: your own policy, which shifts units as results come in."
    shorthand = "name"

    name: Text
    batches: Batches = 100

    def design_for(self, population: Population, protocol: Protocol) -> UserPolicy:
        protocol.refuse(NO_TEST)
        function, options = _POLICIES.find(self.name), _typed(self.model_extra or {})
        batches = min(self.batches, population.size)
        return user_policy(self.name, function, options, batches, population.size)
