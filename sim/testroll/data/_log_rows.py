"""Reads one table of a log, in any of its layouts, as rows of an arm and a value."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.data import _log_signs
from testroll.data._log_file import LogColumns
from testroll.data._rows import fill_blanks, possible_rows
from testroll.inputs._text import fold, quoted
from testroll.inputs.tables._column_numbers import NotANumberError, holds_something
from testroll.inputs.tables._table import Table, meaning

_LABELS_SHOWN = 5


class LogRows(NamedTuple):
    rows: pd.DataFrame  # arm and value; with the log's keys, count or id too
    exposures: pd.DataFrame | None  # arm and id, also of rows in other arms or without a value
    labels: tuple[str, ...]  # in the column of values, if `success` picks among them
    notes: tuple[str, ...]


def read_rows(log: LogColumns, table: Table, arm: Array, arms: int) -> LogRows:
    """`arm` numbers each row's arm. Those from `arms` up are not in the test."""
    columns: dict[str, Array] = {"arm": arm}
    exposures = None

    def keep(mask: Array, reason: str) -> None:
        nonlocal table, columns
        if not mask.all():
            table, columns = table.keep(mask, reason), _masked(columns, mask)

    if log.id:
        columns["id"] = table.ids(log.id)
        keep(columns["id"] != 0, f"no {log.id} is given")
        exposures = pd.DataFrame(columns, copy=False)
    keep(columns["arm"] < arms, "they belong to another arm")
    values, labels = _values(log, table)
    if failures := [label for label in labels if not _is_success(log, label)]:
        shown = ", ".join(map(quoted, failures[:_LABELS_SHOWN]))
        more = " and other labels" * (len(failures) > _LABELS_SHOWN)
        table = table.noting(f"in column {quoted(log.value)}, read {shown}{more} as 0.")
    table, columns["value"] = fill_blanks(log, table, log.value, values)
    keep(~np.isnan(columns["value"]), f"no {log.value} is given")

    if size := log.units or log.count:
        table, columns["count"] = fill_blanks(log, table, size, table.numbers(size, whole=True))
        keep(~np.isnan(columns["count"]), f"no {size} is given")
        faults = [(columns["count"] < 0, f"{size} is negative")]
        if log.units:
            faults.append((columns["value"] < 0, f"{log.value} is negative"))
            faults.append((columns["value"] > columns["count"], f"{log.value} is above {size}"))
        table, valid = possible_rows(log, table, faults)
        columns = _masked(columns, valid)
    rows = pd.DataFrame(columns, copy=False)
    table = table.warning(*_log_signs.rows_are_not_units(log, table.others(), rows))
    if log.units:
        zeros = rows.assign(value=0.0, count=rows["count"] - rows["value"])
        rows = pd.concat([zeros, rows.assign(value=1.0, count=rows["value"])])
    return LogRows(rows, exposures, labels, table.notes)


def takes_any(log: LogColumns) -> bool:
    return [*map(fold, log.success or ())] == ["any"]


def _values(log: LogColumns, table: Table) -> tuple[Floats, tuple[str, ...]]:
    if takes_any(log):
        return table.map(log.value, holds_something, float), ()
    if log.success:
        codes, labels = table.labels(log.value)
        # The last place is that of a blank, whose code is -1.
        return np.array([*(_is_success(log, each) for each in labels), np.nan])[codes], labels
    try:
        return table.numbers(log.value, whole=bool(log.units)), ()
    except NotANumberError as error:
        raise InputError(
            f"{error} If the column holds labels, add success with the label that counts as 1, or "
            "success: any to count every cell that is filled."
        ) from None


def _is_success(log: LogColumns, label: str) -> bool:
    return meaning(label) in map(meaning, log.success or ())


def _masked(columns: Mapping[str, Array], mask: Array) -> dict[str, Array]:
    return {name: column[mask] for name, column in columns.items()}
