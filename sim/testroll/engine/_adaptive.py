"""Plays a batch of episodes under a policy that reallocates units as results come in."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import ClassVar

import numpy as np

from testroll._arrays import Array, Floats
from testroll.engine._episodes import Episodes, advantage, as_welfare
from testroll.outcomes._sampler import Sampler
from testroll.populations._population import Phase, Population


class Policy(ABC):
    """A frozen dataclass with a field `batches`."""

    name: ClassVar[str]
    batches: int

    @abstractmethod
    def treat(
        self, rng: np.random.Generator, units: int, seen: Array, totals: Floats, sign: int
    ) -> Array:
        """How many of the next `units` get treatment in each episode, each independently.

        `seen` and `totals` hold the units and their outcomes so far: control, then treatment.
        """


def play_adaptive(
    population: Population, phases: list[Phase], policy: Policy, sampler: Sampler, episodes: int
) -> Episodes:
    rng, size = sampler.rng, population.size
    seen, totals = np.zeros((2, episodes), np.int64), np.zeros((2, episodes))
    oracle, loss = np.zeros(episodes), np.zeros(episodes)
    ends = [2 * phase.end for phase in phases[:-1]] + [size]
    edges = (size * batch // policy.batches for batch in range(policy.batches + 1))
    for start, stop in pairwise(edges):
        # A batch that spans two phases is played in two parts, with no learning between them.
        cuts = sorted({start, stop, *(end for end in ends if start < end < stop)})
        parts = [
            (end, end - begin, policy.treat(rng, end - begin, seen, totals, population.sign))
            for begin, end in pairwise(cuts)
        ]
        for end, units, treated in parts:
            phase = next(each for each, last in zip(phases, ends, strict=True) if end <= last)
            given = np.stack([units - treated, treated])
            control, treatment = population.outcome.totals(
                sampler, given, phase.control, phase.treatment, given.shape
            )
            gap = advantage(population, phase)
            seen += given
            totals += control[0], treatment[1]
            oracle += np.where(gap > 0, treatment.sum(axis=0), control.sum(axis=0))
            loss += np.abs(gap) * np.where(gap > 0, given[0], given[1])
    received, never = totals.sum(axis=0)[None], np.zeros((1, episodes), bool)
    welfare, regret = (as_welfare(population, each) for each in (received, oracle - received))
    return Episodes(welfare, regret, never, never, never, [(~never, loss[None])])
