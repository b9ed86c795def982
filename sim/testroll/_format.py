"""Numbers and lists for people: no more digits than the standard error supports."""

import math
from collections.abc import Sequence


def plain(value: float, digits: int = 4) -> str:
    """At least `digits` significant digits, with thousands separated. Blank for NaN."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if abs(value) >= 1e15 or 0 < abs(value) < 1e-6:
        return f"{value:.{digits}g}"
    text = f"{value + 0.0:,.{max(0, digits - 1 - _magnitude(value))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def digits_apart(values: Sequence[float], least: int) -> int:
    """The significant digits at which different values do not look equal."""
    distinct = len(set(values))
    return next(n for n in range(least, 18) if len({f"{x:.{n}g}" for x in values}) == distinct)


def rounded(value: float, error: float) -> str:
    """To the second significant digit of `error`."""
    if not (math.isfinite(value) and error > 1e-12 * abs(value)):
        return plain(value, 7)
    places = 1 - _magnitude(float(f"{error:.1e}"))
    if places > 9 or abs(value) >= 1e15:
        return f"{value:.{max(0, places + _magnitude(value))}e}"
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def with_error(value: float, error: float) -> str:
    if not error > 1e-12 * abs(value):
        return plain(value, 7) + ("" if math.isnan(error) else " ± 0")
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def percent(share: float, digits: int = 2) -> str:
    return f"{plain(100 * share, digits)}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], most: int = 4) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
