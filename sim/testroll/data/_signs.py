"""What the tell-tale signs of archives and logs share: the words in headers, and growing totals."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll._format import counted
from testroll.data._layouts import ArchiveFile, LogColumns
from testroll.inputs._options import spelled
from testroll.inputs._text import fold, quoted
from testroll.inputs.tables._column import MISSING, read_cell
from testroll.inputs.tables._data_file import FileOptions
from testroll.inputs.tables._table import Table

# Each is matched against a whole header, with its words set apart by single spaces.
_NAMED = r"( ?(id|name|label))?"
ARM = re.compile(
    rf"(.* )?(arm|variante?|variation|version|group|treatment|cell|bucket|ad|creative){_NAMED}"
)
METRIC = re.compile(rf"(.* )?(metric|goal|kpi|measure|outcome|endpoint|event){_NAMED}")
DATE = re.compile(r"(.* )?(day|date|week|month|hour|dt|datum|fecha)( .*)?")
SPREAD = re.compile(r"(.* )?(sd|std|st?d?dev|deviation|sigma|var|variance) ?[0-9]?( .*)?")
UNIT_ID = re.compile(
    r"(.* )?(user|visitor|customer|client|member|player|patient|subject|participant|recipient"
    r"|subscriber|account|cookie|person|unit|anonymous|distinct)( pseudo)?( ?(id|uuid|key|name))?"
    r"|u?u?id|e ?mail( address)?|device ?id"
)
UNIT_COUNT = re.compile(
    r"(.* )?(visitors|visits|users|sessions|impressions|impr|views|pageviews|reach|sent|sends"
    r"|delivered|recipients|people|customers|patients|units|trials|n|count|freq|frequency)"
    r"|(sample )?size|total"
)


def headed(others: pd.DataFrame, words: re.Pattern[str]) -> list[str]:
    """The columns with such a header, be it written user_id, UserID or User id."""
    spaced = {name: re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name) for name in others}
    return [name for name, text in spaced.items() if words.fullmatch(fold(text)) and len(others)]


def rough_numbers(column: pd.Series) -> Floats:
    """A rough reading that never refuses: a mark before three last digits groups thousands."""
    plain = column.str.replace(r"(?<!^0)[,.\s'](?=[0-9]{3}(?![0-9]))", "", regex=True)
    return pd.to_numeric(plain.str.replace(",", "."), errors="coerce").to_numpy(float)


def only_grow(counts: pd.DataFrame, arm: pd.Series) -> bool:
    """Whether units and successes rise from row to row in each arm, read up or down."""
    steps = counts.groupby(arm).diff()[arm.groupby(arm).transform("size") > 2].dropna().to_numpy()
    return len(steps) >= 4 and any(
        ((way[:, 0] > 0) & (way[:, 1] >= 0)).mean() > 0.9 for way in (steps, -steps)
    )


def running_totals(column: str) -> str:
    return (
        f"column {column} grows from row to row, as running totals do, and then the same units "
        f"count many times. If so, keep only the last date with {spelled('where')}."
    )


def several_metrics(column: str) -> str:
    return (
        f"column {column} repeats its values, as if the rows were several metrics of the same "
        f"units. If so, keep one metric with {spelled('where')}."
    )


_MOST_ROWS_NAMED = 10


def fill_blanks(
    options: FileOptions, table: Table, column: str, values: Floats
) -> tuple[Table, Floats]:
    """Zeros for the blanks of an outcome if the options say so, or a warning if they may be."""
    blank = np.isnan(values)
    count = int(blank.sum())
    cells = f"column {quoted(column)} has {counted(count, 'blank')}"
    if count and options.blank is not None:
        return table.noting(f"{cells}, read as 0."), np.where(blank, 0.0, values)
    if count > (zeros := int((values == 0).sum())):
        table = table.warning(
            f"{cells} and {counted(zeros, 'zero')}. If a blank means that nothing happened, use "
            f"{spelled('blank', value='0')}, or the means are too high."
        )
    return table, values


def possible_rows(
    options: FileOptions, table: Table, faults: Iterable[tuple[Array, str]], advice: str = ""
) -> tuple[Table, Array]:
    """The rows without a fault, and their mask. Faults are refused unless they may be skipped."""
    valid = np.ones(len(table), bool)
    lines, kept = [], table
    for failed, reason in faults:
        rows = np.flatnonzero(failed & valid)
        lines += [f"{table.place(int(row))}: {reason}." for row in rows[:_MOST_ROWS_NAMED]]
        if len(rows) > _MOST_ROWS_NAMED:
            lines.append(f"The same holds for {len(rows) - _MOST_ROWS_NAMED:,} more rows.")
        kept = kept.keep(~failed[valid], reason)
        valid[rows] = False
    if lines and not options.skip_invalid:
        skip = spelled("skip_invalid", value=True)
        fix = f"Check the columns, correct these rows, or leave them out with {skip}."
        raise InputError("\n".join([*lines, f"{advice} {fix}".strip()]))
    return kept, valid


def not_rates(file: ArchiveFile, others: pd.DataFrame, sides: list[pd.DataFrame]) -> Iterator[str]:
    """Counts of rare events, and small means, pass for rates."""
    if not file.control or file.control_sd:
        return
    rates = np.array([side["mean"] for side in sides])
    if np.isin(rates, (0, 1)).all():
        yield (
            f"column {quoted(file.control)} holds only 0 and 1, which were read as rates of 0% and "
            f"100%. If they are counts, use {spelled('control_successes', 'treatment_successes')}."
        )
    variances = (rates * (1 - rates))[:, : len(others)]
    for name in headed(others, SPREAD):
        spread = rough_numbers(others[name])
        # A yes-or-no outcome has a variance or sd too, but its rate fixes it.
        explained = np.isclose([spread, spread**2], variances[:, None], rtol=0.1).any(axis=(0, 1))
        if (~explained & (spread > 0)).mean() > 0.1:
            yield (
                f"column {quoted(file.control)} was read as rates, but column {quoted(name)} "
                f"suggests that it holds means. If so, use {spelled('control_sd', 'treatment_sd')}."
            )
            return


def rows_of_one_experiment(
    file: ArchiveFile, others: pd.DataFrame, control: pd.DataFrame, treatment: pd.DataFrame
) -> Iterator[str]:
    """With a row per experiment, several metrics or checkpoints of one pass for experiments."""
    column = quoted(file.control_units or file.control_failures or "")
    sizes = pd.concat([control["units"], treatment["units"]], axis=1, keys=["first", "second"])
    # Planned sizes are equal or round, and may well recur. Sizes left to chance do not.
    by_chance = (sizes["first"] != sizes["second"]) & (sizes % 10 != 0).any(axis=1)
    recurs = sizes.duplicated(keep=False)
    metrics = [n for n in headed(others, METRIC) if others[n].nunique() > 1]
    if metrics and recurs.mean() > 0.8:
        yield _keep_one(others[metrics[0]])
    elif (recurs & by_chance).mean() > 0.8:
        yield several_metrics(column)
    variance = control["sd"] ** 2 if "sd" in control else control["mean"] * (1 - control["mean"])
    # Running totals share most of their units, so their means move less than separate tests' do.
    steady = control["mean"].diff() ** 2 < variance / control["units"]
    if len(sizes) > 5 and (steady & (sizes.diff() > 0).all(axis=1)).iloc[1:].mean() > 0.7:
        yield running_totals(column)


def rows_of_one_arm(file: ArchiveFile, others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """With a row per arm, days and segments pass for arms, and not all rows may be pooled."""
    if not file.arm:
        yield from _rows_are_not_arms(others, rows["experiment"].to_numpy()[: len(others)])
        return
    column = quoted(file.units or "")
    if only_grow(rows[["units", "total"]], rows["arm"]):
        yield running_totals(column)
    arm = rows["arm"].to_numpy()[: len(others)]
    varying = [n for n in headed(others, METRIC) if _varies(others[n], arm) > 0.5]
    same_units = rows.duplicated(["arm", "units"], keep=False) & (rows["units"] % 10 != 0)
    if varying:
        yield _keep_one(others[varying[0]])
    elif same_units.mean() > 0.7 and _varies(rows["units"], rows["experiment"].to_numpy()) > 0.5:
        yield several_metrics(column)


def _keep_one(metric: pd.Series) -> str:
    return (
        f"the rows differ in column {quoted(metric.name)}. If they are several metrics of the same "
        f"units, keep one, as in {spelled('where', value=(str(metric.name), metric.iloc[0]))}."
    )


def _rows_are_not_arms(others: pd.DataFrame, experiment: np.ndarray) -> Iterator[str]:
    taken = "within an experiment, yet each row was taken for an arm of its own."
    fix = "If the rows are days or segments, use"
    arms = [n for n in headed(others, ARM) if _varies(others[n], experiment) > 0.5]
    repeats = {name: _rows_a_label(others[name], experiment) for name in arms}
    if any((counts == 1).all() for counts in repeats.values()):
        return
    for name in arms:
        arm = spelled("arm", value=name)
        yield f"column {quoted(name)} repeats its labels {taken} {fix} {arm}."
        return
    dates = headed(others, DATE)
    for name in sorted(others, key=lambda name: (name in dates, others[name].nunique())):
        if _varies(others[name], experiment) > 0.5 and (
            name in dates
            or (_rows_a_label(others[name], experiment).groupby(level=0).min() > 1).mean() > 0.8
        ):
            yield (
                f"column {quoted(name)} {'changes' if name in dates else 'repeats its labels'} "
                f"{taken} {fix} {spelled('arm')} for the column that names the arms."
            )
            return


def _varies(column: pd.Series, groups: np.ndarray) -> float:
    """The share of the groups in which the column has more than one value."""
    return float((column.groupby(groups).nunique() > 1).mean())


def _rows_a_label(column: pd.Series, experiment: np.ndarray) -> pd.Series:
    return column.groupby([experiment, column]).size()


_MOST_OUTCOMES = 20  # in a frequency table
_TAKEN = "yet each row was taken for one unit."


def rows_are_not_units(log: LogColumns, others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    if log.units and only_grow(rows[["count", "value"]], rows["arm"]):
        yield running_totals(quoted(log.units))
    if log.units or log.count or log.id or others.empty:
        return
    given = {n: others[n][~others[n].str.lower().isin(MISSING)] for n in _ids(others)}
    for name, ids in given.items():
        if len(repeats := ids[ids.duplicated()]):
            yield (
                f"column {quoted(name)} repeats ids, such as {quoted(repeats.iloc[0])}, "
                f"{_TAKEN} To count each of them once, add id: {name}."
            )
            return
    if not given:
        rows = rows.iloc[: len(others)]
        yield from list(_totals(others, rows))[:1] or list(_frequencies(log, others, rows))[:1]


def _ids(others: pd.DataFrame) -> list[str]:
    """A column of few labels, such as a customer who is new or returning, holds no ids."""
    return [n for n in headed(others, UNIT_ID) if others[n].nunique() ** 2 > len(others)]


def _totals(others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """An unnamed column counts the units in each row."""
    values, dates = rows["value"].to_numpy(), headed(others, DATE)
    counting = headed(others, UNIT_COUNT)
    by_value = _once_an_arm(rows, rows["value"])
    # With one row an arm for each day or each value, the header may be in any language.
    is_summary = by_value or any(_once_an_arm(rows, others[name]) for name in dates)
    for name in [*counting, *(others.columns.difference(dates, sort=False) if is_summary else ())]:
        sizes = rough_numbers(others[name])
        known = ~np.isnan(sizes)
        if known.mean() < 0.5 or (sizes[known] % 1).any() or not _are_many(sizes[known]):
            continue
        seems = f"column {quoted(name)} seems to count the units in each row, {_TAKEN} If so, add"
        if values.max() > 1 and not (values % 1).any() and (values <= sizes)[known].mean() > 0.9:
            also = f" (or count: {name}, if they all had that value)" * by_value
            yield f"{seems} units: {name}{also}."
        elif name in counting or np.isin(values, (0, 1)).all():
            yield f"{seems} count: {name}."


def _frequencies(log: LogColumns, others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """The values count the units, and an unnamed column holds their outcome."""
    if (rows["value"] % 1).any() or not _are_many(rows["value"].to_numpy()):
        return
    for name in others.columns.difference(headed(others, DATE), sort=False):
        labels = others[name].unique()
        shared = len(labels) < len(rows) or rows["arm"].nunique() == 1
        if shared and 1 < len(labels) <= _MOST_OUTCOMES and _once_an_arm(rows, others[name]):
            success = "" if all(map(read_cell, labels)) else ", and success with its label for 1"
            yield (
                f"column {quoted(log.value)} seems to count the units with each {quoted(name)}, "
                f"{_TAKEN} If so, write count: {log.value} and value: {name}{success}."
            )


def _are_many(sizes: Floats) -> bool:
    """A summary has few rows of many units. A long log may count each user's dozen visits."""
    return bool(len(sizes) and sizes.mean() >= max(10, len(sizes) ** 0.5))


def _once_an_arm(rows: pd.DataFrame, column: pd.Series) -> bool:
    return not rows.assign(value=column).duplicated(["arm", "value"]).any()
