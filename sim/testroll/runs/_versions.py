"""The versions that a run records, and those that decide its random numbers."""

import platform
from importlib.metadata import version

import numpy as np
import scipy

from testroll._version import __version__
from testroll.outcomes._sampler import STREAM

SAMPLER = "testroll sampler"


def stream(sampler: int = STREAM) -> dict[str, str]:
    """Blocks drawn under different values of these must never be merged."""
    return {SAMPLER: str(sampler), "numpy": np.__version__}


def computing() -> dict[str, str]:
    """What a worker must share with the coordinator."""
    return {"testroll": __version__, **stream(), "scipy": scipy.__version__}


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
