"""How a cell's episodes fall into blocks and batches.

This is part of the run folder's format. Each block has its own random stream, and a checkpoint
counts blocks, so a number here may change only with a new STREAM: old runs would top up with other
episodes. The weights are no estimate of time. That is `seconds` in runs/_simulate.py.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

from testroll.designs._design import Design, phase_positions
from testroll.designs._policy import Policy
from testroll.engine._arrivals import cut_lanes
from testroll.outcomes._empirical import Empirical
from testroll.outcomes._outcome import Bernoulli, Poisson
from testroll.populations._population import Population

_FIRST_BLOCK = 1024  # episodes
_BLOCK_WEIGHT = 0.5e9
_MOST_SUMS = 2**21  # cuts times arms times episodes in one batch, which bounds its memory


@lru_cache(maxsize=256)
def block_start(block: int, weight: float) -> int:
    """A block's first episode. Blocks double up to a fixed weight, so small runs waste little."""
    largest = 2 ** max(0, int(_BLOCK_WEIGHT / weight).bit_length() - 1)
    first = min(_FIRST_BLOCK, largest)
    doublings = (largest // first).bit_length()
    if block <= doublings:
        return first << (block - 1) if block else 0
    return (block - doublings + 1) * largest


def batch_size(designs: int, sums: int, stream: int) -> int:
    """The most episodes that are drawn at once, if each needs so many `sums`."""
    most = 2**12 if designs >= 16 else 2**15 if stream == 1 else 2**16
    return min(most, 1 << max(_MOST_SUMS // sums, 1).bit_length() - 1)


def episode_weight(
    population: Population,
    splits: Sequence[Sequence[Design]],
    policies: Sequence[Policy],
    stream: int,
) -> float:
    """Of its draws, tallies, decisions and bandits. `splits` are designs that share their units."""
    arms, total = population.arms, _total_weight(population, stream)
    draws = 0.0 if splits else 2 * total(population.size // arms)
    for split in splits:
        first, *_, last = phase_positions(split[0], population)
        looks = tuple(look for design in split for look in design.looks)
        for parts in cut_lanes(looks, (first, last), split[0].is_even).values():
            for _, units, _ in parts:
                draws += total(max(units)) + total(sum(units) - min(units))
    designs = [design for split in splits for design in split]
    rows = len(designs) + len(policies)
    tallies = rows * (rows / 4 + (10 if population.states.is_fixed else 50) + 25 * (arms - 2))
    decisions = sum(20 * arms * len(each.looks) for each in designs if not each.is_plain)
    batches = sum(policy.batches for policy in policies)
    return draws + tallies + decisions + batches * (500 if arms == 2 else 1100 * arms)


def _total_weight(population: Population, stream: int) -> Callable[[int], float]:
    """From a number of units to the weight of drawing their total under every arm."""
    outcome, arms, is_fixed = population.outcome, population.arms, population.states.is_fixed
    if isinstance(outcome, Empirical):
        return lambda units: sum(
            10 + 8 * each.method_for(units, stream)[0] for each in outcome.arms
        )
    from_table, otherwise, table_below = 20.0, 20.0, 0
    if isinstance(outcome, Bernoulli):
        from_table, otherwise = (5, 65) if stream == 1 else (3.5, 38 if arms == 2 else 55)
        table_below = 10**9 if is_fixed and not outcome.correlation else 0
    elif isinstance(outcome, Poisson):
        from_table, otherwise = (10, 65) if stream == 1 else (4, 35)
        table_below = 10**8 if is_fixed else 0
    return lambda units: arms * (from_table if units < table_below else otherwise)
