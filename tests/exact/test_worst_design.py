"""The worst state of a design with no symmetry, against dense scans and known values."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import special

from enumeration import FAMILIES
from support import cell_of
from testroll._errors import InputError
from testroll.designs._rollouts import Line
from testroll.exact import worst_case
from testroll.exact._exits import Band, exits
from testroll.exact._totals import NoExactValueError, Phases
from testroll.exact._worst_cases import design_worst_case, worst_state
from testroll.populations._states import States, gap_range


def regret_of(size, so_far, cuts, family="bernoulli", sd=None, budget=100):
    """`so_far` has the arms' units at each look. A Gaussian family without sd imitates rates."""
    so_far = np.array(so_far)
    cuts = [cut if isinstance(cut, Line) else Band(-cut, cut) for cut in cuts]
    units, left = np.diff(so_far, axis=0, prepend=0), size - so_far.sum(axis=1)

    def regret(control, treatment):
        arms = np.array([control, treatment])
        sds = np.full(arms.shape, sd) if sd else np.sqrt(arms * (1 - arms))
        phases = Phases(FAMILIES[family], arms[None], sds)
        below, above, between = exits(phases, units[:, None], cuts, budget)
        to_treatment = 0.5 * isinstance(cuts[-1], Line)
        below[-1] += between * (1 - to_treatment)
        above[-1] += between * to_treatment
        treated = so_far[:, 1] @ (below + above) + left @ above
        untreated = so_far[:, 0] @ (below + above) + left @ below
        return np.abs(treatment - control) * np.where(treatment > control, untreated, treated)

    return regret


def anscombe(size, **options):
    most = math.ceil(size / 6)
    pairs = most >> np.arange(math.ceil(math.log2(4 * most / math.sqrt(size))), -1, -1)
    cuts = [*-special.ndtri(pairs[:-1] / size), Line(Fraction(1), Fraction(0))]
    return regret_of(size, np.c_[pairs, pairs], cuts, **options)


def inside(states, control, treatment):
    low, high = states.rates or (0, 1)
    smallest, largest = gap_range(states)
    gap, middle = np.abs(control - treatment), (control + treatment) / 2
    return (
        (np.minimum(control, treatment) >= low)
        & (np.maximum(control, treatment) <= high)
        & (gap >= smallest - 1e-12)
        & (gap <= largest + 1e-12)
        & (np.minimum(middle, 1 - middle) >= (states.kappa or 0) - 1e-12)
    )


def scanned(regret, states, points=121):
    low, high = states.rates or (0, 1)
    rates = np.linspace(low, high, round((high - low) / states.grid) + 1 if states.grid else points)
    control, treatment = (each.ravel() for each in np.meshgrid(rates, rates))
    keep = inside(states, control, treatment)
    return regret(control[keep], treatment[keep]).max()


def setting(seed):
    rng = np.random.default_rng(seed)
    size = int(10 ** rng.uniform(1.5, 3.5))
    tested, share = size * rng.uniform(0.05, 0.4), rng.choice([0.5, 0.9, 0.25])
    control, treatment = math.ceil(tested * share), math.ceil(tested * (1 - share))
    (a0, b0), (a1, b1) = (10 ** rng.uniform(0, 2.5, (2, 2))).astype(int).tolist()
    slope = Fraction(a1 + b1 + treatment, a0 + b0 + control)
    cuts = [1.96, Line(Fraction(treatment, control), Fraction(0)), Line(slope, slope * a0 - a1)]
    narrowed = [
        {},
        {"rates": (0.02, 0.1)},
        {"rates": (0.3, 0.95), "min_gap": 0.05},
        {"max_gap": 0.2},
        {"kappa": 0.2, "max_gap": 0.5},
    ]
    return regret_of(size, [[control, treatment]], [cuts[seed % 3]]), narrowed[seed % 5], size


@pytest.mark.parametrize("seed", range(15))
def test_no_state_of_a_dense_scan_is_worse(seed):
    regret, narrowed, size = setting(seed)
    states = States(**narrowed)
    worst = worst_state(regret, states, size)
    state = np.array(worst.means)[:, None]
    assert not worst.is_approximate
    assert inside(states, *state).all()
    assert worst.regret == pytest.approx(regret(*state)[0], rel=1e-9)
    assert worst.regret >= scanned(regret, states) * (1 - 1e-9)


@pytest.mark.parametrize(("seed", "grid"), [(0, 0.05), (2, 0.01), (14, 0.02), (5, 0.005)])
def test_a_grid_gives_its_own_worst_state(seed, grid):
    regret, narrowed, size = setting(seed)
    states = States(grid=grid, **narrowed)
    assert worst_state(regret, states, size).regret == pytest.approx(scanned(regret, states))


def test_an_even_split_matches_the_symmetric_search():
    regret = regret_of(10_000, [[115, 115]], [Line(Fraction(1), Fraction(0))])
    worst = worst_state(regret, States(), 10_000)
    assert worst.regret == pytest.approx(worst_case(10_000, 230).value, rel=1e-8)
    assert worst.means[0] < worst.means[1]


@pytest.mark.parametrize("size", [10**4, 10**6])
def test_anscombes_worst_regret_grows_as_the_root_of_the_size(size):
    regret = anscombe(size, family="gaussian", sd=0.5)
    worst = worst_state(regret, States(sd=0.5, max_gap=1), size)
    gaps = np.geomspace(1e-4, 1, 1000)
    assert worst.regret >= regret(0 * gaps, gaps).max()
    assert worst.regret / math.sqrt(size) == pytest.approx(0.457, abs=0.005)


def test_gaussian_levels_are_searched_within_rates():
    regret = regret_of(1000, [[50, 50]], [Line(0.5, 0.0)], "gaussian", sd=1)
    states = States(sd=1, rates=(-1, 3), max_gap=0.5)
    worst = worst_state(regret, states, 1000)
    assert worst.regret == pytest.approx(0.5 * 950)  # the worse arm is all but sure to win
    assert worst.regret >= scanned(regret, States(rates=(0, 1), max_gap=0.5))


def test_a_stand_in_leads_to_an_exact_value_near_the_worst():
    states, exact = States(rates=(0.02, 0.1)), anscombe(5000)
    worst = worst_state(exact, states, 5000, approximate=anscombe(5000, family="gaussian"))
    assert worst.is_approximate
    assert worst.regret == pytest.approx(exact(*np.array(worst.means)[:, None])[0])
    control = np.linspace(0.02, 0.1, 60)
    assert worst.regret >= 0.9999 * exact(control, np.full(60, 0.1)).max()


def test_past_the_budget_only_a_stand_in_gives_a_value():
    states, too_costly = States(rates=(0.02, 0.1)), anscombe(5000, budget=0)
    normal = anscombe(5000, family="gaussian")
    with pytest.raises(NoExactValueError):
        worst_state(too_costly, states, 5000)
    worst = worst_state(too_costly, states, 5000, approximate=normal)
    assert worst.is_approximate
    assert worst.regret >= scanned(normal, states, points=30)


def test_unbounded_gaussian_gaps_are_refused():
    like = {"size": 100, "outcome": "gaussian", "sd": 1, "control": 0, "treatment": 0}
    cell = cell_of(like, ["sequential"])
    with pytest.raises(InputError, match="Add max_gap"):
        design_worst_case(cell.population, cell.designs[0], States(sd=1))
