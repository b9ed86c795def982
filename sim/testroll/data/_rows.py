"""What archives and logs do alike with blank and impossible rows."""

from collections.abc import Iterable

import numpy as np

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.data._spelling import spelled
from testroll.inputs._text import counted, quoted
from testroll.inputs.tables._data_file import FileOptions
from testroll.inputs.tables._table import Table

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
        skip = spelled("skip_invalid", value="true")
        fix = f"Check the columns, correct these rows, or leave them out with {skip}."
        raise InputError("\n".join([*lines, f"{advice} {fix}".strip()]))
    return kept, valid
