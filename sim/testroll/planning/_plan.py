"""A plan: one prior and a few rules go in, and the exact engine or the simulator scores them."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from testroll._errors import blame
from testroll._format import significant
from testroll.data._fit import History
from testroll.designs._design import Design, Protocol
from testroll.designs._stops import Boundaries
from testroll.engine._cell import Cell
from testroll.engine._tally import LOSS, merge
from testroll.exact._expectation import expect, untested
from testroll.planning._design import design_of
from testroll.planning._question import Question, SavedPlan, level_of, prior_of, setting_of
from testroll.populations._population import Population
from testroll.populations._prior import Prior
from testroll.rules._bayesian import FeitBerman
from testroll.rules._optimal import Optimal
from testroll.rules._registry import RULES
from testroll.rules._sizes import Power

NEARLY = 0.99  # a size that keeps this share of the gain does nearly as well
_PRECISION = 0.007  # a simulated score's standard error, over the smaller of gain and regret
_ENOUGH_DRAWS = 1_500_000  # episodes times arms times looks, at which it stops short of that


@dataclass(frozen=True)
class Option:
    """One way to run the test. With several looks, the sizes and weeks are the most it takes."""

    rule: str
    test_size: int
    per_arm: int
    share: float
    looks: tuple[int, ...]  # units an arm; none for no test
    weeks: float | None
    gain: float | None = None  # over picking an arm by lot
    regret: float | None = None
    chance_best: float | None = None
    # As the rule `boundaries` writes them.
    lower: tuple[float | None, ...] = ()
    upper: tuple[float | None, ...] = ()
    between: tuple[float | None, ...] = ()
    untested: str | None = None
    test_size_mean: float | None = None
    cost: float | None = None
    net_gain: float | None = None  # after costs, over the better way not to test


def _score(
    population: Population, design: Design, ships_untested: bool, effort: float = 1
) -> tuple[dict[str, Any], float]:
    """The figures of an `Option`, and the regret's standard error, which is 0 where it is exact.

    They are from the exact engine or, where that has none, from the simulator with a fixed seed.
    The net gain is over a treatment for all if the team `ships_untested`, and else over control.
    """
    (exact,), blind = expect(population, [design]), untested(population).regrets
    regret, error, switch, size = exact.regret, exact.error, exact.switch, exact.test_size
    by_lot, standard_error = float(blind.mean()), 0.0
    if math.isnan(regret + error + switch + size):
        cell, blocks = Cell(population, (design,), "split", seed=0), []
        for block in count():
            blocks.append(cell.tally(block, cell.block_start(block + 1) - cell.block_start(block)))
            tally = merge(blocks)
            episodes, regret = tally.episodes, float(tally.means[LOSS, 0])
            standard_error = math.sqrt(tally.variances()[LOSS, 0] / episodes)
            aim = _PRECISION / math.sqrt(effort) * min(regret, by_lot - regret)
            draws = episodes * population.arms * len(design.looks)
            if (block > 2 and standard_error < aim) or draws > effort * _ENOUGH_DRAWS:
                break
        error, switch = tally.wrong[0] / episodes, tally.rolled_out[1:].sum() / episodes
        size = tally.tested[0] / episodes if len(design.looks) > 1 else design.test_size
    cost = population.costs.expected(size, switch)
    no_test = blind[1] + float(population.costs.switch) if ships_untested else blind[0]
    gains = np.array([by_lot, no_test - cost]) - regret
    gains[np.abs(gains) < 1e-9 * by_lot] = 0  # which is the exact engine's rounding
    figures = {"gain": gains[0], "net_gain": gains[1], "regret": regret, "chance_best": 1 - error}
    figures |= {"test_size_mean": size, "cost": cost}
    return {name: float(value) for name, value in figures.items()}, standard_error


class Planner:
    """The recommended option is scored at once. A page pays only for those others that it shows."""

    def __init__(self, question: Question, history: History | None = None) -> None:
        self.question, self.history = question, history
        self.setting = setting = setting_of(question, history)
        self.level = level_of(question, history)
        self.is_rate = "sd" not in self.level
        self.written_prior = prior_of(question, history)
        self.prior = prior = Prior.parse(self.written_prior) if self.written_prior else None
        self.source = history if history and history.has_signal else None  # of the prior
        # The standard deviation of two variants' difference, on average over the prior's parts.
        self.typical_gap = float(prior.effects @ prior.weights) if prior else 0.0
        shipping = setting.sign * setting.size * prior.average if prior else 0.0
        self.ships_untested = shipping > float(setting.costs.switch)  # as the best of no test
        self._population = Optimal(prior=prior).own_prior(setting) if prior else None
        self._errors: dict[Option, float] = {}

        # By name, with their options: the recommended rule, `sequential`, and the others.
        self.rules: dict[str, Any] = {"thirds": {}, "sequential": {}}
        if prior:
            self.rules = {**self._best_rule(prior), "sequential": {}, "thirds": {}}
            self.rules["power"] = self._power(prior)
        name, options = next(iter(self.rules.items()))
        self.design, self.notes = RULES[name].parse(options).design(setting, Protocol())
        self.recommended = self._scored(name, self.design)

    @property
    def has_control(self) -> bool:
        """Whether the first variant is the current one, rather than one of equals."""
        is_given = self.question.average_lift is not None or self.setting.costs.switch
        return bool(is_given or (self.source and self.source.has_control))

    @cached_property
    def two_looks(self) -> Option | None:
        if self.prior and self.question.looks == 2:
            return self.recommended
        return self._option("optimal", self._optimal(2)) if self.prior else None

    @cached_property
    def others(self) -> tuple[Option, ...]:
        others = [self._option(*rule) for rule in list(self.rules.items())[2:]]
        if self.question.today is not None:
            with blame("today"):
                design = design_of(self.question.today, self.setting, self._population)
            others.append(self._scored("today", design))
        return tuple(others)

    @cached_property
    def saved(self) -> SavedPlan:
        return SavedPlan.parse(self._terms | {"recommended": asdict(self.recommended)})

    def fields(self) -> dict[str, Any]:
        """Those of the plan's JSON."""
        basis = "history" if self.source else "belief" if self.prior else "none"
        staged = self._option("sequential", {})
        options = {"recommended": self.recommended, "staged": staged, "others": self.others}
        return {"basis": basis, **options, **self._terms, "two_looks": self.two_looks}

    def noise(self, *options: Option) -> float:
        """The standard error of a sum or difference of these options' gains."""
        return math.hypot(*(self._errors[option] for option in options))

    @property
    def power_size(self) -> int:
        """What the significance test asks for, which may be more than there is."""
        return Power.parse(self.rules["power"]).total(self.setting, Protocol())

    def gain_range(self, history: History, prior: Prior) -> tuple[float, float]:
        """The recommended test's net gain over the 80% ranges of what the history teaches.

        The doubts about the typical and the average lift add up as independent errors do.
        """

        def net_gain(written: dict[str, Any], average: float) -> float:
            varied = Prior.parse(without_average(written) | {"average_effect": average})
            population = Optimal(prior=varied).own_prior(self.setting)
            return _score(population, self.design, self.ships_untested, 0.15)[0]["net_gain"]

        ranges = [[net_gain(end, prior.average) for end in history.prior_range(**self.level)]]
        if history.has_control and self.question.average_lift is None:
            low, _, high = history.average_effect.times(prior.unit_sd)
            ranges.append([net_gain(self.written_prior or {}, end) for end in (low, high)])
        shifts = np.array(ranges) - (centre := self.recommended.net_gain or 0)
        down, up = shifts.min(axis=1).clip(max=0), shifts.max(axis=1).clip(min=0)
        return centre - math.hypot(*down), centre + math.hypot(*up)

    @cached_property
    def one_look_gain(self) -> Callable[[int], float]:
        assert self.prior
        return Optimal(prior=self.prior).one_look_gain(self.setting)

    @cached_property
    def nearly_as_good(self) -> tuple[int, int] | None:
        """The smallest and largest test sizes that keep `NEARLY` all of a single look's gain."""
        best, arms = self.recommended.per_arm, self.setting.arms
        if not self.prior or len(self.recommended.looks) != 1 or self.question.every:
            return None
        enough = NEARLY * self.one_look_gain(best)
        low = 1 + bisect_left(range(1, best), enough, key=self.one_look_gain)
        above = range(best + 1, self.setting.size // arms + 1)
        high = best + bisect_left(above, True, key=lambda n: self.one_look_gain(n) < enough)
        return low * arms, high * arms

    def curve(self) -> dict[int, float] | None:
        """The net regret of one look by test size, from 0 to well past those worth a thought."""
        if not self.prior:
            return None
        arms, option = self.setting.arms, self.recommended
        most, band = self.setting.size // arms, self.nearly_as_good or (0, 0)
        end = min(most, max(5 * option.per_arm, 3 * band[1] // arms // 2) or max(most // 3, 1))
        sizes = (np.linspace(0, 1, 120) ** 2 * end).round().astype(int).tolist()
        per_arm = sorted({option.per_arm, *sizes} - {0})
        no_test = (option.net_gain or 0) + (option.regret or 0) + (option.cost or 0)
        return {0: no_test} | {n * arms: no_test - self.one_look_gain(n) for n in per_arm}

    @property
    def _terms(self) -> dict[str, Any]:
        question, setting = self.question, self.setting
        return {
            "size": setting.size,
            "arms": setting.arms,
            "better": question.better,
            "value": float(question.value) if question.value else None,
            "prior": self.written_prior,
            "costs": {key: float(price) for key, price in setting.costs},
            "delay": setting.delay,
            "seen": setting.seen,
        }

    def _best_rule(self, prior: Prior) -> dict[str, Any]:
        if self.source or self.question.for_optimal:
            return {"optimal": self._optimal(self.question.looks)}
        unit = {"sd": prior.unit_sd} if prior.sd else {"rate": float(prior.mean)}
        options = {"prior_sd": self.typical_gap / math.sqrt(2), **unit}
        if not FeitBerman.parse(options).per_arm(self.setting):
            return {"fixed": {"test_size": self.setting.arms}}  # one unit tells the arms apart
        return {"feit_berman": options}

    def _optimal(self, looks: int | None) -> dict[str, Any]:
        return {"prior": self.prior, "looks": looks, "every": self.question.every or 0}

    def _power(self, prior: Prior) -> dict[str, float]:
        rate, effect, level = float(prior.mean), self.typical_gap, {"sd": prior.unit_sd}
        if self.is_rate:
            effect, level = self.setting.sign * min(effect, max(rate, 1 - rate)), {"baseline": rate}
            effect = effect if 0 <= rate + effect <= 1 else -effect
        return level | {"effect": significant(effect, 12)}

    def _option(self, name: str, options: dict[str, Any]) -> Option:
        design, _ = RULES[name].parse(options).design(self.setting, Protocol())
        return self._scored(name, design)

    def _scored(self, name: str, design: Design) -> Option:
        stated, per_week = design.as_boundaries(), self.question.per_week
        figures: dict[str, Any] = {key: tuple(stated[key]) for key in Boundaries._fields}
        figures["test_size_mean"] = design.test_size if len(design.looks) == 1 else None
        error = 0.0
        if self._population:
            scores, error = _score(self._population, design, self.ships_untested)
            figures |= scores
        option = Option(
            rule=name,
            test_size=design.test_size,
            per_arm=design.units[-1],
            share=design.test_size / self.setting.size,
            looks=tuple(stated["per_arm"]),
            weeks=design.test_size / per_week if per_week else None,
            untested=stated["untested"],
            **figures,
        )
        self._errors[option] = error
        return option


def without_average(prior: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in prior.items() if not key.startswith("average")}
