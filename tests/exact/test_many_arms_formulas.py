"""The public formulas, and the `exact` command, with more than two arms."""

import json

import numpy as np
import pytest

from enumeration import enumerated, total
from testroll import InputError, exact


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("units", [0, 1, 5])
@pytest.mark.parametrize("means", [[0.2, 0.5, 0.1], [0.3, 0.6, 0.6, 0.3], [0, 1, 0.5]])
def test_every_formula_equals_enumeration(means, units, better):
    sign, arms, size = 1 if better == "higher" else -1, len(means), 53
    best = (sign * np.array(means)).max()
    gaps = best - sign * np.array(means)
    (chances, tie), (later, _) = (
        enumerated([total("bernoulli", [n], [mean]) for mean in means], sign)
        for n in (units, units + 1)
    )
    risk = (size - arms * units) * gaps @ chances
    regret = units * gaps.sum() + risk
    without_size = {
        exact.error: chances[gaps > 0].sum(),
        exact.tie_probability: tie,
        exact.exploration_cost: units * gaps.sum(),
        exact.superpopulation_regret: gaps @ chances,
    }
    with_size = {
        exact.rollout_risk: risk,
        exact.regret: regret,
        exact.welfare: size * best - regret,
        exact.relative_regret: regret / (size * best) if best > 0 else np.nan,
        exact.marginal_ratio: (risk - (size - arms * (units + 1)) * gaps @ later) / gaps.sum(),
    }
    for formula, expected in (without_size | with_size).items():
        sizes = (size, arms * units) if formula in with_size else (arms * units,)
        found = formula(*sizes, means[0], treatments=means[1:], better=better)
        assert found == pytest.approx(expected, abs=1e-12, nan_ok=True)


@pytest.mark.parametrize("sd", [None, 0.4])
@pytest.mark.parametrize("units", [100, 29_999, 10**6, 10**11])
def test_a_hopeless_third_arm_leaves_the_two_arm_figures(units, sd):
    state, size = (0.9, 0.9 + 0.5 / units**0.5), 9 * units
    three = {"treatments": [state[1], 0], "sd": sd}
    gap = state[1] - state[0]
    risks = [exact.superpopulation_regret(2 * units, *state, sd=sd)]
    # One more round saves what one more pair does, but for the third arm's own unit.
    saved = gap * exact.marginal_ratio(8 * units - 1, 2 * units, *state, sd=sd) + risks[0]
    found = exact.marginal_ratio(size, 3 * units, state[0], **three)
    assert found == pytest.approx(saved / (gap + state[1]), rel=1e-8, abs=0)
    assert exact.superpopulation_regret(3 * units, state[0], **three) == pytest.approx(
        risks[0], rel=1e-9, abs=0
    )


def test_equal_arms_and_a_full_test():
    assert exact.error(40, 0.3, 0.3, arms=4) == 0.75
    assert exact.marginal_ratio(100, 40, 0.3, 0.3, arms=4) == 1
    assert np.isnan(exact.marginal_ratio(43, 40, 0.3, 0.4, arms=4))


def test_treatments_broadcast_and_may_be_named():
    tests, rates = np.array([[0], [30], [300]]), np.array([0.1, 0.4])
    found = exact.regret(
        1000, tests, 0.2, treatments={"b": rates, "c": "30%"}, sd=1, treatment_sd=2
    )
    expected = [
        [exact.regret(1000, m, 0.2, treatments=[0.3, b], sd=1, treatment_sd=2) for b in rates]
        for m in tests[:, 0]
    ]
    assert found == pytest.approx(np.array(expected), 1e-12)
    assert exact.regret(100, 20, 0.2, treatments=[0.3]) == exact.regret(100, 20, 0.2, 0.3, arms=2)
    assert exact.regret(100, 30, 0.2, [], arms=3).shape == (0,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either treatment"),
        ({"treatment": 0.2, "treatments": [0.2]}, "give either treatment"),
        ({"treatments": []}, "0 treatments. Give 1 to 19"),
        ({"treatments": [0.1] * 20}, "20 treatments"),
        ({"treatments": 0.2}, "each treatment's mean"),
        ({"treatments": "0.2"}, "each treatment's mean"),
        ({"treatments": {"b": 0.1, "c": 4}}, r"treatments\['c'\] is 4"),
        ({"treatments": [0.1, 0.2], "arms": 4}, "Leave arms out"),
        ({"treatments": [[0.1, 0.2], [0.1, 0.2, 0.3]]}, "do not broadcast"),
        ({"treatment": 0.2, "arms": 7}, "multiple of 7. Use 56 or 63 in place of 60"),
        ({"treatment": 0.2, "arms": 0}, "from 2 to the limit of 20"),
    ],
)
def test_bad_arms_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        exact.regret(100, 60, 0.1, **options)


@pytest.mark.parametrize("flags", [("--treatment", "30%"), ("--arms", 3)])
def test_the_command_takes_more_arms(command, flags):
    state = "--size", 101, "--test-size", 12, "--control", 0.2, "--treatment", 0.3
    figures = json.loads(command("exact", *state, *flags, "--json")[1])
    assert figures["regret"] == pytest.approx(2.316200902)
