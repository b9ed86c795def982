import numpy as np
import pytest

from testroll.exact import _two_arms
from testroll.exact._two_arms import error_and_tie


@pytest.mark.parametrize("poisson", [False, True])
def test_sixteen_terms_match_the_long_integrals(poisson):
    """Those are held to sums at 60 digits in test_formulas.py."""
    rng, count = np.random.default_rng(0), 20_000
    first = np.where(rng.random(count) < 0.3, rng.random(count), 10 ** rng.uniform(-12, 0, count))
    first = np.where(rng.random(count) < 0.3, 1 - first, first)
    second = first * (1 + rng.choice([-1, 1], count) * 10 ** rng.uniform(-9, 0, count))
    second = np.where(rng.random(count) < 0.2, rng.permutation(first), second).clip(0, 1)
    second[:900] = np.concatenate([rng.integers(2, size=600), first[600:900]])
    first[:200] = rng.integers(2, size=200)
    low, high = np.sort([first, second], axis=0) * 10 ** (poisson * rng.uniform(0, 3, count))
    pairs = np.floor(10 ** rng.uniform(-0.2, rng.choice([3, 12], count)))
    found = error_and_tie(pairs, low, high, poisson=poisson)
    for values, integral in zip(found, (_two_arms.count_error, _two_arms.count_tie), strict=True):
        expected = integral(pairs, low, high, poisson=poisson)
        np.testing.assert_allclose(values, expected, rtol=1e-11, atol=1e-280)
