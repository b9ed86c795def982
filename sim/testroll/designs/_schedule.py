"""When a design's units arrive: which of them fall in each phase, and where its looks take effect.

A position is the number of units that each arm would have had, had the test gone on that long. A
lane is a group of arms that get their units in step, and a stretch the units between two positions.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from testroll.designs._design import Design, split
from testroll.populations._population import Population

Position = tuple[int, ...]


class Stretch(NamedTuple):
    """Consecutive units of each arm, all within one phase."""

    end: Position
    units: Position
    phase: int


def effect_positions(design: Design, population: Population) -> tuple[Position, ...]:
    """Where each look takes effect: under a delay, the arms go on until its outcomes are known."""
    if not population.delay or not design.test_size:
        return design.looks
    more = [math.floor(share * population.delay) for share in design.shares]
    most = [math.floor(share * population.size) for share in design.shares]
    return tuple(
        tuple(max(n, min(n + extra, cap)) for n, extra, cap in zip(look, more, most, strict=True))
        for look in design.looks
    )


def phase_positions(design: Design, population: Population) -> list[Position]:
    """Where each phase starts under the design's split, and then where the last one ends.

    Equal arms take whole rounds, which can leave a few units over.
    """
    arms, arrivals = population.arms, (*population.phase_starts, population.size)
    if design.is_even:
        return [(count // arms,) * arms for count in arrivals]
    return [split(count, design.shares) for count in arrivals]


def lanes(design: Design) -> list[range]:
    """Groups of arms that advance in step. Rounding keeps an uneven control out of step."""
    arms = len(design.units)
    return [range(arms)] if design.is_even else [range(1), range(1, arms)]


def in_lane(position: Position, lane: range) -> Position:
    return tuple(units if arm in lane else 0 for arm, units in enumerate(position))


def stretches(cuts: Iterable[Position], phases: list[Position], lane: range) -> list[Stretch]:
    """One lane's units, cut at these positions and wherever a phase starts or ends."""
    edges = [in_lane(position, lane) for position in phases]
    positions = sorted({*edges, *(in_lane(cut, lane) for cut in cuts)})
    return [
        Stretch(
            end,
            tuple(b - a for a, b in zip(start, end, strict=True)),
            bisect_right(edges, start) - 1,
        )
        for start, end in pairwise(positions)
    ]
