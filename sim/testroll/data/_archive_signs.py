"""Tell-tale signs that an archive has another shape than its keys say.

`others` holds the columns that nobody named, for the first rows only.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from testroll.data import _signs
from testroll.data._archive_file import ArchiveFile
from testroll.data._spelling import spelled
from testroll.inputs._text import quoted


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
    for name in _signs.headed(others, _signs.SPREAD):
        spread = _signs.rough_numbers(others[name])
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
    metrics = [n for n in _signs.headed(others, _signs.METRIC) if others[n].nunique() > 1]
    if metrics and recurs.mean() > 0.8:
        yield _keep_one(others[metrics[0]])
    elif (recurs & by_chance).mean() > 0.8:
        yield _signs.several_metrics(column)
    variance = control["sd"] ** 2 if "sd" in control else control["mean"] * (1 - control["mean"])
    # Running totals share most of their units, so their means move less than separate tests' do.
    steady = control["mean"].diff() ** 2 < variance / control["units"]
    if len(sizes) > 5 and (steady & (sizes.diff() > 0).all(axis=1)).iloc[1:].mean() > 0.7:
        yield _signs.running_totals(column)


def rows_of_one_arm(file: ArchiveFile, others: pd.DataFrame, rows: pd.DataFrame) -> Iterator[str]:
    """With a row per arm, days and segments pass for arms, and not all rows may be pooled."""
    if not file.arm:
        yield from _rows_are_not_arms(others, rows["experiment"].to_numpy()[: len(others)])
        return
    column = quoted(file.units or "")
    if _signs.only_grow(rows[["units", "total"]], rows["arm"]):
        yield _signs.running_totals(column)
    arm = rows["arm"].to_numpy()[: len(others)]
    varying = [n for n in _signs.headed(others, _signs.METRIC) if _varies(others[n], arm) > 0.5]
    same_units = rows.duplicated(["arm", "units"], keep=False) & (rows["units"] % 10 != 0)
    if varying:
        yield _keep_one(others[varying[0]])
    elif same_units.mean() > 0.7 and _varies(rows["units"], rows["experiment"].to_numpy()) > 0.5:
        yield _signs.several_metrics(column)


def _keep_one(metric: pd.Series) -> str:
    return (
        f"the rows differ in column {quoted(metric.name)}. If they are several metrics of the same "
        f"units, keep one, as in {spelled('where', value=(str(metric.name), metric.iloc[0]))}."
    )


def _rows_are_not_arms(others: pd.DataFrame, experiment: np.ndarray) -> Iterator[str]:
    taken = "within an experiment, yet each row was taken for an arm of its own."
    fix = "If the rows are days or segments, use"
    arms = [n for n in _signs.headed(others, _signs.ARM) if _varies(others[n], experiment) > 0.5]
    repeats = {name: _rows_a_label(others[name], experiment) for name in arms}
    if any((counts == 1).all() for counts in repeats.values()):
        return
    for name in arms:
        arm = spelled("arm", value=name)
        yield f"column {quoted(name)} repeats its labels {taken} {fix} {arm}."
        return
    dates = _signs.headed(others, _signs.DATE)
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
