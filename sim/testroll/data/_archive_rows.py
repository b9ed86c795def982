"""Finds rows of an archive that look like experiments or arms but are not: sums and copies."""

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.inputs.tables._table import Table

SUMS = "totals, being the sum of the other rows"
_ROUNDING = 0.01  # relative, of a rate that an export shows with a few digits


def check_not_doubled(table: Table, rows: pd.DataFrame) -> None:
    """A few equal arms are no fault."""
    cells, half = rows[["experiment", "units", "total"]].to_numpy(), len(rows) // 2
    repeats = np.array_equal(cells[:half], cells[half:]) and (cells != cells[0]).any()
    if repeats and rows["experiment"][:half].duplicated().any():
        raise InputError(
            f"{table.place(half)}: the whole table starts again here, so every arm would count "
            "twice. Remove the copy."
        )


def without_subtotals(table: Table, rows: pd.DataFrame, whole: str) -> tuple[Table, pd.DataFrame]:
    """Leaves out the rows of an arm, or the arms of an experiment, that sum the others in it.

    A part with half of the units can match by chance, but not in nearly every `whole`.
    """
    part, noun = (rows["arm"], "arm") if whole == "experiment" else (rows.index.to_series(), "row")
    own, sums = (rows.groupby(by)[["units", "total"]].transform("sum") for by in (part, whole))
    has_three = part.groupby(rows[whole]).transform("nunique") > 2
    rounding = _ROUNDING * sums["total"].abs() if "sd" in rows else 0
    has_half = (2 * own["total"] - sums["total"]).abs() <= rounding
    is_sum = (has_three & has_half & (2 * own["units"] == sums["units"])).to_numpy()
    telling = has_three & (sums["total"] != 0)
    if part[telling & is_sum].nunique() >= max(2, 0.9 * rows[whole][telling].nunique()):
        return table.keep(~is_sum, SUMS), rows[~is_sum]
    if is_sum.any():
        table = table.noting(
            f"this {noun} is the sum of its {whole}'s others. It is kept: remove it if it is "
            "a total.",
            row=int(is_sum.argmax()),
        )
    return table, rows


def grand_total(rates: Floats, units: Floats) -> Array:
    """The experiment, if any, whose units and rates in both arms are those of the others pooled."""
    pooled = (rates * units).sum(axis=1, keepdims=True) / units.sum(axis=1, keepdims=True)
    has_half = 2 * units == units.sum(axis=1, keepdims=True)
    matches = has_half & (np.abs(rates - pooled) <= _ROUNDING * np.abs(pooled))
    return matches.all(axis=0) & (units.shape[1] > 2)
