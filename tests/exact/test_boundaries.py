"""Stated boundaries for two arms, and designs with no test, against enumeration."""

import math
from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import stats

from support import cell_of
from testroll.exact._expectation import expect
from testroll.exact._worst_cases import design_worst_case
from testroll.populations._states import States

SIZE = 40


def expected(population, boundaries, **how):
    cell = cell_of(population, [{"boundaries": boundaries}])
    return expect(cell.population, cell.designs, **how)[0]


def figures(found):
    return found.regret, found.switch, found.tie, found.test_size


def enumerated(outcome, means, sign, per_arm, lower, upper):
    """Follows every pair of totals, and compares z |z| with each boundary's in fractions."""
    gaps = max(sign * np.array(means)) - sign * np.array(means)
    running, sums = {(0, 0): 1.0}, np.zeros(4)
    for before, n, low, high in zip([0, *per_arm], per_arm, lower, upper, strict=False):
        steps = [
            stats.binom.pmf(range(n - before + 1), n - before, mean)
            if outcome == "bernoulli"
            else stats.poisson.pmf(range(20), (n - before) * mean)
            for mean in means
        ]
        for arm, step in enumerate(steps):
            moved = Counter()
            for ((x, y), chance), (more, odds) in product(running.items(), enumerate(step)):
                moved[x + more * (1 - arm), y + more * arm] += chance * odds
            running = moved
        low, high = (z and Fraction(str(z)) * abs(Fraction(str(z))) for z in (low, high))
        for (x, y), chance in list(running.items()):
            variance = (x + y) * (1 - Fraction(x + y, 2 * n) * (outcome == "bernoulli"))
            z = sign * (y - x) * abs(y - x) / variance if variance else 0
            if n == per_arm[-1]:
                ships = 0.5 if z == high else float(z > high)
            elif high is not None and z >= high:
                ships = 1
            elif low is not None and z <= low:
                ships = 0
            else:
                continue
            regret = n * gaps.sum() + (SIZE - 2 * n) * gaps @ [1 - ships, ships]
            sums += chance * np.array([regret, ships, ships == 0.5, 2 * n])
            del running[x, y]
    return sums


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("outcome", "means"), [("bernoulli", (0.3, 0.45)), ("poisson", (0.2, 0.1))]
)
@pytest.mark.parametrize(
    ("per_arm", "lower", "upper"),
    [
        ([8], [None], [1]),  # Poisson totals 0 and 1, or Bernoulli totals 3 and 5, have z = 1
        ([2], [None], [-2]),
        ([2, 4, 8], [-0.5, 0, None], [None, 2, 1]),
        ([2, 8], [0, None], [0, 1]),
        ([2, 8], [1, None], [1, 1]),
        ([2, 4, 8], [None, -2, None], [0, -1, -1]),
        ([4, 6, 9], [0.5, None, None], [2, None, 0]),
    ],
)
def test_counts_match_enumeration(per_arm, lower, upper, outcome, means, sign):
    population = {"size": SIZE, "outcome": outcome, "control": means[0], "treatment": means[1]}
    population["better"] = "higher" if sign > 0 else "lower"
    found = expected(population, {"per_arm": per_arm, "lower": lower, "upper": upper})
    truth = enumerated(outcome, means, sign, per_arm, lower, upper)
    assert figures(found) == pytest.approx(truth, abs=1e-10)


@pytest.mark.parametrize(("effect", "better"), [(0.1, "higher"), (-0.1, "lower")])
def test_normal_outcomes_match_the_reference(effect, better):
    population = {"size": 50_000, "outcome": "gaussian", "sd": 5, "control": 10, "effect": effect}
    stated = {"per_arm": [2000, 3000, 8000], "lower": [-0.5, 0, None], "upper": [None, 2.5, 1.96]}
    found = expected(population | {"better": better}, stated)
    assert figures(found) == pytest.approx((3489.967, 0.2425265, 0, 12864.32), rel=4e-7, abs=0)


def test_the_normal_approximation_nears_many_events():
    population = {"size": 10**6, "control": 0.3, "treatment": 0.297, "better": "lower"}
    stated = {"per_arm": [20_000, 90_000], "lower": [0.2, None], "upper": [None, 1.5]}
    approximate = expected(population, stated, normal=True)
    assert figures(approximate) == pytest.approx(figures(expected(population, stated)), 3e-3)


@pytest.mark.parametrize(
    ("treatments", "untested", "truth"),
    [
        ([0.5], "control", (8, 0, 0, 0, 1)),
        ([0.5], "treatment", (0, 1, 0, 0, 0)),
        ([0.5, 0.2], "control", (8, 0, 0, 0, 1)),
        ([0.5, 0.2], "treatment", (6, 1, 1, 0, 0.5)),
    ],
)
def test_no_test_gives_everyone_one_arm(treatments, untested, truth):
    population = {
        "size": SIZE,
        "control": 0.3,
        "treatments": dict(zip("ab", treatments, strict=False)),
    }
    found = expected(population, {"per_arm": [], "untested": untested})
    assert (*figures(found), found.error) == pytest.approx(truth)


@pytest.mark.parametrize(
    ("untested", "behind", "error"), [("control", 4 / 5 - 2 / 3, 0.5), ("treatment", 0.3, 0.75)]
)
def test_no_test_among_random_arms(untested, behind, error):
    """Control is the larger of two uniform rates, so the best arm is the largest of four."""
    uniform = {"beta": [1, 1]}
    population = {
        "size": 200,
        "control": {"beta": [2, 1]},
        "treatments": {"a": uniform, "b": uniform},
    }
    found = expected(population, {"per_arm": [], "untested": untested})
    assert (found.regret, found.error) == pytest.approx((200 * behind, error))


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(
    "stated",
    [
        {"per_arm": [], "untested": "treatment"},
        {"per_arm": [30], "upper": [-0.7]},
        {"per_arm": [20, 60], "lower": [0.1, None], "upper": [None, 1.2]},
    ],
)
def test_no_gap_is_worse_than_the_worst_case(stated, better):
    like = {"size": 1000, "outcome": "gaussian", "sd": 1, "control": 0, "better": better}
    cell = cell_of(like | {"treatment": 0}, [{"boundaries": stated}])
    worst = design_worst_case(cell.population, cell.designs[0], States(sd=1, max_gap=1))
    gaps = [worst.means[1] - worst.means[0], *np.linspace(-1, 1, 11).round(1)]
    at_worst, *others = (expected(like | {"treatment": float(gap)}, stated).regret for gap in gaps)
    assert math.isclose(at_worst, worst.regret, rel_tol=1e-9)
    assert worst.regret >= max(others) * (1 - 1e-9)
