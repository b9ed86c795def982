"""Draws the units that a batch's designs share, at a cost that does not grow with their number.

The units are cut wherever a design looks or acts. A stretch between two cuts needs only two totals
under each arm: that of the arm's own units, and that of all the others together.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from testroll._arrays import Array, Floats
from testroll.designs._design import Design, Position, effect_positions, phase_positions
from testroll.outcomes._outcome import State, as_rows
from testroll.outcomes._sampler import Sampler
from testroll.populations._population import Population


class Phase(NamedTuple):
    """A batch's true state for a while. Arrays have a row for each arm."""

    state: State
    gaps: Floats  # below the best arm
    oracle: Array  # a mask of the arm that the oracle takes: the first of the best

    @classmethod
    def of(cls, state: State, sign: int) -> "Phase":
        means = sign * as_rows(state.means)
        gaps = means.max(axis=0) - means
        oracle = gaps == 0
        taken = oracle[0].copy()
        for row in oracle[1:]:
            row &= ~taken
            taken |= row
        return cls(state, gaps, oracle)


def selected(values: Array, mask: Array) -> Array:
    """Each column's value in the row that `mask` marks, or 0 if it marks none."""
    if mask.shape[1] == 1 and mask[row := mask.argmax(), 0]:
        return values[row]
    return np.add.reduce(values * mask, dtype=values.dtype)


class Sums(NamedTuple):
    """Over some units, with a row for each arm and a column for each episode."""

    own: Array  # the outcomes of the arm's own units
    switch: Array  # what giving every unit this arm, in place of its own, would add
    seen: Array | None = None  # the part of `own` that is known in time, if not all is
    squares: Array | None = None  # of the outcomes in `own`, if a test needs them

    def plus(self, other: "Sums") -> "Sums":
        return Sums._make([None if a is None else a + b for a, b in zip(self, other, strict=True)])


class Stretch(NamedTuple):
    """Consecutive units of each arm, all within one phase."""

    end: Position
    units: Position
    phase: int


class Timeline(NamedTuple):
    """The arrivals of the designs with one split, cut into stretches wherever any of them acts."""

    designs: tuple[Design, ...]
    lanes: dict[range, list[Stretch]]
    phase_edges: tuple[Position, ...]

    @classmethod
    def of(cls, designs: Sequence[Design], population: Population) -> "Timeline":
        cuts = (cut for each in designs for cut in each.looks + effect_positions(each, population))
        edges = tuple(phase_positions(designs[0], population))
        return cls(tuple(designs), cut_lanes(tuple(cuts), edges, designs[0].is_even), edges)


@lru_cache(maxsize=16)  # the cells of a sweep are mostly cut alike
def cut_lanes(
    cuts: tuple[Position, ...], phase_edges: tuple[Position, ...], is_even: bool
) -> dict[range, list[Stretch]]:
    """Each lane's units, cut at these positions and wherever a phase starts or ends.

    A lane is the arms that advance in step: all of them, unless rounding sets an uneven control
    apart from the treatments.
    """
    arms, lanes = len(phase_edges[0]), dict[range, list[Stretch]]()
    for lane in [range(arms)] if is_even else [range(1), range(1, arms)]:
        edges, lanes[lane] = [_in_lane(edge, lane) for edge in phase_edges], []
        for start, end in pairwise(sorted({*edges, *(_in_lane(cut, lane) for cut in cuts)})):
            units = tuple(b - a for a, b in zip(start, end, strict=True))
            lanes[lane].append(Stretch(end, units, phase=bisect_right(edges, start) - 1))
    return lanes


def _in_lane(position: Position, lane: range) -> Position:
    return tuple(units if arm in lane else 0 for arm, units in enumerate(position))


@lru_cache(maxsize=256)
def units_around(
    position: Position, phase_edges: tuple[Position, ...]
) -> list[tuple[Array, float]]:
    """In each phase: a column of each arm's units up to a position, and all the units after it."""
    before = np.diff(np.minimum(phase_edges, position), axis=0)
    after = np.diff(phase_edges, axis=0).sum(axis=1) - before.sum(axis=1)
    return list(zip(before[..., None].astype(float), map(float, after), strict=True))


class Arrivals:
    """Running `Sums` at every cut of a timeline, for a batch of `count` episodes.

    Were every unit to keep the arm that the test gives it, welfare would be the sum of `own`.
    Rolling out arm k at a cut adds the `switch` of k from there to the end.
    """

    def __init__(
        self,
        population: Population,
        timeline: Timeline,
        phases: list[Phase],
        sampler: Sampler,
        count: int,
    ) -> None:
        self._population, self._sampler, self._count = population, sampler, count
        uses_z = any(design.uses_z for design in timeline.designs)
        self._needs_squares = uses_z and population.outcome.estimates_variance
        self._sums: dict[range, dict[Position, Sums]] = {}
        # What the oracle gets beyond the units' own arms.
        self.oracle_adds: Array = np.zeros(count, np.int8)
        nothing = np.zeros((population.arms, count), np.int8)
        for lane, parts in timeline.lanes.items():
            seen = nothing if population.seen < 1 else None
            squares = nothing if self._needs_squares else None
            total = Sums(nothing, nothing, seen, squares)
            self._sums[lane] = {(0,) * population.arms: total}
            for end, units, phase in parts:
                added = self._draw(units, phases[phase])
                self.oracle_adds = self.oracle_adds + selected(added.switch, phases[phase].oracle)
                self._sums[lane][end] = total = total.plus(added)

    def up_to(self, position: Position) -> Sums:
        if len(self._sums) == 1:
            return self._sums[range(len(position))][position]
        control, treatments = (at[_in_lane(position, lane)] for lane, at in self._sums.items())
        return control.plus(treatments)

    def _draw(self, units: Position, phase: Phase) -> Sums:
        outcome, sampler, count = self._population.outcome, self._sampler, self._count
        everyone, squares, seen = sum(units), None, None
        if self._needs_squares:
            drawn = [outcome.totals_and_squares(sampler, *each, count) for each in enumerate(units)]
            own, squares = map(np.stack, zip(*drawn, strict=True))
            others = np.stack(
                [
                    outcome.totals(sampler, phase.state, arm, everyone - n, (count,))
                    for arm, n in enumerate(units)
                ]
            )
        else:
            # Control lists its own units last, so that two arms list the same groups.
            groups = [(everyone - units[0], units[0]), *((n, everyone - n) for n in units[1:])]
            control, *treatments = outcome.potential_totals(sampler, phase.state, groups, count)
            own = np.array([control[1], *(totals[0] for totals in treatments)])
            others = np.array([control[0], *(totals[1] for totals in treatments)])
        if self._population.seen < 1:
            seen = sampler.binomial(own.astype(np.int64), self._population.seen, own.shape)
        return Sums(own, others - (np.add.reduce(own, dtype=own.dtype) - own), seen, squares)
