"""The versions that a run records, and a probe of the random numbers that NumPy draws."""

import platform
import zlib
from functools import cache
from importlib.metadata import version

import numpy as np
import scipy

from testroll._version import __version__
from testroll.outcomes._sampler import STREAM

SAMPLER, PROBE = "testroll sampler", "numpy probe"


def stream(sampler: int = STREAM) -> dict[str, str]:
    """Blocks drawn under another sampler or probe must never be merged."""
    return {SAMPLER: str(sampler), "numpy": np.__version__, PROBE: probe()}


@cache
def probe() -> str:
    """A checksum of draws from each distribution that the simulator takes from NumPy.

    Folders record it, so these draws are frozen. They are many, because a change to a rejection
    sampler can be rare: that of NumPy 2.5 leaves the first 16,000 binomial draws as they were.
    """
    rng = np.random.Generator(np.random.PCG64DXSM(np.random.SeedSequence(2**100, spawn_key=(1, 2))))
    many, few = 50_000, 2000
    draws = [
        rng.binomial([20, 300, 10**4, 10**8], 0.3, (many, 4)),
        rng.poisson([0.5, 8, 40, 1e7], (many, 4)),
        rng.multinomial(500, [0.6, 0.3, 0.09, 0.01], few),
        rng.integers([3, 10**5, 10**11], size=(few, 3)),
        rng.permutation(few),
        rng.choice(3, few, p=[0.6, 0.3, 0.1]),
        rng.random(few),
        rng.standard_normal(few),
        rng.beta([0.3, 0.5, 2], [0.6, 5, 38], (few, 3)),
        rng.standard_t([1.5, 4], (few, 2)),
    ]
    # Single precision leaves out the last digits, which depend on the system's logarithm.
    return f"{zlib.crc32(np.concatenate(draws, axis=None).astype('<f4').tobytes()):08x}"


def computing() -> dict[str, str]:
    """What a worker must share with the coordinator."""
    libraries = {"numpy": np.__version__, "scipy": scipy.__version__}
    return {"testroll": __version__, SAMPLER: str(STREAM), **libraries}


@cache
def recorded() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "joblib")}
    return {"testroll": __version__, "python": platform.python_version(), **libraries}


def differences(theirs: dict[str, str], ours: dict[str, str]) -> str:
    """Empty if there are none."""
    return ", ".join(
        f"{name} {theirs.get(name)} (here: {mine})"
        for name, mine in ours.items()
        if theirs.get(name) != mine
    )
