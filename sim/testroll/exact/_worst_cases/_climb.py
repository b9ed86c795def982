"""Local maxima of many functions on the unit square at once, in few calls of a costly function."""

from collections.abc import Callable

import numpy as np

from testroll._arrays import Array, Floats

_STENCIL = np.array(np.meshgrid([-1, 0, 1], [-1, 0, 1], indexing="ij")).reshape(2, 1, 9)
_TRIALS = np.linspace(-1, 1, 49)
_SETTLED = 2e-6  # a radius within which a smooth peak's height is exact to about 1e-11


def grid_peaks(heights: Floats, *, most: int) -> tuple[Array, Array, Array]:
    """The indices of the `most` highest local maxima of each grid `heights[k]`."""
    grids, _, columns = heights.shape
    padded = np.pad(heights, ((0, 0), (1, 1), (1, 1)), constant_values=-np.inf)
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(1, 2)).max(axis=(3, 4))
    peaks = np.where(heights >= around, heights, -np.inf).reshape(grids, -1)
    chosen = []
    for _ in range(most):
        top = peaks.max(axis=1, keepdims=True)
        is_found = np.isfinite(top[:, 0])
        chosen.append(np.array([np.arange(grids), peaks.argmax(axis=1)])[:, is_found])
        peaks[np.isclose(peaks, top, rtol=1e-10, atol=0)] = -np.inf  # a plateau is one peak
    grid, cell = np.hstack(chosen)
    return grid, *np.divmod(cell, columns)


def climb(
    heights: Callable[[Floats], Floats], places: Floats, radii: Floats, *, rounds: int
) -> tuple[Floats, Floats, Floats]:
    """A trust-region ascent from each of the (2, k) places. Gives places, values and radii.

    `heights` maps (2, k, 9) points to their values. Each round fits a quadratic along each axis to
    a small stencil, and tries the fit's highest point within the radii.
    """
    each = np.arange(places.shape[1])
    trial, values = places, np.full(len(each), -np.inf)
    centres, steps, stencil = places, radii, np.zeros((len(each), 9))
    is_far = np.zeros(len(each), bool)
    for done in range(rounds):
        # The stencil stays inside the square, and so has the trial at its edge or its centre.
        new_steps = radii / 8
        is_at_edge = np.minimum(trial, 1 - trial) < new_steps
        inward = np.where(is_at_edge, np.sign(0.5 - trial), 0).astype(int)
        found = heights(trial[..., None] + new_steps[..., None] * (_STENCIL + inward[..., None]))
        height = found[each, 4 - 3 * inward[0] - inward[1]]
        has_risen = height >= values
        places, values = np.where(has_risen, trial, places), np.maximum(height, values)
        centres = np.where(has_risen, trial + inward * new_steps, centres)
        steps = np.where(has_risen, new_steps, steps)
        stencil = np.where(has_risen[:, None], found - height[:, None], stencil)
        if done:
            radii = (radii * np.where(has_risen, np.where(is_far, 2, 0.2), 0.4)).clip(1e-9, 0.5)
        if radii.max() < _SETTLED:
            break

        options = (places[..., None] + radii[..., None] * _TRIALS).clip(0, 1)
        x = (options - centres[..., None]) / steps[..., None]
        across, along = np.stack([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2], axis=-1)
        fit = across @ stencil.reshape(-1, 3, 3) @ along.transpose(0, 2, 1)
        chosen = np.array(np.divmod(fit.reshape(len(each), -1).argmax(axis=1), len(_TRIALS)))
        trial = np.take_along_axis(options, chosen[..., None], axis=2)[..., 0]
        gain = fit.max(axis=(1, 2))
        is_far = (np.abs(trial - places) > 0.7 * radii).any(axis=0) & (
            gain > 1e-12 * np.abs(values)
        )
    return places, values, radii
