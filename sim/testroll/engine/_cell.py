"""A cell: one population, the designs that face it, and the blocks into which its episodes fall.

The random numbers that an episode gets depend on the cell and the block's index alone. A change
to how they do, here, in the simulator or in a cost estimate, needs a new STREAM in the sampler.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from testroll._fingerprint import fingerprint
from testroll.designs._design import Design
from testroll.designs._policy import Policy
from testroll.designs._schedule import lanes, phase_positions
from testroll.engine import _tally
from testroll.engine._adaptive import play_adaptive
from testroll.engine._arrivals import Plan, cut_lanes
from testroll.engine._episodes import Episodes, Phase
from testroll.engine._play import play
from testroll.engine._tally import Tally
from testroll.outcomes._sampler import STREAM, Sampler, Table, narrowest_type
from testroll.populations._population import Population

_FIRST_BLOCK = 1024
_BLOCK_NANOSECONDS = 0.5e9
_BATCHES_PER_MERGE = 16
_MOST_SUMS = 2**21  # cuts times arms times episodes in one batch, which bounds its memory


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
    def nanoseconds(self) -> float:
        """A rough cost of one episode. It leaves out the cuts that phases and delays add."""
        population, arms = self.population, self.population.arms
        fixed = population.states.is_fixed

        def cost(units: int) -> float:
            return population.outcome.nanoseconds(
                units, arms, fixed_state=fixed, stream=self.stream
            )

        draws = 0.0 if self._splits else 2 * cost(population.size // arms)
        for designs in self._splits:
            first, *_, last = phase_positions(designs[0], population)
            looks = tuple(look for design in designs for look in design.looks)
            for parts in cut_lanes(looks, (first, last), *lanes(designs[0])).values():
                for _, units, _ in parts:
                    draws += cost(max(units)) + cost(sum(units) - min(units))
        rows = len(self.designs) + len(self.policies)
        tallies = rows * (rows / 4 + (10 if fixed else 50) + 25 * (arms - 2))
        decisions = sum(20 * arms * len(each.looks) for each in self.designs if not each.is_plain)
        batches = sum(policy.batches for policy in self.policies)
        # The chance that an arm is best is a formula for two arms, and an integral for more.
        return draws + tallies + decisions + batches * (500 if arms == 2 else 1100 * arms)

    def block_start(self, block: int) -> int:
        """Blocks double in size, so that small runs waste little, until one takes a moment."""
        largest = 2 ** max(0, int(_BLOCK_NANOSECONDS / self.nanoseconds).bit_length() - 1)
        first = min(_FIRST_BLOCK, largest)
        doublings = (largest // first).bit_length()
        if block <= doublings:
            return first << (block - 1) if block else 0
        return (block - doublings + 1) * largest

    def batches(self, block: int, episodes: int) -> Iterator[list[Episodes]]:
        """The block's first `episodes`, by row. The last batch is drawn whole and then cut."""
        population, start = self.population, self.block_start(block)
        plans = [Plan.of(designs, population) for designs in self._splits]
        cuts = max((sum(map(len, plan.lanes.values())) for plan in plans), default=1)
        room = max(_MOST_SUMS // (cuts * population.arms), 1)
        at_once = 2**12 if len(self.designs) >= 16 else 2**15 if self.stream == 1 else 2**16
        at_once = min(at_once, self.block_start(block + 1) - start, 1 << room.bit_length() - 1)
        draws = (population.arms + 1) * (cuts + 1)  # the most that one running sum adds up
        dtype = narrowest_type(population.size * population.bounds(1).high, draws)
        sampler = Sampler(self._rng(block, 0), start, _tables(self.stream_key), dtype, self.stream)
        others = [
            Sampler(self._rng(block, 1 + k), stream=self.stream) for k in range(len(self.policies))
        ]
        for done in range(0, episodes, at_once):
            state = population.states.draw(sampler.rng, at_once)
            phases = [Phase.of(each, population.sign) for each in population.phases(state)]
            rows = [
                row
                for plan in plans
                for row in play(population, phases, plan, self.ties, sampler, at_once)
            ]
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
        groups: dict[object, list[Design]] = {}
        for design in self.designs:
            groups.setdefault(_split_of(design), []).append(design)
        return list(groups.values())

    def _rng(self, block: int, player: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.stream_key, spawn_key=(block, player, self.seed))
        return np.random.Generator(np.random.PCG64DXSM(seeds))


def _split_of(design: Design) -> tuple[bool, object]:
    return not design.is_even, 0 if design.is_even else design.shares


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
