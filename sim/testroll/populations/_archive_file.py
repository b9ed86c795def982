"""Reads a file of past experiments, and measures how much of its gaps is sampling noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.inputs._data_file import FileOptions
from testroll.inputs._options import Text

if TYPE_CHECKING:
    from testroll.inputs._table import Table

_ROW_PER_ARM = {"experiment", "units", "successes"}
_ROW_PER_EXPERIMENT = {"control", "treatment"}
_SIZES = {"control_units", "treatment_units"}
_MOST_ROWS_NAMED = 10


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
        return self


@dataclass(frozen=True)
class Experiments:
    """`rates` and `units` list each experiment's arms in turn; `arms` says how many it has."""

    rates: Floats
    units: Floats | None
    arms: Array
    shuffled: bool
    notes: tuple[str, ...]

    def by_experiment(self, values: Floats) -> Floats:
        """The mean over each experiment's arms."""
        return np.add.reduceat(values, np.cumsum(self.arms) - self.arms) / self.arms

    def mean_squared_gap(self) -> float:
        """Over experiments, then over pairs of distinct arms, as episodes draw them."""
        deviation = self.rates - np.repeat(self.by_experiment(self.rates), self.arms)
        return float(np.mean(2 * self.by_experiment(deviation**2) * self.arms / (self.arms - 1)))

    def noise_share(self) -> float:
        """The share of the mean squared gap that sampling explains."""
        assert self.units is not None
        variance = self.rates * (1 - self.rates) / np.maximum(self.units - 1, 1)
        noise, observed = 2 * float(self.by_experiment(variance).mean()), self.mean_squared_gap()
        return noise / observed if noise < observed else 1.0


def read_experiments(file: ArchiveFile) -> Experiments:
    if file.experiment and file.units and file.successes:
        return _row_per_arm(file, file.experiment, file.units, file.successes)
    rates = [column for column in (file.control, file.treatment) if column]
    sizes = [column for column in (file.control_units, file.treatment_units) if column]
    return _row_per_experiment(file, rates, sizes)


def _row_per_arm(file: ArchiveFile, experiment: str, units: str, successes: str) -> Experiments:
    table = file.read(experiment, units, successes)
    table = table.keep(table.labels(experiment)[0] >= 0, f"no {experiment} is given")
    table, (sizes, wins) = _complete_rows(table, {units: True, successes: True})
    _refuse(
        table,
        (sizes <= 0, f"the arm has no units: {units} must be above 0"),
        (wins < 0, f"{successes} is negative"),
        ((wins > sizes) & (sizes > 0), f"{successes} is above {units}"),
    )
    codes = table.labels(experiment)[0]
    paired = np.bincount(codes)[codes] > 1
    table = table.keep(paired, "their experiment has only one arm")
    _require_rows(table)
    order = np.flatnonzero(paired)[np.argsort(codes[paired], kind="stable")]
    arms = np.unique(codes[paired], return_counts=True)[1]
    return Experiments((wins / sizes)[order], sizes[order], arms, True, table.notes)


def _row_per_experiment(file: ArchiveFile, rates: list[str], sizes: list[str]) -> Experiments:
    whole = dict.fromkeys(rates, False) | dict.fromkeys(sizes, True)
    table, columns = _complete_rows(file.read(*whole), whole)
    values = dict(zip(whole, columns, strict=True))
    _refuse(
        table,
        *(
            ((values[name] < 0) | (values[name] > 1), f"{name} is not a rate such as 0.04 or 4%")
            for name in rates
        ),
        *((values[name] <= 0, f"the arm has no units: {name} must be above 0") for name in sizes),
    )
    _require_rows(table)
    units = np.column_stack([values[name] for name in sizes]).ravel() if sizes else None
    both = np.column_stack([values[name] for name in rates]).ravel()
    return Experiments(both, units, np.full(len(table), 2), False, table.notes)


def _complete_rows(table: Table, whole: dict[str, bool]) -> tuple[Table, Floats]:
    values = np.array([table.numbers(name, whole=counts) for name, counts in whole.items()])
    complete = ~np.isnan(values).any(axis=0)
    return table.keep(complete, f"{' or '.join(whole)} is missing"), values[:, complete]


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
        message = f"{table.name} has no experiment with two arms. Check the columns' names."
        raise InputError(" ".join([message, *table.notes]))
