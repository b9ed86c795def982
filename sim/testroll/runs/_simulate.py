"""Spans: consecutive blocks of a cell that a worker plays and merges into one tally.

Rounding depends on how tallies are grouped, so the grouping depends on the blocks' numbers alone.
The blocks of a group are merged first, and the groups are then added to the total one at a time.
"""

from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from testroll.engine._cell import Block, Cell, play_blocks
from testroll.engine._extremes import extremes
from testroll.engine._tally import REGRET, Tally, merge
from testroll.runs._checkpoint import Checkpoint, Progress
from testroll.runs._workers import MOST_TALLIES_IN_A_TASK, Task, Workers
from testroll.scenario._scenario import Scenario

_LARGEST_GROUP = 8
_BLOCKS_BEFORE_GROUPS = 64


class Span(NamedTuple):
    """One group, or any number of them from block 0, where a worker can keep the total itself."""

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


def group_stop(block: int) -> int:
    """The block after this one's group. A group is a small share of the work before it."""
    size = min(2 ** (block // _BLOCKS_BEFORE_GROUPS).bit_length(), _LARGEST_GROUP)
    return (block // size + 1) * size


def play_spans(spans: list[Span]) -> list[Tally]:
    return [_played(span) for span in spans]


def _played(span: Span) -> Tally:
    cell, first, total = span.cell, span.first, None
    while first < span.stop:
        stop = min(group_stop(first), span.stop)
        lengths = {k: span._replace(first=k, stop=k + 1).length() for k in range(first, stop)}
        group = merge(play_blocks([Block(cell, k, n) for k, n in lengths.items() if n > 0]))
        first, total = stop, merge([total, group]) if total else group
    assert total
    return total


_FEWEST_EPISODES = 256


def is_precise(cell: Cell, tally: Tally, precision: float) -> bool:
    """Whether every design's standard error is this small a share of its mean regret.

    An event not seen in n episodes can still have a chance of 3/n. So the error counts three more
    episodes of the costliest kind, such as a wrong rollout, than were seen.
    """
    episodes = tally.episodes
    if episodes < _FEWEST_EPISODES:
        return False
    unseen = extremes(cell.population, episodes)
    if unseen.gap == 0:
        return True  # regret is 0, and no number of episodes gives 0 a relative precision
    allowance = 3 * (unseen.gap + unseen.unit) / episodes
    error = np.sqrt(tally.variances()[REGRET] / episodes + allowance**2)
    return bool((error <= precision * tally.means[REGRET]).all())


# Estimates of time size the tasks and the progress bar. They change no result: retune them freely.
_SECONDS_PER_WEIGHT = 1e-9
_BLOCK_OVERHEAD_SECONDS = 0.001


def seconds(cell: Cell, episodes: int) -> float:
    """A rough time on one core."""
    return _SECONDS_PER_WEIGHT * cell.weight * episodes


def unplayed(scenario: Scenario, checkpoint: Checkpoint) -> dict[int, float]:
    """The unfinished cells, each with the rough seconds that it still needs."""
    progress = ((index, checkpoint.get(index)) for index in range(len(scenario.cells)))
    return {
        index: seconds(scenario.cells[index], scenario.episodes - held.episodes)
        + _BLOCK_OVERHEAD_SECONDS
        for index, held in progress
        if not _is_finished(held, scenario)
    }


def _is_finished(progress: Progress, scenario: Scenario) -> bool:
    return progress.is_precise or progress.episodes >= scenario.episodes


@dataclass(eq=False)
class _Cursor:
    """A cell in play. Its tallies stay in the checkpoint, so that open cells cost little memory."""

    index: int
    cell: Cell
    folded: int  # blocks
    handed_out: int  # blocks
    seconds_left: float
    is_finished: bool = False


def simulate(
    scenario: Scenario,
    work: dict[int, float],
    checkpoint: Checkpoint,
    workers: Workers,
    advance: Callable[[float], None],
) -> None:
    """Plays the cells in `work`, and tells `advance` of the rough seconds done."""
    dealer = _Dealer(scenario, work, checkpoint, workers)
    flying: deque[list[tuple[_Cursor, Span]]] = deque()
    try:
        while True:
            while workers.has_room() and (hand := dealer.deal()):
                spans = [span for _, span in hand]
                workers.submit(Task(partial(play_spans, spans), sum(map(_span_seconds, spans))))
                flying.append(hand)
            if not flying:
                return
            if (tallies := workers.next_result(0.5)) is not None:
                for (cursor, span), tally in zip(flying.popleft(), tallies, strict=True):
                    if not cursor.is_finished:  # else it was precise at an earlier block
                        advance(_fold(cursor, span, tally, scenario, checkpoint))
                        dealer.offer(cursor)
            checkpoint.commit_if_due()
    finally:
        checkpoint.commit()


def _span_seconds(span: Span) -> float:
    return seconds(span.cell, span.length()) + _BLOCK_OVERHEAD_SECONDS * (span.stop - span.first)


def _fold(
    cursor: _Cursor, span: Span, tally: Tally, scenario: Scenario, checkpoint: Checkpoint
) -> float:
    """Returns the rough seconds of work that this completes."""
    held = checkpoint.get(cursor.index)
    if span.is_cut():
        progress = Progress(held.blocks, held.whole, cut=tally)
    else:
        whole = merge([held.whole, tally]) if held.whole else tally
        stops = scenario.precision is not None and is_precise(span.cell, whole, scenario.precision)
        progress = Progress(span.stop, whole, is_precise=stops)
    cursor.folded, cursor.is_finished = progress.blocks, _is_finished(progress, scenario)
    checkpoint.put(cursor.index, progress, is_final=cursor.is_finished)
    done = min(seconds(span.cell, span.length()), cursor.seconds_left)
    done = cursor.seconds_left if cursor.is_finished else done
    cursor.seconds_left -= done
    return done


class _Dealer:
    """Packs spans into tasks worth sending, opening cells only as they are needed."""

    def __init__(
        self, scenario: Scenario, work: dict[int, float], checkpoint: Checkpoint, workers: Workers
    ) -> None:
        self._episodes, self._may_stop = scenario.episodes, scenario.precision is not None
        self._workers, self._seconds_left = workers, sum(work.values())
        self._unopened = (
            _Cursor(index, scenario.cells[index], blocks, blocks, left)
            for index, left in work.items()
            for blocks in [checkpoint.get(index).blocks]
        )
        self._open: OrderedDict[int, _Cursor] = OrderedDict()  # may have blocks to hand out

    def offer(self, cursor: _Cursor) -> None:
        """Takes back a cell that may have been waiting for a result."""
        if self._is_ready(cursor):
            self._open[cursor.index] = cursor

    def deal(self) -> list[tuple[_Cursor, Span]]:
        """Empty when nothing can be handed out before more results are in."""
        hand: list[tuple[_Cursor, Span]] = []
        total = 0.0
        while len(hand) < MOST_TALLIES_IN_A_TASK and (cursor := self._next_ready()):
            # A cell that may stop early has no more work in sight than its lead allows.
            left = seconds(cursor.cell, _lead(cursor)) if self._may_stop else self._seconds_left
            room = self._workers.task_seconds(left) - total
            if room <= 0:
                break
            span = self._span(cursor, room)
            hand.append((cursor, span))
            cursor.handed_out = span.stop
            total += _span_seconds(span)
        self._seconds_left -= total
        return hand

    def _span(self, cursor: _Cursor, room: float) -> Span:
        first = cursor.handed_out
        if self._may_stop:  # the precision is tested after every block
            return Span(cursor.cell, first, first + 1, self._episodes)
        span = Span(cursor.cell, first, group_stop(first), self._episodes)
        while first == 0 and _span_seconds(span) < room:
            if (longer := span._replace(stop=group_stop(span.stop))).is_cut():
                break
            span = longer
        return span

    def _next_ready(self) -> _Cursor | None:
        while cursor := next(iter(self._open.values()), None) or next(self._unopened, None):
            if self._is_ready(cursor):
                self._open[cursor.index] = cursor
                return cursor
            self._open.pop(cursor.index, None)
        return None

    def _is_ready(self, cursor: _Cursor) -> bool:
        start = cursor.cell.block_start(cursor.handed_out)
        if cursor.is_finished or start >= self._episodes:
            return False
        return not self._may_stop or start - cursor.cell.block_start(cursor.folded) <= _lead(cursor)


def _lead(cursor: _Cursor) -> int:
    """Blocks past a cell's stop are wasted, so few episodes are handed out ahead of the results."""
    return cursor.cell.block_start(cursor.folded) // 4
