"""Reads a table of past experiments, in any of its layouts, as `Experiments`.

The order of the experiments and arms, and every value, are part of a run's identity.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from statistics import NormalDist

import numpy as np
import pandas as pd

from testroll._arrays import Array
from testroll._errors import InputError, OptionError, blame, quoted, spelled
from testroll._format import counted, plain
from testroll.data import _checks
from testroll.data._experiments import Experiments, unit_sd
from testroll.data._layouts import LABELS, ArchiveFile
from testroll.inputs._text import find_name, fold
from testroll.inputs.tables._table import DataTable

_SUMS = "totals, being the sum of the other rows"
_ROUNDING = 0.01  # relative, of a rate that an export shows with a few digits
_INTERVAL_WIDTH = 2 * NormalDist().inv_cdf(0.975)  # in standard errors
_WIDEST_RATIO = 1e9  # past this, squares lose all their digits
_SEPARATORS = ("|", " - ", " – ", ":", "(", "/", "_")  # between a test's id and its variant


def read_archive(file: ArchiveFile) -> Experiments:
    table = file.read()
    if file.has_row_per_arm:
        _check_ids_recur(file, table)
    for label in file.given(*LABELS).values():
        table.keep(table.labels(label)[0] >= 0, f"no {label} is given")
    if file.latest:
        _keep_latest(file, table, file.latest)
    if file.estimate:
        arms = _row_per_estimate(file, table)
    else:
        _read_measures(file, table)
        arms = (_row_per_arm if file.has_row_per_arm else _row_per_experiment)(file, table)
    units, sds = (arms[key].to_numpy() if key in arms else None for key in ("units", "sd"))
    if sds is not None and not sds.any():
        raise InputError(f"{table.name}: every standard deviation is 0. Check the columns.")
    past = Experiments(
        means=arms["mean"].to_numpy(),
        units=units,
        arms=np.unique(arms["experiment"], return_counts=True)[1],
        has_control=bool(file.control_arm or not file.has_row_per_arm),
        notes=tuple(table.notes),
        sds=sds,
        are_estimates=bool(file.estimate),
    )
    return past if file.estimate else past.noting(f"{table.name}: {past.describe()}")


def _experiment_codes(file: ArchiveFile, table: DataTable) -> Array:
    """Each row's experiment, numbered in order of appearance."""
    assert file.experiment
    table.check_ids(file.experiment)
    codes, ids = table.labels(file.experiment)
    if not file.experiment_before:
        return codes
    if not any(file.experiment_before in each for each in ids):
        message = f"no {quoted(file.experiment)} in {table.name} holds this text."
        raise OptionError(f"{message} Check it, or remove it.", "experiment_before")
    return _parts_before(file.experiment_before, ids)[codes]


def _parts_before(separator: str, ids: tuple[str, ...]) -> Array:
    return pd.factorize(np.array([fold(each.partition(separator)[0]) for each in ids], object))[0]


def _check_ids_recur(file: ArchiveFile, table: DataTable) -> None:
    column = file.experiment or ""
    ids = table.labels(column)[1]
    if 1 < len(table) == len(ids) and not file.experiment_before:
        fix = f"For {spelled('experiment')}, choose the column that the rows of one test share."
        for separator in _SEPARATORS:
            if np.median(np.bincount(_parts_before(separator, ids))) > 1:
                before = spelled("experiment_before", value=separator)
                fix += f" If the test is only the first part of {quoted(ids[0])}, add {before}."
                break
        raise InputError(
            f"{table.name} has no experiment with two arms, since every row has a different "
            f"{quoted(column)}. {fix}"
        )


def _keep_latest(file: ArchiveFile, table: DataTable, column: str) -> None:
    """All the rows at the last time stay, such as an arm's segments."""
    groups = [_experiment_codes(file, table), *([table.labels(file.arm)[0]] if file.arm else [])]
    readings = [pd.Series(times) for times in table.times(column)]
    is_last, *others = (times == times.groupby(groups).transform("max") for times in readings)
    if not all(map(is_last.equals, others)):
        raise InputError(
            f"{table.name}: the dates in column {quoted(column)} may start with the day or with "
            "the month, and that decides which is last. Write them like 2031-03-05."
        )
    rows = pd.DataFrame({"group": is_last.groupby(groups).ngroup(), "time": readings[0]})
    table.warn(*_checks.not_the_latest(file, table, rows.assign(is_last=is_last)))
    table.keep(is_last.to_numpy(), f"their {column} is not the latest")


def _row_per_estimate(file: ArchiveFile, table: DataTable) -> pd.DataFrame:
    """Each effect as two equal arms around the file's level, sized to give its standard error."""
    _keep_complete(table, table.rates([*file.layout()[0].values()]))
    (rows,), (mean, sd) = _measures(file, table), file.level()
    table.rows, scale = rows, abs(mean) if file.relative else 1
    faults = [(rows["se"] <= 0, f"{file.se or file.ci_high} is not above {file.ci_low or 0}")]
    if not file.se:
        is_inside = rows["estimate"].between(rows["ci_low"], rows["ci_high"])
        faults.append((~is_inside, f"{file.estimate} is outside its interval"))
    in_sds = rows[["estimate", "se"]].abs() * scale / unit_sd(mean, sd)
    is_extreme = (in_sds["se"] < 1 / _WIDEST_RATIO) | (in_sds.max(axis=1) > _WIDEST_RATIO)
    faults.append((is_extreme, "it is out of all proportion to one unit's standard deviation"))
    _checks.keep_possible(file, table, faults)
    table.warn(*_checks.estimates_misread(file, table.others(file.experiment), table.rows))
    effects, errors = scale * table.rows[["estimate", "se"]].to_numpy().T
    table.note(
        f"read {counted(len(effects), 'estimate')}. In the outcome's units they run from "
        f"{plain(effects.min())} to {plain(effects.max())}, with a typical standard error of "
        f"{plain(np.median(errors**2) ** 0.5)}."
    )
    units = 2 * (unit_sd(mean, sd) / errors) ** 2
    arm = pd.DataFrame({"units": units, "sd": sd} if sd else {"units": units})
    return _in_turn(arm.assign(mean=mean + half * effects) for half in (-0.5, 0.5))


def _in_turn(arms: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """A row for each arm, from a frame of the controls and one of the treatments."""
    return pd.concat(arms).sort_index(kind="stable").reset_index(names="experiment")


def _read_measures(file: ArchiveFile, table: DataTable) -> None:
    """Leaves the complete and possible rows, with their numbers by header in `table.rows`."""
    layout = file.layout()
    rates = [columns["mean"] for columns in layout if columns.keys() <= {"mean", "units"}]
    for_rates = f"For a row per test with two rates, use {spelled('control', 'treatment')}."
    for_amounts = (
        f"For amounts such as money, use {file.spell('mean')} for the average of one unit, with "
        f"{file.spell('sd')} for its standard deviation."
    )
    numbers = table.rates(rates)
    for measure, name in (item for columns in layout for item in columns.items()):
        if measure == "successes":
            numbers[name] = _checks.read_successes(table, name, for_rates, for_amounts)
        elif name not in numbers:
            numbers[name] = table.numbers(name, whole=measure in ("units", "failures"))
        if measure in ("successes", "failures", "mean"):
            numbers[name] = _checks.fill_blanks(file, table, name, numbers[name])
    _keep_complete(table, numbers)
    if file.arm and file.has_row_per_arm:  # a day without traffic is no fault
        traffic = table.rows[list(file.given("units", "successes").values())]
        table.keep(traffic.any(axis=1), "they have no units")
    arms, advice = list(_measures(file, table)), ""
    if rates:
        counts, sd, variance = map(file.spell, ("successes", "sd", "variance"))
        advice = f"For counts, use {counts}. For means, add {sd}, or {variance}."
    elif "successes" in arms[0] and any((arm["mean"] > 1).mean() > 0.25 for arm in arms):
        advice = f"Are the two columns swapped? {for_amounts}"
    _checks.keep_possible(file, table, chain(*map(_faults, arms, layout)), advice)
    arms = list(_measures(file, table))
    table.warn(*_checks.other_spread(file), *_checks.not_rates(file, table.others(), arms))
    if column := layout[0].get("successes"):
        successes, units = arms[0]["successes"], arms[0]["units"]
        table.warn(*_checks.maybe_money(column, successes, units, for_amounts))


def _keep_complete(table: DataTable, numbers: dict[str, Array]) -> None:
    table.rows = pd.DataFrame(numbers)
    missing = table.rows.isna()
    reason = f"{' or '.join(missing.columns[missing.any()])} is missing"
    table.keep(~missing.any(axis=1), reason)


def _measures(file: ArchiveFile, table: DataTable) -> Iterator[pd.DataFrame]:
    """A frame for each arm in a row, or for its estimate, with the measures that follow too."""
    for columns in file.layout():
        arm = pd.DataFrame({measure: table.rows[name] for measure, name in columns.items()})
        if "failures" in arm:
            arm["units"] = arm["successes"] + arm["failures"]
        if "successes" in arm:
            arm["mean"] = arm["successes"] / arm["units"]
        if "units" in arm:
            arm["total"] = arm.get("successes", arm["mean"] * arm["units"])
        if "variance" in arm:
            arm["sd"] = arm["variance"] ** 0.5
        if "ci_low" in arm:
            arm["se"] = (arm["ci_high"] - arm["ci_low"]) / _INTERVAL_WIDTH
        yield arm


def _faults(arm: pd.DataFrame, names: dict[str, str]) -> Iterator[tuple[pd.Series, str]]:
    for measure in ("successes", "failures", "sd", "variance"):
        if measure in names:
            yield arm[measure] < 0, f"{names[measure]} is negative"
    if "units" in arm:
        units = names.get("units") or f"{names['successes']} plus {names['failures']}"
        yield arm["units"] <= 0, f"the arm has no units: {units} must be above 0"
    if "successes" in names:
        yield arm["successes"] > arm["units"], f"{names['successes']} is above {units}"
    elif "sd" not in arm:
        yield ~arm["mean"].between(0, 1), f"{names['mean']} is not a rate such as 0.04 or 4%"


def _row_per_experiment(file: ArchiveFile, table: DataTable) -> pd.DataFrame:
    arms = list(_measures(file, table))
    if "units" in arms[0]:
        table.warn(*_checks.rows_of_one_experiment(file, table.others(), *arms))
        in_control, in_treatment = (_is_half(arm, arm.sum(), _ROUNDING) for arm in arms)
        table.keep(~(in_control & in_treatment & (len(table) > 2)), _SUMS)
    return _in_turn(_measures(file, table))


def _row_per_arm(file: ArchiveFile, table: DataTable) -> pd.DataFrame:
    (rows,) = _measures(file, table)
    rows["experiment"] = _experiment_codes(file, table)
    codes, labels = table.labels(file.arm) if file.arm else (rows.index.to_numpy(), ())
    rows["arm"] = rows.groupby(["experiment", codes], sort=False).ngroup()
    rows["is_treatment"] = True
    if file.control_arm:
        with blame("control_arm"):
            control = find_name(file.control_arm, labels, f"{table.name} has no arm")
        rows["is_treatment"] = codes != control
    table.rows = rows
    _check_not_doubled(table)
    _drop_subtotals(table, "arm")
    _drop_subtotals(table, "experiment")
    table.warn(*_checks.rows_of_one_arm(file, table.others(), table.rows))
    table.warn(*_checks.remainder_as_an_arm(table.others(file.arm), table.rows))

    if file.control_arm:
        lacks_control = table.rows.groupby("experiment")["is_treatment"].transform("all")
        table.keep(~lacks_control, f"their experiment has no arm {quoted(file.control_arm)}")
    arm_counts = table.rows.groupby("experiment")["arm"].transform("nunique")
    table.keep(arm_counts > 1, "their experiment has only one arm")
    arms = _pooled(table.rows)
    if len(arms) < len(table):
        table.note(f"pooled {len(table):,} rows into {len(arms):,} arms.")
    return arms.sort_values(["experiment", "is_treatment", "arm"])


def _check_not_doubled(table: DataTable) -> None:
    """A few equal arms are no fault."""
    cells, half = table.rows[["experiment", "units", "total"]].to_numpy(), len(table) // 2
    repeats = np.array_equal(cells[:half], cells[half:]) and (cells != cells[0]).any()
    if repeats and table.rows["experiment"][:half].duplicated().any():
        raise InputError(
            f"{table.place(half)}: the whole table starts again here, so every arm would count "
            "twice. Remove the copy."
        )


def _drop_subtotals(table: DataTable, whole: str) -> None:
    """Leaves out the rows of an arm, or the arms of an experiment, that sum the others in it.

    A part with half of the units can match by chance, but not in nearly every `whole`.
    """
    rows = table.rows
    part, noun = (rows["arm"], "arm") if whole == "experiment" else (rows.index.to_series(), "row")
    own, sums = (rows.groupby(by)[["units", "total"]].transform("sum") for by in (part, whole))
    has_three = part.groupby(rows[whole]).transform("nunique") > 2
    is_sum = has_three & _is_half(own, sums, _ROUNDING if "sd" in rows else 0)
    telling = has_three & (sums["total"] != 0)
    if part[telling & is_sum].nunique() >= max(2, 0.9 * rows[whole][telling].nunique()):
        table.keep(~is_sum, _SUMS)
    elif is_sum.any():
        note = f"this {noun} is the sum of its {whole}'s others. It is kept"
        table.note(f"{note}: remove it if it is a total.", row=int(is_sum.argmax()))


def _is_half(part: pd.DataFrame, whole: pd.DataFrame | pd.Series, rounding: float) -> pd.Series:
    """What sums all the other parts of a whole has half of its units, and half of its total."""
    has_half = abs(2 * part["total"] - whole["total"]) <= rounding * abs(whole["total"])
    return has_half & (2 * part["units"] == whole["units"])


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
