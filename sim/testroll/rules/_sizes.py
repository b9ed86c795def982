"""The rules that choose a size without a prior.

First the rules of thumb, then those that guard a set of states, then the power calculation.
"""

import math
from fractions import Fraction
from typing import Annotated, ClassVar, Self

import scipy
from pydantic import model_validator

from testroll._errors import InputError, OptionError
from testroll.designs._design import Protocol
from testroll.designs._rollouts import Sides, critical_z
from testroll.designs._stops import Anscombe, LookCount, Spacing
from testroll.exact._best_sizes import (
    marginal_benefit_per_arm,
    minimax_regret_per_arm,
    thirds_per_arm,
)
from testroll.inputs._options import Count, Flag, Number, OpenShare, Positive, Share, requires
from testroll.populations._spec import ArmSds, Sds, control_and_treatment
from testroll.populations._states import States, StateSet
from testroll.rules._rule import ONE_SPREAD, Setting, Sized, SizeRule, rate_variance


class FixedSize(SizeRule):
    """The total test size, as given."""

    key = "fixed"
    purpose = "Tests a set number of units."
    shorthand = "test_size"

    test_size: Count

    def per_arm(self, setting: Setting) -> int:
        total = self.test_size
        if setting.arms == 2 and total % 2:
            message = f"counts both arms, so it must be even. Use {total - 1} or {total + 1}."
            raise OptionError(message, "test_size")
        return total // setting.arms

    def notes(self, setting: Setting) -> tuple[str, ...]:
        spare, arms = self.test_size % setting.arms, setting.arms
        note = f"is rounded down to {self.test_size - spare:,}, so that {arms} arms divide it."
        return (note,) if spare else ()


class FixedFraction(SizeRule):
    """The multiple of the number of arms that is nearest a share of the population, halves up."""

    key = "fraction"
    purpose = "Tests a set share of the population."
    shorthand = "share"

    share: Share

    def per_arm(self, setting: Setting) -> int:
        return math.floor(self.share * setting.size / setting.arms + Fraction(1, 2))


class Thirds(SizeRule):
    """The smallest test of equal arms that takes at least a third of the population."""

    key = "thirds"
    purpose = "Tests a third, which is never too few unless events are very rare."

    def per_arm(self, setting: Setting) -> int:
        return thirds_per_arm(setting.size, setting.arms)


class Sequential(Thirds):
    """Tests up to a third of the population, and drops an arm once it clearly trails."""

    key = "sequential"
    purpose = "Needs no prior: it tests up to a third, and drops an arm once it clearly trails."

    looks: LookCount | None = None
    spacing: Spacing = "doubling"

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        if protocol.stop:
            raise InputError("it is thirds with stop: anscombe. For another stop, write thirds.")
        stop = Anscombe(looks=self.looks, spacing=self.spacing)
        return super().design(setting, Protocol.parse(dict(protocol) | {"stop": stop}))


class Guarded(SizeRule, StateSet):
    """A rule whose options are the set of states that it guards against."""

    without_sd: ClassVar[str] = "grid and kappa do not apply. Add sd, that of one unit."

    sd: Positive | None = None

    @model_validator(mode="after")
    def _has_states(self) -> Self:
        self.own_states(2)
        return self

    def unit_sd(self) -> float | None:
        return None if self.sd is None else float(self.sd)

    def own_states(self, arms: int) -> States:
        return self.states(self.sd, arms)

    def states_for(self, setting: Setting) -> States:
        if self.sd is None and setting.non_binary:
            raise InputError(f"with {setting.non_binary} outcomes, {self.without_sd}")
        return self.own_states(setting.arms)


class MinimaxRegret(Guarded):
    """Minimises the largest regret over a set of states."""

    key = "mmr"
    purpose = (
        "Minimax regret: guards against the largest loss, so it fears a huge gap and tests few."
    )
    without_sd = "regret grows without bound in the gap. Write mmr: {sd: ..., max_gap: ...}."

    def per_arm(self, setting: Setting) -> int:
        return minimax_regret_per_arm(setting.size, self.states_for(setting), sign=setting.sign)


class MinimaxRelativeRegret(Guarded):
    """Minimises the largest regret as a share of the oracle's welfare."""

    key = "relative_mmr"
    purpose = "Guards against losing the largest share of the best possible result."

    def per_arm(self, setting: Setting) -> int:
        if setting.sign < 0:
            raise InputError("relative regret is undefined with better: lower. Use mmr.")
        return minimax_regret_per_arm(setting.size, self.states_for(setting), relative=True)


class WorstCaseMarginalBenefit(Guarded):
    """The smallest test at which no state would gain from one more unit an arm.

    It is Kawato and Sakaguchi's.
    """

    key = "wmb"
    purpose = "Worst-case marginal benefit: whatever the true means, a larger test would not pay."

    def per_arm(self, setting: Setting) -> int:
        if setting.non_binary and not (self.min_gap or self.grid or self.kappa):
            # Over all Gaussian states, the standard deviation makes no difference.
            return marginal_benefit_per_arm(setting.size, States(sd=1, arms=setting.arms))
        return marginal_benefit_per_arm(setting.size, self.states_for(setting), sign=setting.sign)

    def remark(self, setting: Setting, test_size: int) -> str | None:
        per_arm = test_size // setting.arms
        third = marginal_benefit_per_arm(setting.size, States(sd=1, arms=setting.arms))
        if per_arm > 1.05 * third + 1:
            return (
                "is driven by the boundary: rates so near 0 or 1 that the test sees hardly any "
                "event. That pushes it from a third towards a half. Rule such rates out with rates."
            )
        if per_arm < 0.9 * third - 1 and self.grid and (self.min_gap or 0) <= self.grid:
            return (
                f"is driven by the grid's coarseness: it ignores gaps below {float(self.grid):g}, "
                "which this population could still detect. A finer grid gives a larger test."
            )
        return None


_NotZero = Annotated[Number, requires(lambda change: change != 0, "other than 0")]


class Power(SizeRule):
    """Enough units for a test at level `alpha` to detect `effect` or `lift` with this `power`."""

    key = "power"
    purpose = (
        "Guards against an inconclusive significance test, not against lost welfare. It sets the "
        "size only: to ship on significance, add rollout: significant."
    )

    effect: _NotZero | None = None
    lift: _NotZero | None = None
    baseline: Number | None = None  # control's mean
    rate: OpenShare | None = None  # gives every arm the same variance
    sd: Sds | None = None
    alpha: OpenShare = Fraction(1, 20)
    power: OpenShare = Fraction(4, 5)
    sides: Sides = 2
    finite: Flag = False

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.effect is None) == (self.lift is None):
            raise InputError(
                "give exactly one of effect (a difference: on 4%, 1% gives 5%) and lift (relative: "
                "on 4%, 10% gives 4.4%)."
            )
        if self.lift and not self.baseline:
            raise OptionError("needs baseline, control's mean, other than 0. Add it.", "lift")
        if self.rate and self.baseline is not None:
            raise OptionError("baseline already gives the rate. Remove this key.", "rate")
        if self.baseline is None and (self.sd is None) == (self.rate is None):
            raise InputError(f"{ONE_SPREAD}, or give baseline (control's rate).")
        if self.power <= self.alpha:
            raise OptionError("must be above alpha. Usual values are 0.8 and 0.05.", "power")
        return self

    def total(self, setting: Setting, protocol: Protocol) -> int:
        """(z_alpha sqrt(null) + z_power sqrt(actual))^2 / effect^2, where `null` and `actual` are
        the variances of the difference in a test of one unit, without the effect and with it.
        """
        shares = protocol.shares(setting.arms)
        control, treatment = shares[:2]
        variances = self._variances(setting, treatment / (control + treatment))
        null, actual = (a / control + b / treatment for a, b in variances)
        z_alpha = Fraction(critical_z(self.alpha, setting.arms, self.sides))
        z_power = -Fraction(scipy.special.ndtri(float(1 - self.power)))
        z = z_alpha
        if actual:
            z = max(z_alpha * Fraction(math.sqrt(null / actual)) + z_power, Fraction(0))
        total = z**2 * (actual or null) / self._effect**2
        if self.finite:
            total *= setting.size / (setting.size - 1 + total)
        return sum(math.ceil(share * total) for share in shares)

    def notes(self, setting: Setting) -> tuple[str, ...]:
        notes: tuple[str, ...] = ()
        rate = self.rate or self.baseline
        if rate and self.effect and abs(self.effect) > abs(rate):
            notes += (
                f"looks for a difference of {float(self.effect):g} on {float(rate):g}, which is "
                "more than the whole of it. If you meant a relative change, write "
                f"baseline: {float(rate):g}, lift: {float(100 * self.effect):g}%.",
            )
        elif self.lift and self.lift > 1:
            notes += (f"has a lift of {float(100 * self.lift):+g}%. Five percent is 5%.",)
        if self.rate:
            notes += (
                "gives every arm the variance of rate. If that is control's rate, write baseline "
                "in its place, which allows for the treatment's own variance.",
            )
        return notes

    def unit_sd(self) -> float | None:
        if isinstance(self.sd, ArmSds):
            return math.hypot(self.sd.control, self.sd.treatment) / math.sqrt(2)
        return None if self.sd is None else float(self.sd)

    @property
    def _effect(self) -> Fraction:
        return self.effect or (self.lift or Fraction()) * (self.baseline or 0)

    def _variances(self, setting: Setting, weight: Fraction) -> list[tuple[Fraction, Fraction]]:
        """Control's and a treatment's: if they are equal, and if they differ by the effect.

        `weight` is the treatment's share of the two arms' units.
        """
        effect, baseline = self._effect, self.baseline
        if self.rate:
            variance = rate_variance(self.rate, setting)
            # The rate may stand for either arm's, or for the one between them.
            rarer = min(self.rate, 1 - self.rate)
            self._check(abs(effect) <= max(1 - rarer, 2 * rarer))
            return [(variance, variance)] * 2
        if self.sd is not None:
            self._check(not (setting.family and setting.family.is_binary) or abs(effect) <= 1)
            control, treatment = control_and_treatment(self.sd)
            return [(control**2, treatment**2)] * 2
        assert baseline is not None
        if setting.family and not setting.family.counts_events:
            raise InputError(f"{setting.family.name} outcomes need sd, that of one unit. Add it.")
        is_rate = not setting.counts_repeats
        if baseline < 0 or (is_rate and baseline > 1):
            message = "is not a rate such as 0.04 or 4%. For the mean of another outcome, add sd."
            raise OptionError(message, "baseline")
        self._check(0 <= baseline + effect <= (1 if is_rate else math.inf))
        pooled, control, treatment = (
            mean * (1 - mean * is_rate)
            for mean in (baseline + weight * effect, baseline, baseline + effect)
        )
        return [(pooled, pooled), (control, treatment)]

    def _check(self, is_possible: bool) -> None:
        if not is_possible:
            raise OptionError(
                f"no rate here can change by {float(self._effect):g}. One percentage point is "
                "effect: 1%, and a relative change is lift: 1% beside baseline.",
                "effect" if self.effect else "lift",
            )
