"""The rule and the policy of script.yaml. The policy's code is part of that run's identity."""

import testroll


def root(size, factor):
    return 2 * round(factor * size**0.5 / 2)


def greedy(size, units, totals, rng, explore):
    means = (totals + rng.random(totals.shape)) / (units + 1)
    return (1 - explore) * (means == means.max(axis=0)) + explore / len(units)


def register():
    testroll.register_rule("released root")(root)
    testroll.register_policy("released greedy")(greedy)
