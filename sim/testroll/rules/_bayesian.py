"""The best size for one look under a normal prior (Feit and Berman 2019) or a Beta prior."""

import math
from fractions import Fraction
from typing import Self

from pydantic import model_validator

from testroll._errors import InputError
from testroll.designs._design import Protocol
from testroll.designs._rollouts import Posterior
from testroll.exact._best_sizes import NormalArm, best_per_arm, best_unlike_units
from testroll.inputs._options import BetaShape, Number, OpenShare, Options, Positive
from testroll.outcomes._outcome import Bernoulli, Gaussian
from testroll.populations._arms import IndependentArms
from testroll.populations._distributions import Beta, Normal
from testroll.populations._population import Population
from testroll.rules._rule import ONE_SPREAD, Setting, Sized, SizeRule, rate_variance


class UnlikeArm(Options):
    mean: Number
    prior_sd: Positive
    sd: Positive


class FeitBerman(SizeRule):
    """Minimises expected regret when the means come from one normal prior, or two unlike ones."""

    key = "feit_berman"
    purpose = "Guards against the average loss, if the arms' means follow your normal prior."

    prior_sd: Positive | None = None
    sd: Positive | None = None
    rate: OpenShare | None = None
    control: UnlikeArm | None = None
    treatment: UnlikeArm | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.control or self.treatment:
            if not (self.control and self.treatment) or self.prior_sd or self.sd or self.rate:
                raise InputError("give only control and treatment, each as {mean, prior_sd, sd}.")
        elif self.prior_sd is None:
            raise InputError("the key 'prior_sd' is missing. Add it.")
        elif (self.sd is None) == (self.rate is None):
            raise InputError(f"{ONE_SPREAD}.")
        return self

    def per_arm(self, setting: Setting) -> int:
        assert self.prior_sd
        # sqrt(N r / (2K) + (3r/4)^2) - 3r/4, rearranged so that a large r cancels no digits.
        r, per_two_arms = self._variance(setting) / self.prior_sd**2, Fraction(2, setting.arms)
        n_over_r = float(min(per_two_arms * setting.size / r, Fraction(10**300)))
        return math.floor(per_two_arms * setting.size / (3 + math.sqrt(9 + 4 * n_over_r)) + 0.5)

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        if not (self.control and self.treatment):
            return super().design(setting, protocol)
        if setting.arms > 2 or (setting.family and not setting.family.knows_variance):
            raise InputError("unlike priors need two Gaussian arms. Give one prior_sd for all.")
        arms = {"control": self.control, "treatment": self.treatment}
        signed = (
            NormalArm(setting.sign * float(arm.mean), float(arm.prior_sd), float(arm.sd))
            for arm in arms.values()
        )
        units = best_unlike_units(setting.size, *signed)
        if protocol.rollout is None and protocol.stop is None:
            priors = {
                key: {"normal": {"mean": a.mean, "sd": a.prior_sd}} for key, a in arms.items()
            }
            protocol = protocol.model_copy(update={"rollout": Posterior.parse(priors)})
        if protocol.control_share or not any(units):
            return Sized.of(protocol.design(sum(units), setting.size, 2))
        shares = tuple(Fraction(each, sum(units)) for each in units)
        return Sized.of(protocol.design_with(units, shares, setting.size))

    def unit_sd(self) -> float | None:
        if self.control and self.treatment:
            return math.hypot(self.control.sd, self.treatment.sd) / math.sqrt(2)
        return None if self.sd is None else float(self.sd)

    def own_prior(self, setting: Setting) -> Population:
        if self.control and self.treatment:
            arms = [self.control, self.treatment]
            priors = tuple(Normal(float(arm.mean), float(arm.prior_sd)) for arm in arms)
            sds = tuple(float(arm.sd) for arm in arms)
        else:
            priors = (Normal(float(self.rate or 0), float(self.prior_sd or 0)),) * setting.arms
            sds = (math.sqrt(self._variance(setting)),) * setting.arms
        outcome = Gaussian(sds, baseline=priors[0].mean)
        return setting.population(outcome, IndependentArms(priors, outcome.bounds))

    def _variance(self, setting: Setting) -> Fraction:
        return rate_variance(self.rate, setting) if self.rate else (self.sd or Fraction()) ** 2


class Bayes(SizeRule):
    """Minimises expected regret when every rate comes from one Beta prior (Cheng, Su and Berry)."""

    key = "bayes"
    purpose = "Guards against the average loss, if the arms' rates follow your Beta prior."

    beta: BetaShape

    def per_arm(self, setting: Setting) -> int:
        if setting.non_binary:
            raise InputError(f"{setting.non_binary} outcomes have no rates. Use feit_berman.")
        try:
            return best_per_arm(self.own_prior(setting))
        except LookupError as reason:
            raise InputError(f"this prior has {reason}. Use feit_berman instead.") from None

    def own_prior(self, setting: Setting) -> Population:
        states = IndependentArms((Beta(*map(float, self.beta)),) * setting.arms, Bernoulli.bounds)
        return setting.population(Bernoulli(), states)
