"""The size that a significance test needs."""

import math
from fractions import Fraction
from typing import Annotated, Self

import scipy
from pydantic import model_validator

from testroll._errors import InputError
from testroll.designs._design import Protocol
from testroll.designs._rollouts import Sides, critical_z
from testroll.inputs._options import Flag, Number, OpenShare, OptionError, requires
from testroll.populations._spec import (
    ArmSds,
    Sds,
    control_and_treatment,
)
from testroll.rules._rule import ONE_SPREAD, Setting, SizeRule, rate_variance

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
        z = (
            max(z_alpha * Fraction(math.sqrt(null / actual)) + z_power, Fraction(0))
            if actual
            else z_alpha
        )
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
            self._check(
                abs(effect) <= max(self.rate, 1 - self.rate, 2 * min(self.rate, 1 - self.rate))
            )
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
            key, value = ("effect", self.effect) if self.effect else ("lift", self.lift or 0)
            raise OptionError(
                f"no rate here can change by {float(self._effect):g}. Write effect: 1% for one "
                f"percentage point or, for a relative change, baseline with lift: "
                f"{float(value):g}%.",
                key,
            )
