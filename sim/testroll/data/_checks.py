"""Doubts about what a table was taken for: blank and impossible rows, and signs of another shape.

A sign is a guess, so it changes no number. Each function for signs yields the text of warnings.
`table.others()` holds only the first rows, so what is compared with it is cut to its length.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll._errors import InputError, quoted, spelled
from testroll._format import counted, listed, percent
from testroll.data._layouts import (
    LABELS,
    ArchiveFile,
    FileOptions,
    LogColumns,
    headed,
    spelled_guesses,
)
from testroll.inputs.tables._column import MISSING, CellError, read_cell
from testroll.inputs.tables._table import DataTable

_MOST_ROWS_NAMED = 10
_MOST_OUTCOMES = 20  # in a frequency table
_SPREADS = {"se": "standard errors of means", "variance": "variances", "sd": "standard deviations"}
_RUNNING = (
    "from row to row, as running totals do, and then the same units count many times. If so, keep "
    "only the last"
)
_TAKEN_FOR_UNITS = "yet each row was taken for one unit."


def fill_blanks(options: FileOptions, table: DataTable, column: str, values: Floats) -> Floats:
    """Zeros for the blanks of an outcome if the options say so, or a warning if they may be."""
    blank = np.isnan(values)
    cells = f"column {quoted(column)} has {counted(blank.sum(), 'blank')}"
    if blank.any() and options.blank is not None:
        table.note(f"{cells}, read as 0.")
        return np.where(blank, 0.0, values)
    if blank.sum() > (zeros := (values == 0).sum()):
        table.warn(
            f"{cells} and {counted(zeros, 'zero')}. If a blank means that nothing happened, use "
            f"{spelled('blank', value='0')}, or the means are too high."
        )
    return values


def keep_possible(
    options: FileOptions,
    table: DataTable,
    faults: Iterable[tuple[pd.Series, str]],
    advice: str = "",
) -> None:
    """Each fault is a mask and its reason. Such rows are refused, unless they may be skipped."""
    valid, lines = np.ones(len(table), bool), []
    for failed, reason in list(faults):
        rows = np.flatnonzero(failed & valid)
        if options.skip_invalid:
            table.keep(~failed.to_numpy()[valid], reason)
        else:
            lines += [f"{table.place(int(row))}: {reason}." for row in rows[:_MOST_ROWS_NAMED]]
            if len(rows) > _MOST_ROWS_NAMED:
                lines.append(f"The same holds for {len(rows) - _MOST_ROWS_NAMED:,} more rows.")
        valid[rows] = False
    if lines:
        skip = spelled("skip_invalid", value=True)
        fix = f"Check the columns, correct these rows, or leave them out with {skip}."
        raise InputError("\n".join([*lines, f"{advice} {fix}".strip()]))


def read_successes(table: DataTable, column: str, for_rates: str, for_amounts: str) -> Floats:
    """Whole sums of money can pass for counts, and their noise would be far too small."""
    cells = table.number_column(column)
    if cells.currencies or headed([column], "money"):
        raise InputError(
            f"{table.name}: column {quoted(column)} holds money, not a count of units that "
            f"succeeded. {for_amounts} If it is such a count, give it another header."
        )
    try:
        return table.numbers(column, whole=True)
    except CellError as error:
        advice = "" if cells.unreadable else f" {for_rates} {for_amounts}"
        raise InputError(f"{error}{advice}") from None


def maybe_money(column: str, successes: pd.Series, units: pd.Series, fix: str) -> Iterator[str]:
    if headed([column], "maybe money") and successes.sum() > 0.1 * units.sum() > 0:
        yield (
            f"column {quoted(column)} was read as the number of units that succeeded, at a rate of "
            f"{percent(successes.sum() / units.sum())}. {fix}"
        )


def other_spread(file: ArchiveFile) -> Iterator[str]:
    """A variance, a standard deviation and a standard error are told apart only by the header."""
    for columns in file.layout():
        for measure in columns.keys() & _SPREADS.keys():
            kinds = [kind for kind in _SPREADS if headed([columns[measure]], kind)]
            if kinds and measure not in kinds:
                fix = f"name it with {file.spell(kinds[0])}"
                if kinds[0] == "se":
                    fix = f"multiply it by the root of the units, for {file.spell('sd')}"
                yield (
                    f"column {quoted(columns[measure])} was read as {_SPREADS[measure]} of one "
                    f"unit, but is headed as {_SPREADS[kinds[0]]}. If so, {fix}."
                )
                return


def not_rates(file: ArchiveFile, others: pd.DataFrame, arms: list[pd.DataFrame]) -> Iterator[str]:
    """Counts of rare events, and small means, pass for rates."""
    if not file.control or "sd" in arms[0]:
        return
    column, rates = quoted(file.control), np.array([arm["mean"] for arm in arms])
    if np.isin(rates, (0, 1)).all():
        yield (
            f"column {column} holds only 0 and 1, which were read as rates of 0% and 100%. If they "
            f"are counts, use {file.spell('successes')}."
        )
    variances = (rates * (1 - rates))[:, : len(others)]
    spreads = {name: kind for kind in ("sd", "variance") for name in headed(others, kind)}
    for name, kind in spreads.items():
        spread = _rough_numbers(others[name])
        # A yes-or-no outcome has a variance or sd too, but its rate fixes it.
        explained = np.isclose([spread, spread**2], variances[:, None], rtol=0.1).any(axis=(0, 1))
        if (~explained & (spread > 0)).sum() > 0.1 * len(others):
            yield (
                f"column {column} was read as rates, but column {quoted(name)} suggests that it "
                f"holds means. If so, use {file.spell(kind)}."
            )
            return


def rows_of_one_experiment(
    file: ArchiveFile, others: pd.DataFrame, control: pd.DataFrame, treatment: pd.DataFrame
) -> Iterator[str]:
    """With a row per experiment, several metrics or checkpoints of one pass for experiments."""
    column = file.control_units or file.control_failures or ""
    sizes = pd.concat([control["units"], treatment["units"]], axis=1, keys=["first", "second"])
    # Planned sizes are equal or round, and may well recur. Sizes left to chance do not.
    by_chance = (sizes["first"] != sizes["second"]) & (sizes % 10 != 0).any(axis=1)
    recurs = sizes.duplicated(keep=False)
    metrics = [name for name in headed(others, "metric") if others[name].nunique() > 1]
    if (metrics and recurs.mean() > 0.8) or (recurs & by_chance).mean() > 0.8:
        yield _several_metrics(column, others[metrics])
    # Running totals share most of their units, so their gaps move less than separate tests' do.
    variance = control["sd"] ** 2 if "sd" in control else control["mean"] * (1 - control["mean"])
    steady = (treatment["mean"] - control["mean"]).diff() ** 2 < 2 * variance / control["units"]
    in_a_row = max((steady & (way > 0).all(axis=1)).sum() for way in (sizes.diff(), -sizes.diff()))
    if not file.latest and (
        (len(sizes) > 5 and in_a_row > 0.7 * (len(sizes) - 1))
        or _grows_by_experiment(control["units"], others)
    ):
        yield _running_totals(file, column, "grows", others)


def rows_of_one_arm(file: ArchiveFile, others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """With a row per arm, days and segments pass for arms, and not all rows may be pooled."""
    if not file.arm:
        yield from _rows_are_not_arms(others, rows["experiment"].to_numpy()[: len(others)])
        return
    if _only_grow(rows[["units", "total"]], rows["arm"]):
        yield _running_totals(file, file.units or "", "grows", others)
    arm = rows["arm"].to_numpy()[: len(others)]
    metrics = [name for name in headed(others, "metric") if _varies(others[name], arm)]
    same_units = rows.duplicated(["arm", "units"], keep=False) & (rows["units"] % 10 != 0)
    if metrics or (same_units.mean() > 0.7 and _varies(rows["units"], rows["experiment"])):
        yield _several_metrics(file.units or "", others[metrics])


def not_the_latest(file: ArchiveFile, table: DataTable, rows: pd.DataFrame) -> Iterator[str]:
    """`rows` has each row's `group` and `time`, and whether it `is_last` in its group."""
    column = quoted(file.latest or "")

    def share_less_at_last(values: pd.Series) -> float:
        at_last = values.where(rows["is_last"]).groupby(rows["group"]).max()
        return float((at_last < values.groupby(rows["group"]).max()).mean())

    if not file.arm and share_less_at_last(rows.groupby(["group", "time"]).transform("size")):
        yield (
            f"an experiment has fewer rows at its last {column} than before. To keep the variants "
            f"that ended early, name their column with {spelled('arm')}."
        )
    sizes = file.units or file.control_units
    if sizes and share_less_at_last(pd.Series(_rough_numbers(table.others(sizes)[sizes]))) > 0.1:
        yield (
            f"column {quoted(sizes)} is often not largest at the last {column}. If the rows are "
            f"not running totals, or that is not their order, do not use {spelled('latest')}."
        )


def remainder_as_an_arm(labels: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """The winner's send to everyone else has another time and audience, so it is no arm.

    It shows as one arm many times the size of the others, which are alike, test after test.
    """
    units = rows.groupby("arm")["units"].transform("sum")
    is_large = units == units.groupby(rows["experiment"]).transform("max")
    rest = units.mask(is_large).groupby(rows["experiment"])
    is_large &= (units >= 3 * rest.transform("max")) & rows["is_treatment"]
    is_large &= rest.transform("max") < 1.5 * rest.transform("min")
    is_large &= rows.groupby("experiment")["arm"].transform("nunique") > 2
    count, tests = rows["experiment"][is_large].nunique(), rows["experiment"].nunique()
    if count < max(2, tests / 4):
        return
    large = is_large.to_numpy()[: len(labels)]
    marks = (
        (name, label)
        for name, column in labels.items()
        for label in column[large].mode()[:1]
        if ((column == label) != large).sum() < large.sum() / 2
    )
    yield (
        f"in {count:,} of {tests:,} experiments, one arm is many times the size of the others. If "
        "it is the winner's send to the remainder, it was no part of the test: leave it out with "
        f"{spelled('exclude', value=next(marks, ('COLUMN', 'VALUE')))}."
    )


def estimates_misread(file: ArchiveFile, others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """`rows` has each `estimate` and its `se`, as the file gives them."""
    column, typical = quoted(file.estimate or ""), rows["estimate"].abs().median()
    if file.relative and typical > 0.5:
        yield (
            f"column {column} was read as lifts, of typically {percent(typical)}. If it holds "
            f"percentages, write the sign. If it holds differences, remove {spelled('relative')}."
        )
    elif not file.relative and (
        headed([file.estimate or ""], "lift") or (file.rate and typical > file.rate / 2)
    ):
        yield (
            f"column {column} was read as differences in the outcome's own units. If it holds "
            f"lifts, as shares of control's mean, use {spelled('relative', value=True)}."
        )
    if metrics := [name for name in headed(others, "metric") if others[name].nunique() > 1]:
        yield _several_metrics("", others[metrics])
    if not file.latest and _grows_by_experiment(1 / rows["se"], others):
        yield _running_totals(file, file.estimate or "", "gets more precise", others)


def rows_are_not_units(log: LogColumns, table: DataTable) -> Iterator[str]:
    """A log's rows may be copies, running totals, repeated visits or summaries."""
    rows, others = table.rows, table.others()
    if log.units and _only_grow(rows[["count", "value"]], rows["arm"]):
        yield f"column {quoted(log.units)} grows {_RUNNING} date with {spelled('where')}."
    # Without an id or a date, different units may well have equal rows. So may a unit's events.
    are_summed = log.id and log.per_unit != "any" and not rows["value"].isin((0, 1)).all()
    if are_summed or (log.units and headed(others, "day")):
        adds = rows["count" if log.units else "value"][: len(others)] != 0
        copies = table.first_rows().duplicated() & adds
        if copies.any():
            yield (
                f"every column repeats an earlier row in {counted(copies.sum(), 'row')}, of the "
                f"first {len(others):,}, and each adds to {quoted(log.value)}. For copies, use "
                f"{spelled('drop_duplicates', value=True)}."
            )
    if log.units or log.count or log.id or others.empty:
        return
    rows = rows.iloc[: len(others)]
    # A column of few labels, such as a customer who is new or returning, holds no ids.
    ids = [name for name in headed(others, "id") if others[name].nunique() ** 2 > len(others)]
    signs = [*_repeated_ids(ids, others, rows)] if ids else [*_totals(others, rows)]
    yield from (signs if ids or signs else [*_frequencies(log, others, rows)])[:1]


def _running_totals(file: ArchiveFile, column: str, change: str, others: pd.DataFrame) -> str:
    keys = [key for key in LABELS if not file.given(key)]
    added = spelled_guesses(keys, list(others), optional=["arm"])
    return f"column {quoted(column)} {change} {_RUNNING} with {listed(added)}."


def _several_metrics(sizes: str, metrics: pd.DataFrame) -> str:
    """`metrics` has the columns, if any, that seem to name them."""
    if metrics.empty:
        sign, where = f"column {quoted(sizes)} repeats its values", spelled("where")
    else:
        sign = f"the rows differ in column {quoted(metrics.columns[0])}"
        where = spelled("where", value=(metrics.columns[0], metrics.iloc[0, 0]))
    return f"{sign}. If the rows are several metrics of the same units, keep one with {where}."


def _rows_are_not_arms(others: pd.DataFrame, experiment: Array) -> Iterator[str]:
    def rows_a_label(name: str) -> pd.Series:
        return others[name].groupby([experiment, others[name]]).size()

    arms = [name for name in headed(others, "arm") if _varies(others[name], experiment)]
    if any((rows_a_label(name) == 1).all() for name in arms):
        return
    days = headed(others, "day")
    rest = sorted(others, key=lambda name: (name in days, others[name].nunique()))
    for name in (name for name in arms + rest if _varies(others[name], experiment)):
        if name in arms + days or (rows_a_label(name).groupby(level=0).min() > 1).mean() > 0.8:
            fix = f"{spelled('arm')} for the column that names the arms"
            yield (
                f"column {quoted(name)} {'changes' if name in days else 'repeats its labels'} "
                "within an experiment, yet each row was taken for an arm of its own. If the rows "
                f"are days or segments, use {spelled('arm', value=name) if arms else fix}."
            )
            return


def _repeated_ids(ids: list[str], others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    for name in ids:
        repeats = others[name].duplicated() & ~others[name].str.lower().isin(MISSING)
        if repeats.any():
            are_copies = pd.concat([others, rows], axis=1).duplicated()[repeats].all()
            fix = f"To count each of them once, add {spelled('id', value=name)}."
            if are_copies and not rows["value"].isin((0, 1)).all():
                fix = f"To leave out the copies, add {spelled('drop_duplicates', value=True)}."
            yield (
                f"column {quoted(name)} repeats ids, such as "
                f"{quoted(others[name][repeats].iloc[0])}, {_TAKEN_FOR_UNITS} {fix}"
            )


def _totals(others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """An unnamed column counts the units in each row."""
    values = rows["value"].to_numpy()
    days, counting = headed(others, "day"), headed(others, "count")
    by_value = _once_an_arm(rows, rows["value"])
    # With one row an arm for each day or each value, the header may be in any language.
    is_summary = by_value or any(_once_an_arm(rows, others[name]) for name in days)
    for name in [*counting, *(others.columns.difference(days, sort=False) if is_summary else ())]:
        sizes = _rough_numbers(others[name])
        known = ~np.isnan(sizes)
        if known.mean() < 0.5 or (sizes[known] % 1).any() or not _are_many(sizes[known]):
            continue
        seems = f"column {quoted(name)} seems to count the units in each row, {_TAKEN_FOR_UNITS}"
        as_count = spelled("count", value=name)
        if values.max() > 1 and not (values % 1).any() and (values <= sizes)[known].mean() > 0.9:
            also = f" (or {as_count}, if they all had that value)" if by_value else ""
            yield f"{seems} If so, add {spelled('units', value=name)}{also}."
        elif name in counting or np.isin(values, (0, 1)).all():
            yield f"{seems} If so, add {as_count}."


def _frequencies(log: LogColumns, others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """The values count the units, and an unnamed column holds their outcome."""
    if (rows["value"] % 1).any() or not _are_many(rows["value"].to_numpy()):
        return
    for name in others.columns.difference(headed(others, "day"), sort=False):
        labels = others[name].unique()
        shared = len(labels) < len(rows) or rows["arm"].nunique() == 1
        if shared and 1 < len(labels) <= _MOST_OUTCOMES and _once_an_arm(rows, others[name]):
            keys = f"{spelled('count', value=log.value)} and {spelled('value', value=name)}"
            if not all(map(read_cell, labels)):
                keys += f", and {spelled('success')} with its label for 1"
            yield (
                f"column {quoted(log.value)} seems to count the units with each {quoted(name)}, "
                f"{_TAKEN_FOR_UNITS} If so, use {keys}."
            )


def _only_grow(counts: pd.DataFrame, groups: pd.Series) -> bool:
    """Whether in each group, read up or down, the first column rises and the last never falls."""
    steps = counts.groupby(groups).diff()[groups.groupby(groups).transform("size") > 2].dropna()
    return len(steps) >= 4 and any(
        ((way.iloc[:, 0] > 0) & (way.iloc[:, -1] >= 0)).mean() > 0.9 for way in (steps, -steps)
    )


def _grows_by_experiment(sizes: pd.Series, others: pd.DataFrame) -> bool:
    """Metrics and variants repeat a checkpoint's size, so each size counts once."""
    for name in headed(others, "experiment"):
        rows = pd.DataFrame({"id": others[name], "size": sizes[: len(others)]}).drop_duplicates()
        if _only_grow(rows[["size"]], rows["id"]):
            return True
    return False


def _varies(column: pd.Series, groups: Array | pd.Series) -> bool:
    """Whether the column has more than one value in most of the groups."""
    return bool((column.groupby(groups).nunique() > 1).mean() > 0.5)


def _are_many(sizes: Floats) -> bool:
    """A summary has few rows of many units. A long log may count each user's dozen visits."""
    return bool(len(sizes) and sizes.mean() >= max(10, len(sizes) ** 0.5))


def _once_an_arm(rows: pd.DataFrame, column: pd.Series) -> bool:
    return not rows.assign(value=column).duplicated(["arm", "value"]).any()


def _rough_numbers(column: pd.Series) -> Floats:
    """A reading that never refuses: a mark before three last digits groups thousands."""
    plain = column.str.replace(r"(?<!^0)[,.\s'](?=[0-9]{3}(?![0-9]))", "", regex=True)
    return pd.to_numeric(plain.str.replace(",", "."), errors="coerce").to_numpy(float)
