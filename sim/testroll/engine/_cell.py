"""A cell: one population, the designs that face it, and the blocks into which its episodes fall.

A block is the episodes with one random stream, and a batch those of them that are drawn at once.
A split is the arms' shares of the test. Designs with the same split meet the same units.

The random numbers that an episode gets depend on the cell and the block's index alone. A change
to how they do, here, in the simulator or in _blocks.py, needs a new STREAM in the sampler.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np

from testroll._fingerprint import fingerprint
from testroll.designs._design import Design
from testroll.designs._policy import Policy
from testroll.engine import _blocks, _tally
from testroll.engine._arrivals import Phase, Timeline
from testroll.engine._play import Batch, play_adaptive
from testroll.engine._tally import Episodes, Tally
from testroll.outcomes._sampler import STREAM, LookupTable, Sampler, narrowest_type
from testroll.populations._population import Population

_BATCHES_PER_MERGE = 16

# Once it has freed a piece this large, glibc keeps each batch's memory for the next. That saves a
# tenth of the time in page faults.
np.empty(2**24, np.uint8)


@dataclass(frozen=True, eq=False)
class Cell:
    population: Population
    rule_designs: tuple[Design | Policy, ...]
    ties: str
    seed: int
    stream: int = STREAM

    @cached_property
    def designs(self) -> tuple[Design, ...]:
        """The distinct ones, by split with equal arms first, and then by rising size."""
        distinct = dict.fromkeys(each for each in self.rule_designs if isinstance(each, Design))
        return tuple(sorted(distinct, key=lambda each: (*_split_of(each), each.test_size)))

    @cached_property
    def policies(self) -> tuple[Policy, ...]:
        return tuple(dict.fromkeys(each for each in self.rule_designs if isinstance(each, Policy)))

    @cached_property
    def rule_rows(self) -> list[int]:
        """Each rule's row in episodes and tallies. Rules with the same design share one."""
        rows: list[Design | Policy] = [*self.designs, *self.policies]
        return [rows.index(each) for each in self.rule_designs]

    @cached_property
    def stream_key(self) -> int:
        """From the population's content, never from its name or place in the scenario."""
        return int.from_bytes(fingerprint(self.population)[:16], "little")

    @cached_property
    def weight(self) -> float:
        """The work in one episode, on the frozen scale that sets the blocks' sizes."""
        return _blocks.episode_weight(self.population, self._splits, self.policies, self.stream)

    def block_start(self, block: int) -> int:
        return _blocks.block_start(block, self.weight)

    def batches(self, block: int, episodes: int) -> Iterator[list[Episodes]]:
        """The block's first `episodes`, a batch at a time, with an item for each design or policy.

        Each batch draws the true means and then, for each split, the outcomes that its designs
        share. The last batch is drawn whole and then cut.
        """
        population, start = self.population, self.block_start(block)
        timelines = [Timeline.of(designs, population) for designs in self._splits]
        cuts = max((sum(map(len, timeline.lanes.values())) for timeline in timelines), default=1)
        at_once = _blocks.batch_size(len(self.designs), cuts * population.arms, self.stream)
        at_once = min(at_once, self.block_start(block + 1) - start)
        draws = (population.arms + 1) * (cuts + 1)  # the most that one running sum adds up
        dtype = narrowest_type(population.size * population.bounds(1).high, draws)
        sampler = Sampler(self._rng(block, 0), start, _tables(self.stream_key), dtype, self.stream)
        others = [
            Sampler(self._rng(block, 1 + k), stream=self.stream) for k in range(len(self.policies))
        ]
        for done in range(0, episodes, at_once):
            state = population.states.draw(sampler.rng, at_once)
            phases = [Phase.of(each, population.sign) for each in population.phases(state)]
            rows: list[Episodes] = []
            for timeline in timelines:
                rows += Batch(population, phases, timeline, self.ties, sampler, at_once).play()
            for policy, other in zip(self.policies, others, strict=True):
                rows.append(play_adaptive(population, phases, policy, other, at_once))
            yield rows if done + at_once <= episodes else [r.first(episodes - done) for r in rows]

    def tally(self, block: int, episodes: int) -> Tally:
        looks = [len(design.looks) for design in self.designs] + [1] * len(self.policies)
        parts: list[Tally] = []
        for rows in self.batches(block, episodes):
            parts.append(_tally.tally(rows, looks, self.population, parts[0] if parts else None))
            if len(parts) == _BATCHES_PER_MERGE:
                parts = [_tally.merge(parts)]
        return _tally.merge(parts)

    @cached_property
    def _splits(self) -> list[list[Design]]:
        """The designs, in groups that meet the same units."""
        return [list(group) for _, group in groupby(self.designs, _split_of)]

    def _rng(self, block: int, player: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.stream_key, spawn_key=(block, player, self.seed))
        return np.random.Generator(np.random.PCG64DXSM(seeds))


def _split_of(design: Design) -> tuple[bool, object]:
    return not design.is_even, 0 if design.is_even else design.shares


@lru_cache(maxsize=2)
def _tables(stream_key: int) -> dict[object, LookupTable]:
    """Kept from block to block of a cell, and dropped soon after it."""
    return {}
