"""The sign of a sum of independent whole numbers, by convolution in the frequency domain.

The sum is first tilted to a mean of zero. That centres the FFT's window on the decision, and keeps
the relative accuracy of a tiny probability.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from testroll._arrays import Array, Floats

_MOST_POINTS = 2**24  # about 400 MB
_LOG_NEGLIGIBLE = -40.0


class Term(NamedTuple):
    """Independent draws from one distribution on the whole numbers."""

    values: Array
    chances: Floats
    draws: int


def below_and_at_zero(terms: Sequence[Term]) -> tuple[float, float] | None:
    """P(sum < 0) and P(sum = 0), or None where the convolution does not fit in memory."""
    terms = [
        Term(values[chances > 0], chances[chances > 0], count)
        for values, chances, count in terms
        if count
    ]
    if _mean(terms) >= 0:
        return _lower_tail(terms)
    upper = _lower_tail([term._replace(values=-term.values) for term in terms])
    return upper and (max(1 - upper[0] - upper[1], 0.0), upper[1])


def _lower_tail(terms: list[Term]) -> tuple[float, float] | None:
    lowest = sum(int(term.values.min()) * term.draws for term in terms)
    if lowest > 0:
        return 0.0, 0.0
    if lowest == 0:
        logs = (term.draws * math.log(term.chances[term.values.argmin()]) for term in terms)
        return 0.0, math.exp(sum(logs))

    tilt = _balancing_tilt(terms)
    log_scale = _log_mgf(terms, -tilt)  # Chernoff's bound on the answer
    tilted = _tilted(terms, -tilt)
    half = _half_window(tilted)
    if 2 * half > _MOST_POINTS:
        return (0.0, 0.0) if log_scale < 2 * _LOG_NEGLIGIBLE else None

    points = 2 * fft.next_fast_len(half, real=True)
    index, spectrum = _spectrum(tilted, points)
    spectrum *= np.where((index == 0) | (index == points // 2), 1, 2) / points
    # Undoing the tilt over the negative half of the window is a geometric series.
    step = -tilt - 2j * np.pi * index / points
    length = points // 2 - 1
    flat = step == 0
    step[flat] = -1
    series = np.where(flat, length, special.expm1(length * step) / -special.expm1(-step))
    scale = math.exp(log_scale)
    below, at = (spectrum * series).real.sum(), spectrum.real.sum()
    return scale * max(float(below), 0.0), scale * max(float(at), 0.0)


def _mean(terms: Sequence[Term]) -> float:
    return math.fsum(term.draws * float((term.values * term.chances).sum()) for term in terms)


def _sd(terms: Sequence[Term]) -> float:
    return math.sqrt(
        sum(
            count * float((chances * (values - (values * chances).sum()) ** 2).sum())
            for values, chances, count in terms
        )
    )


def _log_mgf(terms: Sequence[Term], rate: float) -> float:
    total = 0.0
    for values, chances, count in terms:
        exponents = rate * values
        if np.abs(exponents).max() < 1:  # a huge count would magnify the error of a plain log
            total += count * math.log1p((chances * np.expm1(exponents)).sum())
        else:
            top = exponents.max()
            total += count * (top + math.log((chances * np.exp(exponents - top)).sum()))
    return total


def _tilted(terms: Sequence[Term], rate: float) -> list[Term]:
    result = []
    for values, chances, count in terms:
        weights = chances * np.exp(rate * values - (rate * values).max())
        result.append(Term(values, weights / weights.sum(), count))
    return result


def _balancing_tilt(terms: list[Term]) -> float:
    """Any tilt gives the right answer, so the mean need only come near zero."""
    low, high, tilt = 0.0, math.inf, 0.0
    first = 1 / max(float(np.abs(term.values).max()) for term in terms)
    for _ in range(200):
        tilted = _tilted(terms, -tilt)
        mean = _mean(tilted)
        if abs(mean) <= 0.05 * _sd(tilted):
            break
        low, high = (tilt, high) if mean > 0 else (low, tilt)
        tilt = max(2 * low, first) if math.isinf(high) else (low + high) / 2
    return tilt


def _half_window(terms: list[Term]) -> int:
    """A distance from zero beyond which the sum has a negligible chance, by Chernoff's bound."""
    rates = 16 / max(_sd(terms), 1.0) * 0.6 ** np.arange(20)
    reach = max(
        min((_log_mgf(terms, side * rate) - _LOG_NEGLIGIBLE) / rate for rate in rates)
        for side in (-1, 1)
    )
    return int(reach) + 2


def _spectrum(terms: list[Term], points: int) -> tuple[Array, Array]:
    """The frequencies at which the sum's transform is not negligible, and its values there."""
    index: Array | None = None
    parts: list[Array] = []
    for values, chances, count in terms:
        transform = fft.rfft(np.bincount(values % points, chances, points), overwrite_x=True)
        alive = np.abs(transform if index is None else transform[index])
        alive = alive > math.exp((_LOG_NEGLIGIBLE - 10) / count)
        index = np.flatnonzero(alive) if index is None else index[alive]
        parts = [*(part[alive] for part in parts), transform[index]]
    assert index is not None
    logs = np.zeros(len(index), complex)
    for (values, chances, count), part in zip(terms, parts, strict=True):
        if count > 1000 and len(index) * len(values) < 2_000_000:
            # A large power magnifies the FFT's rounding, but leaves few frequencies to redo.
            turns = (np.outer(index, values % points) + points // 2) % points - points // 2
            change = (chances * special.expm1(-2j * np.pi / points * turns)).sum(axis=1)
            logs += count * special.log1p(change)
        else:
            logs += count * np.log(part)
    return index, np.exp(logs)
