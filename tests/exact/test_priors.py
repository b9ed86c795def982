"""Averages over independent priors, against closed forms and plain quadrature."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

from enumeration import FAMILIES, figures
from testroll.exact._many_arms._priors import prior_averages
from testroll.exact._many_arms._selection import selection
from testroll.exact._totals import Phases
from testroll.populations._arms import IndependentArms
from testroll.populations._distributions import Beta, Normal, StudentT

BOUNDS = {"bernoulli": (0, 1), "poisson": (0, math.inf), "gaussian": (-math.inf, math.inf)}


def averages(family, units, arms, limits, *others):
    return prior_averages(family, units, IndependentArms(tuple(arms), limits), *others)


@pytest.mark.parametrize("units", [1, 100, 10**6, 10**12])
@pytest.mark.parametrize(
    ("arms", "top"), [(2, math.pi**-0.5), (3, 1.5 * math.pi**-0.5), (20, 1.8674750598)]
)
def test_one_normal_prior_has_the_closed_form(arms, top, units):
    priors, sds = [Normal(0.68, 0.05)] * arms, [0.1] * arms
    found = averages(FAMILIES["gaussian"], units, priors, BOUNDS["gaussian"], sds, -1)
    assert found.best == pytest.approx(0.05 * top - 0.68, 1e-9)
    assert found.arm_gaps == pytest.approx(0.05 * top, 1e-9)
    lost = -math.expm1(-math.log1p(4 / units) / 2)
    assert found.rollout_gap == pytest.approx(0.05 * top * lost, rel=1e-7, abs=0)
    if arms == 2:
        assert found.error == pytest.approx(math.atan(2 / units**0.5) / math.pi, rel=1e-7, abs=0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("units", [0, 1, 13, 10**4, 10**12])
def test_two_uniform_rates_have_the_closed_form(units, sign):
    found = averages(FAMILIES["bernoulli"], units, [Beta(1, 1)] * 2, (0, 1), None, sign)
    assert found.rollout_gap * 6 * (units + 1) == pytest.approx(1, 1e-8)
    assert found.tie * (units + 1) == pytest.approx(1, 1e-8)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("units", [1, 40, 5000])
@pytest.mark.parametrize(
    "shapes",
    [
        [(2, 38)] * 5,
        [(0.05, 0.05)] * 3,
        [(0.5, 9), (30, 400), (1, 0.3)],
        [(1000, 19000), (2, 38), (2, 38)],
        [(3, 7)] * 20,
    ],
)
def test_beta_priors_match_the_beta_binomial_sum(shapes, units, sign):
    a, b = np.array(shapes, float).T[..., None]
    totals = np.arange(units + 1)[::sign]
    mass = stats.betabinom.pmf(totals, units, a, b)
    lots, weights = special.roots_sh_legendre(len(a))
    beaten = mass.cumsum(axis=1) - lots[:, None, None] * mass
    wins = mass * [weights @ np.delete(beaten, k, 1).prod(axis=1) for k in range(len(a))]
    rolled_out = sign * (wins * (a + totals) / (a + b + units)).sum()
    found = averages(FAMILIES["bernoulli"], units, [Beta(*s) for s in shapes], (0, 1), None, sign)
    assert found.rollout_gap == pytest.approx(found.best - rolled_out, rel=1e-6, abs=1e-10)
    assert found.arm_gaps == pytest.approx(found.best - sign * (a / (a + b))[:, 0], abs=1e-8)
    assert found.switch == pytest.approx(wins[1:].sum(), abs=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("family", "units", "prior", "constants", "seen"),
    [
        ("bernoulli", 0, Normal(0.1, 0.5), [0, 0], 1),
        ("bernoulli", 12, Normal(0.1, 0.5), [0, 0], 1),
        ("bernoulli", 30, StudentT(3, 0.5, 0.3), [0.5, 1], 0.6),
        ("bernoulli", 10**9, Normal(0.05, 1e-5), [0.05, 0.05], 1),
        ("poisson", 0, Normal(0.2, 0.3), [0.2, 0.2], 1),
        ("poisson", 50, Normal(0.2, 0.3), [0.2, 0.3], 0.5),
        ("gaussian", 20, StudentT(4, 1, 0.3), [1, 1.1], 1),
    ],
)
def test_a_clipped_prior_beside_constants_matches_quadrature_over_states(
    family, units, prior, constants, seen, sign
):
    low, high = BOUNDS[family]
    if isinstance(prior, Normal):
        law = stats.norm(prior.mean, prior.sd)
    else:
        law = stats.t(prior.df, prior.centre, prior.scale)
    edges = np.unique(
        np.append(law.ppf(special.expit(np.arange(-30, 31))), constants).clip(low, high)
    )
    nodes, weights = special.roots_sh_legendre(8)
    drawn = (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel()
    weights = np.outer(np.diff(edges), weights).ravel() * law.pdf(drawn)
    drawn, weights = np.r_[drawn, edges[[0, -1]]], np.r_[weights, law.cdf(low), law.sf(high)]
    states = np.array(np.broadcast_arrays(*constants, drawn), float)
    sds = (1, 0.5, 2) if family == "gaussian" else None
    spreads = None if sds is None else np.array(sds)[:, None]
    phases = Phases(FAMILIES[family], seen * states[None], spreads)
    chances, ties = selection(phases, np.array([units]), sign)
    each = [figures(*state, sign) for state in zip(states.T, chances.T, ties, strict=True)]
    found = averages(FAMILIES[family], units, [*constants, prior], (low, high), sds, sign, seen)
    assert np.hstack(found) == pytest.approx(weights @ each, rel=1e-6, abs=1e-12)


def test_the_error_of_three_beta_priors_matches_a_cubature():
    """Sorted uniform rates make the integrand a polynomial, which Gauss's rule sums exactly."""
    nodes, weights = special.roots_sh_legendre(9)
    factors = np.array(list(itertools.product(nodes, repeat=3))).T
    states = factors.cumprod(axis=0)
    volume = 6 * np.prod(list(itertools.product(weights, repeat=3)), axis=1) * states[0] * states[1]
    chances, _ = selection(Phases(FAMILIES["bernoulli"], states[None]), np.array([4]), 1)
    found = averages(FAMILIES["bernoulli"], 4, [Beta(1, 1)] * 3, (0, 1), None, 1)
    assert found.error == pytest.approx(1 - volume @ chances[0], 1e-9)


def test_rates_too_near_zero_to_rank_leave_only_the_error_unknown():
    found = averages(FAMILIES["bernoulli"], 10, [Beta(0.05, 5)] * 3, (0, 1), None, 1)
    unknown = [name for name, value in found._asdict().items() if np.isnan(value).any()]
    assert unknown == ["error", "control_error"]
