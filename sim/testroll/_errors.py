"""The two ways in which testroll fails on purpose, and the notes that doubt an answer."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 30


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
