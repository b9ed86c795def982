"""The rules optimal and boundaries, judged by the exact engine, which shares none of their sums."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import testroll
from support import SIGMAS, cell_of, read
from testroll import InputError
from testroll.designs._design import Protocol
from testroll.designs._stops import Boundaries, drop_arms
from testroll.exact._expectation import expect, untested
from testroll.rules._optimal import Optimal
from testroll.rules._rule import Setting

NORMAL = {"mean": 10, "sd": 5, "typical_effect": 0.1}
MIXTURE = NORMAL | {"typical_effect": {0.02: 0.7, 0.15: 0.3}}
COSTS = {"test": 100, "per_unit": 0.02, "switch": 1000}
# The size, the prior, other keys, the looks; then the net regret, looks and boundaries that an
# independent search found.
REFERENCE = [
    (1e5, NORMAL, {}, 1, 1360.58, [8042], [], [0]),
    (1e5, NORMAL, {}, 2, 1162.23, [5241, 13303], [-0.84], [0.84, 0]),
    (1e5, NORMAL, {}, 3, 1089.57, [4143, 8651, 16913], [-1.14, -0.66], [1.14, 0.66, 0]),
    (1e6, MIXTURE, {}, 1, 4918.28, [35570], [], [0]),
    (1e6, MIXTURE, {}, 2, 3803.88, [18072, 93664], [-1.19], [1.19, 0]),
    (1e6, MIXTURE, {}, 3, 3436.33, [12849, 47766, 135189], [-1.57, -0.89], [1.57, 0.89, 0]),
    (1e5, NORMAL | {"average_effect": -0.05}, {}, 1, 1311.64, [6335], [], [0.44]),
    (1e5, NORMAL | {"average_effect": -0.05}, {}, 2, 1089.16, [3722, 11550], [-0.4], [1.56, 0.33]),
    (1e5, NORMAL, {"costs": COSTS}, 1, 2205.95, [5955], [], [0.23]),
    (1e5, NORMAL, {"costs": COSTS}, 2, 2026.12, [3951, 9188], [-0.59], [0.96, 0.26]),
    (1e5, NORMAL, {"delay": 10_000}, 2, 1492.74, [4917, 12308], [-0.83], [0.83, 0]),
    (1e5, NORMAL | {"average_effect": -0.2}, {"costs": {"test": 50}}, 2, 84.907, [], [], []),
]


def optimal(size, prior, looks=1, every=0, **keys):
    rule = {"optimal": {"prior": prior, "looks": looks, "every": every}}
    cell = cell_of({"size": size, "prior": prior, **keys}, [rule])
    return cell.population, cell.rule_designs[0]


def net_regret(population, design):
    (expected,) = expect(population, [design])
    return expected.regret + population.costs.expected(expected.test_size, expected.switch)


@pytest.mark.parametrize("row", REFERENCE)
def test_reference_designs(row):
    size, prior, keys, looks, regret, per_arm, lower, upper = row
    population, design = optimal(size, prior, looks, **keys)
    assert net_regret(population, design) == pytest.approx(regret, rel=1e-4)
    stated = design.as_boundaries()
    assert stated["per_arm"] == pytest.approx(per_arm, rel=0.02)
    assert stated["lower"][:-1] + stated["upper"] == pytest.approx(lower + upper, abs=0.021)


def test_a_hundred_looks_come_near_the_limit():
    assert net_regret(*optimal(1e5, NORMAL, 100)) == pytest.approx(944, rel=0.005)


@pytest.mark.parametrize("arms", [2, 3, 20])
@pytest.mark.parametrize("size", [500, 100_000, 10**8])
def test_one_look_is_feit_and_bermans(size, arms):
    theirs = {"feit_berman": {"prior_sd": 0.3 / 2**0.5, "sd": 5}}
    prior = NORMAL | {"typical_effect": 0.3}
    population = {"size": size, "arms": arms, "prior": prior}
    ours, expected = cell_of(population, [{"optimal": {"prior": prior}}, theirs]).rule_designs
    assert ours == expected


def random_case(rng):
    size = int(10 ** rng.uniform(3, 9))
    effect = 5 / size**0.5 * 10 ** rng.uniform(0.3, 2)
    prior = NORMAL | {
        "typical_effect": {effect: rng.random(), effect * rng.uniform(2, 20): rng.random()},
        "average_effect": effect * rng.normal(),
    }
    scales = {"test": 0.02 * size, "per_unit": 0.5, "switch": 0.3 * size}
    costs = {key: effect * x * rng.random() for key, x in scales.items() if rng.random() < 0.5}
    delay = int(size * rng.choice([0, 0.01, 0.2]))
    return size, prior, {"costs": costs, "delay": delay, "better": rng.choice(["higher", "lower"])}


@pytest.mark.parametrize("seed", range(6))
def test_more_looks_never_do_worse_and_nothing_nearby_does_better(seed):
    rng = np.random.default_rng(seed)
    size, prior, keys = random_case(rng)
    found = [optimal(size, prior, looks, **keys) for looks in (1, 2, 3, 5)]
    regrets = [net_regret(*each) for each in found]
    population, design = found[1 + seed % 3]
    no_test = untested(population).regrets + np.array([0, float(population.costs.switch)])
    assert (np.diff([no_test.min(), *regrets]) <= 1e-5 * regrets[0]).all()
    for _ in range(12):
        count = len(design.looks)
        per_arm = np.sort(np.array(design.looks)[:, 0] * np.exp(rng.normal(0, 0.08, count)))
        lower, upper = np.sort(
            rng.normal(0, 0.08, (2, count)) + np.array([design.lower, design.upper]), 0
        )
        looks = tuple((n, n) for n in per_arm.clip(max=size // 2).astype(int).tolist())
        nearby = replace(design, looks=looks, lower=tuple(lower), upper=tuple(upper))
        assert net_regret(population, nearby) > regrets[1 + seed % 3] * (1 - 5e-4)


def test_looks_fall_on_the_calendar_and_are_the_best_that_do():
    population, weekly = optimal(1e5, NORMAL, None, every=7000)
    assert len(weekly.looks) > 3
    assert {sum(look) % 7000 for look in weekly.looks} == {0}
    assert net_regret(population, weekly) < net_regret(*optimal(1e5, NORMAL, 3, every=7000))
    _, once = optimal(1e5, NORMAL, 1, every=7000)
    others = [replace(once, looks=((3500 * weeks,) * 2,)) for weeks in range(1, 15)]
    assert once == min(others, key=lambda design: net_regret(population, design))


@pytest.mark.parametrize(
    ("keys", "untested"),
    [
        ({"delay": 10**5}, "treatment"),
        ({"delay": 10**5, "better": "lower"}, "control"),
        ({"costs": {"test": 5000}, "arms": 4}, "treatment"),
        ({"costs": {"test": 5000, "switch": 1001}}, "control"),
    ],
)
def test_no_test_takes_the_favourite(keys, untested):
    _, design = optimal(1e5, NORMAL | {"average_effect": 0.01}, 2, **keys)
    assert (design.test_size, design.as_boundaries()["untested"]) == (0, untested)


def test_unseen_events_call_for_the_size_that_is_best_in_whole_events():
    prior = {"mean": 0.4, "typical_lift": 0.1}
    population, design = optimal(20_000, prior, seen=0.3)
    sizes = (design.units[0] * np.array([0.93, 1, 1.07])).astype(int).tolist()
    regrets = [net_regret(population, replace(design, looks=((n, n),))) for n in sizes]
    assert np.argmin(regrets) == 1


def test_four_arms_gain_what_is_claimed_and_more_from_a_second_look(play):
    prior = MIXTURE | {"average_effect": -0.02}
    population = {"size": 10**6, "arms": 4, "prior": prior, "costs": COSTS}
    rules = [{"optimal": {"prior": prior, "looks": [1, 2]}}]
    once, twice = play([population], rules, 200_000).itertuples()
    assert twice.net_regret_mean < 0.9 * once.net_regret_mean
    setting = Setting.of(cell_of(population, rules).population)
    claimed = Optimal.parse({"prior": prior}).one_look_gain(setting)(int(once.test_size) // 4)
    shown = once.control_regret - once.net_regret_mean
    assert shown == pytest.approx(claimed, abs=SIGMAS * (once.regret_se + 1))


def test_the_identity_holds_the_question_and_not_the_answer():
    rule = Optimal.parse({"prior": NORMAL, "looks": 2})
    design, other = (rule.design(Setting(size), Protocol()).design for size in (10**5, 10**5 + 2))
    assert design.identity() == replace(design, upper=(0.85, 0.0)).identity() != other.identity()


def test_a_registered_rule_may_return_boundaries():
    stated = {"per_arm": np.array([10, 30]), "lower": [0, None], "upper": [None, 1.5]}
    testroll.register_rule("futility")(lambda size: stated)
    population = {"size": 100, "control": 0.2, "treatment": 0.3}
    ours, theirs = cell_of(
        population, [{"custom": "futility"}, {"boundaries": stated}]
    ).rule_designs
    assert ours == theirs
    assert (ours.lower[0], ours.upper) == (0, (np.inf, 1.5))
    testroll.register_rule("futility")(lambda size: stated | {"per_arm": [10, 10]})
    with pytest.raises(InputError, match=r"per_arm: .*counts each arm's units so far"):
        cell_of(population, [{"custom": "futility"}])


@pytest.mark.parametrize(
    ("population", "rule", "message"),
    [
        ("", "boundaries: {per_arm: [20, 20], upper: [2, 0]}", "per_arm: .*grow"),
        ("", "boundaries: {per_arm: [20, 51], upper: [2, 0]}", "per_arm: .*at most 50"),
        ("", "boundaries: {per_arm: 20, upper: [0]}", "per_arm: expected a list"),
        ("", "boundaries: {per_arm: [9, 20], lower: [2, 0], upper: [1, 0]}", "lower: at look 1"),
        ("", "boundaries: {per_arm: [9, 20], upper: [2, null]}", "upper: the last look needs"),
        ("", "boundaries: {per_arm: [9, 20], upper: [2]}", "upper: needs an entry for each"),
        ("", "boundaries: {per_arm: [9], upper: [0], between: [0]}", "between: .*above 0"),
        ("", "boundaries: {per_arm: []}", "add untested"),
        ("", "boundaries: {per_arm: [9], upper: [0], untested: control}", "untested: is only"),
        ("", "{boundaries: {per_arm: [9], upper: [0]}, stop: pocock}", "takes no stop"),
        (
            "",
            "optimal: {prior: {mean: 4%, typical_lift: {2%: -1, 9%: 2}}}",
            "weights are 0 or more",
        ),
        ("", "optimal: {prior: {mean: 4%, typical_lift: {2%: 0}}}", "not all 0"),
        ("", "optimal: {prior: {mean: 4%, typical_lift: {2%: 1, 0.02: 1}}}", "stands twice"),
        ("", "optimal: {prior: {mean: 4%, typical_lift: 0}}", "must be above 0"),
        ("", "optimal: {prior: {mean: 20, typical_lift: 5%}}", "mean: .*add sd"),
        ("", "optimal: {prior: {mean: 0, sd: 1, typical_lift: 5%}}", "Use typical_effect"),
        ("", "optimal: {prior: {mean: 4%, typical_lift: 5%, average_lift: -5}}", "outside 0 to 1"),
        ("", "optimal: {prior: {mean: 4%}}", "exactly one of typical_lift"),
        ("", "optimal: {prior: {mean: 4%, typical_lift: 5%}, looks: 101}", "limit of 100"),
        ("", "optimal: {prior: {mean: 4%, typical_lift: 5%}, every: 101}", "every: .*of 100"),
        ("outcome: poisson", "optimal: {prior: {mean: 4%, typical_lift: 5%}}", "Add sd"),
        ("costs: {switch: -1}", "thirds", "switch: must be 0 or more"),
    ],
)
def test_impossible_input_is_refused(population, rule, message):
    with pytest.raises(InputError, match=message):
        cell_of(read(f"{{size: 100, control: 0.2, treatment: 0.3, {population}}}"), [read(rule)])


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.filterwarnings("ignore:simulation and exact engine disagree")
def test_the_verdict_catches_a_fault_in_a_one_sided_boundary(side, play, monkeypatch):
    """The planted fault is the old assumption that a boundary has a mirror image."""
    one_sided = {"lower": [None, None], "upper": [None, 0.5]}
    one_sided[side][0] = {"lower": -0.5, "upper": 1}[side]
    rules = [{"boundaries": {"per_arm": [500, 2000], **one_sided}}]
    population = {"size": 10_000, "control": 0.045, "treatment": 0.047}
    assert play([population], rules)["verdict"].item() == "agrees"

    def mirrored(evidence, alive, boundaries):
        z = min(-boundaries.lower, boundaries.upper)
        return drop_arms(evidence, alive, Boundaries(-z, z))

    monkeypatch.setattr("testroll.designs._design.drop_arms", mirrored)
    assert play([population], rules)["verdict"].item() == "disagrees"


@pytest.mark.parametrize(("looks", "arms"), [(1, 2), (2, 2), (2, 3)])
def test_no_test_is_run_to_dodge_the_cost_of_switching(looks, arms):
    prior = NORMAL | {"average_effect": 0.03}
    _, design = optimal(1e5, prior, looks, arms=arms, costs={"switch": 10**6})
    assert design.as_boundaries()["untested"] == "control"
    _, design = optimal(1e5, prior, looks, arms=arms, costs={"switch": 7000})
    assert 0 < design.test_size <= 50_000


def test_a_second_look_chooses_among_treatments_that_surely_beat_control(play):
    prior = NORMAL | {"average_effect": 0.2}
    by_hand = {"per_arm": [1000, 6000], "upper": [-2, -2], "between": [1.2, None]}
    rules = [{"optimal": {"prior": prior, "looks": [1, 2]}}, {"boundaries": by_hand}]
    once, twice, stated = play([{"size": 1e5, "arms": 3, "prior": prior}], rules).itertuples()
    assert twice.regret_mean < once.regret_mean - SIGMAS * once.regret_se
    assert twice.regret_mean < stated.regret_mean + SIGMAS * stated.regret_se


def test_boundaries_that_meet_at_0_favour_the_treatment_in_an_archive_without_control(play):
    """One unit an arm at rates 0.1 and 0.2: control stays only if it alone succeeds."""
    rows = pd.DataFrame({"test": [1, 1], "units": [100, 100], "successes": [10, 20]})
    archive = {"file": rows, "experiment": "test", "units": "units", "successes": "successes"}
    rule = {"boundaries": {"per_arm": [1, 9], "lower": [0, None], "upper": [0, 0]}}
    (row,) = play([{"size": 100, "archive": archive}], [rule]).itertuples()
    assert row.exact_switch_rate == pytest.approx(1 - (0.1 * 0.8 + 0.2 * 0.9) / 2)
    assert row.verdict == "agrees"


def test_the_reference_net_regret_of_stated_boundaries(play):
    costs = {"test": 30, "per_unit": 0.01, "switch": 200}
    population = {"size": 50_000, "prior": MIXTURE | {"average_effect": -0.02}, "costs": costs}
    rule = {"boundaries": {"per_arm": [2000, 8000], "lower": [-0.5, None], "upper": [2, 0.5]}}
    (row,) = play([population], [rule]).itertuples()
    assert row.exact_net_regret == pytest.approx(678.8269, rel=1e-6)
    assert row.verdict == "agrees"
