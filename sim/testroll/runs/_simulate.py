"""Packs a scenario's blocks into tasks, and adds their tallies to the checkpoint in order.

Blocks (engine/_blocks.py) form groups, groups form spans, and a worker's task is some spans.
Rounding depends on how tallies are grouped, so the grouping depends on the blocks' numbers alone:
the blocks of a group are merged first, and the groups are then added to the total one at a time.
How they are packed into tasks, who plays them and where a run was interrupted change nothing.
"""

from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from testroll.engine._cell import Cell
from testroll.engine._tally import REGRET, Tally, extremes, merge
from testroll.runs._checkpoint import Checkpoint, Progress
from testroll.runs._workers import Task, Workers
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


def unplayed(scenario: Scenario, checkpoint: Checkpoint) -> dict[int, float]:
    """The unfinished cells, each with the rough seconds that it still needs."""
    return {
        index: left
        for index, cell in enumerate(scenario.cells)
        if (left := _seconds_left(cell, checkpoint.get(index), scenario.episodes))
    }


def _seconds_left(cell: Cell, progress: Progress, episodes: int) -> float:
    """0 if and only if the cell is finished."""
    if progress.is_precise or progress.episodes >= episodes:
        return 0
    return seconds(cell, episodes - progress.episodes) + _BLOCK_OVERHEAD_SECONDS


def simulate(
    scenario: Scenario,
    work: dict[int, float],
    checkpoint: Checkpoint,
    workers: Workers,
    advance: Callable[[float], None],
) -> None:
    """Plays the cells in `work`, and tells `advance` of the rough seconds done."""
    queue = _TaskQueue(scenario, work, checkpoint, workers)
    try:
        for tallies in workers.results(queue):
            advance(queue.record(tallies))
            checkpoint.commit_if_due()
    finally:
        checkpoint.commit()


@dataclass(eq=False)
class _OpenCell:
    """Its tallies stay in the checkpoint, so that open cells cost little memory."""

    index: int
    cell: Cell
    recorded: int  # blocks
    submitted: int  # blocks
    seconds_left: float  # 0 once it is finished

    def lead(self) -> int:
        """The most episodes in flight if the cell may stop early, since those would be wasted."""
        return self.cell.block_start(self.recorded) // 4


class _TaskQueue(Iterator[Task]):
    """Packs spans into tasks worth sending, opening cells only as they are needed.

    With `precision`, it can run out of tasks and have more once a result is recorded.
    """

    def __init__(
        self, scenario: Scenario, work: dict[int, float], checkpoint: Checkpoint, workers: Workers
    ) -> None:
        self._scenario, self._checkpoint, self._workers = scenario, checkpoint, workers
        self._seconds_left = sum(work.values())
        self._unopened = (
            _OpenCell(index, scenario.cells[index], blocks, blocks, left)
            for index, left in work.items()
            for blocks in [checkpoint.get(index).blocks]
        )
        self._open: OrderedDict[int, _OpenCell] = OrderedDict()  # may have blocks to submit
        self._in_flight: deque[list[tuple[_OpenCell, Span]]] = deque()

    def __next__(self) -> Task:
        packed: list[tuple[_OpenCell, Span]] = []
        total = 0.0
        while len(packed) < self._workers.most_tallies and (ready := self._next_ready()):
            # A cell that may stop early has no more work in sight than its lead allows.
            may_stop = self._scenario.precision is not None
            left = seconds(ready.cell, ready.lead()) if may_stop else self._seconds_left
            room = self._workers.task_seconds(left) - total
            if room <= 0:
                break
            span = self._span(ready, room)
            packed.append((ready, span))
            ready.submitted = span.stop
            total += span.seconds()
        if not packed:
            raise StopIteration
        self._seconds_left -= total
        self._in_flight.append(packed)
        return Task(partial(play_spans, [span for _, span in packed]), total)

    def record(self, tallies: list[Tally]) -> float:
        """Takes the oldest task's result. Returns the rough seconds of work that it completes."""
        done = 0.0
        for (played, span), tally in zip(self._in_flight.popleft(), tallies, strict=True):
            if not played.seconds_left:  # it was precise at an earlier block
                continue
            progress = self._added(self._checkpoint.get(played.index), span, tally)
            left = _seconds_left(played.cell, progress, self._scenario.episodes)
            self._checkpoint.put(played.index, progress, is_final=not left)
            done += played.seconds_left - left
            played.recorded, played.seconds_left = progress.blocks, left
            if self._is_ready(played):
                self._open[played.index] = played
        return done

    def _added(self, held: Progress, span: Span, tally: Tally) -> Progress:
        if span.is_cut():
            return Progress(held.blocks, held.whole, cut=tally)
        whole = merge([held.whole, tally]) if held.whole else tally
        precision = self._scenario.precision
        stops = precision is not None and is_precise(span.cell, whole, precision)
        return Progress(span.stop, whole, is_precise=stops)

    def _span(self, ready: _OpenCell, room: float) -> Span:
        first, episodes = ready.submitted, self._scenario.episodes
        if self._scenario.precision is not None:  # which is tested after every block
            return Span(ready.cell, first, first + 1, episodes)
        span = Span(ready.cell, first, group_stop(first), episodes)
        while first == 0 and span.seconds() < room:
            if (longer := span._replace(stop=group_stop(span.stop))).is_cut():
                break
            span = longer
        return span

    def _next_ready(self) -> _OpenCell | None:
        while first := next(iter(self._open.values()), None) or next(self._unopened, None):
            if self._is_ready(first):
                self._open[first.index] = first
                return first
            self._open.pop(first.index, None)
        return None

    def _is_ready(self, opened: _OpenCell) -> bool:
        start = opened.cell.block_start(opened.submitted)
        if not opened.seconds_left or start >= self._scenario.episodes:
            return False
        in_flight = start - opened.cell.block_start(opened.recorded)
        return self._scenario.precision is None or in_flight <= opened.lead()
