"""A real test's results so far: typed as counts or means, or read from a log."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from testroll import _limits
from testroll._arrays import Array, Floats
from testroll._errors import InputError, blame, quoted
from testroll.data._layouts import LogColumns, LogFile
from testroll.designs._evidence import Evidence
from testroll.inputs._numbers import parse_number, parse_whole
from testroll.inputs._options import parse_text
from testroll.inputs._text import find_name, fold
from testroll.outcomes._outcome import Bernoulli, Gaussian, Outcome

_FORMS = "Give successes/units, as in 212/5300, or mean/sd/units, as in 12.4/30.1/5300."
_NO_VARIANT = "there is no variant"


class Observed(NamedTuple):
    """The names and the arrays have an entry for each arm, control first."""

    names: tuple[str, ...]
    units: Array
    means: Floats
    variances: Floats | None  # of one unit, or NaN if not known; None for yes-or-no outcomes
    knows_control: bool = True
    notes: tuple[str, ...] = ()

    @property
    def is_rate(self) -> bool:
        return self.variances is None

    @property
    def outcome(self) -> Outcome:
        """Only its family counts, since the variances come with the evidence."""
        return Bernoulli() if self.is_rate else Gaussian((1.0,) * len(self.names))

    def evidence(self, sign: int) -> Evidence:
        """As that of one episode."""
        units, totals = self.units[:, None], (self.units * self.means)[:, None]
        if self.variances is None:
            return Evidence(self.outcome, sign, units, np.rint(totals))
        return Evidence(self.outcome, sign, units, totals, self.variances[:, None])

    def place_of(self, name: object) -> int:
        return find_name(parse_text(name), self.names, _NO_VARIANT)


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
    arms: dict[str, tuple[str, int, float, float | None]] = {}
    for given, figures in results:
        name = parse_text(given)
        if fold(name) in arms:
            raise InputError(f"two variants are called {quoted(name)}. Rename one.")
        with blame(quoted(name)):
            arms[fold(name)] = name, *_arm(figures, if_swapped)
    if not 2 <= len(arms) <= _limits.ARMS:
        raise InputError(f"give the results of 2 to {_limits.ARMS} variants, not {len(arms):,}.")
    names, units, means, variances = zip(*arms.values(), strict=True)
    if 0 < (rates := variances.count(None)) < len(arms):
        raise InputError("some variants have counts and others means. Give all in the same form.")
    return Observed(names, np.array(units), np.array(means), None if rates else np.array(variances))


def _arm(figures: object, if_swapped: str) -> tuple[int, float, float | None]:
    """Its units, its mean and, unless that is a rate, one unit's variance."""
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
        return units, float(mean), float(sd) ** 2
    successes = _successes(parts[0], units)
    if not 0 <= successes <= units:
        fix = if_swapped if successes > 0 else "Correct it."
        fault = f"{successes:,} out of {units:,} is not possible."
        raise InputError(f"{fault} {fix.format(units=units, successes=successes)}")
    return units, successes / units, None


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
    arms, found = list(log.arms), [arm.name for arm in log.arms]
    if "control" in keys and not names_arms:
        with blame("control"):
            arms.insert(0, arms.pop(find_name(parse_text(keys["control"]), found, _NO_VARIANT)))
    is_rate = all(set(arm.values.tolist()) <= {0, 1} for arm in arms)
    variances = np.array([arm.variance if arm.units > 1 else np.nan for arm in arms])
    return Observed(
        names=tuple(arm.name for arm in arms),
        units=np.array([arm.units for arm in arms]),
        means=np.array([arm.mean for arm in arms]),
        variances=None if is_rate else variances,
        knows_control="control" in keys,
        notes=log.notes,
    )
