"""The worst state for any two-arm design, whose regret may have many peaks and no symmetry."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.exact._worst_cases._ordered_states import OrderedStates
from testroll.exact._worst_cases._worst import WorstCase, _tidy
from testroll.populations._states import States, gap_range

Regret = Callable[[Floats, Floats], Floats]

_GAPS, _LEVELS = 49, 49  # points of the scan
_MOST_LISTED = 12_000  # a grid with no more states is tried in full: a grid of 0.01 has 10,100
# How many of the highest peaks climb, and for how many rounds. A round is one call of the function.
_CLIMBS = ((24, 3), (8, 5), (3, 24))
_COSTLY_PEAKS, _COSTLY_CLIMBS = 8, ((2, 2), (1, 5))
_SMALLEST_STEP = 1e-4  # of the scan's spacing
_DIGITS = 10  # peaks that agree to this many digits are images of one another


def worst_state(
    regret: Regret, states: States, size: int, *, approximate: Regret | None = None
) -> tuple[WorstCase, bool]:
    """The largest of `regret(control, treatment)` over the set, and whether it is approximate.

    `regret` gives NaN past its budget, and without a stand-in the worst case is then NaN too.
    With the stand-in `approximate`, the search uses that. `regret` only refines the highest peaks,
    in at most 8 calls of at most 16 states, so that its own budget bounds the time.
    """
    if math.isinf(gap_range(states)[1]):
        raise InputError(
            "Gaussian regret grows without bound in the gap between the arms, so it has no worst "
            "case. Add max_gap, the largest gap that you find plausible."
        )
    chart = OrderedStates(states, size)
    if approximate is None and (listed := chart.listed(_MOST_LISTED)):
        return _highest(regret(*listed), *listed)
    cheap = approximate or regret
    spacing = np.array([0, 1 / (_GAPS - 1), chart.has_levels / (_LEVELS - 1)])
    places, values = _scan(cheap, chart)
    places, values, finished = _climb(cheap, chart, places, values, spacing, _CLIMBS)
    if approximate is None or not finished:
        return _highest(values if finished else values * np.nan, *chart.at(places))
    for count in (_COSTLY_PEAKS, 1):
        best = places[_ranked(values)[:count]]
        exact = regret(*chart.at(best))
        if not np.isnan(exact).any():
            places, values, _ = _climb(regret, chart, best, exact, spacing / 2, _COSTLY_CLIMBS)
            break
    return _highest(values, *chart.at(places))[0], True


def _scan(regret: Regret, chart: OrderedStates) -> tuple[Floats, Floats]:
    """The places of a lattice that no neighbour tops, and their values."""
    levels = np.linspace(0, 1, _LEVELS if chart.has_levels else 1)
    places = np.stack(np.meshgrid([0, 1], np.linspace(0, 1, _GAPS), levels, indexing="ij"), axis=-1)
    values = regret(*chart.at(places.reshape(-1, 3))).reshape(places.shape[:-1])
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), constant_values=-np.inf)
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(1, 2))
    topped = values < around.max(axis=(3, 4))
    # A narrow ridge often ends at its highest on an edge of the set, so edges have their own peaks.
    topped[:, :, [0, -1]] = (values < around[..., 1].max(axis=3))[:, :, [0, -1]]
    return places[~topped], values[~topped]


def _climb(
    regret: Regret,
    chart: OrderedStates,
    places: Floats,
    values: Floats,
    spacing: Floats,
    climbs: tuple[tuple[int, int], ...],
) -> tuple[Floats, Floats, bool]:
    """Pattern search: a peak moves to its highest neighbour, or else looks half as far.

    It ends early, and says so, at the first NaN.
    """
    if np.isnan(values).any():
        return places, values, False
    moves = np.unique(np.array(list(product([0], [-1, 0, 1], [-1, 0, 1]))) * spacing, axis=0)
    moves = moves[moves.any(axis=1)]
    places, values, steps = places.copy(), values.copy(), np.full(values.size, 0.5)
    for count, rounds in climbs:
        leaders = _ranked(values)[:count]
        for _ in range(rounds):
            active = leaders[steps[leaders] > _SMALLEST_STEP]
            if not active.size:
                break
            around = (places[active, None] + steps[active, None, None] * moves).clip(0, 1)
            heights = regret(*chart.at(around.reshape(-1, 3))).reshape(active.size, -1)
            if np.isnan(heights).any():
                return places, values, False
            rose = heights.max(axis=1) > values[active] + 1e-13 * np.abs(values[active])
            places[active[rose]] = around[rose, heights[rose].argmax(axis=1)]
            values[active[rose]] = heights[rose].max(axis=1)
            steps[active[~rose]] /= 2
    return places, values, True


def _ranked(values: Floats) -> Array:
    """Indices from the highest value down, with only the first of equal values."""
    scale = np.abs(values).max() or 1
    return np.unique(np.round(-values / scale, _DIGITS), return_index=True)[1]


def _highest(values: Floats, control: Floats, treatment: Floats) -> tuple[WorstCase, bool]:
    if np.isnan(values).any():
        return WorstCase(math.nan, math.nan, math.nan), True
    top = _ranked(values)[0]
    return WorstCase(float(values[top]), _tidy(control[top]), _tidy(treatment[top])), False
