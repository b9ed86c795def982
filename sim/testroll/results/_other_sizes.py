"""What the exact curve says of test sizes that no rule tried.

The curve is that of a plain test: equal arms, one look, and the best mean's rollout. At a fixed
state its lowest point is hindsight, so only a distribution of states is answered.
"""

import numpy as np

from testroll._arrays import Floats
from testroll.results._cells import Cells
from testroll.results._lead import Lead

NEARLY_AS_GOOD = 0.05  # a share of the regret


def better_size(cells: Cells, regret: float) -> tuple[int, float] | None:
    """The curve's best test size and its regret, if that is well below `regret`."""
    sizes, regrets = _curve(cells)
    if not len(sizes) or regrets.min() * (1 + NEARLY_AS_GOOD) >= regret:
        return None
    return int(sizes[regrets.argmin()]), float(regrets.min())


def nearly_as_good(cells: Cells, lead: Lead) -> tuple[float, float] | None:
    """The test sizes around the winner's that lose at most NEARLY_AS_GOOD more.

    The curve is convex around its lowest point, so straight lines make the range a little narrow.
    """
    sizes, regrets = _curve(cells)
    own = cells["test_size"][0, lead.winner]
    if not (cells.featured and cells.featured["on_curve"][lead.winner] and own in sizes):
        return None
    limit = lead.score * (1 + NEARLY_AS_GOOD)

    def end(x: Floats, y: Floats) -> float:
        if y.max() <= limit:
            return float(x[-1])
        beyond = int((y > limit).argmax())
        return float(np.interp(limit, y[beyond - 1 : beyond + 1], x[beyond - 1 : beyond + 1]))

    at = int(np.searchsorted(sizes, own))
    return end(sizes[at::-1], regrets[at::-1]), end(sizes[at:], regrets[at:])


def _curve(cells: Cells) -> tuple[Floats, Floats]:
    if cells.is_fixed or not cells.featured or cells.numbers.tolist() != [cells.featured["cell"]]:
        return np.empty(0), np.empty(0)
    curve = cells.featured["curve"]
    return np.array(curve["test_size"]), np.add(curve["exploration_cost"], curve["rollout_risk"])
