"""Plays a batch of episodes under every design of one split, on the same units.

`Batch.play` has `run_test` take each design through its looks, and adds up the welfare of the test
and of the rollout that follows. A bandit has neither, and uses `play_adaptive`.
"""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from testroll._arrays import Array, Floats
from testroll.designs._design import Design, Position, effect_positions
from testroll.designs._evidence import Evidence, sample_variances
from testroll.designs._policy import Policy
from testroll.engine._arrivals import Arrivals, Phase, Timeline, selected, units_around
from testroll.engine._tally import Decisions, Episodes
from testroll.outcomes._outcome import State, as_rows
from testroll.outcomes._sampler import Sampler
from testroll.populations._population import Population

_WORTH_A_COPY = 0.7  # the share of the episodes held that are still running


def run_test(
    population: Population, design: Design, arrivals: Arrivals, variances: Array | None
) -> tuple[Array, Array | None]:
    """Asks the design for its decision at each look, until every episode's test has ended.

    `variances` are those of one unit, by arm, if the test is told them. Returns two arrays, as
    (arms, episodes): a mask of the winners, which marks several arms after a tie, and, if there
    are several looks, the last that each arm took part in.
    """

    def evidence(look: int, episodes: Array | None) -> Evidence:
        def of_episodes(values: Array) -> Array:
            is_shared = episodes is None or len(episodes) == count or values.shape[1] < count
            return values if is_shared else values.take(episodes, axis=1)  # type: ignore[arg-type]

        sums, units = arrivals.up_to(design.looks[look]), np.array(design.looks[look])[:, None]
        totals = of_episodes(sums.own if sums.seen is None else sums.seen)
        spread = None if variances is None else of_episodes(variances)
        if sums.squares is not None:
            spread = sample_variances(units, totals.astype(float), of_episodes(sums.squares))
        return Evidence(population.outcome, population.sign, units, totals, spread)

    count = len(arrivals.oracle_adds)
    alive = np.ones((population.arms, count), bool)
    if len(design.looks) == 1:
        return design.decide(0, evidence(0, None), alive).arms, None

    # An episode that has ended stays in the arrays, frozen, until enough have to be worth a copy.
    winners, left_at = np.empty(alive.shape, bool), np.zeros(alive.shape, np.int16)
    held, looks_seen = np.arange(count), np.zeros(alive.shape, np.int16)
    is_running = np.ones(count, bool)
    for look in range(len(design.looks)):
        arms, has_ended = design.decide(look, evidence(look, held), alive)
        alive = (arms & is_running) | (alive & ~is_running)
        is_running &= ~has_ended
        looks_seen += alive & is_running
        if np.count_nonzero(is_running) <= _WORTH_A_COPY * len(held):
            for arm in range(population.arms):
                winners[arm, held], left_at[arm, held] = alive[arm], looks_seen[arm]
            going_on = np.flatnonzero(is_running)
            if not going_on.size:
                break
            held, is_running = held[going_on], is_running[going_on]
            alive, looks_seen = alive.take(going_on, axis=1), looks_seen.take(going_on, axis=1)
    return winners, left_at


def _lots(rng: np.random.Generator, arms: int, count: int) -> Array:
    """Numbers whose remainder is uniform for any count of tied arms."""
    tickets = math.lcm(*range(1, arms + 1))
    return rng.integers(tickets, size=count, dtype=bool if tickets == 2 else np.uint32)


def _by_lot(winners: Array, tie: Array, lot: Array) -> Array:
    """Keeps one winner in each tied episode."""
    tied = np.flatnonzero(tie)
    candidates = winners.take(tied, axis=1)
    ranks = candidates.cumsum(axis=0)
    chosen = winners.copy()
    chosen[:, tied] = candidates & (ranks - 1 == lot[tied] % ranks[-1])
    return chosen


@dataclass
class Batch:
    """`count` episodes at the true states in `phases`, which all the timeline's designs share.

    The order of the draws here is part of every random stream.
    """

    population: Population
    phases: list[Phase]
    timeline: Timeline
    ties: str
    sampler: Sampler
    count: int

    def __post_init__(self) -> None:
        population, sampler, count = self.population, self.sampler, self.count
        arms, long_run, end = population.arms, self.phases[-1], self.timeline.phase_edges[-1]
        self._arrivals = Arrivals(population, self.timeline, self.phases, sampler, count)
        self._spare = population.size - sum(end)  # the units after the last whole round
        self._splits_ties = self.ties == "split" and arms == 2 and self.timeline.designs[0].is_even
        # The lot settles each episode's tie or, if ties are split, only who gets the spare units.
        needs_lot = self._spare or not self._splits_ties
        self._lot = _lots(sampler.rng, arms, count) if needs_lot else None
        if self._spare:
            groups = [(self._spare,)] * arms
            totals = population.outcome.potential_totals(sampler, long_run.state, groups, count)
            self._spare_totals = np.vstack(totals)

        self._is_error = long_run.gaps != 0
        if (all_equal := ~self._is_error.any(axis=0)).any():
            # None of equal arms is worse. Naming one by lot makes the error that of a guess.
            others = _lots(sampler.rng, arms, count) % np.uint8(arms) != np.arange(arms)[:, None]
            self._is_error = self._is_error | (others & all_equal)
        self._whole = self._arrivals.up_to(end)
        self._own_arms = self._whole.own.sum(axis=0, dtype=self._whole.own.dtype)
        self._variances = known_variances(population, long_run.state)
        self._loss_if_split = self._losses(end)

    def play(self) -> list[Episodes]:
        return [self._play(design) for design in self.timeline.designs]

    def _play(self, design: Design) -> Episodes:
        population, lot, splits_ties = self.population, self._lot, self._splits_ties
        winners, left_at = run_test(population, design, self._arrivals, self._variances)
        tie = np.add.reduce(winners.view(np.int8), dtype=np.int8) > 1
        outright = winners & ~tie
        chosen = outright if lot is None else _by_lot(winners, tie, lot)
        rolled_out = outright if population.arms == 2 else chosen
        decisions = Decisions(rolled_out, _any_of(rolled_out, self._is_error), tie)
        if left_at is not None:
            tested = _units_at(design.looks, left_at).sum(axis=0)
            decisions = decisions._replace(last_look=left_at.max(axis=0), tested=tested)

        if left_at is not None and design.goes_on_without_arms:
            welfare, regret, cases = self._roll_out_after_dropping(design, left_at, chosen)
        else:
            takes_all = outright if splits_ties else chosen
            welfare, regret, cases = self._roll_out(design, decisions.last_look, takes_all, chosen)
            if splits_ties and not self._spare:
                cases.append((tie, self._loss_if_split[0]))
            elif splits_ties:
                cases += zip(tie & chosen, self._loss_if_split, strict=True)
        welfare, regret = as_welfare(population, welfare), as_welfare(population, regret)
        return Episodes(welfare, regret, cases, decisions)

    def _roll_out(
        self, design: Design, last_look: Array | None, takes_all: Array, chosen: Array
    ) -> tuple[Array, Array, list[tuple[Array, Floats]]]:
        """The welfare, regret and `loss_cases` of `Episodes`, where all arms stay to the end.

            welfare = every unit's outcome under its test arm + what the rollout adds
            regret  = what the oracle adds - what the rollout adds

        `takes_all` (arms, episodes) marks the arm rolled out. After a split tie it marks none, and
        the arms keep alternating. The spare units after the last whole round get `chosen`.
        """
        adds, cases = [], list[tuple[Array, Floats]]()
        for look, position in enumerate(effect_positions(design, self.population)):
            takes = takes_all if last_look is None else takes_all & (last_look == look)
            adds.append(selected(self._whole.switch - self._arrivals.up_to(position).switch, takes))
            cases += zip(takes, self._losses(position), strict=True)
        rollout_adds = reduce(np.add, adds)
        welfare, regret = self._own_arms + rollout_adds, self._arrivals.oracle_adds - rollout_adds
        if self._spare:
            received = selected(self._spare_totals, chosen)
            welfare = welfare + received
            regret = regret + (selected(self._spare_totals, self.phases[-1].oracle) - received)
        return welfare, regret, cases

    def _losses(self, position: Position) -> Floats:
        """The design loss of giving each arm all the units after a position."""
        by_phase = zip(self.phases, units_around(position, self.timeline.phase_edges), strict=True)
        parts = [
            np.add.reduce(own * each.gaps) + rest * each.gaps for each, (own, rest) in by_phase
        ]
        if self._spare:
            parts.append(self._spare * self.phases[-1].gaps)
        return reduce(np.add, parts)

    def _roll_out_after_dropping(
        self, design: Design, left_at: Array, chosen: Array
    ) -> tuple[Array, Array, list[tuple[Array, Floats]]]:
        """As `_roll_out`, where each arm left the test at its own look.

        The shared totals cannot tell one dropped arm's units from another's. So the test's outcomes
        are the shared ones, and the units after it are drawn afresh.
        """
        population, (state, gaps, oracle) = self.population, self.phases[-1]
        effects = effect_positions(design, population)
        given = _units_at(effects, left_at)
        tested = sum(self._arrivals.up_to(at).own * (left_at == k) for k, at in enumerate(effects))
        rest = population.size - given.sum(axis=0)
        given = given + rest * chosen

        def totals(mask: Array, units: Array) -> Array:
            return population.outcome.totals_under(self.sampler, state, mask, units)

        received = tested + totals(chosen, rest) * chosen
        missed = totals(oracle, population.size - selected(given, oracle))
        welfare = received.sum(axis=0)
        regret = missed - (welfare - selected(received, oracle))
        return welfare, regret, [(np.ones(len(rest), bool), (given * gaps).sum(axis=0))]


def as_welfare(population: Population, totals: Array) -> Array:
    factor = population.sign * population.outcome.scale
    if factor == 1:
        return totals
    return -totals if factor == -1 else totals / factor


def known_variances(population: Population, state: State) -> Array | None:
    """Those that a test is told, by arm. Counts and logs have theirs estimated."""
    outcome = population.outcome
    return as_rows(outcome.variances(state)) if outcome.knows_variance else None


def _units_at(positions: tuple[Position, ...], looks: Array) -> Array:
    """Each arm's units at its look in each episode."""
    by_arm = zip(np.array(positions).T, looks, strict=True)
    return np.array([units.take(look) for units, look in by_arm])


def _any_of(marked: Array, among: Array) -> Array:
    """Whether an episode marks one of some arms. NumPy is slow to broadcast a column of masks."""
    if among.shape[1] > 1:
        return np.logical_or.reduce(marked & among)
    return np.logical_or.reduce(marked[among[:, 0]])


def play_adaptive(
    population: Population, phases: list[Phase], policy: Policy, sampler: Sampler, count: int
) -> Episodes:
    """Before each of its batches of units, the policy sees the outcomes that are known by then.

    Arrays are (arms, episodes). Regret is the oracle's total less the total received.
    """
    size, delay, outcome = population.size, population.delay, population.outcome
    variances = known_variances(population, phases[-1].state)
    units, totals = np.zeros((population.arms, count), np.int64), np.zeros((population.arms, count))
    received, oracle, loss = np.zeros((3, count))
    pending: deque[tuple[int, Array, Array]] = deque()  # a part's end, its units and its totals

    edges = [size * batch // policy.batches for batch in range(policy.batches + 1)]
    # A batch is played in parts, with no learning between them: it is cut where a phase starts,
    # and where the outcomes that a later batch will know end.
    cuts = sorted({*edges, *population.phase_starts, *(edge - delay for edge in edges[:-1])})
    for start, stop in pairwise(edges):
        while pending and pending[0][0] <= start - delay:
            _, given, seen = pending.popleft()
            units, totals = units + given, totals + seen
        parts = list(pairwise(cuts[bisect_left(cuts, start) : bisect_right(cuts, stop)]))
        evidence = Evidence(outcome, population.sign, units, totals, variances)
        allocations = policy.allocate(sampler.rng, evidence, [end - first for first, end in parts])
        for (first, end), given in zip(parts, allocations, strict=True):
            phase = phases[bisect_right(population.phase_starts, first) - 1]
            # Control lists its own units first, so that two arms list the same groups.
            others = end - first - given
            groups = [(given[0], others[0]), *zip(others[1:], given[1:], strict=True)]
            drawn = np.stack(outcome.potential_totals(sampler, phase.state, groups, count))
            own = np.vstack([drawn[0, 0], drawn[1:, 1]])
            received += own.sum(axis=0)
            oracle += selected(drawn.sum(axis=1), phase.oracle)
            loss += (given * phase.gaps).sum(axis=0)
            if population.seen < 1:
                own = sampler.binomial(own, population.seen, own.shape)
            pending.append((end, given, own))
    welfare, regret = (as_welfare(population, each) for each in (received, oracle - received))
    return Episodes(welfare, regret, [(np.ones(count, bool), loss)], None)
