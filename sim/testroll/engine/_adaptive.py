"""Plays a batch of episodes under a policy that reallocates units as results come in."""

from bisect import bisect_left, bisect_right
from collections import deque
from itertools import pairwise

import numpy as np

from testroll._arrays import Array
from testroll.designs._evidence import Evidence
from testroll.designs._policy import Policy
from testroll.engine._episodes import Episodes, Phase, as_welfare, known_variances, selected
from testroll.outcomes._sampler import Sampler
from testroll.populations._population import Population


def play_adaptive(
    population: Population, phases: list[Phase], policy: Policy, sampler: Sampler, count: int
) -> Episodes:
    """Before each of its batches of units, the policy sees the outcomes that are known by then.

    Arrays are (arms, episodes). Regret is the oracle's total less the total received.
    """
    size, delay, outcome = population.size, population.delay, population.outcome
    variances = known_variances(population, phases[-1].state)
    units, totals = np.zeros((population.arms, count), np.int64), np.zeros((population.arms, count))
    received, oracle, loss = np.zeros((3, count))
    pending: deque[tuple[int, Array, Array]] = deque()  # a part's end, its units and its totals

    edges = [size * batch // policy.batches for batch in range(policy.batches + 1)]
    # A batch is played in parts, with no learning between them: it is cut where a phase starts,
    # and where the outcomes that a later batch will know end.
    cuts = sorted({*edges, *population.phase_starts, *(edge - delay for edge in edges[:-1])})
    for start, stop in pairwise(edges):
        while pending and pending[0][0] <= start - delay:
            _, given, seen = pending.popleft()
            units, totals = units + given, totals + seen
        parts = list(pairwise(cuts[bisect_left(cuts, start) : bisect_right(cuts, stop)]))
        evidence = Evidence(outcome, population.sign, units, totals, variances)
        allocations = policy.allocate(sampler.rng, evidence, [end - first for first, end in parts])
        for (first, end), given in zip(parts, allocations, strict=True):
            phase = phases[bisect_right(population.phase_starts, first) - 1]
            # Control lists its own units first, so that two arms list the same groups.
            others = end - first - given
            groups = [(given[0], others[0]), *zip(others[1:], given[1:], strict=True)]
            drawn = np.stack(outcome.potential_totals(sampler, phase.state, groups, count))
            own = np.vstack([drawn[0, 0], drawn[1:, 1]])
            received += own.sum(axis=0)
            oracle += selected(drawn.sum(axis=1), phase.oracle)
            loss += (given * phase.gaps).sum(axis=0)
            if population.seen < 1:
                own = sampler.binomial(own, population.seen, own.shape)
            pending.append((end, given, own))
    welfare, regret = (as_welfare(population, each) for each in (received, oracle - received))
    return Episodes(welfare, regret, [(np.ones(count, bool), loss)], None)
