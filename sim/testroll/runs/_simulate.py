"""Hands out a scenario's blocks, and folds their tallies into the checkpoint in order.

Only the numbers of a cell's blocks affect its result. How they are packed into tasks, who plays
them and where a run was interrupted do not.
"""

from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from testroll.engine._cell import Cell
from testroll.engine._tally import Tally, merge
from testroll.runs._checkpoint import Checkpoint, Progress
from testroll.runs._precision import is_precise
from testroll.runs._spans import Span, group_stop, play_spans
from testroll.runs._workers import MOST_TALLIES_IN_A_TASK, Task, Workers
from testroll.scenario._scenario import Scenario

_BLOCK_OVERHEAD_SECONDS = 0.001


def seconds(cell: Cell, episodes: int) -> float:
    """A rough time on one core."""
    return cell.nanoseconds * episodes / 1e9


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
