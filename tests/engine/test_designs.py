"""Every rollout, split, stop and stress, against the simulator that walks through the units."""

import json
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import unit_by_unit as plain
from support import ALPHA, cell_of, read, single_episodes

LOGGED = ([0, 0, 0, 0.1, 0.2, 7.3], [0, 0, 0.3, 1.1, 2.5], [0, 0.3, 0.3, 4])
RATES = (0.3, 0.55, 0.45)
SIZE = 62


def looks(*counts, arms=2):
    return [(n,) * arms for n in counts]


def gate(z):
    return plain.significant(lambda look, units: z)


def always_valid(look, units, alpha=0.3, tuning=40):
    r = (-2 * math.log(alpha) + math.log(1 - 2 * math.log(alpha))) / tuning
    return math.sqrt(2 * (1 + 1 / (units * r)) * math.log(math.sqrt(1 + units * r) / alpha))


def stated(per_arm, lower, upper, between=None, arms=2):
    written = {"per_arm": per_arm, "lower": lower, "upper": upper, "between": between}
    return (
        json.dumps({"boundaries": written}),
        looks(*per_arm, arms=arms),
        plain.stated(lower, upper, between),
    )


FIVE = looks(4, 8, 12, 16, 20)
UNEVEN = [(7, 2), (15, 5), (22, 7), (30, 10)]
PEEKING = "{fixed: 40, stop: {peeking: {alpha: 0.2}}}", FIVE, gate(plain.quantile(0.9))
SEQUENTIAL = "sequential", looks(1, 2, 5, 11), plain.anscombe
FIXED = "fixed: 12", looks(6), plain.best
OBRIEN_FLEMING = plain.significant(lambda look, _: 2.040 * math.sqrt(5 / (look.number + 1)))
BETAS = "{control: {beta: [3, 7]}, treatment: {beta: [1, 3]}}"
NORMALS = "{control: {normal: {mean: 0.6, sd: 0.5}}, treatment: {normal: {mean: 0, sd: 1}}}"
THREE_QUARTERS = [
    ("{fixed: 16, control_share: 0.75}", [(12, 4)], plain.best),
    ("{fixed: 40, control_share: 0.75, stop: {anscombe: {looks: 4, spacing: equal}}}", UNEVEN, plain.anscombe),
    ("{fixed: 40, control_share: 0.75, stop: {peeking: {looks: 4}}}", UNEVEN, gate(plain.quantile(0.975))),
]  # fmt: skip
THREE_ARMS = [
    ("fixed: 9", looks(3, arms=3), plain.best),
    ("{fixed: 30, rollout: {significant: {alpha: 0.4}}}", looks(10, arms=3), gate(plain.quantile(0.9))),
    ("{fixed: 30, stop: {peeking: {alpha: 0.4}}}", looks(2, 4, 6, 8, 10, arms=3), gate(plain.quantile(0.9))),
]  # fmt: skip
DROPPING = [("{fixed: 36, stop: {anscombe: {looks: 3}}}", looks(3, 6, 12, arms=3), plain.anscombe)]

FUTILITY = stated([4, 9, 20], [-0.5, 0, None], [None, 1.5, 0.8])
# With two units an arm, z can be exactly 2: on the boundary at an early look, and a tie at the last.
ON_THE_BOUNDARY = [stated([2, 7], [0, None], [2, -0.4]), stated([2], [None], [2])]
# Each draws its rollout afresh, so they cannot be compared on the same units.
STATED_FOR_THREE = [
    stated([3, 7, 14], [-0.6, None, None], [1.2, 0.5, 0.7], [0.9, None, None], arms=3),
    stated([4, 12], [0.3, None], [0.3, 0.1], arms=3),
]  # fmt: skip

# A population's keys, and rules that meet the same units: as written, their looks, their decision.
CASES = {
    "rollouts": ({}, [
        FIXED,
        ("{fixed: 40, rollout: significant}", looks(20), gate(plain.quantile(0.975))),
        ("{fixed: 20, rollout: {significant: {alpha: 0.2, sides: 1}}}", looks(10), gate(plain.quantile(0.8))),
        (f"{{fixed: 12, rollout: {{posterior: {BETAS}}}}}", looks(6), plain.posterior((0.3, 10), (0.25, 4))),
    ]),
    "stops": ({"better": "lower"}, [
        SEQUENTIAL,
        PEEKING,
        ("{fixed: 40, stop: pocock}", FIVE, gate(2.413)),
        ("{fixed: 40, stop: obrien_fleming}", FIVE, OBRIEN_FLEMING),
        ("{fixed: 40, stop: {always_valid: {alpha: 0.3}}}", FIVE, plain.significant(always_valid)),
    ]),
    "delay": ({"delay": 27}, [("fixed: 0", looks(0), plain.best), FIXED, SEQUENTIAL, PEEKING]),
    "seen": ({"seen": 0.6, "outcome": "poisson"}, [FIXED, SEQUENTIAL, PEEKING, FUTILITY]),
    "drift": ({"drift": -0.6, "delay": 5, "novelty": {"share": 0.15, "effect": -0.4}}, [FIXED, SEQUENTIAL]),
    "uneven": ({"delay": 13, "drift": 0.5, "seen": 0.8}, THREE_QUARTERS),
    "gaussian": ({"outcome": "gaussian", "sd": {"control": 1, "treatment": 2}}, [
        SEQUENTIAL,
        PEEKING,
        FUTILITY,
        (f"{{fixed: 12, rollout: {{posterior: {NORMALS}}}}}", looks(6), plain.posterior((0.6, 4), (0, 4))),
    ]),
    "log": ({"log": 2}, [FIXED, SEQUENTIAL, FUTILITY]),
    "three arms": ({"arms": 3, "drift": -0.3, "novelty": {"share": 0.2, "effect": -0.3}}, THREE_ARMS),
    "three uneven arms": ({"arms": 3, "delay": 9, "drift": 0.4}, [
        ("{fixed: 15, control_share: 0.5}", [(8, 3, 3)], plain.best),
        ("{fixed: 42, control_share: 0.5, stop: {peeking: {alpha: 0.4, looks: 2}}}", [(10, 5, 5), (21, 10, 10)], gate(plain.quantile(0.9))),
    ]),
    "boundaries": ({"delay": 7}, [FUTILITY, *ON_THE_BOUNDARY]),
    "boundaries for three": ({"arms": 3, "delay": 6, "better": "lower"}, STATED_FOR_THREE[:1]),
    "boundaries that meet": ({"arms": 3}, STATED_FOR_THREE[1:]),
    "dropping": ({"arms": 3, "delay": 10, "seen": 0.7}, DROPPING),
    "dropping in a log": ({"log": 3, "better": "lower"}, DROPPING),
}  # fmt: skip


def population_of(keys):
    if arms := keys.get("log"):
        rows = [(name, value) for name, arm in zip("abc", LOGGED, strict=True) for value in arm]
        log = {"file": pd.DataFrame(rows, columns=["arm", "v"]), "arm": "arm", "value": "v"}
        return keys | {
            "size": SIZE,
            "log": log | {"control": "a", "treatments": [*"bc"[: arms - 1]]},
        }
    treatments = dict(zip("bc", RATES[1 : keys.get("arms", 2)], strict=False))
    return keys | {"size": SIZE, "control": RATES[0], "treatments": treatments}


def unit_means(keys):
    arms = keys.get("log") or keys.get("arms", 2)
    means = np.tile([*map(np.mean, LOGGED)][:arms] if "log" in keys else RATES[:arms], (SIZE, 1))
    if novelty := keys.get("novelty"):
        means[: math.floor(novelty["share"] * SIZE / arms) * arms, 1:] += novelty["effect"]
    starts = [stage * (SIZE // arms) // 10 * arms for stage in range(10)]
    stages = np.searchsorted(starts, np.arange(SIZE), "right") - 1
    return means * (1 + keys.get("drift", 0) * stages[:, None] / 9)


def draw_world(rng, keys, means):
    spread = keys.get("outcome", "bernoulli")
    if "log" in keys:
        spread = "sample"
        outcomes = np.column_stack([rng.choice(arm, SIZE) for arm in LOGGED[: keys["log"]]])
    elif spread == "gaussian":
        spread = list(keys["sd"].values())
        outcomes = rng.normal(means, spread)
    else:
        outcomes = rng.poisson(means) if spread == "poisson" else rng.binomial(1, means)
    known = rng.binomial(outcomes, keys["seen"]) if "seen" in keys else outcomes
    sign = -1 if keys.get("better") == "lower" else 1
    rows = (each.tolist() for each in (outcomes, known, means))
    return plain.World(*rows, rng.integers(6), sign, "split", keys.get("delay", 0), spread)


@pytest.mark.parametrize(("keys", "rules"), CASES.values(), ids=CASES)
def test_the_joint_distribution_matches_unit_by_unit(keys, rules):
    rng, means, written = np.random.default_rng(3), unit_means(keys), [read(r[0]) for r in rules]
    share = isinstance(written[0], dict) and written[0].get("control_share")
    share = Fraction(share) if share else None
    order = plain.arrival_order(SIZE, means.shape[1], share)
    worlds = (draw_world(rng, keys, means) for _ in range(2500))
    slow = [[plain.play(world, order, *rule[1:], share) for rule in rules] for world in worlds]
    slow = np.reshape(slow, (len(slow), -1))
    cell = cell_of(population_of(keys), written)
    assert [list(design.looks) for design in cell.rule_designs] == [rule[1] for rule in rules]
    fast = single_episodes(cell, range(6)).T.reshape(-1, slow.shape[1])
    # Two distributions are equal if all their projections are.
    mixed = rng.normal(size=(12, slow.shape[1])) / slow.std(axis=0).clip(min=0.1)
    directions = [*np.eye(slow.shape[1]), *mixed]
    for direction in directions:
        samples = ((each @ direction).round(6) for each in (slow, fast))
        assert stats.ks_2samp(*samples, method="asymp").pvalue > ALPHA / len(directions)


@pytest.mark.parametrize("case", [name for name, (keys, _) in CASES.items() if "log" not in keys])
def test_exact_values_agree_wherever_two_arms_have_them(case, play):
    keys, rules = CASES[case]
    population = population_of(keys) | {"better": ["higher", "lower"]}
    summary = play([population], [read(rule[0]) for rule in rules], 50_000)
    is_known = (summary["arms"] == 2) | ~summary["rule"].str.contains(r"\+|boundaries")
    assert list(summary["verdict"]) == ["agrees" if known else "no_exact" for known in is_known]
