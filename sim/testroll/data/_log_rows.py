"""Reads one table of a log, in any of its layouts, as rows of an arm and a value."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll._errors import InputError, suggest
from testroll._format import counted
from testroll.data import _signs
from testroll.data._layouts import MOST_ARMS, ArmTable, LogColumns, LogFile
from testroll.data._signs import fill_blanks, possible_rows
from testroll.inputs._options import OptionError, blame
from testroll.inputs._text import fold, quoted
from testroll.inputs.tables._column import NotANumberError, holds_something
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
    table = table.warning(*_signs.rows_are_not_units(log, table.others(), rows))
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


Arms = dict[tuple[str | int, ...], str | ArmTable]


def count_units(log: LogColumns) -> tuple[list[tuple[str, Floats, Array]], list[str]]:
    """Each arm's name, distinct outcomes and their counts; and the notes."""
    arms = log.arms() if isinstance(log, LogFile) else {}
    _check_arms_differ(log, arms)
    parts = []
    if not arms or any(isinstance(arm, str) for arm in arms.values()):
        arms, part = _read_labelled(log, arms)
        parts.append(part)
    parts += _read_separate(log, arms)
    _check_success(log, [label for part in parts for label in part.labels])
    notes = [note for part in parts for note in part.notes]
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    if log.id:
        rows = _one_row_a_unit(log, rows, pd.concat([part.exposures for part in parts]), notes)

    frequencies = []
    for number, (keys, arm) in enumerate(arms.items()):
        name = arm if isinstance(arm, str) else _name(arms, keys)
        values, counts = _frequencies(rows, rows["arm"].to_numpy() == number)
        if not values.size:
            message = f"no row of this arm, {quoted(name)}, is left with a {log.value}."
            raise OptionError(" ".join([message, "Check the columns.", *notes]), *keys)
        frequencies.append((name, values, counts))
    return frequencies, notes


def _name(arms: Arms, keys: tuple[str | int, ...]) -> str:
    """Never its file's, since a DataFrame and its copy in a run folder must give the same."""
    names = [arm if isinstance(arm, str) else arm.sheet for arm in arms.values()]
    place = list(arms).index(keys)
    role = f"treatment {place}" if len(keys) > 1 else str(keys[0])
    return (names.count(names[place]) == 1 and names[place]) or role


def _check_arms_differ(log: LogColumns, arms: Arms) -> None:
    seen: set[object] = set()
    for keys, arm in arms.items():
        if isinstance(arm, str):
            identity: object = fold(arm)
            fault = "another arm has the same label, letter case aside"
        else:
            identity = id(arm.file or log.file), fold(arm.sheet or log.sheet or "")
            fault = "another arm has the same table"
        if identity in seen:
            raise OptionError(f"{fault}. Name a different one.", *keys)
        seen.add(identity)


def _read_labelled(log: LogColumns, arms: Arms) -> tuple[Arms, LogRows]:
    """The arms that are labels in a column: those in `arms`, or all if it is empty."""
    if not log.arm:
        raise InputError("the key 'arm' is missing. Name the column that holds each row's arm.")
    table = log.read(log.arm, log.value, log.units, log.count, log.id)
    codes, labels = table.labels(log.arm)
    table, codes = table.keep(codes >= 0, f"no {log.arm} is given"), codes[codes >= 0]
    arms = arms or _all_arms(table, log.arm, labels)
    places = {fold(label): code for code, label in enumerate(labels)}
    numbers = len(arms) + np.arange(len(labels), dtype=np.int32)
    for number, (keys, arm) in enumerate(arms.items()):
        if isinstance(arm, str):
            if fold(arm) not in places:
                message = f"{table.name} has no arm {quoted(arm)} in the column {log.arm}."
                raise OptionError(f"{message} {suggest(arm, labels)}", *keys)
            numbers[places[fold(arm)]] = number
    codes = numbers[codes]
    return arms, read_rows(log, table, codes, len(arms))


def _all_arms(table: Table, column: str, labels: tuple[str, ...]) -> Arms:
    if not 2 <= len(labels) <= MOST_ARMS:
        raise InputError(
            f"{table.name}: a test has 2 to {MOST_ARMS} arms, but column {quoted(column)} names "
            f"{len(labels):,}. Check the column, or keep fewer with where."
        )
    return {("arm", label): label for label in labels}


def _read_separate(log: LogColumns, arms: Arms) -> Iterator[LogRows]:
    for number, (keys, arm) in enumerate(arms.items()):
        if isinstance(arm, ArmTable):
            own = log.model_copy(update={key: value for key, value in arm if value})
            with blame(*keys):
                table = own.read(log.value, log.units, log.count, log.id)
                table = table.noting(f"read as the arm {_name(arms, keys)}.")
                part = read_rows(log, table, np.full(len(table), number, np.int32), len(arms))
            yield part


def _check_success(log: LogColumns, labels: list[str]) -> None:
    known = set(map(meaning, labels))
    for label in () if takes_any(log) else log.success or ():
        if meaning(label) not in known:
            message = f"no row has {quoted(label)} in column {quoted(log.value)}."
            raise OptionError(f"{message} {suggest(label, dict.fromkeys(labels))}", "success")


def _one_row_a_unit(
    log: LogColumns, rows: pd.DataFrame, exposures: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    repeated = exposures[exposures["id"].duplicated(keep=False).to_numpy()]
    arms = repeated.groupby("id", sort=False)["arm"].agg(["min", "max"])
    crossed = arms.index[arms["min"] != arms["max"]]
    if len(crossed):
        left_out = rows["id"].isin(crossed)
        notes.append(
            f"Left out {counted(len(crossed), 'unit')} with {counted(left_out.sum(), 'row')}, "
            f"whose {log.id} appears in more than one arm."
        )
        rows = rows[~left_out]
    distinct = rows["value"].unique()
    per_unit = log.per_unit or ("any" if np.isin(distinct, (0, 1)).all() else "sum")
    if per_unit == "any":
        rows = rows.assign(value=(rows["value"] != 0).astype(float))
    combined = {"arm": "first", "value": "max" if per_unit == "any" else "sum"}
    units = rows.groupby("id", sort=False).agg(combined)
    # Sums of cents stay cents: 0.1 + 0.2 and 0.3 are one outcome.
    decimals = next((k for k in range(10) if (distinct.round(k) == distinct).all()), None)
    if decimals is not None:
        units["value"] = units["value"].round(decimals)
    outcome = {"any": "1 if any of its rows is not 0", "sum": "the sum of its rows"}[per_unit]
    notes.append(
        f"Combined {len(rows):,} rows into {len(units):,} units by {log.id}. A unit's outcome is "
        f"{outcome} (per_unit: {per_unit})."
    )
    return units


def _frequencies(rows: pd.DataFrame, in_arm: Array) -> tuple[Floats, Array]:
    if "count" not in rows:
        return np.unique(rows["value"].to_numpy()[in_arm], return_counts=True)
    counts = rows[in_arm & (rows["count"] > 0)].groupby("value")["count"].sum()
    return counts.index.to_numpy(), counts.to_numpy(np.int64)
