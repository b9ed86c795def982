"""The population `prior`, against reference values, its parts one by one, and simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest

from support import SIGMAS, cell_of
from testroll.exact._expectation import expect, untested

PRIOR = {"mean": 10, "sd": 5, "typical_effect": {0.02: 0.7, 0.15: 0.3}, "average_effect": -0.02}
TWO_LOOKS = {"boundaries": {"per_arm": [2000, 8000], "lower": [-0.5, None], "upper": [2, 0.5]}}
NO_TESTS = [{"boundaries": {"per_arm": [], "untested": arm}} for arm in ("control", "treatment")]


def test_two_looks_match_the_reference():
    cell = cell_of({"size": 50_000, "prior": PRIOR}, [TWO_LOOKS])
    (found,) = expect(cell.population, cell.designs)
    reference = 486.8764, 11230.65, 0.2482198
    assert (found.regret, found.test_size, found.switch) == pytest.approx(reference, rel=5e-7)


@pytest.mark.parametrize("effect", [1e-5, 0.05, 30])
@pytest.mark.parametrize(("arms", "top"), [(2, math.pi**-0.5), (20, 1.8674750598)])
def test_one_part_has_the_closed_form(arms, top, effect):
    prior = {"mean": 10**6, "sd": 1, "typical_effect": effect}
    cell = cell_of({"size": 10**9, "arms": arms, "prior": prior}, [{"fixed": 1000 * arms}])
    (found,) = expect(cell.population, cell.designs)
    spread, angle = effect / math.sqrt(2), math.atan(math.sqrt(2 / 1000) / effect)
    risk = (10**9 - 1000 * arms) * spread * top * 2 * math.sin(angle / 2) ** 2
    assert found[:2] == pytest.approx((1000 * arms * spread * top, risk), rel=1e-7)
    if arms == 2:
        assert found.error == pytest.approx(angle / math.pi, rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "rules"),
    [
        ({"drift": 2, "delay": 3000}, [{"fixed": 3000}, TWO_LOOKS, *NO_TESTS]),
        ({"better": "lower"}, [{"fixed": 9000, "control_share": 0.9, "rollout": "significant"}]),
        ({"arms": 3, "better": "lower", "delay": 900}, [{"fixed": 9000}, *NO_TESTS]),
        ({"arms": 20}, [{"fixed": 40_000}, {"fixed": 20}, *NO_TESTS]),
        ({"arms": 4, "drift": -0.3}, NO_TESTS),
    ],
)
def test_all_parts_at_once_match_each_alone(keys, rules):
    cell = cell_of({"size": 50_000, "prior": PRIOR, **keys}, rules)

    def figures(population):
        found = [each[:6] for each in expect(population, cell.designs)]
        return np.hstack([*found, *untested(population)])

    parts = cell.population.states.parts()
    summed = sum(weight * figures(replace(cell.population, states=part)) for weight, part in parts)
    assert figures(cell.population) == pytest.approx(summed, rel=1e-6, abs=1e-9)


def test_a_hundred_looks_under_forty_parts_are_within_the_budget():
    prior = {"mean": 0, "sd": 1, "typical_effect": {1e-5 * 1.35**k: 1 for k in range(40)}}
    per_arm = [round(10 * look**2.5) for look in range(1, 101)]
    even = {"per_arm": per_arm, "lower": [-0.5] * 99 + [None], "upper": [0.5] * 99 + [0]}
    cell = cell_of({"size": 10**7, "prior": prior}, [{"boundaries": even}])
    assert expect(cell.population, cell.designs)[0].switch == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize(
    ("prior", "arms", "threshold"),
    [
        ({"mean": 0.1, "sd": 0.3, "typical_lift": {0.2: 2, 3: 1}, "average_lift": 0.3}, 4, 0.8),
        ({"mean": 0.1, "typical_lift": {0.2: 2, 3: 1}, "average_lift": 0.3}, 3, 0),
        ({"mean": 0.1, "typical_lift": {0.2: 2, 3: 1}, "average_lift": 0.3}, 2, 0),
    ],
)
def test_one_look_matches_simulation(prior, arms, threshold):
    rng, episodes, per_arm = np.random.default_rng(5), 200_000, 30
    rule = {"boundaries": {"per_arm": [per_arm], "upper": [threshold]}}
    cell = cell_of({"size": 1000, "arms": arms, "prior": prior, "better": "lower"}, [rule])
    means = np.array(cell.population.states.draw(rng, episodes).means)
    if "sd" in prior:
        scores = rng.normal(means, 0.3 / math.sqrt(per_arm))
        scores[0] -= threshold * 0.3 * math.sqrt(2 / per_arm)
    else:
        scores = rng.binomial(per_arm, means) + rng.random(means.shape)
    gaps, winner = means - means.min(axis=0), scores.argmin(axis=0)
    lost = gaps[winner, range(episodes)]
    regret = per_arm * gaps.sum(axis=0) + (1000 - arms * per_arm) * lost
    drawn = np.array([regret, np.where(gaps.any(axis=0), lost > 0, 1 - 1 / arms), winner > 0])
    (found,) = expect(cell.population, cell.designs)
    misses = np.abs(drawn.mean(axis=1) - [found.regret, found.error, found.switch])
    assert (misses < SIGMAS * drawn.std(axis=1) / math.sqrt(episodes)).all()
