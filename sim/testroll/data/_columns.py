"""A file's columns, and a guess at those that an archive's keys should name."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

# The best guess comes first. Opens are the outcome only where there is nothing better.
_USUAL_NAMES = {
    "experiment": [".*(campaign|experiment|test).*"],
    "units": ["sent|sends|delivered|recipients|impressions|visitors|users|units|n"],
    "successes": [
        "unique.(clicks|conversions|orders|successes)",
        "(total.|link.)?(clicks|conversions|orders|successes)",
        "(unique.)?opens",
    ],
    "mean": ["mean|average|avg"],
    "sd": ["sd|std|stdev"],
}


def column_names(path: Path, encoding: str | None = None, sheet: str | None = None) -> list[str]:
    from testroll.inputs.tables._sources import open_sheet  # which imports pandas

    with open_sheet(path, [], encoding, sheet) as opened:
        return list(dict.fromkeys(filter(None, map(str.strip, opened.header))))


def guess_columns(keys: Iterable[str], columns: Sequence[str]) -> dict[str, str]:
    """A column of its own for each key, or "" where none has a usual name."""
    guesses: dict[str, str] = {}
    for key in keys:
        free = [name for name in columns if name not in guesses.values()]
        patterns = _USUAL_NAMES.get(key, [])
        found = (name for usual in patterns for name in free if re.fullmatch(usual, name.lower()))
        guesses[key] = next(found, "")
    return guesses
