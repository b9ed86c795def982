"""The best fixed size for the truth."""

from testroll._errors import InputError
from testroll.populations._population import Population
from testroll.rules._rule import Benchmark


class Clairvoyant(Benchmark):
    """Minimises exact regret for the true state or distribution of states."""

    key = "clairvoyant"
    purpose = "A benchmark: the best test size for someone who knows the population."

    def design(self, population: Population) -> int:
        try:
            return population.best_pairs()
        except LookupError as reason:
            raise InputError(
                f"clairvoyant minimises exact regret, and this population has {reason}. Remove "
                "the rule, or round the population's values."
            ) from None
