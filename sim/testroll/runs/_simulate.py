"""Hands out a scenario's blocks, and folds their tallies into the checkpoint in order.

Only the order of a cell's blocks affects its result. How they are packed into tasks, who plays
them and where a run was interrupted do not.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from testroll.engine._cell import Block, Cell, play_blocks
from testroll.engine._tally import Tally, merge
from testroll.runs._checkpoint import Checkpoint, Progress
from testroll.runs._precision import is_precise
from testroll.runs._workers import Workers
from testroll.scenario._scenario import Scenario

_TASK_SECONDS = 0.2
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
    index: int
    cell: Cell
    progress: Progress
    next_block: int
    seconds_left: float


def simulate(
    scenario: Scenario,
    work: dict[int, float],
    checkpoint: Checkpoint,
    workers: Workers,
    advance: Callable[[float], None],
) -> None:
    """Plays the cells in `work`, and tells `advance` of the rough seconds done."""
    tasks = _Tasks(scenario, work, checkpoint)
    flying: deque[list[tuple[_Cursor, Block]]] = deque()
    try:
        while True:
            while len(flying) < workers.capacity and (task := tasks.next()):
                workers.submit(partial(play_blocks, [block for _, block in task]))
                flying.append(task)
            if not flying:
                return
            if (tallies := workers.next_result(0.5)) is not None:
                for (cursor, block), tally in zip(flying.popleft(), tallies, strict=True):
                    if cursor.progress.is_precise:
                        continue  # it stopped at an earlier block
                    cursor.progress = _folded(cursor.progress, block, tally, scenario.precision)
                    is_final = _is_finished(cursor.progress, scenario)
                    checkpoint.put(cursor.index, cursor.progress, is_final=is_final)
                    done = min(seconds(block.cell, block.episodes), cursor.seconds_left)
                    done = cursor.seconds_left if is_final else done
                    cursor.seconds_left -= done
                    advance(done)
            checkpoint.commit_if_due()
    finally:
        checkpoint.commit()


def _folded(progress: Progress, block: Block, tally: Tally, precision: float | None) -> Progress:
    cell, number, episodes = block
    if cell.block_start(number) + episodes < cell.block_start(number + 1):
        return Progress(progress.blocks, progress.whole, cut=tally)
    whole = merge([progress.whole, tally]) if progress.whole else tally
    stops = precision is not None and is_precise(cell, whole, precision)
    return Progress(number + 1, whole, is_precise=stops)


class _Tasks:
    """Packs blocks into tasks worth sending, opening cells only as they are needed."""

    def __init__(self, scenario: Scenario, work: dict[int, float], checkpoint: Checkpoint) -> None:
        self._scenario = scenario
        self._unopened = (
            _Cursor(index, scenario.cells[index], held, held.blocks, left)
            for index, left in work.items()
            for held in [checkpoint.get(index)]
        )
        self._open: list[_Cursor] = []
        self._task_seconds = min(_TASK_SECONDS, sum(work.values()) / 16)

    def next(self) -> list[tuple[_Cursor, Block]]:
        """Empty when nothing can be handed out before more results are in."""
        self._open = [cursor for cursor in self._open if self._has_more(cursor)]
        task, total = [], 0.0
        for cursor in self._cursors():
            while self._has_more(cursor) and not self._must_wait(cursor):
                start, end = (cursor.cell.block_start(cursor.next_block + k) for k in (0, 1))
                episodes = min(end, self._scenario.episodes) - start
                task.append((cursor, Block(cursor.cell, cursor.next_block, episodes)))
                cursor.next_block += 1
                total += seconds(cursor.cell, episodes) + _BLOCK_OVERHEAD_SECONDS
                if total >= self._task_seconds:
                    return task
        return task

    def _cursors(self) -> Iterator[_Cursor]:
        yield from list(self._open)
        for cursor in self._unopened:
            self._open.append(cursor)
            yield cursor

    def _has_more(self, cursor: _Cursor) -> bool:
        start = cursor.cell.block_start(cursor.next_block)
        return not cursor.progress.is_precise and start < self._scenario.episodes

    def _must_wait(self, cursor: _Cursor) -> bool:
        """Blocks past a cell's stop are wasted, so few are handed out ahead of the results."""
        held = cursor.cell.block_start(cursor.progress.blocks)
        ahead = cursor.cell.block_start(cursor.next_block) - held
        return self._scenario.precision is not None and ahead > held / 4
