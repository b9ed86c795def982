"""One test with a single look, one in stages and two to compare with, all under one prior."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from testroll.designs._design import Design, Protocol
from testroll.exact._expectation import expect, untested
from testroll.exact._many_arms._priors import prior_averages
from testroll.exact._totals import BINOMIAL
from testroll.planning._question import History, Prior, Question, arms_of, prior_of
from testroll.planning._staged import Simulated, simulate
from testroll.populations._distributions import Beta
from testroll.populations._population import Population
from testroll.rules._registry import RULES
from testroll.rules._rule import Rule, Setting

NEARLY = 0.99  # a size that keeps this share of the gain does nearly as well


@dataclass(frozen=True)
class Option:
    """One way to run the test. For a test in stages, the sizes and weeks are the most it takes."""

    rule: str
    test_size: int
    per_arm: int
    share: float
    looks: tuple[int, ...]  # units an arm
    weeks: float | None
    gain: float | None = None  # over picking an arm by lot
    regret: float | None = None
    chance_best: float | None = None


class Curve(NamedTuple):
    test_sizes: list[int]
    regrets: list[float]


@dataclass(frozen=True)
class Planner:
    """Figures are computed when first asked for, so that a page can show the quick ones first."""

    question: Question
    history: History | None
    prior: Prior | None
    setting: Setting

    @classmethod
    def of(cls, question: Question, history: History | None = None) -> Self:
        sign = 1 if question.better == "higher" else -1
        setting = Setting(question.size, sign=sign, arms=arms_of(question, history))
        return cls(question, history, prior_of(question, history), setting)

    @property
    def basis(self) -> str:
        return "history" if self.history else "belief" if self.prior else "none"

    @cached_property
    def rules(self) -> dict[str, dict[str, Any]]:
        """As a scenario writes them: the recommended one, `sequential`, and then the others."""
        prior = self.prior
        if prior is None:
            return {"thirds": {}, "sequential": {}}
        recommended: dict[str, dict[str, Any]] = {"feit_berman": self._prior_options}
        if not self._feit_berman.per_arm(self.setting):  # where one unit tells the arms apart
            recommended = {"fixed": {"test_size": self.setting.arms}}
        if prior.sd is None:
            effect = self.setting.sign * min(prior.gap, max(prior.mean, 1 - prior.mean))
            effect = effect if 0 <= prior.mean + effect <= 1 else -effect
            power = {"baseline": prior.mean, "effect": float(f"{effect:.12g}")}
        else:
            power = {"sd": prior.sd, "effect": float(f"{prior.gap:.12g}")}
        return recommended | {"sequential": {}, "thirds": {}, "power": power}

    @cached_property
    def recommended(self) -> Option:
        return self._one_look(next(iter(self.rules)))

    @cached_property
    def others(self) -> tuple[Option, ...]:
        return tuple(map(self._one_look, list(self.rules)[2:]))

    @cached_property
    def simulated(self) -> Simulated | None:
        if self.prior is None:
            return None
        design = self._design("sequential")
        return simulate(self._population, design, self.prior.worth, self.untested_regret)

    def staged(self, simulated: Simulated | None) -> Option:
        option = self._unscored("sequential")
        if simulated is None:
            return option
        gain, regret, _, chance_best, _ = simulated
        return replace(option, gain=gain, regret=regret, chance_best=chance_best)

    @cached_property
    def power_size(self) -> int:
        """What the significance test asks for, which may be more than there is."""
        return RULES["power"].parse(self.rules["power"]).total(self.setting, Protocol())

    @cached_property
    def untested_regret(self) -> float:
        return float(untested(self._population).regrets.mean())

    def gain(self, per_arm: int) -> float:
        """Of one look. The rollout gets the best of the arms' normal posterior means."""
        assert self.prior
        rollout = self.setting.size - per_arm * self.setting.arms
        learnt = math.sqrt(per_arm / (per_arm + self.prior.worth))
        return self.untested_regret * rollout / self.setting.size * learnt

    @cached_property
    def nearly_as_good(self) -> tuple[int, int]:
        """The smallest and largest test sizes that keep `NEARLY` all of the gain."""
        best, arms = self.recommended.per_arm, self.setting.arms
        enough = NEARLY * self.gain(best)
        low = bisect_left(range(best), True, key=lambda n: self.gain(n) >= enough)
        above = range(best + 1, self.setting.size // arms + 1)
        high = best + bisect_left(above, True, key=lambda n: self.gain(n) < enough)
        return low * arms, high * arms

    def curve(self) -> Curve:
        """Regret against the test size, from no test to well past the sizes worth a thought."""
        arms, best = self.setting.arms, self.recommended.per_arm
        end = min(self.setting.size // arms, max(5 * best, 3 * self.nearly_as_good[1] // arms // 2))
        per_arm = sorted({best, *(np.linspace(0, 1, 120) ** 2 * end).round().astype(int).tolist()})
        regrets = [self.untested_regret - self.gain(n) for n in per_arm]
        return Curve([n * arms for n in per_arm], regrets)

    @cached_property
    def gain_in_whole_events(self) -> float | None:
        """The recommended test's exact gain under a Beta prior: a check on the normal one."""
        shape = self.prior.beta() if self.prior else None
        if shape is None:
            return None
        size, _, sign, arms = self.setting
        priors, option = [Beta(*shape)] * arms, self.recommended
        averages = prior_averages(BINOMIAL, option.per_arm, priors, (0.0, 1.0), None, sign)
        gain = (size - option.test_size) * (float(averages.arm_gaps.mean()) - averages.rollout_gap)
        return None if math.isnan(gain) else max(gain, 0.0)

    @property
    def _prior_options(self) -> dict[str, float]:
        assert self.prior
        unit = {"rate": self.prior.mean} if self.prior.sd is None else {"sd": self.prior.sd}
        return {"prior_sd": self.prior.spread, **unit}

    @cached_property
    def _feit_berman(self) -> Rule:
        return RULES["feit_berman"].parse(self._prior_options)

    @cached_property
    def _population(self) -> Population:
        """Centred on 0, since only differences count and a large mean would swallow them."""
        assert self.prior
        centred = {"prior_sd": self.prior.spread, "sd": self.prior.unit_sd}
        population = RULES["feit_berman"].parse(centred).own_prior(self.setting)
        assert population
        return population

    def _design(self, rule: str) -> Design:
        design, _ = RULES[rule].parse(self.rules[rule]).design(self.setting, Protocol())
        assert isinstance(design, Design)
        return design

    def _unscored(self, rule: str) -> Option:
        design, per_week = self._design(rule), self.question.per_week
        return Option(
            rule=rule,
            test_size=design.test_size,
            per_arm=design.units[0],
            share=design.test_size / self.setting.size,
            looks=tuple(look[0] for look in design.looks),
            weeks=design.test_size / per_week if per_week else None,
        )

    def _one_look(self, rule: str) -> Option:
        option = self._unscored(rule)
        if self.prior is None:
            return option
        (expected,) = expect(self._population, [self._design(rule)])
        gain, chance_best = self.gain(option.per_arm), 1 - expected.error
        return replace(option, gain=gain, regret=expected.regret, chance_best=chance_best)
