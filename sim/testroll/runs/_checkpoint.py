"""Each cell's progress, in SQLite. Only the coordinating process writes it."""

import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from testroll._arrays import Floats
from testroll._errors import InputError
from testroll.engine._histogram import Histogram
from testroll.engine._tally import Tally, merge
from testroll.runs._files import cannot_write

_SECONDS_BETWEEN_COMMITS = 2.0
_SECONDS_FOR_A_LOCK = 5.0
_TABLE = "CREATE TABLE IF NOT EXISTS cells (cell INTEGER PRIMARY KEY, state BLOB)"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


@dataclass(frozen=True)
class Progress:
    """A group of blocks that was cut short is kept apart, since a top-up plays it again in full."""

    blocks: int = 0
    whole: Tally | None = None
    cut: Tally | None = None
    is_precise: bool = False

    @property
    def episodes(self) -> int:
        return sum(part.episodes for part in (self.whole, self.cut) if part)

    def total(self) -> Tally:
        return merge([part for part in (self.whole, self.cut) if part])


class Checkpoint:
    def __init__(self, database: sqlite3.Connection, identity: str) -> None:
        self._database = database
        self._stamp = bytes.fromhex(identity)[:8]
        self._unsaved: dict[int, Progress] = {}
        self._saved = {cell for (cell,) in database.execute("SELECT cell FROM cells")}
        self._committed = time.monotonic()

    def get(self, cell: int) -> Progress:
        if cell in self._unsaved:
            return self._unsaved[cell]
        return decoded(self.stored(cell))

    def stored(self, cell: int) -> bytes:
        """A cell's committed progress, which is far quicker to send to a worker than tallies."""
        if cell not in self._saved:
            return b""
        row = self._database.execute("SELECT state FROM cells WHERE cell = ?", (cell,)).fetchone()
        # zlib's checksum notices damage, and the stamp a row from another run or cell.
        content = zlib.decompress(row[0] if isinstance(row[0], bytes) else b"")
        if content[:16] != self._stamp_for(cell):
            raise zlib.error("a row belongs elsewhere")
        return content[16:]

    def put(self, cell: int, progress: Progress, *, is_final: bool) -> None:
        self._unsaved[cell] = progress
        if is_final:
            self._write(cell)

    def is_empty(self) -> bool:
        return not self._saved

    def commit_if_due(self) -> None:
        if time.monotonic() - self._committed >= _SECONDS_BETWEEN_COMMITS:
            self.commit()

    def commit(self) -> None:
        for cell in list(self._unsaved):
            self._write(cell)
        self._database.commit()
        self._committed = time.monotonic()

    def _write(self, cell: int) -> None:
        row = self._stamp_for(cell) + _encode(self._unsaved[cell]).tobytes()
        self._database.execute("REPLACE INTO cells VALUES (?, ?)", (cell, zlib.compress(row, 1)))
        self._saved.add(cell)
        del self._unsaved[cell]

    def _stamp_for(self, cell: int) -> bytes:
        return self._stamp + cell.to_bytes(8, "little")


@contextmanager
def open_checkpoint(path: Path, identity: str) -> Iterator[Checkpoint]:
    try:
        with closing(sqlite3.connect(path, timeout=_SECONDS_FOR_A_LOCK)) as database:
            database.execute(_TABLE)
            yield Checkpoint(database, identity)
    except (sqlite3.Error, zlib.error) as error:
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF not in _DAMAGE:
            raise cannot_write(path, error) from error
        raise InputError(
            f"{path} is damaged ({error}). Delete that one file and run the same command: the "
            "episodes are played again, with the same result."
        ) from None


def _encode(progress: Progress) -> Floats:
    parts: list[Floats | list[float]] = [[progress.blocks, progress.is_precise]]
    for tally in (progress.whole, progress.cut):
        if tally is None:
            parts.append([0, 0])
            continue
        parts.append([tally.episodes, len(tally.wrong)])
        arrays = (tally.means, tally.squares, tally.products, tally.wrong, tally.ties)
        parts += [array.ravel() for array in arrays]
        for edges, counts, width in (*tally.regrets, *tally.losses):
            parts += [[len(edges), width], edges, counts]
    # Format 1 ends here.
    for tally in filter(None, (progress.whole, progress.cut)):
        parts += [[len(tally.rolled_out)], tally.rolled_out.ravel(), tally.tested]
        for counts in tally.ended_at:
            parts += [[len(counts)], counts]
    return np.concatenate(parts).astype("<f8")


def decoded(stored: bytes) -> Progress:
    if not stored:
        return Progress()
    numbers, place = np.frombuffer(stored, "<f8"), 0

    def take(count: float) -> Floats:
        nonlocal place
        return numbers[place : (place := place + int(count))]

    def histogram() -> Histogram:
        bins, width = take(2).tolist()
        return Histogram(take(bins), take(bins).astype(np.int64), width)

    def tally() -> Tally | None:
        episodes, designs = map(int, take(2))
        if not episodes:
            return None
        means, squares = take(6 * designs).reshape(2, 3, designs)
        products = take(designs**2).reshape(designs, designs)
        wrong, ties = take(2 * designs).astype(np.int64).reshape(2, designs)
        regrets, losses = (tuple(histogram() for _ in range(designs)) for _ in range(2))
        # Format 1 had two arms and one look, and did not count which arm was rolled out.
        rolled_out, ended_at = np.full((2, designs), np.nan), (np.array([episodes]),) * designs
        decided = rolled_out, np.zeros(designs), ended_at
        return Tally(episodes, means, squares, products, wrong, ties, regrets, losses, *decided)

    def with_decisions(tally: Tally | None) -> Tally | None:
        if tally is None or place == len(numbers):
            return tally
        designs = len(tally.wrong)
        rolled_out, tested = take(take(1)[0] * designs).reshape(-1, designs), take(designs)
        ended_at = tuple(take(take(1)[0]).astype(np.int64) for _ in range(designs))
        return replace(tally, rolled_out=rolled_out, tested=tested, ended_at=ended_at)

    blocks, is_precise = take(2)
    whole, cut = tally(), tally()
    return Progress(int(blocks), with_decisions(whole), with_decisions(cut), bool(is_precise))
