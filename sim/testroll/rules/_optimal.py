"""The rule `optimal`: the looks and boundaries with the lowest expected net regret under a prior.

`_place_looks` searches for the looks. Two arms get their boundaries from backward induction, and
more arms from a formula for one look, and from a search on simulated episodes for two or three.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Annotated

import numpy as np
import scipy

from testroll import _limits
from testroll._arrays import Floats, normal_density
from testroll._errors import OptionError
from testroll.designs._design import Design, Protocol
from testroll.designs._evidence import Evidence
from testroll.designs._stops import Boundaries
from testroll.inputs._options import Count, Whole, within
from testroll.outcomes._outcome import Gaussian
from testroll.populations._population import Population
from testroll.populations._prior import Prior
from testroll.rules._induction import Problem, Solution, backward_induction, break_even
from testroll.rules._rule import Rule, Setting, Sized

_MOST_SEARCHED_LOOKS = 3  # for more than two arms
_SEARCH_DRAWS = 80_000  # arms times episodes
_SEARCH_STEPS = 120  # designs tried on those episodes
_RARELY = 0.1  # a chance of shipping
_DECIMALS = 2  # of a boundary. Rounding there costs about 1e-5 of the regret.

OptimalLooks = Annotated[Whole, within(1, _limits.OPTIMAL_LOOKS)]


class Optimal(Rule):
    """With at most so many `looks`, which fall on multiples of `every` units in all."""

    key = "optimal"
    purpose = "The best looks and boundaries for your prior and costs. It may be not to test."

    prior: Prior
    looks: OptimalLooks | None = None  # 1, or with `every` as many as fit
    every: Count = 0

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        protocol.refuse("it finds its own looks and rollout")
        if self.prior.sd is None and setting.non_binary:
            raise OptionError(f"{setting.non_binary} outcomes are not rates. Add sd.", "prior")
        if self.every and not setting.arms <= self.every <= setting.size:
            message = f"must be from {setting.arms} to the population of {setting.size:,}."
            raise OptionError(message, "every")
        looks, notes = self.looks or (_limits.OPTIMAL_LOOKS if self.every else 1), []
        if setting.arms > 2 and looks > 1:
            looks = min(looks, _MOST_SEARCHED_LOOKS)
            notes.append(f"is the best that a search found with up to {looks} looks.")
        best = _best_solution(self.prior, replace(setting, family=None), self.every, looks)
        rounded = [Boundaries(*(round(z, _DECIMALS) + 0.0 for z in zs)) for zs in best.boundaries]
        design = Design.staged(best.looks, rounded, setting.arms)
        known = setting.size, setting.sign, setting.arms, setting.costs, setting.delay, setting.seen
        return Sized(replace(design, found_by=(self, *known)), tuple(notes))

    def one_look_gain(self, setting: Setting) -> Callable[[int], float]:
        """By an arm's units, the net gain of the best single look over the best of no test."""
        problem = _problem(self.prior, setting, every=0)
        no_test = _no_test(problem, setting).value
        return lambda per_arm: (_at_looks(problem, [per_arm]).value - no_test) * problem.unit

    def unit_sd(self) -> float | None:
        return None if self.prior.sd is None else float(self.prior.sd)

    def own_prior(self, setting: Setting) -> Population:
        """With outcomes taken as normal, as the search takes them."""
        prior, arms = self.prior, setting.arms
        outcome = Gaussian((prior.noise_sd(setting.seen),) * arms, baseline=float(prior.mean))
        population = setting.population(outcome, prior.states(arms, outcome.bounds))
        return replace(population, delay=setting.delay, costs=setting.costs)


def _problem(prior: Prior, setting: Setting, every: int) -> Problem:
    unit = math.sqrt(2) * prior.noise_sd(setting.seen)
    return Problem(
        unit=unit,
        size=setting.size,
        arms=setting.arms,
        delay=setting.delay,
        every=every or setting.arms,
        average=setting.sign * prior.average / unit,
        spreads=prior.effects / unit,
        weights=prior.weights,
        per_unit=float(setting.costs.per_unit) / unit,
        switch=float(setting.costs.switch) / unit,
    )


@lru_cache(maxsize=64)
def _best_solution(prior: Prior, setting: Setting, every: int, looks: int) -> Solution:
    """A test that only dodges a switch cost, which it rarely pays, gives way to a simpler one."""
    problem = _problem(prior, setting, every)
    simpler = _no_test(problem, setting)
    if problem.slots < 1:
        return simpler
    if problem.arms == 2 or looks == 1:
        best = _best_test(problem, looks)
    else:
        best, simpler = _search(problem, looks), _best_solution(prior, setting, every, looks - 1)
    is_longest = best.looks[-1] > 0.9 * problem.per_arm([problem.slots])[0]
    if problem.switch and is_longest and _chance_of_shipping(problem, best) < _RARELY:
        return _best_solution(prior, setting, every, 1) if looks > 1 else simpler
    # A test that only rounding favours is not worth running.
    return best if best.value > (1 + 1e-12) * simpler.value else simpler


def _no_test(problem: Problem, setting: Setting) -> Solution:
    """A look at no unit, with a boundary out of reach. Its value has the test's cost, as saved."""
    shipping = problem.size * problem.average - problem.switch
    value = max(shipping, 0) + float(setting.costs.test) / problem.unit
    return Solution(value, [0], [Boundaries(upper=-math.inf if shipping > 0 else math.inf)])


def _chance_of_shipping(problem: Problem, solution: Solution) -> float:
    """Roughly: the treatments' summed P(z > upper) at the likeliest look.

    In each part of the prior, z is normal with mean m sqrt(n) and variance 1 + n s^2.
    """
    per_arm, upper = np.array(solution.looks), np.array(solution.boundaries)[:, 1]
    sds = np.sqrt(1 + np.outer(problem.spreads**2, per_arm))
    chances = scipy.special.ndtr((problem.average * np.sqrt(per_arm) - upper) / sds)
    return (problem.arms - 1) * float((problem.weights @ chances).max())


def _best_test(problem: Problem, looks: int) -> Solution:
    solution = cache(lambda slots: _at_looks(problem, problem.per_arm(slots)))
    return solution(_place_looks(lambda slots: solution(slots).value, problem.slots, looks))


def _at_looks(problem: Problem, looks: list[int]) -> Solution:
    if problem.rest(looks[-1]) <= 0:  # the arms alternate to the end
        late = replace(problem, delay=problem.size - problem.arms * looks[-1])
        return Solution(float(late.test_value(looks[-1], problem.average)), looks, [Boundaries()])
    return backward_induction(problem, looks) if problem.arms == 2 else _one_look(problem, *looks)


def _place_looks(
    value: Callable[[tuple[int, ...]], float], last: int, looks: int
) -> tuple[int, ...]:
    """The slots, from 1 to `last`, with the highest `value`.

    Looks are spaced evenly in a power of the time, which leaves three numbers to search for: the
    last look, the first and that power. Single looks are then moved for as long as that pays.
    """
    if last <= looks and looks > 1:
        return tuple(range(1, last + 1))

    def spaced(shape: Sequence[float]) -> tuple[int, ...]:
        """From log(last), log(last / first) and the power, as far as the looks need them."""
        log_last, log_span, power = (*shape, 0.0, 0.0)[:3]
        first = scipy.special.boxcox(math.exp(-abs(log_span)), power)
        shares = scipy.special.inv_boxcox(np.linspace(0, first, looks), power)[::-1]
        return _nearest_slots(math.exp(min(log_last, 30)) * np.nan_to_num(shares), last)

    # A mixture can have two good sizes, and the smallest test is nearly as good as none.
    widest = math.log(last / looks)
    lasts = math.log(looks) + np.linspace(0, widest, 2 + int(widest * (2 if looks < 3 else 1)))
    starts = [[log_last, 1.5 * math.log(looks) ** 0.8, 0.17][:looks] for log_last in lasts]
    values = [-math.inf, *(value(spaced(start)) for start in starts), -math.inf]
    peaks = [k for k in range(len(starts)) if values[k] < values[k + 1] >= values[k + 2]]
    peaks = sorted(peaks, key=lambda k: -values[k + 1])[: 2 if looks < 30 else 1]
    strides, steps = [0.4, 0.8, 0.1][:looks], 20 + 135 // looks
    shapes = [_maximise(lambda x: value(spaced(x)), starts[k], strides, steps) for k in peaks]
    return _move_looks(value, max(map(spaced, shapes), key=value), last)


def _nearest_slots(times: Floats, last: int) -> tuple[int, ...]:
    """They rise, and those that do not fit are left out."""
    order = np.arange(len(times))
    slots = np.maximum.accumulate(np.rint(times.clip(1, last)) - order) + order
    return tuple(int(slot) for slot in slots if slot <= last)


def _move_looks(
    value: Callable[[tuple[int, ...]], float], slots: tuple[int, ...], last: int
) -> tuple[int, ...]:
    """Moves each look either way, by a shrinking share of the time before it.

    One look settles on the very best slot. More get fewer rounds, since each round costs more.
    """
    share = 1 / 8
    for _ in range(120 // len(slots) ** 3 + 2 * (len(slots) < 10)):
        before, steps = slots, np.ceil(share * np.diff(slots, prepend=0)).astype(int).tolist()
        for look, step in enumerate(steps):
            earlier, later = (0, *slots)[look], (*slots, last + 1)[look + 1]
            times = [slots[look], slots[look] - step, slots[look] + step]
            head, tail = slots[:look], slots[look + 1 :]
            slots = max(((*head, at, *tail) for at in times if earlier < at < later), key=value)
        if slots == before:
            if max(steps) == 1:
                break
            share /= 4
    return slots


def _maximise(
    function: Callable[[list[float]], float], start: list[float], strides: list[float], steps: int
) -> list[float]:
    """By Nelder and Mead's method, from a simplex with sides of `strides`."""
    simplex = np.vstack([start, start + np.diag(strides)])
    options = {"initial_simplex": simplex, "maxfev": steps, "xatol": 0.03, "fatol": math.inf}
    found = scipy.optimize.minimize(
        lambda x: -function(x.tolist()), start, method="Nelder-Mead", options=options
    )
    return found.x.tolist()


def _one_look(problem: Problem, per_arm: int) -> Solution:
    """For any number of arms. Arrays are (parts, nodes).

    The best treatment leads control by D = m + t (M - X), where t is the standard deviation of an
    arm's observed mean, X is standard normal, and M is the highest of arms - 1 more. Its posterior
    gap is m + r (D - m), with r the share of t^2 that is real. Only M needs a quadrature.
    """
    highest = np.linspace(-7, 8, 61)
    log_chances = (problem.arms - 2) * scipy.special.log_ndtr(highest) - highest**2 / 2
    chances = problem.weights[:, None] * scipy.special.softmax(log_chances)
    m, spreads, rest = problem.average, problem.spreads[:, None], problem.rest(per_arm)
    sd = np.sqrt((spreads**2 + 1 / per_arm) / 2)
    real = spreads**2 / (2 * sd**2)

    def posterior_gap(z: Floats) -> Floats:
        surprise = z / math.sqrt(per_arm) - m
        logs = np.log(problem.weights[:, None] / sd) + log_chances
        weights = scipy.special.softmax(logs - (highest - surprise / sd) ** 2 / 2)
        return m + surprise * float((weights * real).sum())

    (threshold,) = break_even(problem, np.array([per_arm]), posterior_gap)
    ahead = highest - (threshold / math.sqrt(per_arm) - m) / sd
    ships, density = scipy.special.ndtr(ahead), normal_density(ahead)
    shipping = (rest * m - problem.switch) * ships + rest * real * sd * (highest * ships + density)
    value = problem.test_value(per_arm, m) + (chances * shipping).sum()
    return Solution(float(value), [per_arm], [Boundaries(upper=threshold)])


def _search(problem: Problem, looks: int) -> Solution:
    """For more than two arms. Every design meets the same episodes, and the best then fresh ones.

    It starts from the best design for two equal arms that have the same units each, with its
    boundaries shifted as far as the best single look's.
    """
    one_look, size = _best_test(problem, 1), 2 * problem.rest(0) // problem.arms
    every = max(2 * problem.every // problem.arms, 2)
    pair = replace(problem, arms=2, size=size, delay=0, every=every, average=0, switch=0)
    if pair.slots < 2 or len((start := _best_test(pair, looks)).looks) == 1:
        return one_look
    count, is_symmetric = len(start.looks), not (problem.average or problem.switch)
    widths = np.array(start.boundaries)[:-1, 1].clip(max=5)
    single_z, single_units = one_look.boundaries[0].upper, one_look.looks[0]
    *shifts, last = single_z * np.sqrt(single_units / np.array(start.looks))
    zs = [*widths] if is_symmetric else [*(shifts + widths), *(shifts - widths), *widths, last]

    def solution(shape: list[float]) -> Solution:
        slots = _nearest_slots(np.exp(np.minimum(shape[:count], 30)) / problem.every, problem.slots)
        zs = np.array(shape[count:])
        upper, lower, between = (zs, -zs, zs) if is_symmetric else zs[:-1].reshape(3, -1)
        early = map(Boundaries, np.minimum(lower, upper), upper, np.maximum(between, 0.01))
        last = Boundaries(upper=0.0 if is_symmetric else zs[-1])
        boundaries = [Boundaries(*map(float, b)) for b in [*list(early)[: len(slots) - 1], last]]
        return Solution(0.0, problem.per_arm(slots), boundaries)

    rng = np.random.default_rng(0)
    value = _simulated_value(problem, count, _SEARCH_DRAWS // problem.arms, rng)
    shape = [*np.log(problem.arms * np.array(start.looks)), *zs]
    strides = [0.3] * len(shape)
    best = solution(_maximise(lambda x: value(solution(x)), shape, strides, _SEARCH_STEPS))
    fresh = _simulated_value(problem, count, 4 * _SEARCH_DRAWS // problem.arms, rng)
    return best._replace(value=one_look.value + fresh(best) - fresh(one_look))


def _simulated_value(
    problem: Problem, looks: int, episodes: int, rng: np.random.Generator
) -> Callable[[Solution], float]:
    """A design's mean value on fixed normal episodes, whose noise is smooth in the looks.

    Wide parts of the prior are rare and matter most, so they are drawn more often and weigh less.
    """
    arms, shares = problem.arms, 1 + problem.spreads / (problem.spreads @ problem.weights)
    ends = np.cumsum(problem.weights * shares / 2)[:-1]
    part = ends.searchsorted((np.arange(episodes) + 0.5) / episodes)
    weights = 2 / shares[part] / episodes
    means = problem.spreads[part] / math.sqrt(2) * rng.standard_normal((arms, episodes))
    means[1:] += problem.average
    gaps, noise = means - means[0], rng.standard_normal((looks, arms, episodes)) / math.sqrt(2)
    outcome, variances = Gaussian((math.sqrt(0.5),) * arms), np.full((arms, 1), 0.5)

    def value(solution: Solution) -> float:
        design = Design.staged(solution.looks, solution.boundaries, arms)
        alive = np.ones((arms, episodes), bool)
        testing, totals, tested = alive, np.zeros(alive.shape), np.zeros(alive.shape)
        for look, step in enumerate(np.diff(solution.looks, prepend=0)):
            totals += step * means + math.sqrt(step) * noise[look]
            tested += step * testing
            units = np.array(design.looks[look])[:, None]
            evidence = Evidence(outcome, 1, units, totals, variances)
            alive, has_ended = design.decide(look, evidence, alive)
            testing = alive & ~has_ended
        given = tested + problem.delay // arms
        given += alive * (problem.size - given.sum(axis=0))
        costs = problem.per_unit * tested.sum(axis=0) + problem.switch * ~alive[0]
        return float(weights @ ((given * gaps).sum(axis=0) - costs))

    return value
