"""A real test's results so far: typed as counts or means, or read from a log."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from testroll import _limits
from testroll._errors import InputError, blame, quoted
from testroll.data._layouts import LogColumns, LogFile
from testroll.inputs._numbers import parse_number, parse_whole
from testroll.inputs._options import parse_text
from testroll.inputs._text import find_name, fold

_FORMS = "Give successes/units, as in 212/5300, or mean/sd/units, as in 12.4/30.1/5300."


class ObservedArm(NamedTuple):
    name: str
    units: int
    mean: float
    successes: int | None  # None unless the outcome is yes or no
    variance: float = math.nan  # of one unit, where it is not


class Observed(NamedTuple):
    arms: tuple[ObservedArm, ...]  # control first
    knows_control: bool = True
    notes: tuple[str, ...] = ()

    @property
    def is_rate(self) -> bool:
        return self.arms[0].successes is not None

    def place_of(self, name: object) -> int:
        return find_name(parse_text(name), [arm.name for arm in self.arms], "there is no variant")


def split_argument(text: str) -> tuple[str, str]:
    """At the last '=', since a name may hold any sign."""
    name, equals, figures = text.rpartition("=")
    if not (equals and name.strip()):
        raise InputError(
            f"{quoted(text)} is not a variant's result. Write NAME=SUCCESSES/UNITS, as in "
            "A=212/5300, and put it in quotes if the name has spaces."
        )
    return name, figures


def read_figures(
    results: Iterable[tuple[object, object]], if_swapped: str = "Did you mean {units}/{successes}?"
) -> Observed:
    """Each name comes with its figures: a sequence, or text with slashes between them."""
    arms: dict[str, ObservedArm] = {}
    for given, figures in results:
        name = parse_text(given)
        if fold(name) in arms:
            raise InputError(f"two variants are called {quoted(name)}. Rename one.")
        with blame(quoted(name)):
            arms[fold(name)] = _arm(name, figures, if_swapped)
    if not 2 <= len(arms) <= _limits.ARMS:
        raise InputError(f"give the results of 2 to {_limits.ARMS} variants, not {len(arms):,}.")
    if len({arm.successes is None for arm in arms.values()}) > 1:
        raise InputError("some variants have counts and others means. Give all in the same form.")
    return Observed(tuple(arms.values()))


def _arm(name: str, figures: object, if_swapped: str) -> ObservedArm:
    parts = figures.split("/") if isinstance(figures, str) else figures
    parts = parts.tolist() if hasattr(parts, "tolist") else parts  # a row of an array or a frame
    if not isinstance(parts, Sequence) or len(parts) not in (2, 3):
        raise InputError(f"expected two or three numbers. {_FORMS}")
    units = parse_whole(parts[-1])
    if units <= 0:
        raise InputError("it has no units, so nothing is known of it. Wait, or leave it out.")
    if len(parts) == 3:
        mean, sd = map(parse_number, parts[:2])
        if sd < 0:
            raise InputError("a standard deviation cannot be negative.")
        return ObservedArm(name, units, float(mean), None, float(sd) ** 2)
    successes = _successes(parts[0], units)
    if not 0 <= successes <= units:
        fix = if_swapped if successes > 0 else "Correct it."
        fault = f"{successes:,} out of {units:,} is not possible."
        raise InputError(f"{fault} {fix.format(units=units, successes=successes)}")
    return ObservedArm(name, units, successes / units, successes)


def _successes(given: object, units: int) -> int:
    try:
        return parse_whole(given)
    except InputError:
        number = parse_number(given)
    fix = f"If it is a mean, add its standard deviation. {_FORMS}"
    if 0 <= number <= 1:
        successes = round(number * units)
        fix = f"If it is a rate, give it as successes out of units: about {successes}/{units}."
    raise InputError(f"{quoted(str(given))} is not a count of successes. {fix}")


def read_log_file(
    keys: Mapping[str, Any], files: object = None, names: Sequence[str] = ()
) -> Observed:
    """`keys` are a scenario's for a log. Without treatments, every arm in the file is taken."""
    from testroll.data._log import read_all_arms  # which imports pandas

    names_arms = "treatment" in keys or "treatments" in keys
    columns = {key: value for key, value in keys.items() if names_arms or key != "control"}
    log = read_all_arms((LogFile if names_arms else LogColumns).parse(columns, files), names)
    is_rate = all(set(arm.values.tolist()) <= {0, 1} for arm in log.arms)
    arms = []
    for arm in log.arms:
        successes = int(arm.counts[arm.values == 1].sum()) if is_rate else None
        variance = arm.variance if arm.units > 1 else math.nan
        arms.append(ObservedArm(arm.name, arm.units, arm.mean, successes, variance))
    if "control" in keys and not names_arms:
        with blame("control"):
            arms.insert(0, arms.pop(Observed(tuple(arms)).place_of(keys["control"])))
    return Observed(tuple(arms), "control" in keys, log.notes)
