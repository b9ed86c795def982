"""A backtest: each episode replays one of many past experiments, with or without their noise."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from testroll._arrays import Floats
from testroll._errors import OptionError, blame
from testroll._fingerprint import unless_default
from testroll._format import plain
from testroll.data._experiments import Experiments
from testroll.data._layouts import ArchiveOptions
from testroll.outcomes._outcome import State
from testroll.populations._population import (
    Bounds,
    Mixture,
    Population,
    StateDistribution,
    default_names,
)
from testroll.populations._spec import ModelSpec, WorstStates

_MOST_PAIRS = 2_000_000


@dataclass(frozen=True, eq=False)
class PastExperiments(StateDistribution):
    """An episode takes any experiment, and `arms` of its arms in random order, or control first."""

    past: Experiments
    arms: int

    def identity(self) -> list[Any]:
        sds = [] if self.past.sds is None else [self.past.sds]
        extras = [*sds, *unless_default(arms=(self.arms, 2))]
        return ["archive", self.past.means, self.past.arms, self.is_exchangeable, *extras]

    def __str__(self) -> str:
        return f"one of {len(self.past.arms):,} past experiments each episode"

    @property
    def is_exchangeable(self) -> bool:
        return not self.past.has_control

    def draw(self, rng: np.random.Generator, episodes: int) -> State:
        past = self.past
        experiment = rng.integers(len(past.arms), size=episodes)
        counts = past.arms[experiment]
        control = np.zeros(episodes, np.int64) if past.has_control else rng.integers(counts)
        # Each treatment is so many arms after control, counting only those not yet taken.
        steps = np.array([rng.integers(1, counts - taken) for taken in range(self.arms - 1)])
        for earlier in reversed(range(len(steps) - 1)):
            steps[earlier + 1 :] += steps[earlier + 1 :] >= steps[earlier]
        chosen = past.starts[experiment] + np.vstack([control, (control + steps) % counts])
        return State(past.means[chosen], None if past.sds is None else past.sds[chosen])

    def mixture(self) -> Mixture | None:
        return _pairs(self.past) if self.arms == 2 else None

    def means(self) -> tuple[float, ...]:
        past = self.past
        control = float(past.means[past.starts].mean()) if past.has_control else past.mean
        return control, *[control + past.average_gap()] * (self.arms - 1)

    def bounds(self, tail: float) -> Bounds:
        high = np.maximum.reduceat(self.past.means, self.past.starts)
        low = np.minimum.reduceat(self.past.means, self.past.starts)
        return Bounds(float((high - low).max()), float(low.min()), float(high.max()))


@lru_cache(maxsize=2)
def _pairs(past: Experiments) -> Mixture | None:
    """Every two arms that an episode can draw, unless they are too many."""
    if (past.arms * (past.arms - 1) // 2).sum() > _MOST_PAIRS:
        return None
    pairs, weights = [], []
    for count in np.unique(past.arms):
        places = np.array(np.triu_indices(count, 1))
        if past.has_control:
            places = places[:, places[0] == 0]
        pairs.append((past.starts[past.arms == count, None] + places[:, None]).reshape(2, -1))
        weights.append(np.full(pairs[-1].shape[1], 1 / (len(past.arms) * places.shape[1])))
    chosen = np.hstack(pairs)
    sds = None if past.sds is None else past.sds[chosen]
    return Mixture(past.means[chosen], np.hstack(weights), sds, not past.has_control)


@lru_cache(maxsize=8)
def true_experiments(archive: ArchiveOptions) -> Experiments:
    """With the means that a backtest takes as true."""
    experiments = archive.experiments()
    if experiments.are_estimates:
        raise OptionError(
            "estimates give no arm's own mean, so they cannot be replayed. Run testroll fit on "
            "the file, and play the prior that it prints as a population."
        )
    if experiments.units is None:
        if archive.shrink:
            raise OptionError(
                "shrinking needs each arm's size. Add control_units and treatment_units.", "shrink"
            )
        return experiments.noting(
            "The arms' sizes are not given, so the share of noise in the gaps is unknown."
        )
    if not archive.shrink and (tiny := experiments.tiny_arms()).any():
        return experiments.noting(
            f"The archive has {experiments.describe_tiny(tiny)}, whose gaps are mostly noise and "
            "may decide the results. They are replayed as observed; shrink: true leaves them out."
        )
    experiments = experiments.screened()
    average_gap, share = experiments.average_gap(), experiments.noise_share_about_average()
    note = f"Sampling noise is {share:.0%} of the observed gaps' variance"
    if not archive.shrink:
        return experiments.noting(
            f"{note}. They are replayed as observed; shrink: true removes the noise."
        )
    factor, scaled = math.sqrt(1 - share), "the gaps"
    if experiments.has_control:
        scaled = f"their distances from the average gap of {plain(average_gap)}"
    return replace(experiments, means=_shrunk(experiments, average_gap, factor)).noting(
        f"{note}, so {scaled} are scaled by {factor:.2f}."
    )


def _shrunk(experiments: Experiments, average_gap: float, factor: float) -> Floats:
    """Turns each gap g into average_gap + factor (g - average_gap), at the experiment's own level.

    That keeps the corrected spread of the gaps, which posterior means would understate.
    """
    lifts = average_gap * experiments.is_treatment
    centre = lifts + experiments.for_each_arm(experiments.by_experiment(experiments.means - lifts))
    means = centre + factor * (experiments.means - centre)
    return means.clip(0, 1) if experiments.sds is None else means


@lru_cache(maxsize=8)
def _with_enough_arms(past: Experiments, arms: int) -> Experiments:
    counts, enough = past.arms, past.arms >= arms
    if not enough.any():
        message = f"no experiment in the archive has more than {counts.max()} arms. Use fewer."
        raise OptionError(message, "arms")
    if not enough.all():
        past = past.noting(
            f"{np.count_nonzero(enough):,} of the {len(counts):,} experiments have {arms} arms or "
            "more, and only those are replayed."
        )
    if arms == 2 and (more := np.count_nonzero(counts > 2)) > len(counts) / 2:
        past = past.noting(
            f"{more:,} of the {len(counts):,} experiments have more than two arms, but each "
            f"episode tests only two. To test as many as they did, add arms: "
            f"{math.floor(np.median(counts))} beside size."
        )
    if past.sds is not None:
        # An arm whose units all had one value is next to certain, but a z needs some spread.
        past = replace(past, sds=np.where(past.sds, past.sds, 1e-7 * past.sds.max()))
    return past.without(past.for_each_arm(~enough))


class Archive(ModelSpec):
    """The true means are those of some arms of an experiment from a file of past ones."""

    key = "archive"

    archive: ArchiveOptions

    def build(self, worst_states: WorstStates) -> list[Population]:
        with blame(self.key):
            past, arms = true_experiments(self.archive), self.arms or 2
        past = _with_enough_arms(past, arms)
        outcome = self.own_family(arms, None if past.sds is None else past.sds.min())
        states = PastExperiments(replace(past, units=None), arms)  # less to send to a worker
        return [self.population(outcome, states, default_names(arms), past.notes)]
