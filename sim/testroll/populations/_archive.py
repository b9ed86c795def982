"""A backtest: each episode replays one of many past experiments, with or without their noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from testroll._arrays import Array, Floats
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
    """An episode takes any experiment, and then `arms` of its arms in random order."""

    arm_means: Floats  # each experiment's arms in turn
    arm_sds: Floats | None
    arm_counts: Array  # by experiment
    has_control: bool  # whether an experiment's first arm is always taken, as control
    arms: int

    def identity(self) -> list[Any]:
        sds = [] if self.arm_sds is None else [self.arm_sds]
        extras = [*sds, *unless_default(arms=(self.arms, 2))]
        return ["archive", self.arm_means, self.arm_counts, not self.has_control, *extras]

    def __str__(self) -> str:
        return f"one of {len(self.arm_counts):,} past experiments each episode"

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self))  # without the cached arrays, which a worker can rebuild

    @property
    def is_exchangeable(self) -> bool:
        return not self.has_control

    def draw(self, rng: np.random.Generator, episodes: int) -> State:
        experiment = rng.integers(len(self.arm_counts), size=episodes)
        counts = self.arm_counts[experiment]
        control = np.zeros(episodes, np.int64) if self.has_control else rng.integers(counts)
        # Each treatment is so many arms after control, counting only those not yet taken.
        steps = np.array([rng.integers(1, counts - taken) for taken in range(self.arms - 1)])
        for earlier in reversed(range(len(steps) - 1)):
            steps[earlier + 1 :] += steps[earlier + 1 :] >= steps[earlier]
        chosen = self._starts[experiment] + np.vstack([control, (control + steps) % counts])
        return State(self.arm_means[chosen], self._sds(chosen))

    def mixture(self) -> Mixture | None:
        return self._pairs if self.arms == 2 else None

    def means(self) -> tuple[float, ...]:
        sums = np.add.reduceat(self.arm_means, self._starts)
        if not self.has_control:
            return (float((sums / self.arm_counts).mean()),) * self.arms
        controls = self.arm_means[self._starts]
        treatment = float(((sums - controls) / (self.arm_counts - 1)).mean())
        return float(controls.mean()), *[treatment] * (self.arms - 1)

    def bounds(self, tail: float) -> Bounds:
        high = np.maximum.reduceat(self.arm_means, self._starts)
        low = np.minimum.reduceat(self.arm_means, self._starts)
        return Bounds(float((high - low).max()), float(low.min()), float(high.max()))

    def _sds(self, chosen: Array) -> Floats | None:
        return None if self.arm_sds is None else self.arm_sds[chosen]

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(self.arm_counts) - self.arm_counts

    @cached_property
    def _pairs(self) -> Mixture | None:
        counts = self.arm_counts
        if (counts * (counts - 1) // 2).sum() > _MOST_PAIRS:
            return None
        pairs, weights = [], []
        for count in np.unique(counts):
            places = np.array(np.triu_indices(count, 1))
            if self.has_control:
                places = places[:, places[0] == 0]
            pairs.append((self._starts[counts == count, None] + places[:, None]).reshape(2, -1))
            weights.append(np.full(pairs[-1].shape[1], 1 / (len(counts) * places.shape[1])))
        chosen = np.hstack(pairs)
        return Mixture(
            self.arm_means[chosen], np.hstack(weights), self._sds(chosen), not self.has_control
        )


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
    if archive.shrink:
        experiments = experiments.without_tiny_arms()
    elif (tiny := experiments.tiny_arms()).any():
        return experiments.noting(
            f"The archive has {experiments.describe_tiny(tiny)}, whose gaps are mostly noise and "
            "may decide the results. They are replayed as observed; shrink: true leaves them out."
        )
    average_gap, share = experiments.average_gap(), experiments.noise_share_about_average()
    experiments = experiments.noting(*experiments.noise_warnings())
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
def _load(archive: ArchiveOptions, arms: int) -> tuple[PastExperiments, tuple[str, ...]]:
    with blame("archive"):
        past = true_experiments(archive)
    counts, notes = past.arms, past.notes
    enough = counts >= arms
    if not enough.any():
        message = f"no experiment in the archive has more than {counts.max()} arms. Use fewer."
        raise OptionError(message, "arms")
    if not enough.all():
        notes += (
            f"{np.count_nonzero(enough):,} of the {len(counts):,} experiments have {arms} arms or "
            "more, and only those are replayed.",
        )
    if arms == 2 and (more := np.count_nonzero(counts > 2)) > len(counts) / 2:
        notes += (
            f"{more:,} of the {len(counts):,} experiments have more than two arms, but each "
            f"episode tests only two. To test as many as they did, add arms: "
            f"{math.floor(np.median(counts))} beside size.",
        )
    kept = np.repeat(enough, counts)
    # An arm whose units all had one value is next to certain, but a z needs some spread.
    sds = None if past.sds is None else np.where(past.sds, past.sds, 1e-7 * past.sds.max())[kept]
    return PastExperiments(past.means[kept], sds, counts[enough], past.has_control, arms), notes


class Archive(ModelSpec):
    """The true means are those of some arms of an experiment from a file of past ones."""

    key = "archive"

    archive: ArchiveOptions

    def build(self, worst_states: WorstStates) -> list[Population]:
        states, notes = _load(self.archive, self.arms or 2)
        sds = None if states.arm_sds is None else (float(states.arm_sds.min()),) * states.arms
        outcome = self.own_family(sds, states.means()[0], "archive")
        return [self.modelled(states, default_names(states.arms), notes, outcome)]
