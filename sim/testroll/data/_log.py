"""Reads the log of one experiment as each arm's outcomes, and how many units had them."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from testroll import _limits
from testroll._arrays import Array, Floats
from testroll._errors import InputError, OptionError, blame, missing, quoted, spelled, suggest
from testroll._format import counted, listed, plain
from testroll.data import _checks
from testroll.data._layouts import ArmsByKeys, ArmTable, LogColumns, LogFile, headed
from testroll.inputs._text import find_name, fold
from testroll.inputs.tables._column import CellError, holds_something
from testroll.inputs.tables._table import DataTable, meaning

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


class _Part(NamedTuple):
    """What one of a log's tables holds."""

    rows: pd.DataFrame  # arm and value; with the log's keys, count or id too
    exposures: pd.DataFrame | None  # arm and id, also of rows in other arms or without a value
    labels: tuple[str, ...]  # in the column of values, if `success` picks among them
    notes: list[str]


def read_log(log: LogFile) -> Log:
    """For a backtest, which takes the observed gaps for the truth."""
    arms, notes = read_all_arms(log)
    return Log(arms, (*notes, *_compared(*arms)))


def read_all_arms(log: LogColumns, names: Sequence[str] = ()) -> Log:
    """A `LogFile`'s arms, or else all in order of appearance. The notes compare none of them.

    `names` are for a `LogFile`'s arms, where the user typed no keys for them.
    """
    arms = log.arms() if isinstance(log, LogFile) else {}
    if names:
        arms = {(f"variant {k}",): arm for k, arm in enumerate(arms.values(), 1)}
    _check_arms_differ(log, arms)
    parts = []
    if not arms or any(isinstance(arm, str) for arm in arms.values()):
        arms, part = _read_labelled(log, arms)
        parts.append(part)
    names = names or _names(arms)
    for number, (keys, arm) in enumerate(arms.items()):
        if isinstance(arm, ArmTable):
            with blame(*keys):
                own = {key: value for key, value in arm if value}
                table = _table(log.model_copy(update={**own, "arm": None}))
                table.note(f"read as the arm {names[number]}.")
                parts.append(_part(log, table, np.full(len(table), number, np.int32), len(arms)))
    _check_success(log, [label for part in parts for label in part.labels])
    notes = [note for part in parts for note in part.notes]
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    if log.id:
        rows = _one_row_a_unit(log, rows, pd.concat([part.exposures for part in parts]), notes)

    logged = tuple(LoggedArm(name, *_frequencies(rows, k)) for k, name in enumerate(names))
    for keys, each in zip(arms, logged, strict=True):
        if not each.units:
            message = f"no row of this arm, {quoted(each.name)}, is left with a {log.value}."
            raise OptionError(" ".join([message, "Check the columns.", *notes]), *keys)
    sizes = (f"{a.name} has {counted(a.units, 'unit')} with mean {plain(a.mean)}" for a in logged)
    return Log(logged, (*notes, f"Read {len(arms)} arms of {log.value}: {'; '.join(sizes)}."))


def _names(arms: ArmsByKeys) -> list[str]:
    """Never a file's, since a DataFrame and its copy in a run folder must give the same."""
    given = [arm if isinstance(arm, str) else arm.sheet for arm in arms.values()]
    roles = [f"treatment {k}" if len(keys) > 1 else str(keys[0]) for k, keys in enumerate(arms)]
    return [n if n and given.count(n) == 1 else role for n, role in zip(given, roles, strict=True)]


def _check_arms_differ(log: LogColumns, arms: ArmsByKeys) -> None:
    seen: set[object] = set()
    for keys, arm in arms.items():
        if isinstance(arm, str):
            identity: object = fold(arm)
        else:
            identity = id(arm.file or log.file), fold(arm.sheet or log.sheet or "")
        if identity in seen:
            raise OptionError("another arm has the same label or table. Change one.", *keys)
        seen.add(identity)


def _table(log: LogColumns) -> DataTable:
    table = log.read()
    if log.drop_duplicates:
        copies = table.duplicates()
        if copies.mean() > 0.5 and not (log.id or headed(table.others(), "id")):
            table.warn(
                "most rows repeat another, but without an id they may be different units. If so, "
                f"remove {spelled('drop_duplicates')}."
            )
        table.keep(~copies, "they repeat an earlier row in every column")
    return table


def _read_labelled(log: LogColumns, arms: ArmsByKeys) -> tuple[ArmsByKeys, _Part]:
    """The arms that are labels in a column: those in `arms`, or all if it is empty."""
    if not log.arm:
        raise missing("arm")
    table = _table(log)
    codes, labels = table.labels(log.arm)
    table.keep(codes >= 0, f"no {log.arm} is given")
    if not arms and not 2 <= len(labels) <= _limits.ARMS:
        raise InputError(
            f"{table.name}: a test has 2 to {_limits.ARMS} arms, but column {quoted(log.arm)} "
            f"names {len(labels):,}. Check the column, or keep fewer with {spelled('where')}."
        )
    arms = arms or {("arm", label): label for label in labels}
    numbers = len(arms) + np.arange(len(labels), dtype=np.int32)
    for number, (keys, arm) in enumerate(arms.items()):
        if isinstance(arm, str):
            with blame(*keys):
                numbers[find_name(arm, labels, f"{table.name} has no arm")] = number
    codes = numbers[codes[codes >= 0]]
    return arms, _part(log, table, codes, len(arms))


def _part(log: LogColumns, table: DataTable, arm: Array, arms: int) -> _Part:
    """`arm` numbers each row's arm. Those from `arms` up are not in the test."""

    def add(key: str, column: str, values: Floats) -> None:
        table.rows[key] = pd.Series(_checks.fill_blanks(log, table, column, values), copy=False)
        table.keep(table.rows[key].notna(), f"no {column} is given")

    table.rows, exposures = pd.DataFrame({"arm": arm}, copy=False), None
    if log.id:
        table.rows["id"] = pd.Series(table.ids(log.id), copy=False)
        table.keep(table.rows["id"] != 0, f"no {log.id} is given")
        exposures = table.rows.copy(deep=False)
    table.keep(table.rows["arm"] < arms, "they belong to another arm")
    values, labels = _values(log, table)
    add("value", log.value, values)
    if size := log.units or log.count:
        add("count", size, table.numbers(size, whole=True))
        successes, units = table.rows["value"], table.rows["count"]
        faults, advice = [(units < 0, f"{size} is negative")], ""
        if log.units:
            faults.append((successes < 0, f"{log.value} is negative"))
            faults.append((successes > units, f"{log.value} is above {size}"))
            advice = _for_amounts() if (successes > units).mean() > 0.25 else ""
            table.warn(*_checks.maybe_money(log.value, successes, units, _for_amounts()))
        _checks.keep_possible(log, table, faults, advice)
    table.warn(*_checks.rows_are_not_units(log, table))
    rows = table.rows
    if log.units:
        zeros = rows.assign(value=0.0, count=rows["count"] - rows["value"])
        rows = pd.concat([zeros, rows.assign(value=1.0, count=rows["value"])])
    return _Part(rows, exposures, labels, table.notes)


def _for_amounts() -> str:
    return (
        "For totals of an amount such as money, no chance can be given without one unit's standard "
        f"deviation. Give a row for each unit, without {spelled('units')}, or decide from each "
        "variant's mean, standard deviation and units."
    )


def _values(log: LogColumns, table: DataTable) -> tuple[Floats, tuple[str, ...]]:
    """Each row's outcome, and the labels among which `success` picked."""
    if log.units:
        for_rates = f"For {spelled('value')}, name the column that counts the successes."
        return _checks.read_successes(table, log.value, for_rates, _for_amounts()), ()
    if _takes_any(log):
        return table.map(log.value, holds_something, float), ()
    if log.success:
        codes, labels = table.labels(log.value)
        succeeds = {label: meaning(label) in map(meaning, log.success) for label in labels}
        if failures := [quoted(label) for label in labels if not succeeds[label]]:
            table.note(f"in column {quoted(log.value)}, read {listed(failures, most=6)} as 0.")
        # The last place is that of a blank, whose code is -1.
        return np.array([*succeeds.values(), np.nan])[codes], labels
    try:
        return table.numbers(log.value), ()
    except CellError as error:
        raise InputError(
            f"{error} If the column holds labels, add {spelled('success')} with the label that "
            f"counts as 1, or {spelled('success', value='any')} to count every cell that is filled."
        ) from None


def _takes_any(log: LogColumns) -> bool:
    return [*map(fold, log.success or ())] == ["any"]


def _check_success(log: LogColumns, labels: list[str]) -> None:
    known = set(map(meaning, labels))
    for label in () if _takes_any(log) else log.success or ():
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
        f"{outcome} ({spelled('per_unit', value=per_unit)})."
    )
    return units


def _frequencies(rows: pd.DataFrame, arm: int) -> tuple[Floats, Array]:
    in_arm = rows["arm"].to_numpy() == arm
    if "count" not in rows:
        return np.unique(rows["value"].to_numpy()[in_arm], return_counts=True)
    counts = rows[in_arm & (rows["count"] > 0)].groupby("value")["count"].sum()
    return counts.index.to_numpy(), counts.to_numpy(np.int64)


def _compared(control: LoggedArm, *treatments: LoggedArm) -> Iterator[str]:
    critical = NormalDist().inv_cdf(1 - _ALPHA / 2 / len(treatments))
    gaps, doubtful = [], []
    for arm in treatments:
        gap = arm.mean - control.mean
        error = math.sqrt(arm.variance / arm.units + control.variance / control.units)
        gaps.append(
            f"The gap of {arm.name} over {control.name} is {plain(gap, 3)}, with a standard error "
            f"of {plain(error, 2)}."
        )
        if abs(gap) <= critical * _error_if_alike(control, arm):
            doubtful.append(arm.name)
    yield " ".join([*gaps, "The backtest takes the observed means for the truth."])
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
