"""What a test in stages gains under a plan's prior, by simulation with a fixed seed."""

import math
from typing import NamedTuple

import numpy as np

from testroll._arrays import Floats
from testroll.designs._design import Design
from testroll.engine._arrivals import Arrivals, Plan
from testroll.engine._episodes import Phase, known_variances
from testroll.engine._play import run_test
from testroll.outcomes._sampler import Sampler
from testroll.populations._population import Population

_BATCH = 4096
_PRECISION = 0.007  # the standard error aimed for, relative to the smaller of gain and regret
_MOST_DRAWS = 5_000_000  # episodes times arms times looks: about half a second


class Simulated(NamedTuple):
    gain: float
    regret: float
    standard_error: float  # of both
    chance_best: float
    mean_test_size: float


def simulate(population: Population, design: Design, worth: float, untested: float) -> Simulated:
    """`worth` is the prior's, in units. `untested` is the regret of picking an arm by lot.

    Gain and regret add up to that, so the one with less noise gives the other.
    """
    sampler = Sampler(np.random.default_rng(0))
    batches = []
    for _ in range(max(_MOST_DRAWS // (_BATCH * population.arms * len(design.looks)), 2)):
        batches.append(_episodes(population, design, worth, sampler))
        episodes = np.hstack(batches)
        gain, regret, chance_best, test_size = episodes.mean(axis=1).tolist()
        errors = episodes[:2].std(axis=1) / math.sqrt(episodes.shape[1])
        if errors[0] < errors[1]:
            regret = untested - gain
        else:
            gain = untested - regret
        if len(batches) > 1 and errors.min() < _PRECISION * min(gain, regret):
            break
    return Simulated(gain, regret, float(errors.min()), chance_best, test_size)


def _episodes(population: Population, design: Design, worth: float, sampler: Sampler) -> Floats:
    """Rows of gain, regret, whether the best arm won, and the units tested."""
    state = population.states.draw(sampler.rng, _BATCH)
    phase = Phase.of(state, population.sign)
    arrivals = Arrivals(population, Plan.of([design], population), [phase], sampler, _BATCH)
    winners, left_at = run_test(population, design, arrivals, known_variances(population, state))
    left_at = np.zeros(winners.shape, int) if left_at is None else left_at
    tested = np.array(design.looks)[left_at, 0]
    given = tested + winners * (population.size - tested.sum(axis=0))
    totals = np.stack([arrivals.up_to(look).own for look in design.looks])
    totals = np.take_along_axis(totals, left_at[None], axis=0)[0]
    # Posterior means have the true means' expectation. Where the test can hardly tell the arms
    # apart they vary far less, and so measure a small gain as precisely as a large one.
    posterior = population.sign * totals / (tested + worth)
    gain = ((given - population.size / population.arms) * posterior).sum(axis=0)
    is_right = (winners & (phase.gaps == 0)).any(axis=0)
    return np.array([gain, (given * phase.gaps).sum(axis=0), is_right, tested.sum(axis=0)])
