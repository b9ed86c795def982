"""Tell-tale signs that a log's rows are not single units.

`others` holds the columns that nobody named, for the first rows only.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from testroll._arrays import Floats
from testroll.data import _signs
from testroll.data._log_file import LogColumns
from testroll.inputs._text import quoted
from testroll.inputs.tables._column_numbers import MISSING, read_cell

_MOST_OUTCOMES = 20  # in a frequency table
_TAKEN = "yet each row was taken for one unit."


def rows_are_not_units(log: LogColumns, others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    if log.units and _signs.only_grow(rows[["count", "value"]], rows["arm"]):
        yield _signs.running_totals(quoted(log.units))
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
    return [
        n for n in _signs.headed(others, _signs.UNIT_ID) if others[n].nunique() ** 2 > len(others)
    ]


def _totals(others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """An unnamed column counts the units in each row."""
    values, dates = rows["value"].to_numpy(), _signs.headed(others, _signs.DATE)
    counting = _signs.headed(others, _signs.UNIT_COUNT)
    by_value = _once_an_arm(rows, rows["value"])
    # With one row an arm for each day or each value, the header may be in any language.
    is_summary = by_value or any(_once_an_arm(rows, others[name]) for name in dates)
    for name in [*counting, *(others.columns.difference(dates, sort=False) if is_summary else ())]:
        sizes = _signs.rough_numbers(others[name])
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
    for name in others.columns.difference(_signs.headed(others, _signs.DATE), sort=False):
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
