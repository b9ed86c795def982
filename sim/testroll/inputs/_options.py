"""Everything that a user can set: the base class `Options`, and the types of its fields."""

import os
from collections.abc import Callable, Iterator
from fractions import Fraction
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Discriminator, GetPydanticSchema, Tag
from pydantic_core import core_schema

from testroll import _limits
from testroll._errors import InputError, OptionError, OptionErrors, missing, placed, suggest
from testroll.inputs._numbers import parse_flag, parse_number, parse_whole
from testroll.inputs._text import fold
from testroll.inputs.yaml._document import REFUSED

# Starts the tag of a union's branch, which pydantic reports among the keys.
BRANCH = "\0"


class Options(pydantic.BaseModel):
    """Frozen, strict about its keys, and built by `parse` from text as people write it."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True)
    # Keys that belong to a sibling of this class, offered when a key is misspelt.
    sibling_keys: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def parse(cls, data: object, context: object = None) -> Self:
        try:
            return cls.model_validate(data, context=context)
        except pydantic.ValidationError as error:
            raise OptionErrors(list(_explain(error))) from None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    def identity(self) -> list[Any]:
        """For a fingerprint. Leaving out the defaults keeps it the same when an option is added."""
        fields = type(self).model_fields
        changed = [(name, value) for name, value in self if value != fields[name].default]
        return [getattr(self, "key", ""), *changed]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, data: Any) -> Any:
        if data is None:
            return {}
        if isinstance(data, cls) or data is REFUSED:
            return data
        known = cls.known_keys()
        if not isinstance(data, dict):
            if not known:
                raise InputError("takes no options. Write its name alone.")
            keys = ", ".join(f"{key}: ..." for key in known)
            raise InputError(f"expected keys and values, such as {{{keys}}}.")
        if cls.model_config["extra"] == "allow":
            return data
        # The fault stands in for the value, so that pydantic reports it among the others.
        return data | {
            key: InputError(f"unknown key. {suggest(str(key), [*known, *cls.sibling_keys])}")
            for key in data.keys() - known
        }


def _explain(error: pydantic.ValidationError) -> Iterator[OptionError]:
    for each in error.errors():
        path = [key for key in each["loc"] if not str(key).startswith(BRANCH)]
        given = each["input"]
        cause = given if isinstance(given, InputError) else each.get("ctx", {}).get("error")
        if given is REFUSED:
            continue
        if each["type"] == "missing":
            yield missing(str(path[-1]), *path[:-1])
        elif isinstance(cause, InputError):
            yield from placed(cause, *path)
        else:
            yield OptionError(f"{each['msg']}.", *path)


def parsed_by(parse: Callable[[Any], Any], **json_schema: Any) -> GetPydanticSchema:
    """Marks a field as read by this function alone."""
    return GetPydanticSchema(
        lambda *_: core_schema.no_info_plain_validator_function(parse), lambda *_: dict(json_schema)
    )


def requires(holds: Callable[[Any], bool], requirement: str) -> AfterValidator:
    def check(value: Any) -> Any:
        if not holds(value):
            raise InputError(f"must be {requirement}, but is {written(value)}.")
        return value

    return AfterValidator(check)


def within(least: int, limit: int) -> AfterValidator:
    return requires(lambda n: least <= n <= limit, f"from {least} to the limit of {limit:,}")


def one_of(*words: str) -> BeforeValidator:
    def check(value: object) -> str:
        word = fold(parse_text(value))
        if word not in words:
            raise InputError(f"'{value}' is not known. {suggest(word, words)}")
        return word

    return BeforeValidator(check)


def parse_text(value: object) -> str:
    if not isinstance(value, str | Real) or not str(value).strip():
        raise InputError("expected a word or a name. Put it in quotes if it holds punctuation.")
    return str(value).encode(errors="replace").decode().strip()


def parse_path(value: object, key: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{key} must be a path, not a {type(value).__name__}.")
    return Path(value)


def sign_of(better: object) -> int:
    """What outcomes are multiplied by, so that higher is better."""
    direction, signs = str(better).strip().casefold(), {"higher": 1, "lower": -1}
    if direction not in signs:
        raise InputError(f"better is '{better}'. {suggest(direction, signs)}")
    return signs[direction]


def _parse_pair(value: object) -> tuple[Fraction, Fraction]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("expected exactly two numbers, written as [first, second].")
    return parse_number(value[0]), parse_number(value[1])


def _check_share(share: Fraction) -> Fraction:
    if not 0 <= share <= 1:
        hint = f" Did you mean {written(share)}%?" if 1 < share <= 100 else ""
        raise InputError(f"must be between 0 and 1, but is {written(share)}.{hint}")
    return share


def is_beta_shape(shape: tuple[Any, Any]) -> bool:
    lowest, highest = _limits.BETA_SHAPES
    return all(lowest <= float(each) <= highest for each in shape)


def written(value: Any) -> Any:
    """A number in the plainest form that reads back as the same number; others as they are."""
    if isinstance(value, tuple):
        return [written(each) for each in value]
    if not isinstance(value, Fraction):
        return value
    if value.denominator == 1:
        return int(value)
    return float(value) if Fraction(repr(float(value))) == value else str(value)


_NUMERIC = ["number", "string"]
_PAIR = {"type": "array", "items": {"type": _NUMERIC}, "minItems": 2, "maxItems": 2}

# Fractions keep 4% + 1% equal to 5%.
Number = Annotated[Fraction, parsed_by(parse_number, type=_NUMERIC)]
Positive = Annotated[Number, requires(lambda x: x > 0, "above 0")]
Share = Annotated[Number, AfterValidator(_check_share)]
OpenShare = Annotated[Share, requires(lambda x: 0 < x < 1, "above 0 and below 1")]
Whole = Annotated[int, parsed_by(parse_whole, type=_NUMERIC)]
Count = Annotated[Whole, requires(lambda x: x >= 0, "0 or more")]
PositiveWhole = Annotated[Whole, requires(lambda x: x > 0, "above 0")]
NotNegative = Annotated[Number, requires(lambda x: x >= 0, "0 or more")]
Seen = Annotated[Share, requires(lambda share: share > 0, "above 0")]
Better = Annotated[Literal["higher", "lower"], one_of("higher", "lower")]
Size = Annotated[Whole, within(2, _limits.SIZE)]
Arms = Annotated[Whole, within(2, _limits.ARMS)]
Pair = Annotated[tuple[Fraction, Fraction], parsed_by(_parse_pair, **_PAIR)]
BetaShape = Annotated[
    Pair,
    requires(is_beta_shape, "two numbers from {:g} to {:g}".format(*_limits.BETA_SHAPES)),
]
Flag = Annotated[bool, parsed_by(parse_flag, type=["boolean", "string"])]
Text = Annotated[str, parsed_by(parse_text, type=["string", "number"])]

_Plain = TypeVar("_Plain")
_Keys = TypeVar("_Keys")
# Either one value or a mapping, so that only the faults of the form that was written are reported.
PlainOrKeys = Annotated[
    Annotated[_Plain, Tag(BRANCH)] | Annotated[_Keys, Tag(BRANCH + "keys")],
    Discriminator(lambda value: BRANCH + ("keys" if isinstance(value, dict) else "")),
]
