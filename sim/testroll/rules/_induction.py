"""The best boundaries for two arms at given looks, by backward induction.

The state at a look is the number of pairs n, and the sum S of their differences, so that
z = S / sqrt(n). Every value is an expected total over keeping control, as `Problem` measures it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats, gauss_legendre, normal_density
from testroll.designs._stops import Boundaries

_REACH = 8  # standard deviations of z under the widest part of the prior
_PROBES = np.linspace(0, 1, 14)  # where a boundary is looked for, in each of two passes
_MOST_NODES = 160  # on each side of the point of indifference


@dataclass(frozen=True)
class Problem:
    """A prior and its costs, in a `unit` in which the difference of two outcomes has variance 1.

    Higher is better. In each part of the prior, a treatment's gap over control is normal. A look
    may fall at any multiple of `every` units in all, and these slots are numbered from 1.
    """

    unit: float
    size: int
    arms: int
    delay: int
    every: int
    average: float  # of the gap
    spreads: Floats  # of the gap, by part
    weights: Floats  # by part
    per_unit: float
    switch: float

    @property
    def slots(self) -> int:
        """A look must leave someone to get its winner, and under a switch cost at least half.

        Units in a test pay no switch cost, so a test without end would be a way to dodge it.
        """
        most_per_arm = (self.rest(0) - 1) // self.arms // (2 if self.switch else 1)
        return ((most_per_arm + 1) * self.arms - 1) // self.every

    def per_arm(self, slots: Sequence[int]) -> list[int]:
        return [slot * self.every // self.arms for slot in slots]

    def rest(self, per_arm: Any) -> Any:
        """The units that get the winner, if the test ends at this look."""
        return self.size - self.arms * (per_arm + self.delay // self.arms)

    def test_value(self, per_arm: int, gap: Floats | float) -> Floats | float:
        """Of all the other units, where the treatments' gaps are `gap` on average."""
        treated = (self.arms - 1) * (per_arm + self.delay // self.arms)
        return treated * gap - self.arms * per_arm * self.per_unit


class Solution(NamedTuple):
    value: float
    looks: list[int]  # units an arm
    boundaries: list[Boundaries]


class _Posterior(NamedTuple):
    """Of the gap, at several sums."""

    log_likelihood: Floats  # (sums,): of the data under the prior, against a gap of 0
    weights: Floats  # (sums, parts)
    means: Floats  # (sums, parts)
    variances: Floats  # (parts,), or (sums, parts) where each sum has its own pairs

    @classmethod
    def of(cls, problem: Problem, pairs: int | Array, sums: Floats) -> "_Posterior":
        """Under a normal prior (m, s^2), the variance is p = s^2 / (1 + n s^2) and the mean
        m + p (S - n m). A part's weight is in proportion to its density of S.
        """
        m, widening = problem.average, 1 + np.multiply.outer(pairs, problem.spreads**2)
        variances, surprise = problem.spreads**2 / widening, (sums - pairs * m)[:, None]
        logs = np.log(problem.weights) + (variances * surprise**2 - np.log(widening)) / 2
        top = logs.max(axis=1, keepdims=True)
        weights = np.exp(logs - top)
        total = weights.sum(axis=1, keepdims=True)
        log_likelihood = (top + np.log(total))[:, 0] + m * (sums - pairs * m / 2)
        return cls(log_likelihood, weights / total, m + variances * surprise, variances)

    @property
    def mean(self) -> Floats:
        return np.vecdot(self.weights, self.means)


class _Look(NamedTuple):
    """A solved look. Its value is that of stopping, plus an excess where going on is better."""

    pairs: int
    pivot: float  # the z above which a test that stops here ships the treatment
    boundaries: Boundaries | None = None  # None where the test never goes on
    sums: Floats = np.empty(0)  # quadrature nodes between the boundaries
    excess: Floats = np.empty(0)  # at each node, times its quadrature weight
    log_likelihood: Floats = np.empty(0)


def backward_induction(problem: Problem, looks: Sequence[int]) -> Solution:
    """With g the posterior mean of the gap, a look's value is the larger of

        stop  = test_value(n, g) + max(0, rest(n) g - switch)
        go on = the expected value at the next look.

    Looks that no test would reach, or that would stop none, are left out of the solution.
    """
    pairs = np.array(looks)
    pivots = break_even(
        problem, pairs, lambda z: _Posterior.of(problem, pairs, z * np.sqrt(pairs)).mean
    )
    solved = [_Look(looks[-1], pivots[-1])]
    for k in reversed(range(len(looks) - 1)):
        look = _solve(problem, _Look(looks[k], pivots[k]), looks[k - 1] if k else 0, solved[0])
        solved = [look, *solved] if look.boundaries else [look]
    value, _ = _going_on(problem, 0, np.zeros(1), solved[0])
    kept = [look for look in solved if look.boundaries != Boundaries()]
    boundaries = [look.boundaries or Boundaries(upper=look.pivot) for look in kept]
    return Solution(float(value[0]), [look.pairs for look in kept], boundaries)


def break_even(
    problem: Problem, looks: Array, posterior_gap: Callable[[Floats], Floats]
) -> list[float]:
    """At each look, the z at which shipping just pays: rest x posterior_gap(z) = switch.

    Under one part the posterior gap is a line in z, so the parts' own roots bracket this one. It is
    bisected in asinh(z), since a narrow part's root can be 1e12 away.
    """
    needed = (problem.switch / problem.rest(looks))[:, None]
    shortfall = (needed - problem.average) / (looks[:, None] * problem.spreads**2)
    roots = np.arcsinh(np.sqrt(looks)[:, None] * (needed + shortfall))
    low, high = roots.min(axis=1), roots.max(axis=1)
    while (high - low).max() > 1e-4:
        middle = (low + high) / 2
        pays = posterior_gap(np.sinh(middle)) > needed[:, 0]
        low, high = np.where(pays, low, middle), np.where(pays, middle, high)
    return np.sinh((low + high) / 2).tolist()


def _going_on(
    problem: Problem, pairs: int, sums: Floats, following: _Look
) -> tuple[Floats, _Posterior]:
    """The expected value at the `following` look, from each of `sums`, and their posterior.

    Over d more pairs, S moves by a normal with mean d g and variance d + d^2 p in each part. So the
    value of stopping has a closed form, and only the excess is integrated. Its density is that of
    a step without drift, times the ratio of the two likelihoods, whatever the number of parts.
    """
    now = _Posterior.of(problem, pairs, sums)
    step, rest = following.pairs - pairs, problem.rest(following.pairs)
    step_sd = np.sqrt(step + step**2 * now.variances)
    pivot = following.pivot * math.sqrt(following.pairs)
    ahead = (sums[:, None] + step * now.means - pivot) / step_sd
    learnt_sd = step * now.variances / step_sd  # of the next posterior mean
    shipping = (rest * now.means - problem.switch) * scipy.special.ndtr(ahead)
    shipping += rest * learnt_sd * normal_density(ahead)
    stopping = problem.test_value(following.pairs, now.mean) + np.vecdot(now.weights, shipping)

    logs = following.log_likelihood - now.log_likelihood[:, None]
    logs -= (following.sums - sums[:, None]) ** 2 / (2 * step)
    return stopping + np.exp(logs) @ following.excess / math.sqrt(2 * math.pi * step), now


def _solve(problem: Problem, look: _Look, before: int, following: _Look) -> _Look:
    """The test goes on in an interval around the pivot. `before` is the previous look's pairs."""
    pairs, pivot, root = look.pairs, look.pivot, math.sqrt(look.pairs)

    def excess(z: Floats) -> tuple[Floats, Floats]:
        going_on, now = _going_on(problem, pairs, z.ravel() * root, following)
        shipping = problem.rest(pairs) * now.mean - problem.switch
        stopping = problem.test_value(pairs, now.mean) + np.maximum(shipping, 0)
        return (going_on - stopping).reshape(z.shape), now.log_likelihood

    reach = _REACH * math.sqrt(1 + pairs * problem.spreads.max() ** 2)
    limits = root * problem.average + np.array([-reach, reach])
    centre = float(np.clip(pivot, *limits))
    ends = _first_zeros(lambda z: excess(z)[0], centre, limits)
    if ends is None:
        return look
    # The excess has a kink at the pivot, and must be resolved for the steps on both sides.
    shortest = math.sqrt(min(pairs - before, following.pairs - pairs)) / root
    widths = ends.clip(*limits)[:, None] - centre
    count = 12 + int(2 * np.abs(widths).max() / shortest)
    nodes, weights = gauss_legendre(min(count, _MOST_NODES))
    z = (centre + widths * nodes).ravel()
    values, log_likelihood = excess(z)
    values *= (np.abs(widths) * root * weights).ravel()
    return _Look(pairs, pivot, Boundaries(*ends.tolist()), z * root, values, log_likelihood)


def _first_zeros(
    function: Callable[[Floats], Floats], centre: float, limits: Floats
) -> Floats | None:
    """Where `function` first falls to 0 on the way from `centre` to each of the two `limits`.

    That is infinitely far where it never does, and None if it is not above 0 at the centre.
    """

    def around_zero(points: Floats) -> tuple[Floats, Floats]:
        """In each row, the points and values before and after the first fall, or the last two."""
        values = function(points)
        falls = np.where((values <= 0).any(axis=1), (values <= 0).argmax(axis=1), len(_PROBES) - 1)
        both = np.column_stack([np.maximum(falls - 1, 0), falls])
        return points[[[0], [1]], both], values[[[0], [1]], both]

    # The first pass takes ever longer steps, since a limit can be thousands of z away.
    points, values = around_zero(centre + np.sinh(np.arcsinh(limits - centre)[:, None] * _PROBES))
    if values[0, 0] <= 0:
        return None
    points, values = around_zero(points[:, :1] + np.diff(points) * _PROBES)
    (inner, outer), (above, below) = points.T, values.T
    zeros = inner + (outer - inner) * above / np.maximum(above - below, 1e-300)
    return np.where(below <= 0, zeros, [-math.inf, math.inf])
