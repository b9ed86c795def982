"""A run's tables, cut into one set of cells for each population."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from testroll._arrays import Array, Floats
from testroll._format import digits_apart, plain
from testroll.runs._results import Results

SIMULATED = ["regret_mean", "regret_sd", "welfare_mean", "welfare_sd"]
_OWN_STATE = {"control", "treatment", "effect", "lift"}


class Grid:
    """The summary's columns as arrays with a row for each cell and a column for each rule."""

    def __init__(self, results: Results) -> None:
        rules = results.details["rules"]
        self.labels: list[str] = [rule["label"] for rule in rules]
        self.benchmarks = [index for index, rule in enumerate(rules) if rule["benchmark"]]
        self.candidates = [index for index, rule in enumerate(rules) if not rule["benchmark"]]
        # By cell: the most that one episode's rollout is likely to put at stake.
        self.stakes = np.array(results.details["stakes"])
        self._results = results
        summary = results.summary.astype({"test_size": float})
        self.columns = {name: summary[name].to_numpy().reshape(-1, len(rules)) for name in summary}

    def title(self, rule: int) -> str:
        return self.labels[rule] + (" (benchmark)" if rule in self.benchmarks else "")

    def paired_errors(self, a: int, b: int) -> Floats:
        """The standard error of the difference between two rules' regrets, in every cell."""
        low, high = sorted((a, b))
        return self._pair_errors[:, low * (2 * len(self.labels) - low - 3) // 2 + high - 1]

    @cached_property
    def _pair_errors(self) -> Floats:
        errors = self._results.pairs["difference_se"].to_numpy(float)
        return errors.reshape(self._results.manifest["cells"], -1)


@dataclass(frozen=True)
class Cells:
    """Some or all of one population's cells."""

    grid: Grid
    population: dict[str, Any]  # as in details.json
    numbers: Array

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, column: str) -> Array:
        return self.grid.columns[column][self.numbers]

    @property
    def name(self) -> str:
        return self.population["name"]

    @property
    def unit(self) -> str:
        counts = self.population["outcome"] in ("bernoulli", "poisson")
        return "events" if counts and "outcome" not in self.varying else "outcome units"

    @property
    def description(self) -> str:
        """The recorded one is the first cell's, and a sweep can make it untrue of the others."""
        harmless = {"size"} | (_OWN_STATE if self.population["fixed_state"] else set())
        prefix = "In the first cell: " if set(self.varying) - harmless else ""
        return f"{prefix}{self.population['description']}."

    @cached_property
    def varying(self) -> list[str]:
        return [name for name in self.population["swept"] if len(self.levels(name)) > 1]

    def setting(self, column: str) -> Array:
        """Each cell's value, for a column that is the same for every rule."""
        return self.grid.columns[column][self.numbers, 0]

    def is_numeric(self, column: str) -> bool:
        return self.grid.columns[column].dtype.kind in "iuf"

    def levels(self, column: str) -> list[Any]:
        values = list(dict.fromkeys(self.setting(column).tolist()))
        return sorted(values) if self.is_numeric(column) else values

    def extent(self, column: str) -> str:
        levels = self.levels(column)
        if not self.is_numeric(column):
            return listed(levels)
        return f"{len(levels):,} values from {plain(levels[0], 5)} to {plain(levels[-1], 5)}"

    def only(self, numbers: Array | list[int]) -> Self:
        return replace(self, numbers=np.asarray(numbers))

    def split(self, columns: list[str]) -> dict[str, Self]:
        """The cells at each combination of these columns' values, by its description."""
        groups: dict[tuple[Any, ...], list[int]] = {}
        settings = (self.setting(name).tolist() for name in columns)
        for number, *values in zip(self.numbers.tolist(), *settings, strict=True):
            groups.setdefault(tuple(values), []).append(number)
        return {_named(columns, key, 12): self.only(numbers) for key, numbers in groups.items()}

    def where(self, place: int) -> str:
        """What sets the cell at this place apart. A random state's means are only averages."""
        state = ["control", "treatment"] if self.population["fixed_state"] else []
        columns = list(dict.fromkeys(["size", *state, *self.population["swept"]]))
        number = self.numbers[place]
        value = {name: self.grid.columns[name][number, 0] for name in columns}
        digits = digits_apart([value[name] for name in state], 5)
        return _named(columns, tuple(value.values()), digits)

    def mean(self, column: str = "regret_mean") -> Floats:
        return self[column].mean(axis=0)

    def mean_error(self) -> Floats:
        return self.averaged_error(self["regret_se"])

    def averaged_error(self, errors: Floats) -> Floats:
        return error_of_mean(errors, self._copies)

    @cached_property
    def _copies(self) -> Array:
        return copies(np.hstack([self[column] for column in SIMULATED]))

    def worst(self) -> tuple[Floats, Floats]:
        """Each rule's highest simulated regret, and the standard error in that cell."""
        regrets = self["regret_mean"]
        at = regrets.argmax(axis=0), np.arange(regrets.shape[1])
        return regrets[at], self["regret_se"][at]

    def paired_errors(self, a: int, b: int) -> Floats:
        return self.grid.paired_errors(a, b)[self.numbers]

    def has_no_regret(self) -> bool:
        """Between equal arms realized regret is luck alone, so it cannot tell."""
        signs = self["treatment"] - self["control"], self["loss_tail_mean"], self["exact_regret"]
        return not np.nan_to_num(signs).any()


def populations(results: Results) -> list[Cells]:
    grid = Grid(results)
    return [
        Cells(grid, each, each["first_cell"] + np.arange(each["cells"]))
        for each in results.details["populations"]
    ]


def copies(results: Floats) -> Array:
    """For each cell's row of results, how many cells have it.

    Cells are independent, except that those with the same content play the same episodes.
    """
    _, group, counts = np.unique(results, axis=0, return_inverse=True, return_counts=True)
    return counts[group.ravel()]


def error_of_mean(errors: Floats, repeats: Array) -> Floats:
    """The standard error of a mean over cells, from their own and their `copies`."""
    return np.sqrt((repeats * errors.T**2).sum(axis=-1)) / len(repeats)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: list[str], most: int = 4) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _named(columns: list[str], values: tuple[Any, ...], digits: int) -> str:
    texts = (each if isinstance(each, str) else plain(float(each), digits) for each in values)
    return ", ".join(f"{name} {text}" for name, text in zip(columns, texts, strict=True))
