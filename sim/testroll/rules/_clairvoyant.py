"""The best fixed size for the truth."""

from testroll._errors import InputError
from testroll.designs._design import Design, Protocol
from testroll.exact._best_size import best_per_arm
from testroll.populations._population import Population
from testroll.rules._rule import InformedRule


class Clairvoyant(InformedRule):
    """Minimises exact regret for the true state or distribution of states."""

    key = "clairvoyant"
    purpose = "A benchmark: the best test size for someone who knows the population."

    def design_for(self, population: Population, protocol: Protocol) -> Design:
        try:
            test_size = population.arms * best_per_arm(population)
        except LookupError as reason:
            changes = population.novelty or population.drift
            fix = "novelty and drift" if changes else "some decimals of a log's values"
            raise InputError(
                f"clairvoyant minimises exact regret, and this population has {reason}. Sweep "
                f"fraction in its place, or leave out {fix}."
            ) from None
        return protocol.design(test_size, population.size, population.arms)
