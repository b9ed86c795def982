"""What a section of the page holds, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Claim:
    statement: str
    measured: str
    holds: bool

    @property
    def verdict(self) -> str:
        return "holds" if self.holds else "FAILS"


@dataclass(frozen=True)
class Table:
    """Each row maps the column headings to its cells. `flagged` rows are highlighted."""

    caption: str
    rows: Sequence[Mapping[str, str]]
    flagged: Sequence[int] = ()


@dataclass(frozen=True)
class Panel:
    """Curves over one x axis. `levels` and `marks` are labelled horizontal and vertical lines."""

    x_label: str
    y_label: str
    x: ArrayLike
    curves: Mapping[str, ArrayLike]
    levels: Mapping[str, float] = field(default_factory=dict)
    marks: Mapping[str, float] = field(default_factory=dict)
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    panels: Sequence[Panel]


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    claims: Sequence[Claim]
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()


def falls(values: ArrayLike) -> bool:
    """Whether every value is below the one before it, along the last axis."""
    return bool(np.all(np.diff(values) < 0))


def state_text(control: float, treatment: float) -> str:
    return f"({control:.4g}, {treatment:.4g})"
