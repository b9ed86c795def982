"""The distribution of an arm's total, for Bernoulli and Poisson outcomes."""

import numpy as np
import scipy

from testroll._arrays import Array, Floats

_LOG_NEGLIGIBLE = 40  # the chance left out on each side is below exp(-40)


def total_chances(family: str, units: Array, means: Floats) -> tuple[Array, Floats]:
    """For each state, the lowest likely total, and the chances of it and of those that follow.

    The arm has `units[p]` units whose mean is `means[p, state]`.
    """
    first, chances = _stretch(family, int(units[0]), means[0])
    for count, mean in zip(units[1:], means[1:], strict=True):
        more, added = _stretch(family, int(count), mean)
        first, chances = first + more, _convolved(chances, added)
    return first, chances


def _convolved(first: Floats, second: Floats) -> Floats:
    """Row by row. scipy.signal would do the same, but takes a second to import."""
    width = first.shape[1] + second.shape[1] - 1
    points = scipy.fft.next_fast_len(width, real=True)
    product = scipy.fft.rfft(first, points) * scipy.fft.rfft(second, points)
    return scipy.fft.irfft(product, points)[:, :width].clip(min=0)


def _window(family: str, units: int, means: Floats) -> tuple[Array, int]:
    """By Bernstein's inequality."""
    variance = units * means * (1 - means if family == "bernoulli" else 1)
    margin = _LOG_NEGLIGIBLE / 3
    reach = margin + np.sqrt(margin**2 + 2 * _LOG_NEGLIGIBLE * variance)
    first = np.floor(units * means - reach).clip(min=0)
    last = np.ceil(units * means + reach).clip(max=units if family == "bernoulli" else np.inf)
    return first.astype(np.int64), int((last - first).max()) + 1


def _stretch(family: str, units: int, means: Floats) -> tuple[Array, Floats]:
    """Built from each value's chance over that of the one before, which loses no digits."""
    first, width = _window(family, units, means)
    value, mean = first[:, None] + np.arange(width - 1), means[:, None]
    if family == "bernoulli":
        ratios = (units - value) / (value + 1) * (mean / np.maximum(1 - mean, 1e-100))
    else:
        ratios = units * mean / (value + 1)
    logs = np.pad(np.cumsum(np.log(ratios.clip(min=1e-300)), axis=1), ((0, 0), (1, 0)))
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return first, chances / chances.sum(axis=1, keepdims=True)
