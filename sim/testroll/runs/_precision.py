"""When a cell has been played enough."""

import numpy as np

from testroll.engine._cell import Cell
from testroll.engine._extremes import extremes
from testroll.engine._tally import REGRET, Tally

_FEWEST_EPISODES = 256


def is_precise(cell: Cell, tally: Tally, precision: float) -> bool:
    """Whether every design's standard error is this small a share of its mean regret.

    An event not seen in n episodes can still have a chance of 3/n. So the error counts three more
    episodes of the costliest kind, such as a wrong rollout, than were seen.
    """
    episodes = tally.episodes
    if episodes < _FEWEST_EPISODES:
        return False
    unseen = extremes(cell.population, episodes)
    if unseen.gap == 0:
        return True  # regret is 0, and no number of episodes gives 0 a relative precision
    allowance = 3 * (unseen.gap + unseen.unit) / episodes
    error = np.sqrt(tally.variances()[REGRET] / episodes + allowance**2)
    return bool((error <= precision * tally.means[REGRET]).all())
