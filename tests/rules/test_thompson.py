import itertools

import numpy as np
import pytest
from scipy import special, stats

from support import ALPHA, cell_of, single_episodes
from testroll.designs._policy import (
    beta_chances_best,
    chance_second_is_higher,
    normal_chances_best,
)


def plain_thompson(rng, size, batches, means, sign, sd=None, delay=0, seen=1):
    """Every unit makes its own draw from the posteriors. Returns welfare, regret and loss."""
    arms, episodes = len(means(0)), 6000
    history, results = [np.zeros((2, arms, episodes))], np.zeros((3, episodes))
    for unit in range(size):
        if unit % (size // batches) == 0:
            n, total = history[max(unit - delay, 0)]
        mean = np.array(means(unit))[:, None]
        if sd:
            precision = 1 / 0.5**2 + n / sd**2
            belief = rng.normal((10 / 0.5**2 + total / sd**2) / precision, precision**-0.5)
            outcomes = rng.normal(mean, sd, n.shape)
        else:
            belief, outcomes = rng.beta(2 + total, 3 + n - total), rng.random(n.shape) < mean
        given = np.arange(arms)[:, None] == (sign * belief).argmax(axis=0)
        best = (sign * mean).argmax()
        received = (given * outcomes).sum(axis=0)
        known = given * outcomes * (rng.random(episodes) < seen)
        history.append(history[-1] + np.array([given, known]))
        loss = (given * abs(mean - mean[best])).sum(axis=0)
        results += sign * received, sign * (outcomes[best] - received), loss
    return results


def assert_same_results(cell, plain):
    for ours, theirs in zip(single_episodes(cell, range(5))[:3, 0], plain, strict=True):
        assert stats.ks_2samp(ours.round(7), theirs.round(7), method="asymp").pvalue > ALPHA


@pytest.mark.parametrize(("size", "batches"), [(30, 30), (120, 5)], ids=["singly", "batched"])
@pytest.mark.parametrize(
    ("better", "sign", "arms"), [("higher", 1, 2), ("lower", -1, 2), ("lower", -1, 3)]
)
@pytest.mark.parametrize("sd", [None, 0.8], ids=["bernoulli", "gaussian"])
def test_matches_unit_by_unit(size, batches, better, sign, arms, sd):
    level = 10 if sd else 0
    population = {"size": size, "control": level + 0.3, "effect": 0.15, "better": better}
    population |= {"arms": arms, "novelty": {"share": 0.1, "effect": -0.25}}
    population |= {"outcome": "gaussian", "sd": sd} if sd else {}
    prior = {"normal": {"mean": 10, "sd": 0.5}} if sd else {"beta": [2, 3]}

    def means(unit):
        is_novel = unit < size // (10 * arms) * arms
        return level + 0.3, *[level + (0.2 if is_novel else 0.45)] * (arms - 1)

    plain = plain_thompson(np.random.default_rng(8), size, batches, means, sign, sd)
    assert_same_results(cell_of(population, [{"thompson": {"batches": batches, **prior}}]), plain)


@pytest.mark.parametrize("delay", [7, 30])
def test_matches_unit_by_unit_under_stress(delay):
    def means(unit):
        return np.array([0.3, 0.7]) * (1 - 0.5 * (unit // 8) / 9)

    population = {"size": 80, "control": 0.3, "treatment": 0.7}
    population |= {"delay": delay, "seen": 0.6, "drift": -0.5}
    plain = plain_thompson(np.random.default_rng(9), 80, 8, means, 1, delay=delay, seen=0.6)
    assert_same_results(cell_of(population, [{"thompson": {"batches": 8, "beta": [2, 3]}}]), plain)


@pytest.mark.parametrize("prior", [0.5, 1, 10])
def test_chances_of_being_best_among_many_are_close_to_the_integral(prior):
    rng, levels = np.random.default_rng(4), (np.arange(500)[:, None] + 0.5) / 500
    for arms in (3, 4, 8) * 6:
        units = np.rint(10 ** rng.uniform(0, 3.5, arms))
        won = rng.binomial(units.astype(int), 10 ** rng.uniform(-2, -0.2))
        a, b = prior + won, prior + units - won
        sds = np.sqrt(a * b / (a + b) ** 3)
        for found, arm in (
            (beta_chances_best(a[:, None], b[:, None]), stats.beta(a, b)),
            (
                normal_chances_best((a / (a + b))[:, None], sds[:, None]),
                stats.norm(a / (a + b), sds),
            ),
        ):
            below = arm.cdf(arm.ppf(levels)[:, :, None])
            truth = (below.prod(axis=2) / levels).mean(axis=0)
            assert found[:, 0] == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize(("prior", "tolerance"), [(0.5, 0.02), (1, 0.004), (10, 0.0002)])
def test_chance_of_being_better_is_close_to_the_integral(prior, tolerance):
    shapes = [(prior + won, prior + lost) for won in (0, 1, 5, 40) for lost in (0, 3, 50, 2000)]
    shapes.append((3 * prior, 3 * prior + 9))  # the mean of another shape, but more certain
    grid = (np.arange(10_000) + 0.5) / 10_000
    quantiles = {shape: special.betaincinv(*shape, grid) for shape in shapes}
    for first, second in itertools.combinations(shapes, 2):
        truth = special.betaincc(*second, quantiles[first]).mean()
        a, b = np.array([first, second], float).T[:, :, None]
        assert chance_second_is_higher(a, b)[0] == pytest.approx(truth, abs=tolerance)
