"""Gaussian test outcomes. `noise` is the standard deviation of one pair's difference."""

import numpy as np
import scipy

from testroll._arrays import Floats, Numbers

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)


def normal_error(pairs: Numbers, gap: Numbers, noise: Numbers) -> Floats:
    """The chance that the worse arm wins the test."""
    return scipy.special.ndtr(-gap * np.sqrt(pairs) / noise)


def normal_error_drop(pairs: Numbers, gap: Numbers, noise: Numbers) -> Floats:
    """By how much one more pair lowers the error."""
    start = np.asarray(gap * np.sqrt(pairs) / noise)
    width = np.asarray(gap / noise / (np.sqrt(pairs) + np.sqrt(pairs + 1)))
    # Over a narrow step the two errors share most digits, so integrate the density instead.
    points = start[..., None] + width[..., None] * (1 + _GAUSS_NODES) / 2
    narrow = width / 2 * (_density(points) * _GAUSS_WEIGHTS).sum(axis=-1)
    return np.where(
        width * (1 + start) < 0.1,
        narrow,
        scipy.special.ndtr(-start) - scipy.special.ndtr(-start - width),
    )


def continuous_ratio(k: Numbers, t: Numbers) -> Floats:
    """The paper's f_k(t): k is rollout units per test unit, t the gap in standard errors."""
    return 2 * scipy.special.ndtr(-t) + k * t * _density(t)


def _density(t: Numbers) -> Floats:
    return np.exp(-np.square(t) / 2) / np.sqrt(2 * np.pi)
