"""Benchmarks that no team could field as a test: the best size for the truth, and a bandit."""

from fractions import Fraction
from typing import Annotated

from testroll._errors import InputError, OptionError
from testroll.designs._design import Design, Protocol
from testroll.designs._policy import BetaThompson, NormalThompson, Policy
from testroll.exact._best_sizes import best_per_arm
from testroll.inputs._options import BetaShape, requires
from testroll.outcomes._outcome import Gaussian
from testroll.populations._arms import NormalMean
from testroll.populations._population import Population
from testroll.rules._rule import NO_TEST, InformedRule
from testroll.rules._user_rules import Batches


class Clairvoyant(InformedRule):
    """Minimises exact regret for the true state or distribution of states."""

    key = "clairvoyant"
    purpose = "A benchmark: the best test size for someone who knows the population."

    def design_for(self, population: Population, protocol: Protocol) -> Design:
        try:
            test_size = population.arms * best_per_arm(population)
        except LookupError as reason:
            message = f"clairvoyant minimises exact regret, and this population has {reason}."
            raise InputError(f"{message} Sweep fraction in its place.") from None
        return protocol.design(test_size, population.size, population.arms)


class Thompson(InformedRule):
    """Updates its beliefs after each of `batches` equal batches. The default prior is flat."""

    key = "thompson"
    purpose = "A benchmark: a bandit that keeps shifting units to the arm that looks best."

    batches: Batches = 100
    # Below 1/2 the approximate chance of being best is off by more than 0.02.
    beta: Annotated[BetaShape, requires(lambda ab: min(ab) >= 0.5, "0.5 or more")] | None = None
    normal: NormalMean | None = None

    def design_for(self, population: Population, protocol: Protocol) -> Policy:
        protocol.refuse(NO_TEST)
        outcome, batches = population.outcome, min(self.batches, population.size)
        if outcome.is_binary:
            if self.normal and not self.beta:
                raise OptionError("Bernoulli outcomes take their prior as beta: [a, b].", "normal")
            a, b = self.beta or (Fraction(1), Fraction(1))
            return BetaThompson(batches, (float(a), float(b)))
        if isinstance(outcome, Gaussian):
            if self.beta and not self.normal:
                raise OptionError("Gaussian outcomes take the prior normal: {mean, sd}.", "beta")
            variances = tuple(sd**2 for sd in outcome.sds)
            if self.normal is None:
                return NormalThompson(batches, 0.0, 0.0, variances)
            mean = float(self.normal.mean) - outcome.baseline
            return NormalThompson(batches, mean, float(self.normal.sd**-2), variances)
        raise InputError(f"it plays Bernoulli and Gaussian outcomes, not {outcome.name} ones.")
