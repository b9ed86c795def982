"""Lets a message name a key as its reader sets it: in a scenario, as a flag or on the page."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from testroll._errors import InputError
from testroll.inputs._options import placed
from testroll.inputs._text import quoted

Value = str | tuple[str, str]  # a pair is the column and the text of a `where`
Spelling = Callable[[Sequence[str], Value], str]


def _as_keys(keys: Sequence[str], value: Value) -> str:
    text = value if isinstance(value, str) else f"{{{value[0]}: {quoted(value[1])}}}"
    return " and ".join(keys) + (f": {text}" if text else "")


_SPELLING = ContextVar[Spelling]("spelling", default=_as_keys)


def spelled(*keys: str, value: Value = "") -> str:
    return _SPELLING.get()(keys, value)


@contextmanager
def spelling(spell: Spelling) -> Iterator[None]:
    """Holds for the messages written inside, and for the keys at which their errors are placed."""
    token = _SPELLING.set(spell)
    try:
        yield
    except InputError as error:
        lines = (
            ": ".join([*(spelled(str(key)) for key in fault.path if key != "file"), str(fault)])
            for fault in placed(error)
        )
        raise InputError("\n".join(lines)) from None
    finally:
        _SPELLING.reset(token)
