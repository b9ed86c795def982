"""Which rule is lowest on a score, and whether the simulation can tell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from testroll._arrays import Floats
from testroll.results._cells import Cells

FEWEST_EPISODES = 100  # below this a standard error is too rough to judge a lead by
SAME = 1e-9  # exact values this close, relatively, are equal
EQUALLY_GOOD = 0.01  # a regret within this share of the lowest is as good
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
    is_close: bool  # the margin, and its Monte Carlo error too, are within EQUALLY_GOOD


@dataclass(frozen=True)
class Lead:
    """Rules are places in the scenario's list. Benchmarks take no part."""

    best: list[int]  # the lowest in the simulation, with all that share its design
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
    def winner(self) -> int:
        return (self.exact_best or self.best)[0]

    @property
    def is_exact(self) -> bool:
        """Whether the winner has an exact score."""
        return not np.isnan(self.exact[self.winner])

    @property
    def score(self) -> float:
        """The winner's. A simulated regret can be below 0 by luck, and the true one cannot."""
        return max(float((self.exact if self.is_exact else self.scores)[self.winner]), 0)

    @property
    def equally_good(self) -> list[int]:
        """The other rules that count as good as the winner."""
        if not self.exact_best:
            return self.best[1:] + [rival.rule for rival in self.rivals if rival.is_close]
        others = {*self.best, *(rival.rule for rival in self.rivals)} - {self.winner}
        limit = self.score * (1 + EQUALLY_GOOD)
        return sorted(rule for rule in others if self.exact[rule] <= limit)

    @property
    def undecided(self) -> list[int]:
        """The rules that only more episodes could tell from the winner."""
        rivals = [] if self.exact_best else self.rivals
        return [rival.rule for rival in rivals if not (rival.is_beaten or rival.is_close)]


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


def error_margins(cells: Cells, gaps: Floats, errors: Floats, picks: int = 1) -> Floats:
    """How large each of these simulated gaps must be before it is more than Monte Carlo error.

    A false lead needs some rule to beat the truly best one, at one of `picks` places. Bonferroni's
    bound over those ways allows for having picked the leader from the same episodes. A rare wrong
    rollout may not have come up at all, so the variance is widened by what enough of them to close
    the gap would add.
    """
    episodes = cells.setting("episodes")
    if episodes.min() < FEWEST_EPISODES:
        return np.full(len(gaps), np.inf)
    designs = cells.grid.designs[cells.numbers]
    distinct = len({designs[:, rule].tobytes() for rule in cells.grid.candidates})
    quantile = -special.stdtrit(episodes.min() - 1, _FALSE_LEAD / max(distinct - 1, 1) / picks)
    # The most that one episode can move a score: a mean dilutes it over the cells.
    one_episode = (cells.grid.largest_losses[cells.numbers] / episodes).max() * picks / len(cells)
    return quantile * np.sqrt(errors**2 + np.abs(gaps) * one_episode)


def _lead(
    cells: Cells, scores: Floats, errors: Floats, exact: Floats, gaps: _Gaps, picks: int
) -> Lead:
    order = sorted(cells.grid.candidates, key=lambda rule: scores[rule])
    designs = cells.grid.designs[cells.numbers]
    best = [rule for rule in order if (designs[:, rule] == designs[:, order[0]]).all()]
    rivals = []
    for rule in (rule for rule in order if rule not in best):
        margins, spread = gaps(best[0], rule)
        needed = error_margins(cells, margins, spread, picks)
        is_beaten = bool((margins > needed).all())
        is_close = bool(max(margins[0], needed[0]) <= EQUALLY_GOOD * scores[best[0]])
        rivals.append(Rival(rule, float(margins[0]), float(spread[0]), is_beaten, is_close))
    least = exact[order].min()
    exact_best = [rule for rule in cells.grid.candidates if exact[rule] <= least * (1 + SAME)]
    can_judge = bool(cells.setting("episodes").min() >= FEWEST_EPISODES)
    return Lead(best, rivals, scores, errors, exact, exact_best, can_judge)
