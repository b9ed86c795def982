"""A plan: one prior and a few rules go in, and the exact engine or the simulator scores them."""

import math
from bisect import bisect_left
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from testroll._arrays import Floats
from testroll._errors import blame
from testroll.data._fit import History
from testroll.designs._design import Design, Protocol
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
from testroll.rules._rule import Setting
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


def score(population: Population, design: Design, effort: float = 1) -> dict[str, float]:
    """The figures of an `Option`, and the regret's `standard_error`, which is 0 where it is exact.

    They are from the exact engine or, where that has none, from the simulator with a fixed seed.
    """
    (exact,) = expect(population, [design])
    regret, error, switch, size = exact.regret, exact.error, exact.switch, exact.test_size
    by_lot, standard_error = float(untested(population).regrets.mean()), 0.0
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
    gains = np.array([by_lot, _no_test(population).min() - cost]) - regret
    gains[np.abs(gains) < 1e-9 * by_lot] = 0  # which is the exact engine's rounding
    figures = {"gain": gains[0], "net_gain": gains[1], "regret": regret, "chance_best": 1 - error}
    figures |= {"test_size_mean": size, "cost": cost, "standard_error": standard_error}
    return {name: float(value) for name, value in figures.items()}


class Planner:
    """Figures are computed when first asked for, so that a page pays only for those it shows."""

    def __init__(self, question: Question, history: History | None = None) -> None:
        self.question, self.history = question, history
        self.setting: Setting = setting_of(question, history)
        self.level = level_of(question, history)
        self.written_prior = prior_of(question, history)
        self.prior = Prior.parse(self.written_prior) if self.written_prior else None
        self.source = history if history and history.has_signal else None  # of the prior
        self.basis = "history" if self.source else "belief" if self.prior else "none"
        self.is_rate = "sd" not in self.level
        self._options: dict[str, Option] = {}  # by rule, so that none is scored twice
        self._errors: dict[Option, float] = {}

    @property
    def has_control(self) -> bool:
        """Whether the first variant is the current one, rather than one of equals."""
        is_given = self.question.average_lift is not None or self.setting.costs.switch
        return bool(is_given or (self.source and self.source.has_control))

    @cached_property
    def rules(self) -> dict[str, Any]:
        """As a scenario writes them, by name: the recommended one, `sequential`, and the others."""
        rules: list[dict[str, Any]] = [{"thirds": {}}, {"sequential": {}}]
        if self.prior:
            rules = [self._recommended_rule, {"sequential": {}}, {"thirds": {}}, self._power]
        today = {} if self.question.today is None else {"today": self.question.today}
        return {name: rule for rule in rules for name in rule} | today

    @cached_property
    def recommended(self) -> Option:
        return self._option(*next(iter(self.rules.items())))

    @cached_property
    def two_looks(self) -> Option | None:
        return self._option("optimal", self._optimal(2)) if self.prior else None

    @cached_property
    def staged(self) -> Option:
        return self._option("sequential", self.rules["sequential"])

    @cached_property
    def others(self) -> tuple[Option, ...]:
        return tuple(self._option(name, rule) for name, rule in list(self.rules.items())[2:])

    @cached_property
    def saved(self) -> SavedPlan:
        return SavedPlan.parse(self._terms | {"recommended": asdict(self.recommended)})

    def fields(self) -> dict[str, Any]:
        """Those of the plan's JSON."""
        options = {"recommended": self.recommended, "staged": self.staged, "others": self.others}
        return {"basis": self.basis, **options, **self._terms, "two_looks": self.two_looks}

    @property
    def design(self) -> Design:
        """The recommended one."""
        return self._design(*next(iter(self.rules.items())))

    @property
    def ships_untested(self) -> bool:
        """Whether, with no test, a treatment does better than control."""
        control, treatment = _no_test(self._population)
        return bool(treatment < control * (1 - 1e-9))

    def noise(self, *options: Option) -> float:
        """The standard error of a sum or difference of these options' gains."""
        return math.hypot(*(self._errors[option] for option in options))

    @cached_property
    def power_size(self) -> int:
        """What the significance test asks for, which may be more than there is."""
        return Power.parse(self._power["power"]).total(self.setting, Protocol())

    @cached_property
    def gain_range(self) -> tuple[float, float]:
        """The recommended test's net gain over the 80% ranges of what the history teaches.

        The doubts about the typical and the average lift add up as independent errors do.
        """
        history, prior = self.history, self.written_prior or {}
        assert history
        centre = self.recommended.net_gain or 0
        average = {"average_effect": self._known_prior.average}
        ranges = [[without_average(end) | average for end in history.prior_range(**self.level)]]
        if history.has_control and self.question.average_lift is None:
            low, _, high = history.average_effect.times(self._known_prior.unit_sd)
            ranges.append([without_average(prior) | {"average_effect": end} for end in (low, high)])

        def net_gain(varied: dict[str, Any]) -> float:
            population = Optimal(prior=Prior.parse(varied)).own_prior(self.setting)
            found = score(population, self.design, effort=0.15)
            return _no_test(population)[int(self.ships_untested)] - found["regret"] - found["cost"]

        shifts = np.array([[net_gain(end) - centre for end in ends] for ends in ranges])
        down, up = shifts.min(axis=1).clip(max=0), shifts.max(axis=1).clip(min=0)
        return centre - math.hypot(*down), centre + math.hypot(*up)

    def one_look_gains(self, per_arm: list[int]) -> Floats:
        """The net gain of the best test with one look, at each of these sizes."""
        values = Optimal(prior=self._known_prior).one_look_values(self.setting, per_arm)
        control, treatment = _no_test(self._population)
        return values - max(control - treatment, 0)

    @cached_property
    def nearly_as_good(self) -> tuple[int, int] | None:
        """The smallest and largest test sizes that keep `NEARLY` all of a single look's gain."""
        best, arms = self.recommended.per_arm, self.setting.arms
        if not self.prior or len(self.recommended.looks) != 1 or self.question.every:
            return None
        enough = NEARLY * self.one_look_gains([best])[0]

        def is_enough(per_arm: int) -> bool:
            return bool(self.one_look_gains([per_arm])[0] >= enough)

        low = 1 + bisect_left(range(1, best), True, key=is_enough)
        above = range(best + 1, self.setting.size // arms + 1)
        high = best + bisect_left(above, True, key=lambda per_arm: not is_enough(per_arm))
        return low * arms, high * arms

    def curve(self) -> dict[int, float] | None:
        """The net regret of one look by test size, from 0 to well past those worth a thought."""
        if not self.prior:
            return None
        arms, best = self.setting.arms, self.recommended.per_arm
        most, band = self.setting.size // arms, self.nearly_as_good or (0, 0)
        end = min(most, max(5 * best, 3 * band[1] // arms // 2) or max(most // 3, 1))
        sizes = (np.linspace(0, 1, 120) ** 2 * end).round().astype(int).tolist()
        per_arm = sorted({best, *sizes} - {0})
        no_test = float(_no_test(self._population).min())
        regrets = (no_test - self.one_look_gains(per_arm)).tolist()
        return {0: no_test} | {n * arms: each for n, each in zip(per_arm, regrets, strict=True)}

    @property
    def typical_gap(self) -> float:
        """The standard deviation of two variants' difference, on average over the prior's parts."""
        return float(self._known_prior.effects @ self._known_prior.weights)

    @property
    def _known_prior(self) -> Prior:
        assert self.prior
        return self.prior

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

    @property
    def _recommended_rule(self) -> dict[str, Any]:
        question, prior = self.question, self._known_prior
        if self.source or question.for_optimal:
            return self._optimal(question.looks)
        unit = {"sd": prior.unit_sd} if prior.sd else {"rate": float(prior.mean)}
        options = {"prior_sd": self.typical_gap / math.sqrt(2), **unit}
        if not FeitBerman.parse(options).per_arm(self.setting):
            return {"fixed": {"test_size": self.setting.arms}}  # one unit tells the arms apart
        return {"feit_berman": options}

    def _optimal(self, looks: int | None) -> dict[str, Any]:
        given = {"prior": self.written_prior, "looks": looks, "every": self.question.every}
        return {"optimal": {key: value for key, value in given.items() if value}}

    @property
    def _power(self) -> dict[str, Any]:
        rate, effect = float(self._known_prior.mean), self.typical_gap
        level = {"sd": self._known_prior.unit_sd}
        if self.is_rate:
            effect, level = self.setting.sign * min(effect, max(rate, 1 - rate)), {"baseline": rate}
            effect = effect if 0 <= rate + effect <= 1 else -effect
        return {"power": level | {"effect": float(f"{effect:.12g}")}}

    @cached_property
    def _population(self) -> Population:
        return Optimal(prior=self._known_prior).own_prior(self.setting)

    def _design(self, name: str, rule: Any) -> Design:
        if name == "today":
            with blame("today"):
                return design_of(rule, self.setting, self._population if self.prior else None)
        return RULES[name].parse(rule[name]).design(self.setting, Protocol()).design

    def _option(self, name: str, rule: Any) -> Option:
        if known := self._options.get(repr((name, rule))):
            return known
        design, per_week = self._design(name, rule), self.question.per_week
        stated = design.as_boundaries()
        figures: dict[str, Any] = {key: tuple(stated[key]) for key in ("lower", "upper", "between")}
        if self.prior:
            figures |= score(self._population, design)
        elif len(design.looks) == 1:
            figures["test_size_mean"] = design.test_size
        standard_error = figures.pop("standard_error", 0.0)
        option = self._options[repr((name, rule))] = Option(
            rule=name,
            test_size=design.test_size,
            per_arm=design.units[-1],
            share=design.test_size / self.setting.size,
            looks=tuple(stated["per_arm"]),
            weeks=design.test_size / per_week if per_week else None,
            untested=stated["untested"],
            **figures,
        )
        self._errors[option] = standard_error
        return option


def _no_test(population: Population) -> Floats:
    """The regret of giving everyone control, or else a treatment, with the cost of switching."""
    return untested(population).regrets[:2] + np.array([0, float(population.costs.switch)])


def without_average(prior: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in prior.items() if not key.startswith("average")}
