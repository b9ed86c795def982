"""A run's tables, cut into one set of cells for each population, with their names."""

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from testroll._arrays import Array, Floats
from testroll._format import digits_apart, listed, percent, plain
from testroll.runs._folder import Results
from testroll.runs._old_folders import Details, filled_in

YOUR_PLAN = "your plan"  # the label of the rule that a plan's stress test is about
SHARES = ("lift", "drift", "seen")  # the settings that are shown in percent
_OWN_STATE = {"control", "treatment", "effect", "lift"}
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
        self.your_plan = next((k for k in self.candidates if self.labels[k] == YOUR_PLAN), None)
        # By cell: the most that one episode's rollout is likely to put at stake.
        self.largest_losses = np.array(self.details["stakes"])
        self.streams = np.array(self.details["streams"])
        self.designs = np.array(self.details["designs"])
        # By cell: the cost of any test, of each unit tested, and of shipping a treatment.
        self.costs = np.array(self.details["costs"] or np.zeros((len(self.designs), 3)), float)
        self._results = results
        summary = summary.astype({"test_size": float, "control_test_size": float})
        self.columns = {name: summary[name].to_numpy().reshape(-1, len(rules)) for name in summary}

    @cached_property
    def pair_errors(self) -> Floats:
        """The standard errors of pairs.csv, as (cells, pairs)."""
        return self._results.pairs["difference_se"].to_numpy(float).reshape(len(self.designs), -1)


class Cells:
    """Some or all of one population's cells. Indexing by a column gives (cells, rules).

    `simulated`, `errors` and `exact` are what the rules are ranked by: the regret, or with costs
    the net regret, which a bandit lacks. With costs the standard `errors` are upper bounds.
    `population` and `featured`, its hardest cell, are as in details.json.
    """

    def __init__(
        self, grid: Grid, population: Details, featured: Details | None, numbers: Array
    ) -> None:
        self.grid, self.population, self.featured = grid, population, featured
        self.numbers = numbers
        self.name: str = population["name"]
        self.unit = "events" if population["counts_events"] else "outcome units"
        self.is_fixed: bool = population["fixed_state"]  # one state a cell, not a distribution
        # Whether control is an arm like any other, so that an arm's name says nothing.
        self.has_interchangeable_arms: bool = population["interchangeable_arms"]
        self.designs, self.costs = grid.designs[numbers], grid.costs[numbers]
        self.has_costs = bool(self.costs.any())
        self.measure = "net regret" if self.has_costs else "regret"
        self.simulated = self["net_regret_mean" if self.has_costs else "regret_mean"]
        self.exact = self["exact_net_regret" if self.has_costs else "exact_regret"]
        self._cost_errors = self._bound_on_costs() if self.has_costs else np.zeros(self.exact.shape)
        self.errors = self["regret_se"] + self._cost_errors

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, column: str) -> Array:
        return self.grid.columns[column][self.numbers]

    def _bound_on_costs(self) -> Floats:
        """A bound on the standard error of `cost_mean`, as sd(X + Y) <= sd(X) + sd(Y).

        A variable from 0 to M with mean m has a variance of at most m (M - m). The units tested
        run up to the test size, and shipping up to 1.
        """
        _, per_unit, switch = self.costs.T[..., None]
        tested, shipped = self["test_size_mean"], self["switch_rate"]
        sds = per_unit * np.sqrt((tested * (self["test_size"] - tested)).clip(min=0))
        sds += switch * np.sqrt(shipped * (1 - shipped))
        return sds / np.sqrt(np.maximum(self["episodes"] - 1, 1))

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

    def only(self, numbers: Array | list[int]) -> "Cells":
        return Cells(self.grid, self.population, self.featured, np.asarray(numbers))

    def split(self, columns: list[str]) -> dict[str, "Cells"]:
        """The cells at each combination of these columns' values, by its description."""
        groups: dict[tuple[Any, ...], list[int]] = {}
        settings = (self.setting(name).tolist() for name in columns)
        for place, *values in zip(range(len(self)), *settings, strict=True):
            groups.setdefault(tuple(values), []).append(place)
        return {
            self._settings(places[0], columns, 12): self.only(self.numbers[places])
            for places in groups.values()
        }

    def where(self) -> str:
        """What sets the first cell apart. A random state's means are only averages."""
        state = ["control", "treatment"] if self.is_fixed else []
        columns = dict.fromkeys(["size", *state, *self.population["swept"]])
        digits = digits_apart([self.setting(name)[0] for name in state], 5)
        text = self._settings(0, columns, digits)
        is_best = self.is_fixed and self.setting("arms")[0] > 2
        return text.replace("treatment", "best treatment", 1) if is_best else text

    def names(self) -> list[str]:
        """By their swept values, or by their numbers where those do not tell them apart.

        They head columns, so a number has a true minus sign, at which no line breaks.
        """
        names = [self._settings(place, self.varying, 5, "−") for place in range(len(self))]
        return names if len(set(names)) == len(names) else [f"cell {n}" for n in self.numbers]

    def _settings(self, place: int, columns: Iterable[str], digits: int, minus: str = "-") -> str:
        values = {name: self.grid.columns[name][self.numbers[place], 0] for name in columns}
        return ", ".join(f"{name} {_shown(name, values[name], digits, minus)}" for name in values)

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
        exact = self["exact_error" if column == "error_rate" else f"exact_{column}"]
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
        low, high = sorted((a, b))
        pair = low * (2 * len(self.grid.labels) - low - 3) // 2 + high - 1
        differ = self.designs[:, a] != self.designs[:, b]
        of_costs = differ * self._cost_errors[:, [a, b]].sum(axis=1)
        return self.grid.pair_errors[self.numbers, pair] + of_costs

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
        Cells(grid, each, featured, each["first_cell"] + np.arange(each["cells"]))
        for each, featured in zip_longest(grid.details["populations"], grid.details["featured"])
    ]


def spread_evenly(count: int, most: int) -> Array:
    """Up to `most` of so many places, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _shown(column: str, value: Any, digits: int, minus: str = "-") -> str:
    if isinstance(value, str):
        return value
    text = percent(value, digits) if column in SHARES else plain(float(value), digits)
    return text.replace("-", minus)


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
