"""The plain test with the lowest expected regret in a known population."""

import math
from functools import cache

from testroll.designs._design import plain_design
from testroll.exact._expectation import Expectation, expect
from testroll.exact._search import convex_minimum, global_minimum, smallest_best
from testroll.populations._population import Population


def best_per_arm(population: Population) -> int:
    """Raises LookupError where a regret that the search needs is not known."""
    arms, most = population.arms, population.size // population.arms

    @cache
    def expected(per_arm: int) -> Expectation:
        (found,) = expect(population, [plain_design(per_arm, arms)])
        if math.isnan(found.regret):
            raise LookupError(f"no exact regret at a test size of {arms * per_arm:,}")
        return found

    def regret(per_arm: int) -> float:
        return expected(per_arm).regret

    if population.novelty or population.drift or population.outcome.estimates_variance:
        return global_minimum(regret, most, lambda per_arm: expected(per_arm).exploration_cost)
    if arms == 2 and not population.delay:
        # Regret is convex, and no test is best whose exploration costs more than a guess's regret.
        guess = min(2 * math.isqrt(most), most)
        if (cost := expected(guess).exploration_cost) > 0:
            most = math.ceil(min(most, guess * regret(guess) / cost))
        return convex_minimum(regret, 0, most)

    # Convexity is not proved here, so a scan by doubling finds the dip to descend into.
    tried = [0]
    while tried[-1] < most and expected(tried[-1]).exploration_cost < min(map(regret, tried)):
        tried.append(min(most, 2 * tried[-1] or 1))
    lowest = smallest_best(regret, tried)
    dip = convex_minimum(regret, lowest // 2, min(2 * lowest, tried[-1]))
    return smallest_best(regret, [lowest, dip])
