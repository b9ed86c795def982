"""A hash of a value's content that is the same on every machine and in every release.

It seeds a cell's random numbers and names a run's folder. So what an existing value hashes to must
never change: a new setting joins an `identity` only where it differs from its default.
"""

import dataclasses
import hashlib
from functools import lru_cache
from typing import Any

import numpy as np


def fingerprint(value: Any) -> bytes:
    """Of nested lists, arrays, numbers, dataclasses and objects that have an `identity` method."""
    if type(value) in (int, float, str):  # the commonest, which need none of the slower checks
        return _of_scalar(value)
    if isinstance(value, (list, tuple)):
        content = b"".join(map(fingerprint, value))
    elif isinstance(value, np.ndarray):
        content = value.astype("<f8").tobytes()
    elif hasattr(value, "identity"):
        content = fingerprint(value.identity())
    elif dataclasses.is_dataclass(value):
        fields = (getattr(value, each.name) for each in dataclasses.fields(value) if each.compare)
        content = fingerprint([getattr(value, "name", ""), *fields])
    else:
        return _of_scalar(float(value) if isinstance(value, float) else str(value))
    return hashlib.sha256(content).digest()


@lru_cache(maxsize=256, typed=True)  # the cells of a sweep have most of theirs in common
def _of_scalar(value: float | str) -> bytes:
    text = (value + 0.0).hex() if isinstance(value, float) else str(value)
    return hashlib.sha256(text.encode()).digest()


def unless_default(**settings: tuple[Any, Any]) -> list[Any]:
    """For an `identity`: the name and value of each (value, default) whose two differ."""
    return [(name, value) for name, (value, default) in settings.items() if value != default]
