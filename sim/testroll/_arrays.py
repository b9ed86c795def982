"""Names for the array types that cross module boundaries, and the numerics that many share."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Numbers: TypeAlias = float | Array


@cache
def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def normal_density(z: Numbers) -> Floats:
    return np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi)
