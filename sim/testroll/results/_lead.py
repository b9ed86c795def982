"""Which rule is lowest on a score, and whether the simulation can tell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from testroll._arrays import Floats
from testroll.results._cells import Cells

FEWEST_EPISODES = 100  # below this a standard error is too rough to judge a lead by
SAME = 1e-9  # exact values this close, relatively, are equal
_FALSE_LEAD = 0.025  # one tail of a 95% interval

# From the best rule and a rival: how far the rival trails, and the standard errors. The first
# entry is the margin between their scores, and a clear lead needs every entry.
_Gaps = Callable[[int, int], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Rival:
    rule: int
    margin: float
    error: float
    is_beaten: bool  # by more than Monte Carlo error


@dataclass(frozen=True)
class Lead:
    """Rules are places in the scenario's list. Benchmarks take no part."""

    best: list[int]  # the lowest in the simulation, with all that share its test sizes
    rivals: list[Rival]  # the closest first
    scores: Floats
    errors: Floats
    exact: Floats
    exact_best: list[int]  # empty unless every rule has an exact score
    can_judge: bool

    @property
    def is_overturned(self) -> bool:
        return bool(self.exact_best) and self.best[0] not in self.exact_best

    @property
    def winners(self) -> list[int]:
        return self.exact_best or self.best

    @property
    def is_settled(self) -> bool:
        return bool(self.exact_best) or all(rival.is_beaten for rival in self.rivals)

    @property
    def is_reordered(self) -> bool:
        """Whether the exact values put any two rules the other way round."""
        exact = self.exact[[self.best[0], *(rival.rule for rival in self.rivals)]]
        return bool((exact[1:] < exact[:-1] * (1 - SAME)).any())


def lowest_mean(cells: Cells) -> Lead:
    scores = cells.mean()

    def gaps(best: int, rival: int) -> tuple[Floats, Floats]:
        return scores[[rival]] - scores[best], np.array([mean_gap_error(cells, best, rival)])

    return _lead(cells, scores, cells.mean_error(), cells.mean("exact_regret"), gaps, 1)


def mean_gap_error(cells: Cells, a: int, b: int) -> float:
    return float(cells.averaged_error(cells.paired_errors(a, b)))


def lowest_worst(cells: Cells) -> Lead:
    """A rival's worst cell must exceed every cell of the leader: any could be its true worst."""
    regrets, errors = cells["regret_mean"], cells["regret_se"]

    def gaps(best: int, rival: int) -> tuple[Floats, Floats]:
        at = regrets[:, rival].argmax()
        spread = np.hypot(errors[at, rival], errors[:, best])
        spread[at] = cells.paired_errors(best, rival)[at]
        order = np.argsort(-regrets[:, best], kind="stable")
        return regrets[at, rival] - regrets[order, best], spread[order]

    return _lead(cells, *cells.worst(), cells["exact_regret"].max(axis=0), gaps, len(cells))


def _lead(
    cells: Cells, scores: Floats, errors: Floats, exact: Floats, gaps: _Gaps, picks: int
) -> Lead:
    """A false lead needs some rule to beat the truly best one, at one of `picks` places.

    Bonferroni's bound over those ways allows for having picked the leader from the same episodes.
    A rare wrong rollout may not have come up at all, so the variance is widened by what enough of
    them to close the margin would add.
    """
    order = sorted(cells.grid.candidates, key=lambda rule: scores[rule])
    sizes = cells["test_size"]
    best = [rule for rule in order if (sizes[:, rule] == sizes[:, order[0]]).all()]
    designs = len({sizes[:, rule].tobytes() for rule in order})
    episodes = int(cells.setting("episodes").min())
    can_judge = episodes >= FEWEST_EPISODES
    needed = -special.stdtrit(max(episodes - 1, 1), _FALSE_LEAD / max(designs - 1, 1) / picks)
    stakes = cells.grid.stakes[cells.numbers]
    # The most that one episode can move a score: a mean dilutes it over the cells.
    swing = (stakes / cells.setting("episodes")).max() * picks / len(cells)
    rivals = []
    for rule in order:
        if rule not in best:
            margins, spread = gaps(best[0], rule)
            widened = np.sqrt(spread**2 + np.abs(margins) * swing)
            is_beaten = can_judge and bool((margins > needed * widened).all())
            rivals.append(Rival(rule, float(margins[0]), float(spread[0]), is_beaten))
    least = exact[order].min()
    exact_best = [rule for rule in cells.grid.candidates if exact[rule] <= least * (1 + SAME)]
    return Lead(best, rivals, scores, errors, exact, exact_best, can_judge)
