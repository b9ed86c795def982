"""The test sizes that guard against a worst case, as numbers of units on each arm.

At every state of two arms regret is convex in the test size, which is what makes bisection valid.
"""

import math
from functools import cache, lru_cache

import numpy as np

from testroll._arrays import Array
from testroll._errors import InputError
from testroll.exact._many_arms import _levels
from testroll.exact._search import first_true, smallest_best
from testroll.exact._two_arms import _gaussian
from testroll.exact._two_arms._formulas import next_pair_helps
from testroll.exact._worst_cases import _sizes_levels, _worst
from testroll.exact._worst_cases._worst_levels import Family
from testroll.populations._states import States, gap_range, noise


@lru_cache(maxsize=1024)
def minimax_regret_per_arm(
    size: int, states: States, *, relative: bool = False, sign: int = 1
) -> int:
    """`sign`, -1 where lower is better, matters past two arms. Relative regret needs it to be 1."""
    if relative and _worst.reaches_zero(states):
        raise InputError(
            f"where {'both' if states.arms == 2 else 'all'} rates can be near 0, the worst "
            f"relative regret is {states.arms - 1}/{states.arms} at every test size. "
            "Add rates: [low, high], with low above 0."
        )
    if states.arms > 2:
        (_worst.check_positive if relative else _worst.check_bounded)(states)
        of = _levels.relative_regret if relative else _levels.regret
        return _sizes_levels.minimax_rounds(of, size, Family(states, 1 if relative else sign))
    criterion = _worst.worst_relative_regret if relative else _worst.worst_regret
    worst = cache(lambda pairs: criterion(size, pairs, states))

    def enough(pairs: int) -> bool:
        # If a pair helps at the worst state, every smaller test does worse; if not, every larger.
        state = worst(pairs)
        return bool(
            next_pair_helps(size, pairs, state.control, state.treatment, noise(states)) <= 0
        )

    found = first_true(enough, 0, size // 2)
    return smallest_best(lambda pairs: worst(pairs).value, [max(found - 1, 0), found])


@lru_cache(maxsize=1024)
def marginal_benefit_per_arm(size: int, states: States, *, sign: int = 1) -> int:
    """The largest of the states' own best sizes."""
    if states.arms > 2 and states.sd is not None:
        smallest, largest = (gap / states.sd for gap in gap_range(states))
        return _sizes_levels.gaussian_rounds(size, states.arms, smallest, largest)
    if states.arms > 2:
        return _sizes_levels.marginal_benefit_rounds(size, Family(states, sign))
    if states.sd is not None:
        return _gaussian_marginal_benefit_per_arm(size, states, states.sd)
    low, high = _worst.corner_states(size, states)
    # The closest arms nearly always want the largest test, so the rest need only one look.
    closest = high - low <= 1.5 * (high - low).min()
    pairs = _largest_own_best(size, 0, low[closest], high[closest])
    pairs = _largest_own_best(size, pairs, low, high)
    while pairs < size // 2 and not states.grid:
        worst = _worst.search(next_pair_helps, size, pairs, states)
        if worst.value <= 0:
            break
        low, high = np.array([[worst.control], [worst.treatment]])
        pairs = _largest_own_best(size, pairs + 1, low, high)
    return pairs


def thirds_per_arm(size: int, arms: int = 2) -> int:
    return -(-size // (3 * arms))


def _largest_own_best(size: int, start: int, low: Array, high: Array) -> int:
    def enough(pairs: int) -> bool:
        nonlocal low, high
        wanting = next_pair_helps(size, pairs, low, high, None) > 0
        if not wanting.any():
            return True
        low, high = low[wanting], high[wanting]  # the others are content at every larger size
        return False

    if start < size // 2 and not enough(start):
        return first_true(enough, start + 1, size // 2)
    return start


def _gaussian_marginal_benefit_per_arm(size: int, states: States, sd: float) -> int:
    smallest, largest = gap_range(states)
    if smallest == 0:
        return thirds_per_arm(size)

    def enough(pairs: int) -> bool:
        k = size / (2 * pairs) - 1
        per_gap = math.sqrt(pairs / 2) / sd
        peak = math.sqrt(1 - 2 / k) if k > 2 else 0.0
        t = min(max(peak, smallest * per_gap), largest * per_gap)
        return bool(_gaussian.continuous_ratio(k, t) <= 1)

    return first_true(enough, 1, thirds_per_arm(size))
