"""The best test of two arms with unlike normal priors, under the posterior rollout."""

from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats


class NormalArm(NamedTuple):
    mean: float  # of its prior, signed so that higher is better
    prior_sd: float
    sd: float


def best_unlike_units(size: int, control: NormalArm, treatment: NormalArm) -> tuple[int, int]:
    """A scan on a logarithmic scale, then ever finer grids of whole sizes around its best."""
    scan = np.unique(np.append(0, np.geomspace(1, size, 400).round()))
    axes, best = [scan, scan], np.full(2, -1.0)
    while True:
        first, second = np.meshgrid(*axes, indexing="ij")
        gains = np.where(first + second <= size, _gain(size, first, second, control, treatment), -1)
        found = np.array([first.flat[gains.argmax()], second.flat[gains.argmax()]])
        steps = [
            np.diff(axis)[min(axis.searchsorted(n), len(axis) - 2)]
            for axis, n in zip(axes, found, strict=True)
        ]
        if max(steps) == 1 and (found == best).all():
            return int(found[0]), int(found[1])
        best = found
        axes = [
            np.unique((n + np.arange(-12, 13) * max(1, step // 4)).clip(0, size))
            for n, step in zip(found, steps, strict=True)
        ]


def _gain(
    size: int, first: Array, second: Array, control: NormalArm, treatment: NormalArm
) -> Floats:
    """Expected welfare, beyond that of giving everyone the arm with the better prior mean."""
    lead = abs(treatment.mean - control.mean)
    # The standard deviation, before the test, of the difference of the posterior means.
    spread = np.sqrt(
        sum(
            arm.prior_sd**2 * units / (units + (arm.sd / arm.prior_sd) ** 2)
            for arm, units in ((control, first), (treatment, second))
        )
    )
    z = np.minimum(lead / np.maximum(spread, 1e-150), 40)
    learnt = spread * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * scipy.special.ndtr(-z))
    trailing = first if treatment.mean > control.mean else second
    return (size - first - second) * learnt - trailing * lead
