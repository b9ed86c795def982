"""Plays a batch of episodes under every design of one split, on the same units.

`play` is the way in. `run_test` takes a design through its looks, and `_Batch` adds up the welfare
of the test and of the rollout that follows. A bandit has neither, and goes through `play_adaptive`.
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


def play(
    population: Population,
    phases: list[Phase],
    timeline: Timeline,
    ties: str,
    sampler: Sampler,
    count: int,
) -> list[Episodes]:
    """`count` episodes for each of the timeline's designs, at the true states in `phases`.

    The order of the draws here is part of every random stream.
    """
    arms, long_run = population.arms, phases[-1]
    arrivals = Arrivals(population, timeline, phases, sampler, count)
    splits_ties = ties == "split" and arms == 2 and timeline.designs[0].is_even
    spare = population.size - sum(timeline.end)  # the units after the last whole round
    lot = None if splits_ties and not spare else _lots(sampler.rng, arms, count)
    spare_totals = None
    if spare:
        groups = [(spare,)] * arms
        spare_totals = np.vstack(
            population.outcome.potential_totals(sampler, long_run.state, groups, count)
        )

    right = long_run.gaps == 0
    if (all_equal := right.all(axis=0)).any():
        # None of equal arms is worse. Naming one by lot makes the error that of a guess.
        named = _lots(sampler.rng, arms, count) % np.uint8(arms) == np.arange(arms)[:, None]
        right = right & (named | ~all_equal)
    batch = _Batch(population, phases, timeline, arrivals, sampler, spare_totals)
    worse = ~right
    return [batch.play(design, lot, splits_ties, worse) for design in timeline.designs]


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
class _Batch:
    """The draws that a batch's designs share, and each design's welfare and regret on them."""

    population: Population
    phases: list[Phase]
    timeline: Timeline
    arrivals: Arrivals
    sampler: Sampler
    spare_totals: Array | None

    def __post_init__(self) -> None:
        self._whole = self.arrivals.up_to(self.timeline.end)
        self._own_arms = self._whole.own.sum(axis=0, dtype=self._whole.own.dtype)
        self._variances = known_variances(self.population, self.phases[-1].state)
        self._loss_if_split = self._losses(self.timeline.end)

    def play(self, design: Design, lot: Array | None, splits_ties: bool, worse: Array) -> Episodes:
        """`lot` settles each episode's tie, or with `splits_ties` only who gets the spare units.

        `worse` masks the arms that count as an error.
        """
        population = self.population
        winners, left_at = run_test(population, design, self.arrivals, self._variances)
        tie = np.add.reduce(winners.view(np.int8), dtype=np.int8) > 1
        outright = winners & ~tie
        chosen = outright if lot is None else _by_lot(winners, tie, lot)
        rolled_out = outright if population.arms == 2 else chosen
        decisions = Decisions(rolled_out, _any_of(rolled_out, worse), tie)
        if left_at is not None:
            tested = _units_at(design.looks, left_at).sum(axis=0)
            decisions = decisions._replace(last_look=left_at.max(axis=0), tested=tested)

        if left_at is not None and design.goes_on_without_arms:
            welfare, regret, cases = self._roll_out_after_dropping(design, left_at, chosen)
        else:
            takes_all = outright if splits_ties else chosen
            welfare, regret, cases = self._roll_out(design, decisions.last_look, takes_all, chosen)
            if splits_ties and self.spare_totals is None:
                cases.append((tie, self._loss_if_split[0]))
            elif splits_ties:
                cases += zip(tie & chosen, self._loss_if_split, strict=True)
        welfare, regret = as_welfare(population, welfare), as_welfare(population, regret)
        return Episodes(welfare, regret, cases, decisions)

    def _roll_out(
        self, design: Design, last_look: Array | None, takes_all: Array, chosen: Array
    ) -> tuple[Array, Array, list[tuple[Array, Floats]]]:
        """Each episode's welfare, regret and cases of design loss, where all arms stay to the end.

            welfare = every unit's outcome under its test arm + what the rollout adds
            regret  = what the oracle adds - what the rollout adds

        `takes_all` (arms, episodes) marks the arm rolled out. After a split tie it marks none, and
        the arms keep alternating. The spare units after the last whole round get `chosen`.
        """
        adds, cases = [], list[tuple[Array, Floats]]()
        for look, position in enumerate(effect_positions(design, self.population)):
            takes = takes_all if last_look is None else takes_all & (last_look == look)
            adds.append(selected(self._whole.switch - self.arrivals.up_to(position).switch, takes))
            cases += zip(takes, self._losses(position), strict=True)
        rollout_adds = reduce(np.add, adds)
        welfare, regret = self._own_arms + rollout_adds, self.arrivals.oracle_adds - rollout_adds
        if self.spare_totals is not None:
            received = selected(self.spare_totals, chosen)
            welfare = welfare + received
            regret = regret + (selected(self.spare_totals, self.phases[-1].oracle) - received)
        return welfare, regret, cases

    def _losses(self, position: Position) -> Floats:
        """The design loss of giving each arm all the units after a position."""
        by_phase = zip(self.phases, units_around(position, self.timeline.phase_edges), strict=True)
        parts = [
            np.add.reduce(own * each.gaps) + rest * each.gaps for each, (own, rest) in by_phase
        ]
        if spare := self.population.size - sum(self.timeline.end):
            parts.append(spare * self.phases[-1].gaps)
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
        tested = sum(self.arrivals.up_to(at).own * (left_at == k) for k, at in enumerate(effects))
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
