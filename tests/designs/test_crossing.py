"""The group-sequential recursion, against published figures, closed forms and quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate, special

from testroll.designs._crossing import boundary_constant, crossing_chances, crossing_work


def symmetric(information, boundaries, mean_z):
    information, boundaries = information.reshape(len(mean_z), -1), boundaries[:, None]
    return crossing_chances(information, -boundaries - mean_z, boundaries - mean_z)


def equal_looks(count):
    return tuple(float(look) for look in range(1, count + 1))


def obrien_fleming(information):
    return tuple(math.sqrt(information[-1] / each) for each in information)


def false_positives(information, boundaries):
    below, above, _ = symmetric(
        np.array(information), np.array(boundaries), np.zeros((len(information), 1))
    )
    return below.sum() + above.sum()


@pytest.mark.parametrize(
    ("looks", "printed"), [(2, 0.083), (3, 0.107), (5, 0.142), (10, 0.193), (20, 0.248)]
)
def test_repeated_tests_match_armitage_mcpherson_and_rowe(looks, printed):
    assert round(false_positives(equal_looks(looks), [1.959964] * looks), 3) == printed


def test_constants_match_jennison_and_turnbull():
    five = equal_looks(5)
    assert round(boundary_constant(five, (1.0,) * 5, 0.05), 3) == 2.413
    assert round(boundary_constant(five, obrien_fleming(five), 0.05), 3) == 2.040


def test_boundaries_match_rpact():
    shape = obrien_fleming(equal_looks(3))
    boundaries = boundary_constant(equal_looks(3), shape, 0.05) * np.array(shape)
    assert boundaries == pytest.approx([3.4710914, 2.4544323, 2.0040356], abs=2e-7)


@pytest.mark.parametrize("alpha", [1e-12, 0.05, 0.99])
@pytest.mark.parametrize("information", [(7.0,), (1.0, 1e6), (1.0, 2.0, 4.0), equal_looks(20)])
def test_a_constant_spends_its_alpha(information, alpha):
    for shape in ((1.0,) * len(information), obrien_fleming(information)):
        boundaries = boundary_constant(information, shape, alpha) * np.array(shape)
        assert false_positives(information, boundaries) == pytest.approx(alpha, rel=1e-8, abs=0)


@pytest.mark.parametrize("information", [(1, 2), (1, 1000), (1000, 1001)])
@pytest.mark.parametrize(("first", "second"), [(2.5, 1.5), (1, 0), (7.5, 7)])
def test_two_looks_match_adaptive_quadrature(information, first, second):
    mean = np.array([0.3, -0.4])
    rho = math.sqrt(information[0] / information[1])

    def integrand(z):
        ahead = (mean[1] + rho * (z - mean[0]) - second) / math.sqrt(1 - rho**2)
        return math.exp(-((z - mean[0]) ** 2) / 2) / math.sqrt(2 * math.pi) * special.ndtr(ahead)

    expected = integrate.quad(integrand, -first, first, epsabs=0, epsrel=1e-12, limit=200)[0]
    _, above, _ = symmetric(np.array(information), np.array([first, second]), mean[:, None])
    assert above[1, 0] == pytest.approx(expected, rel=1e-8, abs=1e-22)


def test_looks_that_cannot_stop_leave_the_last_z_normal():
    information = np.cumsum(np.random.default_rng(1).uniform(0.05, 2, (60, 4)), axis=0)
    mean_z = np.sqrt(information) * [0, 0.1, -0.5, 30]
    below, above, _ = symmetric(information, np.r_[[np.inf] * 59, 2], mean_z)
    assert above[-1] == pytest.approx(special.ndtr(mean_z[-1] - 2), abs=1e-10)
    assert below[-1] == pytest.approx(special.ndtr(-mean_z[-1] - 2), abs=1e-10)


def test_a_thousand_looks_match_sparre_andersen():
    """A symmetric walk stays on one side of 0 for n steps with chance C(2n, n) / 4^n."""
    information, zeros = np.arange(1.0, 1001)[:, None], np.zeros((1000, 1))
    _, _, between = crossing_chances(information, zeros - np.inf, zeros)
    assert between[0] == pytest.approx(math.comb(2000, 1000) / 4**1000, abs=1e-10)


def test_looks_too_close_to_tell_apart_are_past_any_budget():
    upper = np.full((2, 1), 2.0)
    assert crossing_work(np.full((2, 1), 4.0), -upper, upper) == math.inf
