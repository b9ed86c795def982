"""Cuts a scenario's cells into spans for the workers, and adds up their tallies in order.

Blocks (engine/_blocks.py) form groups, groups form spans, and a worker's task is some spans.
Rounding depends on how tallies are grouped, so the grouping depends on the blocks' numbers alone:
the blocks of a group are merged first, and the groups are then added to the total one at a time.
How they are packed into tasks, who plays them and where a run was interrupted change nothing.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from testroll.engine._cell import Cell
from testroll.engine._tally import REGRET, Tally, extremes, merge
from testroll.runs._checkpoint import Checkpoint, Progress
from testroll.runs._workers import Piece, Workers
from testroll.scenario._load import Scenario

_LARGEST_GROUP = 8
_BLOCKS_BEFORE_GROUPS = 64
_FEWEST_PRECISE_EPISODES = 256
# Estimates of time size the tasks and the progress bar. They change no result: retune them freely.
_SECONDS_PER_WEIGHT = 1e-9
_BLOCK_OVERHEAD_SECONDS = 0.001


class Span(NamedTuple):
    """Consecutive blocks of a cell, which a worker plays and merges into one tally.

    It is one group, or any number of them from block 0, where the worker can keep the total.
    """

    cell: Cell
    first: int
    stop: int  # the block after its last
    episodes: int  # the run's, which may cut it short

    def is_cut(self) -> bool:
        return self.cell.block_start(self.stop) > self.episodes

    def length(self) -> int:
        """In episodes."""
        end = min(self.cell.block_start(self.stop), self.episodes)
        return end - self.cell.block_start(self.first)

    def seconds(self) -> float:
        overhead = _BLOCK_OVERHEAD_SECONDS * (self.stop - self.first)
        return seconds(self.cell, self.length()) + overhead

    def play(self) -> Tally:
        total: list[Tally] = []  # of the groups so far, once there is one
        for _, group in groupby(range(self.first, self.stop), group_stop):
            lengths = {k: self._replace(first=k, stop=k + 1).length() for k in group}
            tallies = [self.cell.tally(block, n) for block, n in lengths.items() if n > 0]
            total = [merge([*total, merge(tallies)])]
        return total[0]


def group_stop(block: int) -> int:
    """The block after this one's group. A group is a small share of the work before it."""
    size = min(2 ** (block // _BLOCKS_BEFORE_GROUPS).bit_length(), _LARGEST_GROUP)
    return (block // size + 1) * size


def play_spans(spans: list[Span]) -> list[Tally]:
    return [span.play() for span in spans]


def is_precise(cell: Cell, tally: Tally, precision: float) -> bool:
    """Whether every design's standard error is this small a share of its mean regret.

    An event not seen in n episodes can still have a chance of 3/n. So the error counts three more
    episodes of the costliest kind, such as a wrong rollout, than were seen.
    """
    episodes = tally.episodes
    if episodes < _FEWEST_PRECISE_EPISODES:
        return False
    unseen = extremes(cell.population, episodes)
    if unseen.gap == 0:
        return True  # regret is 0, and no number of episodes gives 0 a relative precision
    allowance = 3 * (unseen.gap + unseen.unit) / episodes
    error = np.sqrt(tally.variances()[REGRET] / episodes + allowance**2)
    return bool((error <= precision * tally.means[REGRET]).all())


def seconds(cell: Cell, episodes: int) -> float:
    """A rough time on one core."""
    return _SECONDS_PER_WEIGHT * cell.weight * episodes


class OpenCell:
    """Hands out a cell's spans, and records their tallies in the same order.

    The tallies stay in the checkpoint, so that a large sweep costs little memory.
    """

    def __init__(self, scenario: Scenario, index: int, checkpoint: Checkpoint) -> None:
        self.cell, self._index, self._checkpoint = scenario.cells[index], index, checkpoint
        self._episodes, self.precision = scenario.episodes, scenario.precision
        self._reach(checkpoint.get(index))
        self._submitted = self._recorded  # in blocks

    def lead(self) -> int:
        """The most episodes in flight if the cell may stop early, since those would be wasted."""
        return self.cell.block_start(self._recorded) // 4

    def has_span(self) -> bool:
        """With `precision`, it can have none now and another once a tally is recorded."""
        start = self.cell.block_start(self._submitted)
        if not self.seconds_left or start >= self._episodes:
            return False
        in_flight = start - self.cell.block_start(self._recorded)
        return self.precision is None or in_flight <= self.lead()

    def next_span(self, task_seconds: float) -> Span:
        span = Span(self.cell, self._submitted, self._submitted + 1, self._episodes)
        if self.precision is None:  # which would be tested after every block
            span = span._replace(stop=group_stop(span.first))
            while span.first == 0 and span.seconds() < task_seconds:
                if (longer := span._replace(stop=group_stop(span.stop))).is_cut():
                    break
                span = longer
        self._submitted = span.stop
        return span

    def record(self, span: Span, tally: Tally) -> float:
        """Returns the rough seconds of work that the span completes."""
        if not (before := self.seconds_left):  # it was precise at an earlier block
            return 0
        held = self._checkpoint.get(self._index)
        if span.is_cut():
            progress = Progress(held.blocks, held.whole, cut=tally)
        else:
            whole = merge([held.whole, tally]) if held.whole else tally
            stops = self.precision is not None and is_precise(self.cell, whole, self.precision)
            progress = Progress(span.stop, whole, is_precise=stops)
        self._reach(progress)
        self._checkpoint.put(self._index, progress, is_final=not self.seconds_left)
        return before - self.seconds_left

    def _reach(self, progress: Progress) -> None:
        """`seconds_left` is rough, but is 0 if and only if the cell is finished."""
        self._recorded, self.seconds_left = progress.blocks, 0.0
        if not progress.is_precise and (lacking := self._episodes - progress.episodes) > 0:
            self.seconds_left = seconds(self.cell, lacking) + _BLOCK_OVERHEAD_SECONDS


def unfinished(scenario: Scenario, checkpoint: Checkpoint) -> list[OpenCell]:
    cells = (OpenCell(scenario, index, checkpoint) for index in range(len(scenario.cells)))
    return [each for each in cells if each.seconds_left]


def simulate(
    work: list[OpenCell], checkpoint: Checkpoint, workers: Workers, advance: Callable[[float], None]
) -> None:
    """Plays the cells in `work`, and tells `advance` of the rough seconds done."""
    waiting = deque(work)  # the cells that may have a span to hand out
    in_flight: deque[tuple[OpenCell, Span]] = deque()

    def spans() -> Iterator[Piece | None]:
        left = sum(each.seconds_left for each in work)
        while True:
            if not waiting:
                yield None
            elif not (first := waiting[0]).has_span():
                waiting.popleft()
            else:
                # A cell that may stop early has no more work in sight than its lead allows.
                in_sight = seconds(first.cell, first.lead()) if first.precision else left
                span = first.next_span(workers.task_seconds(in_sight))
                in_flight.append((first, span))
                left -= span.seconds()
                yield Piece(span, span.seconds(), in_sight)

    try:
        for tallies in workers.results(workers.tasks(play_spans, spans())):
            for tally in tallies:
                played, span = in_flight.popleft()
                advance(played.record(span, tally))
                waiting.appendleft(played)
            checkpoint.commit_if_due()
    finally:
        checkpoint.commit()
