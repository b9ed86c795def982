import itertools

import numpy as np
import pytest
from scipy import special, stats

from support import ALPHA, cell_of, single_episodes
from testroll.rules._thompson import chance_second_is_higher


def plain_thompson(rng, size, batches, means, sign, sd=None):
    """Every unit makes its own draw from the posteriors. Returns welfare, regret and loss."""
    episodes = 6000
    seen, totals, results = (
        np.zeros((2, episodes)),
        np.zeros((2, episodes)),
        np.zeros((3, episodes)),
    )
    for unit in range(size):
        if unit % (size // batches) == 0:
            n, total = seen.copy(), totals.copy()
        mean = np.array(means(unit))[:, None]
        if sd:
            precision = 1 / 0.5**2 + n / sd**2
            belief = rng.normal((10 / 0.5**2 + total / sd**2) / precision, precision**-0.5)
            outcomes = rng.normal(mean, sd, seen.shape)
        else:
            belief, outcomes = rng.beta(2 + total, 3 + n - total), rng.random(seen.shape) < mean
        given = np.arange(2)[:, None] == (sign * belief).argmax(axis=0)
        best = (sign * mean).argmax()
        received = (given * outcomes).sum(axis=0)
        seen, totals = seen + given, totals + given * outcomes
        results += sign * received, sign * (outcomes[best] - received), np.ptp(mean) * ~given[best]
    return results


@pytest.mark.parametrize(("size", "batches"), [(30, 30), (200, 5)], ids=["singly", "batched"])
@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
@pytest.mark.parametrize("sd", [None, 0.8], ids=["bernoulli", "gaussian"])
def test_matches_unit_by_unit(size, batches, better, sign, sd):
    level = 10 if sd else 0
    population = {"size": size, "control": level + 0.3, "effect": 0.15, "better": better}
    population["novelty"] = {"share": 0.1, "effect": -0.25}
    population |= {"outcome": "gaussian", "sd": sd} if sd else {}
    prior = {"normal": {"mean": 10, "sd": 0.5}} if sd else {"beta": [2, 3]}

    def means(unit):
        return level + 0.3, level + (0.2 if unit < size // 20 * 2 else 0.45)

    plain = plain_thompson(np.random.default_rng(8), size, batches, means, sign, sd)
    cell = cell_of(population, [{"thompson": {"batches": batches, **prior}}])
    for ours, theirs in zip(single_episodes(cell, range(5))[:3, 0], plain, strict=True):
        assert stats.ks_2samp(ours.round(7), theirs.round(7), method="asymp").pvalue > ALPHA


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
