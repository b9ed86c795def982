"""Spans: consecutive blocks of a cell that a worker plays and merges into one tally.

Rounding depends on how tallies are grouped, so the grouping depends on the blocks' numbers alone.
The blocks of a group are merged first, and the groups are then added to the total one at a time.
"""

from typing import NamedTuple

from testroll.engine._cell import Block, Cell, play_blocks
from testroll.engine._tally import Tally, merge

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
