"""A plain simulator that walks through the units. It shares no code with the product."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from statistics import NormalDist

quantile = NormalDist().inv_cdf


def variance(sample):
    """Measured from the first value, so that equal values give exactly 0."""
    shifted = [each - sample[0] for each in sample]
    mean = sum(shifted) / len(sample)
    return sum((each - mean) ** 2 for each in shifted) / (len(sample) - 1)


@dataclass
class World:
    """One episode. `outcomes`, `known` and `means` have a row for each unit, and an item an arm."""

    outcomes: list
    known: list  # the part of each outcome that the decision gets to see
    means: list
    lot: int  # its remainder picks among tied arms
    sign: int = 1
    ties: str = "split"
    delay: int = 0
    spread: object = "bernoulli"  # or "poisson", "sample", or each arm's known sd

    def __post_init__(self):
        """The oracle gives each unit its `ideal` arm."""
        best = max if self.sign > 0 else min
        self.ideal = [means.index(best(means)) for means in self.means]

    def z(self, a, b):
        """By how much the sample `a`, a pair of an arm and its outcomes, is better than `b`."""
        (arm_a, x), (arm_b, y) = a, b
        pooled = (sum(x) + sum(y)) / (len(x) + len(y))
        if self.spread == "sample":
            each = [variance(s) for s in (x, y)] if min(len(x), len(y)) > 1 else [0, 0]
        elif isinstance(self.spread, str):
            each = [pooled * (1 - pooled) if self.spread == "bernoulli" else pooled] * 2
        else:
            each = [self.spread[arm_a] ** 2, self.spread[arm_b] ** 2]
        error = math.sqrt(each[0] / len(x) + each[1] / len(y))
        return self.sign * (sum(x) / len(x) - sum(y) / len(y)) / error if error else 0

    def best(self, scores):
        top = max(self.sign * score for score in scores.values())
        return [arm for arm, score in scores.items() if self.sign * score > top - 1e-9]

    def leaders(self, samples):
        return self.best({arm: sum(x) / len(x) if x else 0 for arm, x in samples.items()})


def best(world, samples, look):
    return world.leaders(samples), True


def significant(boundary_at):
    """A gate, or a stop if the design has several looks."""

    def decide(world, samples, look):
        z = {arm: world.z((arm, x), (0, samples[0])) for arm, x in samples.items() if arm}
        boundary = boundary_at(look, len(samples[0]) + len(samples[1]))
        top = world.leaders({arm: samples[arm] for arm in z})
        if z[top[0]] >= boundary:
            return top, True
        if max(z.values()) <= -boundary or look.is_last:
            return [0], True
        return list(samples), False

    return decide


def stated(lower, upper, between=None):
    """The rule boundaries, with a z or None for each look."""

    def decide(world, samples, look):
        def z(a, b):
            return round(world.z((a, samples[a]), (b, samples[b])), 9)

        low, high = lower[look.number], upper[look.number]
        treatments = [arm for arm in samples if arm]
        top = world.leaders({arm: samples[arm] for arm in treatments})
        if look.is_last:
            if 0 not in samples or z(top[0], 0) > high:
                return top, True
            return [0, *top] if z(top[0], 0) == high else [0], True
        control = [0] if 0 in samples and (high is None or z(top[0], 0) < high) else []
        if control and low is not None:
            treatments = [arm for arm in treatments if z(arm, 0) > low]
        if between and between[look.number]:
            treatments = [arm for arm in treatments if z(top[0], arm) < between[look.number]]
        return control + treatments, len(control + treatments) == 1

    return decide


def posterior(control, treatment):
    """Each prior is its mean and its worth in units."""

    def decide(world, samples, look):
        priors = {arm: treatment if arm else control for arm in samples}
        means = {
            k: (m * w + sum(samples[k])) / (w + len(samples[k])) for k, (m, w) in priors.items()
        }
        return world.best(means), True

    return decide


def anscombe(world, samples, look):
    leaders = world.leaders(samples)
    if look.is_last:
        return leaders, True
    boundary, top = quantile(1 - look.planned / (2 * len(world.outcomes))), leaders[0]
    kept = [k for k, x in samples.items() if world.z((top, samples[top]), (k, x)) < boundary]
    return kept, len(kept) == 1


@dataclass
class Look:
    number: int
    planned: int
    is_last: bool


@cache
def arrival_order(size, arms, control_share):
    """The arm that each unit would get in the test. Equal arms take only whole rounds."""
    if control_share is None:
        return tuple(unit % arms if unit < size - size % arms else None for unit in range(size))
    order = []
    for arrived in range(1, size + 1):
        if order.count(0) < math.floor(control_share * arrived + Fraction(1, 2)):
            order.append(0)
        else:
            order.append(1 + (len(order) - order.count(0)) % (arms - 1))
    return tuple(order)


@cache
def units_by_look(order, counts, delay, control_share):
    """By arm: the units that a look sees, and those that have the arm once it takes effect."""
    arms = len(counts)
    shares = [Fraction(1, arms)] * arms
    if control_share:
        shares = [control_share, *[(1 - control_share) / (arms - 1)] * (arms - 1)]
    seen, reached = [], []
    for arm, count in enumerate(counts):
        units = [unit for unit, its_arm in enumerate(order) if its_arm == arm]
        late = math.floor(shares[arm] * delay) if any(counts) else 0
        most = max(count, math.floor(shares[arm] * len(order)))
        seen.append(units[:count])
        reached.append(units[: min(count + late, most)])
    return seen, reached


def play(world, order, looks, decide=best, control_share=None):
    """Welfare, regret, design loss and the arm rolled out, or -1 after a tie of two arms.

    `looks` holds each arm's units at each look.
    """
    size, arms = len(order), len(world.outcomes[0])
    alive, given = list(range(arms)), [None] * size
    for number, counts in enumerate(looks):
        seen, reached = units_by_look(order, counts, world.delay, control_share)
        for arm in alive:
            for unit in reached[arm]:
                given[unit] = arm
        samples = {arm: [world.known[unit][arm] for unit in seen[arm]] for arm in alive}
        alive, has_ended = decide(world, samples, Look(number, sum(counts), counts is looks[-1]))
        if has_ended:
            break
    winner, is_even_tie = alive[world.lot % len(alive)], arms == len(alive) == 2
    goes_on = is_even_tie and world.ties == "split" and control_share is None
    welfare = loss = 0
    for unit, arm in enumerate(given):
        if arm is None:
            arm = order[unit] if goes_on and order[unit] is not None else winner
        welfare += world.outcomes[unit][arm]
        loss += abs(world.means[unit][world.ideal[unit]] - world.means[unit][arm])
    oracle = sum(outcomes[arm] for outcomes, arm in zip(world.outcomes, world.ideal, strict=True))
    regret = world.sign * (oracle - welfare)
    return world.sign * welfare, regret, loss, -1 if is_even_tie else winner
