"""How a two-arm test ends, against enumeration, plain convolution and reference values."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import signal, special, stats

from enumeration import FAMILIES
from testroll.designs._rollouts import Line
from testroll.exact._exits import ABSOLUTE_ERROR, Band, exits, limits
from testroll.exact._totals import NoExactValueError, Phases


def ended(family, units, means, sds, looks, cuts, **budget):
    """Each row of `units` is a phase, and `looks` says after how many of them each look is made."""
    look = np.searchsorted(looks, np.arange(len(units)), side="right")
    added = units * (look == np.arange(len(looks))[:, None])[..., None]
    return exits(Phases(FAMILIES[family], means, sds), added, cuts, **budget)


def within(z):
    """A z exactly on either boundary is outside."""
    return Band(1e-12 - z, z - 1e-12) if z else Band(-1e-12, 1e-12)


def side(family, control, treatment, cut, x, y):
    """-1, 0 or 1, in rational arithmetic."""
    if isinstance(cut, Line):
        lead = y - cut.slope * x - cut.intercept
        return (lead > 0) - (lead < 0)
    pooled = Fraction(x + y, control + treatment)
    variance = pooled * (1 - pooled if family == "bernoulli" else 1)
    variance *= Fraction(1, control) + Fraction(1, treatment)
    lead = Fraction(y, treatment) - Fraction(x, control)
    signed_square = lead * abs(lead) / variance if variance else 0
    lower, upper = (end * abs(end) for end in cut)
    return (signed_square > upper) - (signed_square < lower)


def masses(family, units, mean, most):
    if family == "bernoulli":
        return stats.binom.pmf(np.arange(units + 1), units, mean)
    return stats.poisson.pmf(np.arange(most), units * mean)


def enumerated(family, units, means, looks, cuts):
    running, stopped = np.ones((1, 1)), defaultdict(float)
    for stretch in range(len(units)):
        step = [masses(family, units[stretch, arm], means[stretch, arm], 18) for arm in (0, 1)]
        running = signal.convolve2d(running, np.outer(*step))[:30, :30]
        if stretch + 1 in looks:
            look, so_far = looks.index(stretch + 1), units[: stretch + 1].sum(axis=0).tolist()
            for x, y in np.argwhere(running > 1e-18).tolist():
                if found := side(family, *so_far, cuts[look], x, y):
                    stopped[found, look] += running[x, y]
                    running[x, y] = 0
    return [stopped[each] for each in product((-1, 1), range(len(looks)))] + [running.sum()]


def flat(found, state=0):
    below, above, between = found
    return np.r_[below[:, state], above[:, state], between[state]]


def constant(units, control, treatment):
    return np.tile(np.array([control, treatment], dtype=float).reshape(2, -1), (len(units), 1, 1))


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
@pytest.mark.parametrize("seed", range(40))
def test_small_counts_match_enumeration(family, seed):
    rng = np.random.default_rng(seed)
    stretches = int(rng.integers(1, 5))
    units = rng.integers(0, 7, (stretches, 2))
    units[0] = units[0].clip(min=1)
    looks = [look for look in range(1, stretches) if rng.random() < 0.6] + [stretches]
    means = rng.choice([0, 1, *rng.random(5)], (stretches, 2, 3))
    means /= 1 if family == "bernoulli" else 6
    ends = rng.choice([0, 0.3, 1, 1.5, 2, 1.96, 1e30, math.inf], (len(looks), 2))
    ends = ends * rng.choice([-1, 1], ends.shape) + rng.choice([-1e-12, 1e-12], ends.shape)
    cuts = [Band(*sorted(each)) for each in ends.tolist()]
    if seed % 2:
        slope, intercept = rng.integers(1, 5), rng.integers(-3, 4)
        cuts[-1] = Line(Fraction(int(slope), 2), Fraction(int(intercept), 3))
    found = ended(family, units, means, None, looks, cuts)
    for state in range(3):
        expected = enumerated(family, units, means[..., state], looks, cuts)
        assert flat(found, state) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
@pytest.mark.parametrize("step", [(300, 290), (900, 100), (100, 900), (800, 800)])
def test_sampled_totals_match_the_convolution_of_every_total(family, step):
    units = np.array([step] * 3)
    means = np.array([[0.3, 0.33], [0.31, 0.3], [0.4, 0.42]])
    cuts = [within(2.1013), within(0.9013), Line(Fraction(step[1], step[0]), Fraction(0))]
    running, below, above = np.ones((1, 1)), [], []
    for look in range(3):
        for arm in (0, 1):
            added = masses(family, step[arm], means[look, arm], 540)[:540]
            running = signal.fftconvolve(running, np.expand_dims(added, 1 - arm), axes=arm)
        control, treatment = units[: look + 1].sum(axis=0)
        x, y = np.ogrid[: running.shape[0], : running.shape[1]]
        pooled = (x + y) / (control + treatment)
        variance = pooled * (1 - pooled * (family == "bernoulli")) * (1 / control + 1 / treatment)
        lead = (y * control - x * treatment) / (control * treatment)
        crossed = lead**2 >= (cuts[look].upper ** 2 * variance if look < 2 else 0)
        below.append(running[crossed & (lead < 0)].sum())
        above.append(running[crossed & (lead > 0)].sum())
        running[crossed & (lead != 0)] = 0
    found = ended(family, units, means[..., None], None, [1, 2, 3], cuts)
    assert flat(found) == pytest.approx([*below, *above, running.sum()], abs=1e-12)


def test_looks_that_cannot_stop_change_nothing_with_many_events():
    units = np.array([[900_000, 300_001]] * 4)
    means = constant(units, 0.1, 0.1005)
    staged = ended(
        "bernoulli", units, means, None, [1, 2, 4], [*map(within, [np.inf, np.inf, 1.96])]
    )
    single = ended("bernoulli", units, means, None, [4], [within(1.96)])
    assert flat(staged)[[2, 5, 6]] == pytest.approx(flat(single), abs=ABSOLUTE_ERROR)


@pytest.mark.parametrize(
    "line",
    [
        Line(Fraction(10**12 + 1, 10**12 - 1), Fraction(0)),
        Line(Fraction(1, 9), Fraction(2, 3)),
        Line(1 + Fraction(1, 10**30), -Fraction(10**12 - 1, 10**30)),
    ],
)
def test_a_line_is_exact_at_a_trillion_units(line):
    totals = 10**12 + np.arange(-20, 20)
    heights = [line.slope * total + line.intercept for total in totals.tolist()]
    start, stop = limits(FAMILIES["bernoulli"], np.array([10**12] * 2), line, totals)
    assert start.tolist() == [math.ceil(height) for height in heights]
    assert stop.tolist() == [math.floor(height) + 1 for height in heights]
    assert (stop > start).any()


def test_many_states_match_each_state_alone():
    rng = np.random.default_rng(2)
    units = np.array([[9000, 1000]])
    means = rng.choice(rng.random(30) ** 4, (1, 2, 2000))
    together = ended("bernoulli", units, means, None, [1], [within(1.96)])
    for state in range(0, 2000, 97):
        alone = ended("bernoulli", units, means[..., [state]], None, [1], [within(1.96)])
        assert flat(together, state) == pytest.approx(flat(alone), abs=1e-13)


def test_a_small_chance_keeps_its_digits():
    units = np.array([[100, 100]])
    for control, treatment, rare in ((1.0, 2.0, 0), (2.0, 1.0, 1)):
        found = flat(
            ended(
                "poisson",
                units,
                constant(units, control, treatment),
                None,
                [1],
                [within(0)],
            )
        )
        expected = stats.skellam.cdf(-1, 200, 100), stats.skellam.pmf(0, 200, 100)
        assert found[[rare, 2]] == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_gaussian_line_is_a_normal_tail():
    units, sds = np.array([[10, 0], [20, 5]]), np.array([[2.0, 0, 0], [3.0, 0, 0]])
    means = np.array([[[1, 1, 1], [9, 9, 9]], [[2, 2, 2], [4, 4, 5]]], dtype=float)
    found = ended("gaussian", units, means, sds, [2], [Line(0.5, np.array([-7.0, -5, -5]))])
    z = (20 - 0.5 * 50 + 7) / math.sqrt(5 * 9 + 0.25 * 30 * 4)
    assert flat(found) == pytest.approx([special.ndtr(-z), special.ndtr(z), 0])
    assert flat(found, 1).tolist() == [0, 0, 1]
    assert flat(found, 2).tolist() == [0, 1, 0]


def test_uneven_gaussian_looks_match_simulation():
    rng, episodes = np.random.default_rng(3), 400_000
    units, sds = np.array([[4, 0], [30, 3], [0, 1], [5, 20], [50, 0]]), np.array([1.0, 2.0])
    means = rng.normal(5, 0.3, (5, 2))
    bands = [Band(-1.8, np.inf), Band(0.2, 1.2), Band(-np.inf, -0.1), Band(0, 0)]
    cuts = [*bands[:-1], Line(24 / 89, 0.0)]
    totals = rng.normal(units * means, np.sqrt(units) * sds, (episodes, 5, 2)).cumsum(axis=1)
    running, expected = np.ones(episodes, dtype=bool), np.zeros((2, 4))
    for look, (lower, upper) in enumerate(bands, start=1):
        counts = units[: look + 1].sum(axis=0)
        z = np.diff(totals[:, look] / counts)[:, 0] / math.sqrt((sds**2 / counts).sum())
        expected[:, look - 1] = (running & (z < lower)).mean(), (running & (z > upper)).mean()
        running &= (lower < z) & (z < upper)
    found = flat(ended("gaussian", units, means[..., None], sds[:, None], range(2, 6), cuts))
    error = np.sqrt(found * (1 - found) / episodes)
    assert (np.abs(found - np.r_[expected.ravel(), 0]) <= 4 * error).all()


@pytest.mark.parametrize(
    ("units", "cut", "switch_rate"),
    [
        ((10_000, 10_000), within(-special.ndtri(0.025)), 0.2912940814),
        ((9000, 1000), Line(Fraction(1, 9), Fraction(0)), 0.7170591867),
    ],
)
def test_reference_values_with_one_look(units, cut, switch_rate):
    found = ended("bernoulli", np.array([units]), constant([units], 0.04, 0.044), None, [1], [cut])
    _, above, between = found
    ties = between[0] / 2 if isinstance(cut, Line) else 0
    assert above[0, 0] + ties == pytest.approx(switch_rate, abs=1e-9)


@pytest.mark.parametrize(
    ("family", "size", "means", "most", "halvings", "test_size", "switch_rate"),
    [
        ("bernoulli", 50_000, (0.04, 0.044), 8334, 8, 12442.00665, 0.8913927308),
        ("gaussian", 10_000, (0, 0.05), 1667, 7, 2403.908868, 0.9152663658),
    ],
)
def test_reference_values_for_anscombe(family, size, means, most, halvings, test_size, switch_rate):
    pairs = most >> np.arange(halvings, -1, -1)
    units = np.tile(np.diff(pairs, prepend=0)[:, None], 2)
    cuts = [*map(within, -special.ndtri(pairs[:-1] / size)), Line(Fraction(1), Fraction(0))]
    below, above, between = ended(
        family,
        units,
        constant(units, *means),
        np.ones((2, 1)),
        range(1, halvings + 2),
        cuts,
    )
    assert above.sum() + between[0] / 2 == pytest.approx(switch_rate, abs=1e-8)
    assert 2 * (pairs @ (below + above) + most * between) == pytest.approx(test_size, rel=1e-8)


@pytest.mark.parametrize(
    ("family", "looks"), [("bernoulli", [3]), ("poisson", [1, 2, 3]), ("gaussian", [1, 2, 3])]
)
def test_work_past_the_budget_is_refused(family, looks):
    units = np.full((3, 2), 1000)
    cuts = [within(2.0)] * len(looks)
    arguments = family, units, constant(units, 0.1, 0.2), np.ones((2, 1)), looks, cuts
    assert flat(ended(*arguments)).sum() == pytest.approx(1)
    with pytest.raises(NoExactValueError):
        ended(*arguments, budget=1e-6)
