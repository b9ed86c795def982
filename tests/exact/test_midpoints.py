import numpy as np
import pytest
from scipy.special import expit

from testroll.exact import _two_arms
from testroll.exact._two_arms import error_and_tie, rate_error


def poisson_integrals(pairs, low, high):
    """The module's two means over an angle, by a long trapezoid rule in log tan(angle)."""
    y = np.arange(-45, 75, 0.125)
    cos2, sin2, weights = expit(-2 * y), expit(2 * y), 0.125 / np.pi / np.cosh(y)
    pairs, gap = pairs[:, None], (high - low)[:, None]
    p = (np.sqrt(high) + np.sqrt(low))[:, None] ** 2 + 1e-280
    w = p * cos2 + gap**2 / p * sin2
    return np.exp(-pairs * gap**2 / (w + 1e-300)) @ weights / 2, np.exp(-pairs * w) @ weights


def rate_tie(pairs, low, high):
    """The mean of (1 - w)^n, by the trapezoid rule of the searches."""
    p, q = (end[:, None] for end in _two_arms._ends(low, high))
    logs = _two_arms._log_power(pairs, low, high, _two_arms._COS2, q + (p - q) * _two_arms._COS2)
    return np.where(pairs == 0, 1, _two_arms._average(np.exp(logs)) * (high - low != 1))


@pytest.mark.parametrize("poisson", [False, True])
def test_sixteen_terms_match_the_long_integrals(poisson):
    """Those are held to sums at 60 digits in test_formulas.py."""
    rng, count = np.random.default_rng(0), 8000
    first = np.where(rng.random(count) < 0.3, rng.random(count), 10 ** rng.uniform(-12, 0, count))
    first = np.where(rng.random(count) < 0.3, 1 - first, first)
    second = first * (1 + rng.choice([-1, 1], count) * 10 ** rng.uniform(-9, 0, count))
    second = np.where(rng.random(count) < 0.2, rng.permutation(first), second).clip(0, 1)
    second[:900] = np.concatenate([rng.integers(2, size=600), first[600:900]])
    first[:200] = rng.integers(2, size=200)
    low, high = np.sort([first, second], axis=0) * 10 ** (poisson * rng.uniform(0, 3, count))
    pairs = np.floor(10 ** rng.uniform(-0.2, rng.choice([3, 12], count)))
    found = error_and_tie(pairs, low, high, poisson=poisson)
    state = pairs, low, high
    expected = poisson_integrals(*state) if poisson else (rate_error(*state), rate_tie(*state))
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-280)
