"""Reads the unit-by-unit log of one past experiment."""

from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll._errors import suggest
from testroll.inputs._options import OptionError, Text
from testroll.inputs._text import fold
from testroll.inputs.tables._data_file import FileOptions


class LogFile(FileOptions):
    arm: Text
    value: Text
    control: Text
    treatment: Text


class LoggedArm(NamedTuple):
    name: str
    values: Floats  # the distinct outcomes, rising
    counts: Array  # the units that had each


class Log(NamedTuple):
    arms: tuple[LoggedArm, ...]  # control first
    notes: tuple[str, ...]


def read_log(log: LogFile) -> Log:
    table = log.read(log.arm, log.value)
    table = table.keep(table.labels(log.arm)[0] >= 0, f"no {log.arm} is given")
    codes, names = table.labels(log.arm)
    folded = {fold(name): code for code, name in enumerate(names)}
    labels = {"control": log.control, "treatment": log.treatment}
    for key, label in labels.items():
        if fold(label) not in folded:
            message = f"{table.name} has no arm '{label}' in the column {log.arm}."
            raise OptionError(f"{message} {suggest(label, names)}", key)
    chosen = [folded[fold(label)] for label in labels.values()]
    if chosen[0] == chosen[1]:
        message = "control has the same label, letter case aside. Name the other arm."
        raise OptionError(message, "treatment")
    in_test = np.isin(codes, chosen)
    table, codes = table.keep(in_test, "they belong to another arm"), codes[in_test]
    values = table.numbers(log.value)
    given = ~np.isnan(values)
    table = table.keep(given, f"no {log.value} is given")

    arms = []
    for (key, label), code in zip(labels.items(), chosen, strict=True):
        distinct, counts = np.unique(values[given & (codes == code)], return_counts=True)
        if not distinct.size:
            message = f"no row of this arm in {table.name} has a {log.value}. Check the column."
            raise OptionError(message, key)
        arms.append(LoggedArm(label, distinct, counts))
    sources = " and ".join(f"{arm.counts.sum():,} rows of {arm.name}" for arm in arms)
    used = f"{table.name}: {log.value} is resampled from {sources}."
    if not given.all() and all(arm.values.all() for arm in arms):
        used += (
            " Some values are missing and none is 0: if a blank or a dash means nothing, write 0 "
            "there, or the means are too high."
        )
    return Log(tuple(arms), (*table.notes, used))
