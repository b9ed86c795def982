"""Reshapes a table of past experiments, in any of its layouts, to one row an arm."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll._errors import InputError, suggest
from testroll.data import _signs
from testroll.data._experiments import Experiments
from testroll.data._layouts import ArchiveFile
from testroll.data._signs import fill_blanks, possible_rows
from testroll.inputs._options import OptionError, spelled
from testroll.inputs._text import fold, quoted
from testroll.inputs.tables._table import Table


def read_archive(file: ArchiveFile) -> Experiments:
    names = [name for columns in file.arms_in_a_row() for name in columns.values()]
    table = file.read(file.experiment, file.arm, *names)
    if file.experiment:
        _check_ids_recur(table, file.experiment)
    for label in filter(None, (file.experiment, file.arm)):
        table = table.keep(table.labels(label)[0] >= 0, f"no {label} is given")
    table, sides = _measures(file, table)
    if file.experiment:
        table, arms = _row_per_arm(file, file.experiment, table, sides[0])
    else:
        table, arms = _row_per_experiment(file, table, sides)
    _require_rows(table)
    units, sds = (arms[key].to_numpy() if key in arms else None for key in ("units", "sd"))
    if sds is not None and not sds.any():
        raise InputError(f"{table.name}: every standard deviation is 0. Check the columns.")
    experiments = Experiments(
        means=arms["mean"].to_numpy(),
        units=units,
        arms=np.unique(arms["experiment"], return_counts=True)[1],
        has_control=bool(file.control_arm or not file.experiment),
        notes=table.notes,
        sds=sds,
    )
    return experiments.noting(f"{table.name}: {experiments.describe()}")


def _measures(file: ArchiveFile, table: Table) -> tuple[Table, list[pd.DataFrame]]:
    """The complete and possible rows, and a frame of measures for each arm that a row holds."""
    layout = file.arms_in_a_row()
    rates = [each["mean"] for each in layout if "mean" in each and "sd" not in each]
    numbers = dict(zip(rates, table.rates(rates), strict=True))
    for measure, name in (item for columns in layout for item in columns.items()):
        if name not in numbers:
            numbers[name] = table.numbers(name, whole=measure not in ("mean", "sd"))
        if measure not in ("units", "sd"):
            table, numbers[name] = fill_blanks(file, table, name, numbers[name])
    rows = pd.DataFrame(numbers)
    missing = rows.isna()
    complete = ~missing.any(axis=1).to_numpy()
    table = table.keep(complete, f"{' or '.join(rows.columns[missing.any()])} is missing")
    sides = [pd.DataFrame({k: rows[name][complete] for k, name in it.items()}) for it in layout]
    for side in sides:
        if "failures" in side:
            side["units"] = side["successes"] + side["failures"]
    if file.arm:  # a day without traffic is no fault
        used = sides[0].filter(["units", "successes"]).any(axis=1).to_numpy()
        table, sides = table.keep(used, "they have no units"), [sides[0][used]]
    for side, columns in zip(sides, layout, strict=True):
        _check_not_swapped(table, side, columns)
    faults = (fault for pair in zip(sides, layout, strict=True) for fault in _faults(*pair))
    not_rates = (
        f"For counts, use {spelled('control_successes', 'treatment_successes')}. For means, use "
        f"{spelled('control_sd', 'treatment_sd')}."
    )
    table, valid = possible_rows(file, table, faults, not_rates if rates else "")
    _require_rows(table)
    sides = [side[valid].reset_index(drop=True) for side in sides]
    for side in sides:
        if "successes" in side:
            side["mean"] = side["successes"] / side["units"]
    return table.warning(*_signs.not_rates(file, table.others(), sides)), sides


def _check_ids_recur(table: Table, experiment: str) -> None:
    if 1 < len(table) == len(table.labels(experiment)[1]):
        raise InputError(
            f"{table.name} has no experiment with two arms, since every row has a different "
            f"{quoted(experiment)}. For {spelled('experiment')}, choose the column that the rows "
            "of one campaign or test share."
        )


def _check_not_swapped(table: Table, side: pd.DataFrame, names: dict[str, str]) -> None:
    has_counts = {"successes", "units"} <= names.keys()
    if has_counts and len(side) > 1 and (side["successes"] > side["units"]).all():
        raise InputError(
            f"{table.name}: {quoted(names['successes'])} is above {quoted(names['units'])} in "
            "every row, but there cannot be more successes than units. Are the two columns swapped?"
        )


def _faults(side: pd.DataFrame, names: dict[str, str]) -> Iterator[tuple[Array, str]]:
    values = {measure: column.to_numpy() for measure, column in side.items()}
    for measure in ("successes", "failures", "sd"):
        if measure in names:
            yield values[measure] < 0, f"{names[measure]} is negative"
    if "units" in values:
        units = names.get("units") or f"{names['successes']} plus {names['failures']}"
        yield values["units"] <= 0, f"the arm has no units: {units} must be above 0"
    if "successes" in names:
        yield values["successes"] > values["units"], f"{names['successes']} is above {units}"
    elif "sd" not in names:
        outside = (values["mean"] < 0) | (values["mean"] > 1)
        yield outside, f"{names['mean']} is not a rate such as 0.04 or 4%"


def _row_per_experiment(
    file: ArchiveFile, table: Table, sides: list[pd.DataFrame]
) -> tuple[Table, pd.DataFrame]:
    if "units" in sides[0]:
        table = table.warning(*_signs.rows_of_one_experiment(file, table.others(), *sides))
        means, units = (np.array([side[key] for side in sides]) for key in ("mean", "units"))
        is_sum = grand_total(means, units)
        table, sides = table.keep(~is_sum, SUMS), [side[~is_sum] for side in sides]
    return table, pd.concat(sides).sort_index(kind="stable").reset_index(names="experiment")


def _row_per_arm(
    file: ArchiveFile, experiment: str, table: Table, rows: pd.DataFrame
) -> tuple[Table, pd.DataFrame]:
    table.check_ids(experiment)
    rows["experiment"] = table.labels(experiment)[0]
    rows["label"], labels = table.labels(file.arm) if file.arm else (rows.index, ())
    rows["arm"] = rows.groupby(["experiment", "label"], sort=False).ngroup()
    rows["total"] = rows["successes"] if "successes" in rows else rows["mean"] * rows["units"]
    check_not_doubled(table, rows)
    for whole in ("arm", "experiment"):
        table, rows = without_subtotals(table, rows, whole)
    table = table.warning(*_signs.rows_of_one_arm(file, table.others(), rows))

    rows["is_treatment"] = True
    if file.control_arm:
        rows["is_treatment"] = rows["label"] != _control(table, file.control_arm, labels)
        kept = ~rows.groupby("experiment")["is_treatment"].transform("all").to_numpy()
        reason = f"their experiment has no arm {quoted(file.control_arm)}"
        table, rows = table.keep(kept, reason), rows[kept]
    kept = rows.groupby("experiment")["arm"].transform("nunique").to_numpy() > 1
    table, rows = table.keep(kept, "their experiment has only one arm"), rows[kept]
    arms = _pooled(rows)
    if len(arms) < len(rows):
        table = table.noting(f"pooled {len(rows):,} rows into {len(arms):,} arms.")
    return table, arms.sort_values(["experiment", "is_treatment", "arm"])


def _control(table: Table, label: str, labels: tuple[str, ...]) -> int:
    folded = list(map(fold, labels))
    if fold(label) not in folded:
        message = f"{table.name} has no arm {quoted(label)}. {suggest(label, labels)}"
        raise OptionError(message, "control_arm")
    return folded.index(fold(label))


def _pooled(rows: pd.DataFrame) -> pd.DataFrame:
    """Each arm's units, mean and sd, as its single units would give them."""
    groups = rows.groupby("arm")
    sums = groups[["units", "total"]].sum()
    arms = groups.first().assign(units=sums["units"])
    several = groups.size() > 1
    arms["mean"] = arms["mean"].mask(several, sums["total"] / sums["units"])
    if "sd" in rows:
        between = rows["units"] * (rows["mean"] - rows["arm"].map(arms["mean"])) ** 2
        squares = ((rows["units"] - 1) * rows["sd"] ** 2 + between).groupby(rows["arm"]).sum()
        arms["sd"] = arms["sd"].mask(several, (squares / (arms["units"] - 1)) ** 0.5)
    return arms


def _require_rows(table: Table) -> None:
    if not len(table):
        message = (
            f"{table.name} has no experiment with two arms. Check the columns' names, and that "
            "every row has its values: fill merged cells down."
        )
        raise InputError(" ".join([message, *table.notes]))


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
