"""The paper's definitions in exact arithmetic. Nothing here uses testroll or a float."""

from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, combinations
from math import comb

State = tuple[Fraction, Fraction]  # the lower rate, then the higher


def tie(pairs: int, state: State) -> Fraction:
    low, high = state
    return Fraction(_dot(_weights(pairs, low), _weights(pairs, high)), _scale(pairs, state))


def error(pairs: int, state: State) -> Fraction:
    """P(the worse arm has more successes) + P(tie) / 2."""
    low, high = state
    return Fraction(_dot(_twice_wins(pairs, low), _weights(pairs, high)), 2 * _scale(pairs, state))


def marginal_ratio(size: int, test_size: int, state: State) -> Fraction:
    rollout, pairs = size - test_size, test_size // 2
    return rollout * error(pairs, state) - (rollout - 2) * error(pairs + 1, state)


def grid_states(steps: int) -> list[State]:
    """Every two different multiples of 1 / steps. Which arm is the better one does not matter."""
    return list(combinations([Fraction(level, steps) for level in range(steps + 1)], 2))


@lru_cache(maxsize=1024)
def _weights(trials: int, rate: Fraction) -> list[int]:
    """Binomial probabilities times denominator ** trials: integers are faster than fractions."""
    success, failure = rate.numerator, rate.denominator - rate.numerator
    return [comb(trials, k) * success**k * failure ** (trials - k) for k in range(trials + 1)]


@lru_cache(maxsize=1024)
def _twice_wins(trials: int, rate: Fraction) -> list[int]:
    """2 P(successes > k) + P(successes = k) for each k, on the scale of `_weights`."""
    weights = _weights(trials, rate)
    total = sum(weights)
    return [2 * (total - upto) + at for at, upto in zip(weights, accumulate(weights), strict=True)]


def _scale(pairs: int, state: State) -> int:
    return (state[0].denominator * state[1].denominator) ** pairs


def _dot(first: list[int], second: list[int]) -> int:
    return sum(a * b for a, b in zip(first, second, strict=True))
