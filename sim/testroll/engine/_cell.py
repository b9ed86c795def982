"""A cell: one population, the designs that face it, and the blocks into which its episodes fall.

Everything that decides which random numbers an episode gets lives here and in the samplers. It
depends on the cell and the block's index alone. Raise STREAM with any change to it.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from testroll.engine import _tally
from testroll.engine._adaptive import Policy, play_adaptive
from testroll.engine._episodes import Episodes, play, stack
from testroll.engine._tally import Tally
from testroll.outcomes._sampler import Sampler, Table, narrowest_type
from testroll.populations._population import Population

STREAM = 1

# A test size in pairs, or an adaptive policy.
Design = int | Policy

_FIRST_BLOCK = 1024
_BLOCK_NANOSECONDS = 0.5e9
_BATCHES_PER_MERGE = 16


@dataclass(frozen=True, eq=False)
class Cell:
    population: Population
    rule_designs: tuple[Design, ...]
    ties: str
    seed: int

    @cached_property
    def pairs(self) -> tuple[int, ...]:
        return tuple(sorted({each for each in self.rule_designs if isinstance(each, int)}))

    @cached_property
    def policies(self) -> tuple[Policy, ...]:
        return tuple(dict.fromkeys(each for each in self.rule_designs if isinstance(each, Policy)))

    @cached_property
    def rule_rows(self) -> list[int]:
        """Each rule's row in episodes and tallies. Rules with the same design share one."""
        designs: list[Design] = [*self.pairs, *self.policies]
        return [designs.index(each) for each in self.rule_designs]

    @cached_property
    def stream_key(self) -> int:
        """From the population's content, never from its name or place in the scenario."""
        return int.from_bytes(fingerprint(self.population)[:16], "little")

    @cached_property
    def nanoseconds(self) -> float:
        """A rough cost of one episode."""
        population, outcome = self.population, self.population.outcome
        fixed = population.truth.is_fixed
        cuts = pairwise(sorted({0, *self.pairs, population.size // 2}))
        draws = sum(2 * outcome.nanoseconds(end - start, fixed_state=fixed) for start, end in cuts)
        designs = len(self.pairs) + len(self.policies)
        tallies = designs * (designs / 4 + (10 if fixed else 50))
        return draws + tallies + sum(500 * policy.batches for policy in self.policies)

    def block_start(self, block: int) -> int:
        """Blocks double in size, so that small runs waste little, until one takes a moment."""
        largest = 2 ** max(0, int(_BLOCK_NANOSECONDS / self.nanoseconds).bit_length() - 1)
        first = min(_FIRST_BLOCK, largest)
        doublings = (largest // first).bit_length()
        if block <= doublings:
            return first << (block - 1) if block else 0
        return (block - doublings + 1) * largest

    def batches(self, block: int, episodes: int) -> Iterator[Episodes]:
        """The block's first `episodes`. The last batch is drawn whole and then cut."""
        start = self.block_start(block)
        at_once = min(self.block_start(block + 1) - start, 2**15 if len(self.pairs) < 16 else 2**12)
        population = self.population
        # Two draws a stretch, of which a novelty adds one, and a draw for an odd unit.
        draws = 2 * (len(self.pairs) + 2) + 1
        dtype = narrowest_type(population.size * population.reach(1).high, draws)
        sampler = Sampler(self._rng(block, 0), start, _tables(self.stream_key), dtype)
        others = [Sampler(self._rng(block, 1 + k)) for k in range(len(self.policies))]
        for done in range(0, episodes, at_once):
            phases = population.phases(sampler.rng, at_once)
            parts = [
                play_adaptive(population, phases, policy, other, at_once)
                for policy, other in zip(self.policies, others, strict=True)
            ]
            if self.pairs:
                parts.insert(0, play(population, phases, self.pairs, self.ties, sampler, at_once))
            yield stack(parts).first(episodes - done)

    def tally(self, block: int, episodes: int) -> Tally:
        parts: list[Tally] = []
        for played in self.batches(block, episodes):
            earlier = parts[0] if parts else None
            parts.append(_tally.tally(played, self.population.outcome.resolution, earlier))
            if len(parts) == _BATCHES_PER_MERGE:
                parts = [_tally.merge(parts)]
        return _tally.merge(parts)

    def _rng(self, block: int, player: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.stream_key, spawn_key=(block, player, self.seed))
        return np.random.Generator(np.random.PCG64DXSM(seeds))


class Block(NamedTuple):
    cell: Cell
    number: int
    episodes: int


def play_blocks(blocks: list[Block]) -> list[Tally]:
    # Once it has freed a piece this large, glibc keeps each batch's memory for the next. That
    # saves a tenth of the time in page faults.
    np.empty(2**24, np.uint8)
    return [cell.tally(number, episodes) for cell, number, episodes in blocks]


@lru_cache(maxsize=2)
def _tables(stream_key: int) -> dict[object, Table]:
    """Kept from block to block of a cell, and dropped soon after it."""
    return {}


def fingerprint(value: Any) -> bytes:
    """A hash of nested dataclasses, arrays and numbers that is the same on every machine."""
    if isinstance(value, np.ndarray):
        content = value.astype("<f8").tobytes()
    elif dataclasses.is_dataclass(value):
        fields = (getattr(value, each.name) for each in dataclasses.fields(value) if each.compare)
        content = fingerprint([getattr(value, "name", ""), *fields])
    elif isinstance(value, tuple | list):
        content = b"".join(map(fingerprint, value))
    else:
        content = (float(value + 0.0).hex() if isinstance(value, float) else str(value)).encode()
    return hashlib.sha256(content).digest()
