import numpy as np
import pytest

from support import ALPHA, fit_p_value
from testroll.outcomes import _empirical
from testroll.outcomes._empirical import Rows
from testroll.outcomes._sampler import Sampler

VALUES, COUNTS = np.array([0, 1, 2, 3, 4, 7]), np.array([3, 80, 1, 9, 1, 1])
METHODS = ["_picked", "_counted", "_picked_sparsely", "_by_poisson"]


def assert_convolution(totals, values, units):
    chances = np.ones(1)
    for _ in range(units):
        chances = np.convolve(chances, np.bincount(values, COUNTS / COUNTS.sum()))
    observed = np.bincount(totals.astype(int), minlength=len(chances))
    assert fit_p_value(observed, chances * len(totals)) > ALPHA


@pytest.mark.parametrize("method", METHODS)
def test_sums_and_their_squares_follow_the_convolution(method):
    draw = getattr(Rows(VALUES.astype(float), COUNTS), method)
    sums, squares = draw(np.random.default_rng(4), 30, 200_000, 2).astype(int)
    assert_convolution(sums, VALUES, 30)
    # This holds only if both are of the same rows.
    assert_convolution(squares - sums, VALUES**2 - VALUES, 30)


def test_poisson_counts_that_overshoot_or_have_no_table_leave_the_sums_exact(monkeypatch):
    monkeypatch.setattr(_empirical, "_SHORTFALL", 0)
    monkeypatch.setattr(_empirical, "_MOST_TABLES", 2)
    resampler = Rows(VALUES.astype(float), COUNTS)
    (sums,) = resampler._by_poisson(np.random.default_rng(4), 12, 200_000, 1)
    assert_convolution(sums, VALUES, 12)


@pytest.mark.parametrize("scale", [1, 10**8], ids=["rows", "billions of rows"])
def test_each_episode_may_have_its_own_units(scale):
    resampler = Rows(VALUES.astype(float), COUNTS * scale)
    units = np.tile([0, 3, 25], 100_000)
    (sums,) = resampler.sums(Sampler(np.random.default_rng(4)), units, len(units))
    assert not sums[::3].any()
    assert_convolution(sums[1::3], VALUES, 3)
    assert_convolution(sums[2::3], VALUES, 25)


@pytest.mark.parametrize("units", [0, 5, 10**6])
def test_a_log_of_one_value_has_certain_sums(units):
    resampler = Rows(np.array([3.0]), np.array([40]))
    assert (resampler.sums(Sampler(np.random.default_rng(4)), units, 10) == 3 * units).all()
