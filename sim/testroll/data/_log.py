"""The log of one past experiment, as each arm's outcomes and how many units had them."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll._format import counted, plain
from testroll.data._layouts import LogColumns, LogFile

__all__ = ["Log", "LogColumns", "LogFile", "LoggedArm", "read_all_arms", "read_log"]

_ALPHA = 0.05  # two-sided, and divided among the treatments


class LoggedArm(NamedTuple):
    name: str
    values: Floats  # the distinct outcomes, rising
    counts: Array  # the units that had each

    @property
    def units(self) -> int:
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.counts))

    @property
    def variance(self) -> float:
        """The sample variance of one unit, or 0 if there is only one."""
        return float(self.counts @ (self.values - self.mean) ** 2) / max(self.units - 1, 1)


class Log(NamedTuple):
    arms: tuple[LoggedArm, ...]  # control first
    notes: tuple[str, ...]


def read_log(log: LogFile) -> Log:
    """For a backtest, which takes the observed gaps for the truth."""
    arms, notes = _read(log)
    return Log(arms, (*notes, " ".join(_gaps(arms)), *_chance_warning(arms)))


def read_all_arms(log: LogColumns) -> Log:
    """Every arm in the column `arm`, in order of appearance. The notes compare none of them."""
    return _read(log)


def _read(log: LogColumns) -> Log:
    # Only a command that reads a table pays for importing pandas.
    from testroll.data._log_rows import count_units

    frequencies, notes = count_units(log)
    arms = tuple(LoggedArm(*arm) for arm in frequencies)
    each = (
        f"{arm.name} has {counted(arm.units, 'unit')} with mean {plain(arm.mean)}" for arm in arms
    )
    return Log(arms, (*notes, f"Read {len(arms)} arms of {log.value}: {'; '.join(each)}."))


def _gaps(arms: Sequence[LoggedArm]) -> Iterator[str]:
    control = arms[0]
    for arm in arms[1:]:
        error = math.sqrt(arm.variance / arm.units + control.variance / control.units)
        yield (
            f"The gap of {arm.name} over {control.name} is {plain(arm.mean - control.mean, 3)}, "
            f"with a standard error of {plain(error, 2)}."
        )
    yield "The backtest takes the observed means for the truth."


def _chance_warning(arms: Sequence[LoggedArm]) -> Iterator[str]:
    control, *treatments = arms
    critical = NormalDist().inv_cdf(1 - _ALPHA / 2 / len(treatments))
    doubtful = [
        arm.name
        for arm in treatments
        if abs(arm.mean - control.mean) <= critical * _error_if_alike(control, arm)
    ]
    if doubtful:
        yield (
            f"An A/A test of identical arms could have given the gap of {' or '.join(doubtful)} "
            f"(it is within {critical:.2f} standard errors of 0). The true gap may be much "
            "smaller or have the other sign, so try other gaps before you trust a test size."
        )


def _error_if_alike(first: LoggedArm, second: LoggedArm) -> float:
    """The gap's standard error if the units were dealt to the two arms at random.

    Unlike the arms' own variances, it does not vanish when a small arm has a single value.
    """
    both = LoggedArm("", np.r_[first.values, second.values], np.r_[first.counts, second.counts])
    return math.sqrt(both.variance * (1 / first.units + 1 / second.units))
