"""How testroll fails on purpose, and how a message names the place of the fault.

A key is a flag on the command line, a control on the page and an argument in Python. So no message
writes a key itself. It calls `spelled`, or is placed at the key with `blame` or `OptionError`, and
each front end works inside a `spelling` of its own. Outside one, keys are a scenario's.
"""

import difflib
import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_LISTED = 30
_LONGEST_SHOWN = 60


class InputError(ValueError):
    """Bad input. The message names the place and the fix."""


class RunError(RuntimeError):
    """A run could not go on. Its folder keeps the finished work, and the same call resumes it."""


def warning(text: str) -> str:
    """Marks a note that can change the answer. Being text, the mark lasts in a run folder too."""
    return f"warning: {text}"


def is_warning(note: str) -> bool:
    """A file's or a population's name may stand before the mark."""
    return ": warning: " in f": {note}"


def quoted(text: str) -> str:
    """The user's text as a message shows it: on one line, and cut if long."""
    shown = "".join(char if char.isprintable() else " " for char in text[:_LONGEST_SHOWN])
    return f"'{shown}...'" if len(text) > _LONGEST_SHOWN else f"'{shown}'"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, and lists them."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    listed = ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        listed += f" and {len(names) - _MOST_LISTED:,} more"
    hint = f"Did you mean '{folded[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {listed}." if names else "There are none to choose from."


Value = str | bool | tuple[str, str]  # True turns a switch on; a pair is a column and its text
Spelling = Callable[[Sequence[str], Value], str]


def as_keys(keys: Sequence[str], value: Value) -> str:
    """The spelling of a scenario."""
    if isinstance(value, tuple):
        value = f"{{{value[0]}: {quoted(value[1])}}}"
    elif value is True:
        value = "true"
    elif value and not re.fullmatch(r"\w([\w .%-]*[\w%])?", value):
        value = quoted(value)  # since YAML may read its signs as syntax
    return " and ".join(keys) + (f": {value}" if value else "")


def as_arguments(function: Callable[..., object]) -> Spelling:
    """The spelling of a call in Python. Other keys than its arguments are a mapping's entries."""

    def spell(keys: Sequence[str], value: Value) -> str:
        if not value:
            return " and ".join(keys)
        literal = repr(dict([value]) if isinstance(value, tuple) else value)
        is_argument = keys[0] in inspect.signature(function).parameters
        return f"{keys[0]}={literal}" if is_argument else f"{keys[0]!r}: {literal}"

    return spell


_SPELLING = ContextVar[Spelling]("spelling", default=as_keys)


def spelled(*keys: str, value: Value = "") -> str:
    """These keys, or one key set to `value`, as the reader of a message would type them."""
    return _SPELLING.get()(keys, value)


@contextmanager
def spelling(spell: Spelling) -> Iterator[None]:
    """Holds for the messages written inside, and for the keys at which their errors are placed."""
    token = _SPELLING.set(spell)
    try:
        with blame():
            yield
    finally:
        _SPELLING.reset(token)


class OptionError(InputError):
    """Bad input at a key below the options being checked."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path

    def with_place(self) -> str:
        """Only the first key is spelled, since those below it are typed inside its value."""
        keys = list(map(str, self.path))
        if keys and keys[0].isidentifier():
            keys[0] = spelled(keys[0])
        return ": ".join(filter(None, [*keys, str(self)]))


class OptionErrors(InputError):
    """Everything that is wrong with one set of options."""

    def __init__(self, errors: list[OptionError]) -> None:
        super().__init__("\n".join(each.with_place() for each in errors))
        self.errors = errors


@contextmanager
def blame(*path: str | int) -> Iterator[None]:
    """Places any bad input found inside at this key."""
    try:
        yield
    except InputError as error:
        raise OptionErrors(placed(error, *path)) from None


def placed(error: InputError, *path: str | int) -> list[OptionError]:
    """Each fault that the error holds, with its keys moved below `path`."""
    faults = error.errors if isinstance(error, OptionErrors) else [error]
    return [OptionError(str(each), *path, *getattr(each, "path", ())) for each in faults]


def missing(key: str, *path: str | int) -> OptionError:
    name = key if path else spelled(key)
    subject = f"the key '{key}'" if name == key else name
    return OptionError(f"{subject} is missing. Add it.", *path)
