"""Every inverse that the quadrature uses, against its forward function."""

import itertools

import mpmath
import numpy as np
import pytest

from testroll import _limits, exact
from testroll.populations._distributions import Beta, Normal, StudentT, nodes_between

TAILS = np.append(10.0 ** -np.arange(30, 0, -2), [0.1, 0.3, 0.5])
SHAPES = [*_limits.BETA_SHAPES, 0.1, 0.5, 1, 1.5, 38, 999, 1000, 1e5, 1e7, 1.9e8]


@pytest.mark.parametrize("side", [-1, 1])
def test_a_beta_quantile_is_as_near_as_floats_allow(side):
    for law in itertools.starmap(Beta, itertools.product(SHAPES, repeat=2)):
        found = law.quantile(TAILS, side)
        slack = side * np.maximum(4 * np.spacing(found), 1e-300)
        outer, inner = (law.tail((found + step).clip(0, 1), side) for step in (slack, -slack))
        assert (outer <= TAILS * (1 + 2e-7)).all(), law
        assert (inner >= TAILS * (1 - 2e-7)).all(), law


@pytest.mark.parametrize("b", [10**7, 190 * 10**6, 10**9])
@pytest.mark.parametrize(("tail", "side"), [(1e-12, -1), (0.3, -1), (1e-12, 1)])
def test_a_repaired_quantile_has_its_tail_in_high_precision(b, tail, side):
    with mpmath.workdps(40):
        rate, trials = mpmath.mpf(float(Beta(1000, b).quantile(tail, side))), 999 + b
        term, above = (1 - rate) ** trials, 0
        for k in range(1000):  # the rate is higher if under 1,000 of the trials succeed
            above, term = above + term, term * (trials - k) / (k + 1) * rate / (1 - rate)
        assert float(above if side > 0 else 1 - above) == pytest.approx(tail, rel=1e-6, abs=0)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    "law", [Normal(1, 2), *(StudentT(df, 1, 2) for df in (2 + 1e-9, 2.5, 3, 4, 6, 30, 1e6, 1e100))]
)
def test_normal_and_student_quantiles_have_their_tails(law, side):
    tails = np.append(TAILS**2, [0.49, 0.5])
    assert law.tail(law.quantile(tails, side), side) == pytest.approx(tails, rel=1e-9, abs=0)


def test_regret_under_a_prior_whose_inverse_scipy_gets_wrong():
    halves = (nodes_between(Beta(1000, 190e6), *ends, 0.1) for ends in ((0, 5.26e-6), (5.26e-6, 1)))
    regret = sum(
        weights @ exact.regret(10**8, 5 * 10**6, rates, 5.26e-6) for rates, weights in halves
    )
    assert regret == pytest.approx(6.13, abs=0.005)
