"""A run's tables, cut into one set of cells for each population, with their names."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from testroll._arrays import Array, Floats
from testroll._format import digits_apart, listed, percent, plain
from testroll.runs._folder import Results
from testroll.runs._old_folders import filled_in

SHARES = ("lift", "drift", "seen")  # the settings that are shown in percent
_OWN_STATE = {"control", "treatment", "effect", "lift"}
_EXACT = {"regret_mean": "exact_regret", "error_rate": "exact_error"}
_SHORT_ENOUGH = 24
_OPTIONS = re.compile(r"(?<=\w)\(([^()]*=[^()]*)\)")
# A comma inside brackets, or inside braces up to two deep, does not end an option.
_OPTION = re.compile(r"(?! )(?:\[[^]]*]|\{(?:\{[^}]*}|[^{}])*}|[^,])+")


class Grid:
    """The summary's columns as arrays with a row for each cell and a column for each rule."""

    def __init__(self, results: Results) -> None:
        summary, self.details = filled_in(results.summary, results.details)
        rules = self.details["rules"]
        self.labels: list[str] = [rule["label"] for rule in rules]
        self.short_labels = shortened(self.labels)
        self.benchmarks = [index for index, rule in enumerate(rules) if rule["benchmark"]]
        self.candidates = [index for index, rule in enumerate(rules) if not rule["benchmark"]]
        # By cell: the most that one episode's rollout is likely to put at stake.
        self.largest_losses = np.array(self.details["stakes"])
        self.streams = np.array(self.details["streams"])
        self.designs = np.array(self.details["designs"])
        # By cell: the cost of any test, of each unit tested, and of shipping a treatment.
        self.costs = np.array(self.details["costs"] or np.zeros((len(self.designs), 3)), float)
        self._results = results
        summary = summary.astype({"test_size": float, "control_test_size": float})
        self.columns = {name: summary[name].to_numpy().reshape(-1, len(rules)) for name in summary}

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
    """Some or all of one population's cells. Indexing by a column gives (cells, rules).

    `simulated`, `errors` and `exact` are what the rules are ranked by: the regret, or with costs
    the net regret, which a bandit lacks.
    """

    grid: Grid
    population: dict[str, Any]  # as in details.json
    numbers: Array
    featured: dict[str, Any] | None  # the population's hardest cell, as in details.json

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, column: str) -> Array:
        return self.grid.columns[column][self.numbers]

    @property
    def name(self) -> str:
        return self.population["name"]

    @property
    def unit(self) -> str:
        return "events" if self.population["counts_events"] else "outcome units"

    @cached_property
    def has_costs(self) -> bool:
        return bool(self.grid.costs[self.numbers].any())

    @property
    def measure(self) -> str:
        return "net regret" if self.has_costs else "regret"

    @property
    def simulated(self) -> Floats:
        return self["net_regret_mean" if self.has_costs else "regret_mean"]

    @property
    def exact(self) -> Floats:
        return self["exact_net_regret" if self.has_costs else "exact_regret"]

    @property
    def errors(self) -> Floats:
        """The standard errors of `simulated`. With costs they are upper bounds."""
        return self["regret_se"] + self._cost_errors

    @cached_property
    def _cost_errors(self) -> Floats:
        """A bound on the standard error of `cost_mean`, as sd(X + Y) <= sd(X) + sd(Y).

        A variable from 0 to M with mean m has a variance of at most m (M - m). The units tested
        run up to the test size, and shipping up to 1.
        """
        if not self.has_costs:
            return np.zeros(self["regret_se"].shape)
        _, per_unit, switch = self.grid.costs[self.numbers].T[..., None]
        tested, shipped = self["test_size_mean"], self["switch_rate"]
        sds = per_unit * np.sqrt((tested * (self["test_size"] - tested)).clip(min=0))
        sds += switch * np.sqrt(shipped * (1 - shipped))
        return sds / np.sqrt(np.maximum(self["episodes"] - 1, 1))

    @property
    def is_fixed(self) -> bool:
        """Whether each cell has one state, and not a distribution of them."""
        return self.population["fixed_state"]

    @property
    def has_interchangeable_arms(self) -> bool:
        """Whether control is an arm like any other, so that an arm's name says nothing."""
        return self.population["interchangeable_arms"]

    @property
    def description(self) -> str:
        """The recorded one is the first cell's, and a sweep can make it untrue of the others."""
        harmless = {"size"} | (_OWN_STATE if self.is_fixed else set())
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
            return listed(levels, most=4)
        low, high = (_shown(column, level, 5) for level in (levels[0], levels[-1]))
        return f"{len(levels):,} values from {low} to {high}"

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
        state = ["control", "treatment"] if self.is_fixed else []
        columns = list(dict.fromkeys(["size", *state, *self.population["swept"]]))
        number = self.numbers[place]
        value = {name: self.grid.columns[name][number, 0] for name in columns}
        digits = digits_apart([value[name] for name in state], 5)
        if self.is_fixed and self.grid.columns["arms"][number, 0] > 2:
            columns[columns.index("treatment")] = "best treatment"
        return _named(columns, tuple(value.values()), digits)

    def names(self) -> list[str]:
        """By their swept values, or by their numbers where those do not tell them apart."""
        values = zip(*(self.setting(name).tolist() for name in self.varying), strict=True)
        names = [_named(self.varying, each, 5) for each in values] or [""] * len(self)
        names = [re.sub(r" -(?=[0-9])", " −", name) for name in names]  # where no line breaks
        return names if len(set(names)) == len(names) else [f"cell {n}" for n in self.numbers]

    def named(self, *rules: int) -> str:
        """For a sentence, in which a label of several words needs quotes."""
        labels = [self.grid.short_labels[rule] for rule in rules]
        quoted = [f'"{each}"' if " " in each.partition("(")[0] else each for each in labels]
        return listed(quoted, most=4)

    def marked(self, labels: list[str] | None = None) -> list[str]:
        """The rules' short labels, or these, with the benchmarks named as such."""
        return [
            f"{label} (benchmark)" if rule in self.grid.benchmarks else label
            for rule, label in enumerate(labels or self.grid.short_labels)
        ]

    def best_known(self, column: str) -> Floats:
        """A column's exact values where there are any, and its simulated ones elsewhere."""
        exact = self[_EXACT.get(column, f"exact_{column}")]
        return np.where(np.isnan(exact), self[column], exact)

    def is_staged(self) -> Array:
        """By rule, whether its test ever ends early."""
        saved = self["test_size"] * (1 - 1e-9) - self.best_known("test_size_mean")
        return saved.max(axis=0) > 0

    def mean(self) -> Floats:
        return self.simulated.mean(axis=0)

    def mean_error(self) -> Floats:
        return self.averaged_error(self.errors)

    def averaged_error(self, errors: Floats) -> Floats:
        """The standard error of a mean over the cells, from each cell's own.

        Cells are independent, except that those which differ at most in their costs or names meet
        the same draws. k of those add at most k times their summed variances.
        """
        streams = self.grid.streams[self.numbers]
        _, places, counts = np.unique(streams, return_inverse=True, return_counts=True)
        return np.sqrt((counts[places] * errors.T**2).sum(axis=-1)) / len(self)

    def worst(self) -> tuple[Floats, Floats]:
        """Each rule's highest simulated regret, and the standard error in that cell."""
        at = self.simulated.argmax(axis=0), np.arange(len(self.grid.labels))
        return self.simulated[at], self.errors[at]

    def paired_errors(self, a: int, b: int) -> Floats:
        """By cell, of the difference in `simulated`. Rules with one design have the same costs."""
        differ = self.grid.designs[self.numbers, a] != self.grid.designs[self.numbers, b]
        of_costs = differ * self._cost_errors[:, [a, b]].sum(axis=1)
        return self.grid.paired_errors(a, b)[self.numbers] + of_costs

    def has_no_regret(self) -> bool:
        """Between equal arms realized regret is luck alone, so it cannot tell."""
        signs = [self[name] for name in ("random_regret", "loss_tail_mean", "exact_regret")]
        return not np.nan_to_num([self["treatment"] - self["control"], *signs]).any()

    def sign_changes(self) -> Array:
        """The places after which a treatment overtakes control, or falls back, between cells."""
        signs = np.sign(self.setting("treatment") - self.setting("control")) * self.is_fixed
        # Among more arms, the one that ties with control need not be the one that overtakes it.
        has_other_gaps = (self.setting("arms") > 2) & (self.setting("random_regret") > 0)
        is_turn = (signs == 0) & ~has_other_gaps
        return np.flatnonzero((signs[:-1] != signs[1:]) & ~is_turn[:-1] & ~is_turn[1:])

    def regrets(self) -> Floats:
        """The best known. Where no episode had a design loss, simulated regret is luck alone."""
        luck = np.where(self["loss_tail_mean"] == 0, self["regret_mean"], 0)
        return np.where(np.isnan(self.exact), self.simulated - luck, self.exact)


def populations(results: Results) -> list[Cells]:
    grid = Grid(results)
    return [
        Cells(grid, each, each["first_cell"] + np.arange(each["cells"]), featured)
        for each, featured in zip_longest(grid.details["populations"], grid.details["featured"])
    ]


def _named(columns: list[str], values: tuple[Any, ...], digits: int) -> str:
    pairs = zip(columns, values, strict=True)
    return ", ".join(f"{column} {_shown(column, value, digits)}" for column, value in pairs)


def _shown(column: str, value: Any, digits: int) -> str:
    if isinstance(value, str):
        return value
    return percent(value, digits) if column in SHARES else plain(float(value), digits)


def shortened(labels: list[str]) -> list[str]:
    """A long label keeps only as many options as tell it from others of its form."""
    forms = {label: _OPTIONS.sub("()", label) for label in labels}
    alike = {label: [each for each in labels if forms[each] == forms[label]] for label in labels}
    for most in (1, 2, None):
        short = [_distinctive(each, alike[each], most) for each in labels]
        if len(set(short)) == len(labels):
            return short
    return labels


def _distinctive(label: str, alike: list[str], most: int | None) -> str:
    if len(label) <= _SHORT_ENOUGH:
        return label
    lists = zip(*map(_OPTIONS.findall, alike), strict=False)

    def shorten(found: re.Match[str]) -> str:
        options = _OPTION.findall(found[1])
        shared = set(options).intersection(*map(_OPTION.findall, next(lists)))
        kept = [each for each in options if each not in shared][:most]
        return f"({', '.join(kept if kept == options else [*kept, '…'])})"

    return _OPTIONS.sub(shorten, label)
