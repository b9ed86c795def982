"""Finds rows of an archive that look like experiments but are not: sums, copies and lost ids."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from testroll._arrays import Array, Floats
from testroll._errors import InputError

if TYPE_CHECKING:
    from testroll.inputs.tables._table import Table

SUMS = "totals, being the sum of the other rows"
_ROUNDED_ID = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_ROUNDING = 0.01  # relative, of a rate that an export shows with a few digits


def check_ids(table: Table, column: str) -> None:
    codes, names = table.labels(column)
    for code, name in enumerate(names):
        if _ROUNDED_ID.fullmatch(name):
            raise InputError(
                f"{table.place(int(np.argmax(codes == code)))}: the id '{name}' was rounded by a "
                "spreadsheet, which can merge experiments. Export the file again, with the column "
                f"{column} as text."
            )


def check_not_doubled(table: Table, codes: Array, counts: Floats) -> None:
    """`counts` has a row each for units and successes. A few equal arms are no fault."""
    rows = np.vstack([codes, counts]).T
    half = len(rows) // 2
    repeats = np.array_equal(rows[:half], rows[half:]) and (rows != rows[0]).any()
    if repeats and np.bincount(codes[:half]).max() > 1:
        raise InputError(
            f"{table.place(half)}: the whole table starts again here, so every arm would count "
            "twice. Remove the copy."
        )


def subtotals(codes: Array, counts: Floats) -> tuple[Array, bool]:
    """The arms that are the sum of their experiment's others, and whether that is beyond chance.

    An arm with half of the units can match by chance, but not in nearly every experiment.
    """
    arms = np.bincount(codes)
    totals = np.array([np.bincount(codes, each) for each in counts])
    is_sum = (2 * counts == totals[:, codes]).all(axis=0) & (arms[codes] > 2)
    telling = (totals[1] > 0) & (arms > 2)
    found = np.count_nonzero(telling[codes] & is_sum)
    return is_sum, bool(found >= max(2, 0.9 * np.count_nonzero(telling)))


def grand_total(rates: Floats, units: Floats) -> Array:
    """The experiment, if any, whose units and rates in both arms are those of the others pooled."""
    pooled = (rates * units).sum(axis=1, keepdims=True) / units.sum(axis=1, keepdims=True)
    has_half = 2 * units == units.sum(axis=1, keepdims=True)
    matches = has_half & (np.abs(rates - pooled) <= _ROUNDING * pooled)
    return matches.all(axis=0) & (units.shape[1] > 2)
