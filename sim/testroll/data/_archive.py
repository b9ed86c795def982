"""Reads a file of past experiments, and measures how much of its gaps is sampling noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.data import _archive_rows
from testroll.inputs._options import OptionError, Text
from testroll.inputs._text import fold
from testroll.inputs.tables._data_file import FileOptions

if TYPE_CHECKING:
    from testroll.inputs.tables._table import Table

_ROW_PER_ARM = {"experiment", "units", "successes"}
_ROW_PER_EXPERIMENT = {"control", "treatment"}
_SIZES = {"control_units", "treatment_units"}
_MOST_ROWS_NAMED = 10
_NOISY = 25  # times the median experiment's sampling variance


class ArchiveFile(FileOptions):
    experiment: Text | None = None
    units: Text | None = None
    successes: Text | None = None
    control: Text | None = None
    treatment: Text | None = None
    control_units: Text | None = None
    treatment_units: Text | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        keys = _ROW_PER_ARM | _ROW_PER_EXPERIMENT | _SIZES
        given = {key for key in keys if getattr(self, key) is not None}
        if given not in (_ROW_PER_ARM, _ROW_PER_EXPERIMENT, _ROW_PER_EXPERIMENT | _SIZES):
            raise InputError(
                "name the columns in one of two ways. With a row per arm: experiment, units and "
                "successes. With a row per experiment: control and treatment, and optionally both "
                "control_units and treatment_units."
            )
        named: dict[str, str] = {}
        for key in sorted(given):
            other = named.setdefault(fold(getattr(self, key)), key)
            if other != key and {other, key} != _SIZES:
                raise OptionError(f"{other} names the same column. Give each its own.", key)
        return self


@dataclass(frozen=True)
class Experiments:
    """`means` and `units` list each experiment's arms in turn; `arms` says how many it has."""

    means: Floats
    units: Floats | None
    arms: Array
    has_control: bool  # whether each experiment's first arm is known to be its control
    notes: tuple[str, ...]
    sds: Floats | None = None  # of one unit in each arm, where the means are not rates

    def by_experiment(self, values: Floats) -> Floats:
        """The mean over each experiment's arms."""
        return np.add.reduceat(values, np.cumsum(self.arms) - self.arms) / self.arms

    def mean_squared_gap(self) -> float:
        """Over experiments, then over pairs of distinct arms, as episodes draw them."""
        deviation = self.means - np.repeat(self.by_experiment(self.means), self.arms)
        return float(np.mean(2 * self.by_experiment(deviation**2) * self.arms / (self.arms - 1)))

    def noise_share(self) -> float:
        """The share of the mean squared gap that sampling explains."""
        noise, observed = 2 * float(self._noises().mean()), self.mean_squared_gap()
        return noise / observed if noise < observed else 1.0

    def noise_warnings(self) -> tuple[str, ...]:
        """Experiments weigh the same, so one with a handful of units can decide the share."""
        assert self.units is not None
        noises = self._noises()
        noisiest = noises > _NOISY * np.median(noises)
        count, part = np.count_nonzero(noisiest), noises[noisiest].sum() / (noises.sum() or 1)
        if part * self.noise_share() < 0.2 or count > len(noises) / 4:
            return ()
        fewest = np.minimum.reduceat(self.units, np.cumsum(self.arms) - self.arms)[noisiest].min()
        return (
            f"{part:.0%} of the sampling noise comes from {count:,} of the {len(noises):,} "
            f"experiments, with as few as {fewest:,.0f} units in an arm. That makes the noise "
            "share, and any shrinking or prior, unreliable. Leave such small experiments out.",
        )

    def _noises(self) -> Floats:
        assert self.units is not None
        return self.by_experiment(self.means * (1 - self.means) / np.maximum(self.units - 1, 1))


def read_experiments(file: ArchiveFile) -> Experiments:
    if file.experiment and file.units and file.successes:
        return _row_per_arm(file, file.experiment, file.units, file.successes)
    rates = [column for column in (file.control, file.treatment) if column]
    sizes = [column for column in (file.control_units, file.treatment_units) if column]
    return _row_per_experiment(file, rates, sizes)


def _row_per_arm(file: ArchiveFile, experiment: str, units: str, successes: str) -> Experiments:
    table = file.read(experiment, units, successes)
    table = table.keep(table.labels(experiment)[0] >= 0, f"no {experiment} is given")
    _archive_rows.check_ids(table, experiment)
    counts = [table.numbers(name, whole=True) for name in (units, successes)]
    table, (sizes, wins) = _complete_rows(table, counts, [units, successes])
    _refuse(
        table,
        (sizes <= 0, f"the arm has no units: {units} must be above 0"),
        (wins < 0, f"{successes} is negative"),
        ((wins > sizes) & (sizes > 0), f"{successes} is above {units}"),
    )
    _require_rows(table)
    codes, notes = table.labels(experiment)[0], []
    _archive_rows.check_not_doubled(table, codes, np.array([sizes, wins]))
    is_sum, is_sure = _archive_rows.subtotals(codes, np.array([sizes, wins]))
    if is_sure:
        table = table.keep(~is_sum, _archive_rows.SUMS)
        codes, sizes, wins = codes[~is_sum], sizes[~is_sum], wins[~is_sum]
    elif is_sum.any():
        notes.append(
            f"{table.place(int(is_sum.argmax()))}: this arm is the sum of its experiment's others. "
            "It is kept: remove it if it is a total."
        )
    paired = np.bincount(codes)[codes] > 1
    table = table.keep(paired, "their experiment has only one arm")
    _require_rows(table)
    order = np.flatnonzero(paired)[np.argsort(codes[paired], kind="stable")]
    arms = np.unique(codes[paired], return_counts=True)[1]
    return Experiments((wins / sizes)[order], sizes[order], arms, False, (*table.notes, *notes))


def _row_per_experiment(file: ArchiveFile, rates: list[str], sizes: list[str]) -> Experiments:
    names = [*rates, *sizes]
    table = file.read(*names)
    read = [*table.rates(rates), *(table.numbers(name, whole=True) for name in sizes)]
    table, columns = _complete_rows(table, read, names)
    values = dict(zip(names, columns, strict=True))
    _refuse(
        table,
        *(
            ((values[name] < 0) | (values[name] > 1), f"{name} is not a rate such as 0.04 or 4%")
            for name in rates
        ),
        *((values[name] <= 0, f"the arm has no units: {name} must be above 0") for name in sizes),
    )
    _require_rows(table)
    if sizes:
        is_sum = _archive_rows.grand_total(columns[:2], columns[2:])
        table, columns = table.keep(~is_sum, _archive_rows.SUMS), columns[:, ~is_sum]
    both, units = columns[:2].T.ravel(), columns[2:].T.ravel() if sizes else None
    return Experiments(both, units, np.full(len(table), 2), True, table.notes)


def _complete_rows(table: Table, columns: list[Floats], names: list[str]) -> tuple[Table, Floats]:
    values = np.array(columns)
    complete: Array = np.asarray(~np.isnan(values).any(axis=0))
    reason = f"{' or '.join(dict.fromkeys(names))} is missing"
    return table.keep(complete, reason), values[:, complete]


def _refuse(table: Table, *checks: tuple[Array, str]) -> None:
    lines = []
    for failed, reason in checks:
        rows = np.flatnonzero(failed)
        lines += [f"{table.place(int(row))}: {reason}." for row in rows[:_MOST_ROWS_NAMED]]
        if len(rows) > _MOST_ROWS_NAMED:
            lines.append(f"The same holds for {len(rows) - _MOST_ROWS_NAMED:,} more rows.")
    if lines:
        raise InputError("\n".join([*lines, "Correct or remove these rows, or check the columns."]))


def _require_rows(table: Table) -> None:
    if not len(table):
        message = (
            f"{table.name} has no experiment with two arms. Check the columns' names, and that "
            "every row has its values: fill merged cells down."
        )
        raise InputError(" ".join([message, *table.notes]))
