"""The best possible rollout rule by linear programming, against the empirical success rule."""

from itertools import permutations, product

import numpy as np
from scipy import optimize, stats

from replication.results import Claim, Floats, Section, Table
from testroll import exact

_SIZE = 100
_TOLERANCE = 1e-6


def least_worst_regret(chances: Floats, effects: Floats, tested: float, rollout: float) -> float:
    """The smallest worst-case regret of any rule, randomised ones included.

    `chances[s, o]` is the probability of outcome o in state s, where treatment beats control by
    `effects[s]`. A rule is a chance of rolling out treatment for each outcome, and regret is linear
    in those. `tested` and `rollout` count units.
    """
    under_control = tested / 2 * np.abs(effects) + rollout * np.maximum(effects, 0)
    states, outcomes = chances.shape
    solved = optimize.linprog(
        c=[0] * outcomes + [1],
        A_ub=np.column_stack([-rollout * effects[:, None] * chances, -np.ones(states)]),
        b_ub=-under_control,
        bounds=[(0, 1)] * outcomes + [(0, None)],
    )
    if not solved.success:
        raise RuntimeError(f"the linear program was not solved: {solved.message}")
    return float(solved.fun)


def bernoulli_experiment(test_size: int) -> tuple[Floats, Floats, Floats]:
    """Control rates, treatment rates, and each state's chance of every sequence of outcomes."""
    control, treatment = np.array(list(permutations(np.linspace(0, 1, 21), 2))).T
    sequences = np.array(list(product((False, True), repeat=test_size)))
    rates = np.repeat(np.column_stack([control, treatment]), test_size // 2, axis=1)[:, None]
    return control, treatment, np.where(sequences, rates, 1 - rates).prod(axis=2)


def gaussian_experiment(test_size: int) -> tuple[Floats, Floats, Floats]:
    """As above with sd 1, in bins of the difference of means, which is sufficient at (-x, x)."""
    effects = np.linspace(-2, 2, 200)
    edges = np.concatenate([[-np.inf], np.linspace(-3, 3, 61), [np.inf]])
    below = stats.norm.cdf(edges, effects[:, None], 2 / np.sqrt(test_size))
    return -effects / 2, effects / 2, np.diff(below)


def empirical_success() -> Section:
    claims, rows = [], []
    models = (("Bernoulli", bernoulli_experiment, None), ("Gaussian", gaussian_experiment, 1))
    for name, experiment, sd in models:
        shortfalls = []
        for test_size in (2, 4, 6, 8):
            control, treatment, chances = experiment(test_size)
            at, effects = (test_size, control, treatment), treatment - control
            per_unit = exact.superpopulation_regret(*at, sd=sd).max()
            best_per_unit = least_worst_regret(chances, effects, 0, 1)
            total = exact.regret(_SIZE, *at, sd=sd).max()
            best_total = least_worst_regret(chances, effects, test_size, _SIZE - test_size)
            shortfalls += [per_unit / best_per_unit - 1, total / best_total - 1]
            rows.append(
                {
                    "Outcomes": name,
                    "m": str(test_size),
                    "Per rollout unit: best rule": f"{best_per_unit:.6f}",
                    "Per rollout unit: empirical success": f"{per_unit:.6f}",
                    f"N = {_SIZE}: best rule": f"{best_total:.5f}",
                    f"N = {_SIZE}: empirical success": f"{total:.5f}",
                }
            )
        largest = np.abs(shortfalls).max()
        claims.append(
            Claim(
                f"{name} outcomes: no rollout rule has a smaller worst-case regret than picking "
                "the test's winner.",
                f"within a relative {largest:.1e} of the optimum of {len(shortfalls)} programs",
                largest < _TOLERANCE,
            )
        )
    return Section(
        "The empirical success rule is minimax",
        "A linear program finds the smallest worst-case regret that any randomised rollout rule "
        "can reach on a mesh of states. A Bernoulli rule may use the whole sequence of outcomes, "
        "and a Gaussian rule the difference of the means, in narrow bins. The finite population "
        "gets its own program. The paper derives that case from the one per rollout unit by "
        "dropping the exploration cost, but that cost varies with the state, so the step needs a "
        "check of its own.",
        claims,
        [Table("Worst-case regret on the mesh.", rows)],
    )
