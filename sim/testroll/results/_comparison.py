"""Which rule has the lowest regret, whether the simulation can tell, and whether it matters.

Rules are also compared with not testing, with test sizes that no rule tried, and tile by tile over
a sweep. Where there are costs, every regret here is net of them.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from testroll._arrays import Array, Floats, Numbers
from testroll._format import rounded_inward
from testroll.results._cells import Cells

FEWEST_EPISODES = 100  # below this a standard error is too rough to judge a lead by
SAME = 1e-9  # exact values this close, relatively, are equal
EQUALLY_GOOD = 0.01  # a regret within this share of the lowest is as good
NEARLY_AS_GOOD = 0.05  # and one within this share is not worth a change of plan
CURVE_PARTS = ("exploration_cost", "rollout_risk", "costs")  # they add up to the regret
KEEP_CONTROL = "keep control"
_FALSE_LEAD = 0.025  # one tail of a 95% interval

Finding = Literal["yes", "no", "undecided"]


class Rival(NamedTuple):
    rule: int
    margin: float
    error: float
    is_beaten: bool  # by more than Monte Carlo error
    is_close: bool  # the margin, and its Monte Carlo error too, are within EQUALLY_GOOD


class Lead:
    """Which rule has the lowest score: its mean regret, or its highest in the `worst_case`.

    Rules are places in the scenario's list. Benchmarks take no part.

    Attributes:
        best: The lowest in the simulation, with all that share its design.
        rivals: The other rules, the closest first.
        exact_best: The lowest by the exact scores. It is empty unless every rule has one.
        winner: The first of `exact_best`, or else of `best`.
        is_exact: Whether the winner has an exact score.
        score: The winner's. A simulated regret can be below 0 by luck, and the true one cannot.
        equally_good: The other rules that count as good as the winner.
        undecided: The rules that only more episodes could tell from the winner.
    """

    def __init__(self, cells: Cells, *, worst_case: bool = False) -> None:
        means = cells.mean(), cells.mean_error()
        self.scores, self.errors = cells.worst() if worst_case else means
        self.exact = cells.exact.max(axis=0) if worst_case else cells.exact.mean(axis=0)
        rules, designs = cells.grid.candidates, cells.designs.T
        order = sorted(rules, key=lambda rule: self.scores[rule])
        self.best = [rule for rule in order if (designs[rule] == designs[order[0]]).all()]
        self.rivals = [self._rival(cells, k, worst_case) for k in order if k not in self.best]
        least = self.exact[rules].min()
        self.exact_best = [rule for rule in rules if self.exact[rule] <= least * (1 + SAME)]
        self.is_overturned = bool(self.exact_best) and self.best[0] not in self.exact_best
        self.winner = (self.exact_best or self.best)[0]
        self.is_exact = not np.isnan(self.exact[self.winner])
        self.score = max(float((self.exact if self.is_exact else self.scores)[self.winner]), 0)
        if self.exact_best:
            good = [rule for rule in rules if self.exact[rule] <= self.score * (1 + EQUALLY_GOOD)]
        else:
            good = self.best + [rival.rule for rival in self.rivals if rival.is_close]
        self.equally_good = [rule for rule in good if rule != self.winner]
        unbeaten = [rival.rule for rival in self.rivals if not (rival.is_beaten or rival.is_close)]
        self.undecided = [] if self.exact_best else unbeaten

    def _rival(self, cells: Cells, rule: int, worst_case: bool) -> Rival:
        """Its worst cell must exceed every cell of the leader: any could be the true worst."""
        best, score = self.best[0], self.scores[self.best[0]]
        if worst_case:
            own, at = cells.simulated[:, best], cells.simulated[:, rule].argmax()
            errors = np.hypot(self.errors[rule], cells.errors[:, best])
            errors[at] = cells.paired_errors(best, rule)[at]
        else:
            own, errors = np.array([score]), np.array([mean_gap_error(cells, best, rule)])
        margins, top = self.scores[rule] - own, own.argmax()
        needed = error_margins(cells, margins, errors, picks=len(own))
        is_close = max(margins[top], needed[top]) <= EQUALLY_GOOD * score
        return Rival(rule, margins[top], errors[top], bool((margins > needed).all()), is_close)

    def may_be(self, rule: int) -> bool:
        """Whether this rule wins, or cannot be said to lose."""
        return rule in (self.winner, *self.equally_good, *self.undecided)


def mean_gap_error(cells: Cells, a: int, b: int) -> float:
    return float(cells.averaged_error(cells.paired_errors(a, b)))


def error_margins(cells: Cells, gaps: Numbers, errors: Numbers, picks: int = 1) -> Floats:
    """How large each of these simulated gaps must be before it is more than Monte Carlo error.

    A false lead needs some rule to beat the truly best one, at one of `picks` places. Bonferroni's
    bound over those ways allows for having picked the leader from the same episodes. A rare wrong
    rollout may not have come up at all, so the variance is widened by what enough of them to close
    the gap would add.
    """
    episodes = cells.setting("episodes")
    if episodes.min() < FEWEST_EPISODES:
        return np.full(np.shape(gaps), np.inf)
    distinct = len({cells.designs[:, rule].tobytes() for rule in cells.grid.candidates})
    quantile = -special.stdtrit(episodes.min() - 1, _FALSE_LEAD / max(distinct - 1, 1) / picks)
    # The most that one episode can move a score: a mean dilutes it over the cells.
    _, per_unit, switch = cells.costs.T
    largest = cells.grid.largest_losses[cells.numbers] + per_unit * cells.setting("size") + switch
    one_episode = (largest / episodes).max() * picks / len(cells)
    return quantile * np.sqrt(errors**2 + np.abs(gaps) * one_episode)


class Excess(NamedTuple):
    """How much more one rule loses than another, on average over the cells."""

    size: float
    is_exact: bool
    matters: Finding
    over: int  # the other rule


def excess(cells: Cells, rule: int, over: int) -> Excess:
    """Exact if both rules have exact values, and otherwise simulated and paired."""
    exact = cells.exact.mean(axis=0)
    is_exact = not np.isnan(exact[[rule, over]]).any()
    means = exact if is_exact else cells.mean()
    size, margin = float(means[rule] - means[over]), 0.0
    if not is_exact:
        margin = error_margins(cells, size, mean_gap_error(cells, rule, over)).item()
    least = negligible(cells, means[over])
    if size > max(least, margin):
        return Excess(size, is_exact, "yes", over)
    is_slight = max(size, margin) <= least or size + margin <= least
    return Excess(size, is_exact, "no" if is_slight else "undecided", over)


def negligible(cells: Cells, regret: float) -> float:
    """What is too little to matter beside this regret: NEARLY_AS_GOOD of it, or a single event."""
    return max(NEARLY_AS_GOOD * regret, float(cells.population["counts_events"]))


class NoTest(NamedTuple):
    """Giving every unit the same arm, in every cell."""

    treatment: str | None  # None for keeping control
    regrets: Floats  # by cell
    regret: float  # their mean
    is_hindsight: bool  # the cells agree on whether control is best, which no tester would know
    beaten: Finding  # by some rule, and by more than EQUALLY_GOOD

    @property
    def is_advised(self) -> bool:
        return self.beaten == "no" and not self.is_hindsight


def no_test(cells: Cells, rules: list[int] | None = None) -> NoTest | None:
    """Keeping control, unless a treatment is known to be better on average. None if unknown.

    `rules` are those that may beat it, by default all but the benchmarks.
    """
    names, before_costs = _by_arm(cells)
    if np.isnan(before_costs).any():
        return None
    regrets = before_costs.copy()
    regrets[:, 1:] += cells.costs[:, 2:]  # shipping pays the switch
    control_leads = [each[:, 1:].min(axis=1) - each[:, 0] for each in (before_costs, regrets)]
    is_hindsight = cells.is_fixed and not any(each.min() < 0 < each.max() for each in control_leads)
    means = regrets.mean(axis=0)
    arm = int(means.argmin())
    if is_hindsight or means[0] <= means[arm] * (1 + EQUALLY_GOOD):
        arm = 0
    beaten = any_beats(cells, rules or cells.grid.candidates, means[arm])
    return NoTest(names[arm] if arm else None, regrets[:, arm], means[arm], is_hindsight, beaten)


def lines_to_beat(cells: Cells, untested: NoTest | None) -> dict[str, Floats]:
    """By name, the regret in each cell of keeping control, and of a treatment that is better."""
    lines = {KEEP_CONTROL: cells.setting("control_regret")}
    if untested and untested.treatment:
        lines[f"ship {untested.treatment} untested"] = untested.regrets
    return {name: regrets for name, regrets in lines.items() if not np.isnan(regrets).any()}


def _by_arm(cells: Cells) -> tuple[list[str], Floats]:
    """Treatments that are alike stand as one."""
    names, recorded = cells.population["arms"], cells.population["arm_regrets"]
    if recorded:
        return names, np.array(recorded)[cells.numbers - cells.population["first_cell"]]
    arms, control, by_lot = map(cells.setting, ("arms", "control_regret", "random_regret"))
    treatment = (by_lot + (by_lot - control) / (arms - 1)).clip(min=0)
    name = names[1] if arms.max() == 2 else "any one treatment"
    return [names[0], name], np.column_stack([control, treatment])


def any_beats(cells: Cells, rules: list[int], regret: float) -> Finding:
    """Whether one of these rules is below an exact `regret` by more than EQUALLY_GOOD."""
    if regret == 0:
        return "no"
    is_simulated = np.isnan(cells.exact)
    regrets = np.where(is_simulated, cells.simulated, cells.exact).mean(axis=0)
    gains = regret / (1 + EQUALLY_GOOD) - regrets[rules]
    errors = cells.averaged_error(np.where(is_simulated, cells.errors, 0))[rules]
    is_exact = ~is_simulated[:, rules].any(axis=0)
    margins = np.where(is_exact, 0, error_margins(cells, gains, errors))
    if (gains > margins).any():
        return "yes"
    return "no" if (gains <= -margins).all() else "undecided"


def better_size(cells: Cells, regret: float) -> tuple[int, float] | None:
    """The curve's best test size and its regret, if that is well below `regret`."""
    sizes, regrets = _curve(cells)
    if not len(sizes) or regrets.min() * (1 + NEARLY_AS_GOOD) >= regret:
        return None
    return int(sizes[regrets.argmin()]), float(regrets.min())


def nearly_as_good(cells: Cells, rule: int, regret: float) -> tuple[int, int] | None:
    """The test sizes around this rule's that lose at most NEARLY_AS_GOOD more than its `regret`.

    The curve is convex around its lowest point, so straight lines make the range a little narrow.
    """
    sizes, regrets = _curve(cells)
    own = cells["test_size"][0, rule]
    if not (cells.featured and cells.featured["on_curve"][rule] and own in sizes):
        return None
    limit = regret * (1 + NEARLY_AS_GOOD)

    def end(x: Floats, y: Floats) -> float:
        if y.max() <= limit:
            return float(x[-1])
        beyond = int((y > limit).argmax())
        return float(np.interp(limit, y[beyond - 1 : beyond + 1], x[beyond - 1 : beyond + 1]))

    at = int(np.searchsorted(sizes, own))
    low, high = rounded_inward(end(sizes[at::-1], regrets[at::-1]), end(sizes[at:], regrets[at:]))
    return (low, high) if low <= own <= high and low < high else None


def _curve(cells: Cells) -> tuple[Floats, Floats]:
    """A plain test's sizes and exact regrets. None at a fixed state, where its dip is hindsight."""
    if cells.is_fixed or not cells.featured or cells.numbers.tolist() != [cells.featured["cell"]]:
        return np.empty(0), np.empty(0)
    curve = cells.featured["curve"]
    return np.array(curve["test_size"]), np.sum([curve[part] for part in CURVE_PARTS], axis=0)


class Tiles:
    """The two swept parameters with the most values. Cells that share a tile are averaged."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        by_levels = sorted(cells.varying, key=lambda name: -len(cells.levels(name)))
        self.x, self.y, *self.others = by_levels
        axes = {name: pd.Index(cells.levels(name)) for name in (self.y, self.x)}
        self._tiles = tuple(axis.get_indexer(cells.setting(name)) for name, axis in axes.items())
        self.shape = tuple(map(len, axes.values()))
        self.is_exact = not np.isnan(cells.exact[:, cells.grid.candidates]).any()

    def means(self, values: Floats) -> Floats:
        """From a value for each cell and rule, one for each row, column and rule."""
        totals, counts = np.zeros((*self.shape, values.shape[1])), np.zeros((*self.shape, 1))
        np.add.at(totals, self._tiles, values)
        np.add.at(counts, self._tiles, 1)
        return totals / counts

    def winners(self) -> tuple[Array, bool]:
        """By tile, the first rule with the lowest regret, or -1 where all tie.

        Then whether some tile's winner ties with another rule.
        """
        cells, is_exact, rules = self.cells, self.is_exact, np.array(self.cells.grid.candidates)
        scores = self.means((cells.exact if is_exact else cells.simulated)[:, rules])
        least = scores.min(axis=-1, keepdims=True)
        is_lowest = scores <= least + SAME * np.abs(least)
        is_lossless = ~self.means(cells["loss_tail_mean"]).any(axis=-1)
        is_tied = is_lowest.all(axis=-1) | (is_lossless & (not is_exact and not cells.has_costs))
        is_shared = bool((is_lowest.sum(axis=-1)[~is_tied] > 1).any())
        return np.where(is_tied, -1, rules[is_lowest.argmax(axis=-1)]), is_shared
