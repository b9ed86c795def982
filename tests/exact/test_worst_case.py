import numpy as np
import pytest

from testroll import exact
from testroll._errors import InputError
from testroll.exact import States
from testroll.exact._best_sizes import marginal_benefit_per_arm, minimax_regret_per_arm
from testroll.exact._search import convex_minimum, global_minimum

SETS = [
    {},
    {"rates": (0.02, 0.06)},
    {"rates": (0.6, 0.99)},
    {"rates": (0.2, 1), "max_gap": 0.1},
    {"min_gap": 0.05, "max_gap": 0.3},
    {"kappa": 0.2},
    {"kappa": 0.3, "rates": (0.1, 0.4), "min_gap": 0.02},
    {"grid": 0.05, "kappa": 0.2, "max_gap": 0.4},
    {"grid": 0.03, "rates": (0.3, 0.95), "min_gap": 0.06},
]


def members(step, grid=None, rates=(0, 1), min_gap=0, max_gap=1, kappa=0):
    """Every state of the set on a lattice, by brute force."""
    levels = np.arange(0, 1 + 1e-9, grid or step).round(9)
    low, high = (each.ravel() for each in np.meshgrid(levels, levels))
    gap, middle = (high - low).round(9), ((low + high) / 2).round(9)
    keep = (gap > 0) & (gap >= min_gap) & (gap <= max_gap) & (low >= rates[0])
    keep &= (high <= rates[1]) & (middle >= kappa) & (middle <= round(1 - kappa, 9))
    return low[keep], high[keep]


@pytest.mark.parametrize("options", SETS, ids=str)
@pytest.mark.parametrize("of", ["regret", "relative_regret", "marginal_ratio"])
def test_no_state_beats_the_worst_case(options, of):
    formula, states = getattr(exact, of), States(**options)
    low, high = members(0.01, **options)
    for test_size in (10, 120):
        worst = exact.worst_case(500, test_size, states, of=of)
        assert worst.value >= formula(500, test_size, low, high).max() * (1 - 1e-12)
        assert np.hypot(low - worst.control, high - worst.treatment).min() < 0.0101
        assert worst.control <= worst.treatment
        if worst.treatment > 0:
            attained = formula(500, test_size, worst.control, worst.treatment)
            assert worst.value == pytest.approx(attained, rel=1e-9)


def test_least_favourable_state_is_the_lower_mirror_image():
    worst = exact.worst_case(200, 88, States(grid=0.01), of="marginal_ratio")
    assert (worst.control, worst.treatment) == (0, 0.01)
    assert worst.value == pytest.approx(0.99605, abs=5e-6)


def errors_by_convolution(low, high, most):
    """Row n holds each state's error after n pairs."""
    up, down = high * (1 - low), low * (1 - high)
    chances = np.zeros((2 * most + 1, len(low)))
    chances[most] = 1
    rows = []
    for _ in range(most + 1):
        rows.append(chances[:most].sum(axis=0) + chances[most] / 2)
        moved = up * np.roll(chances, 1, axis=0) + down * np.roll(chances, -1, axis=0)
        chances = moved + (1 - up - down) * chances
    return np.array(rows)


@pytest.mark.parametrize("grid", [0.05, None])
def test_bisection_agrees_with_a_full_scan_up_to_200(grid):
    if grid:
        low, high = members(None, grid=grid)
    else:
        gaps = np.linspace(0.001, 1, 1000)
        low = np.concatenate([(1 - gaps) / 2, [0]])
        high = np.concatenate([(1 + gaps) / 2, [1e-6]])
    errors = errors_by_convolution(low, high, 100)
    for size in range(2, 201) if grid else [*range(2, 30), *range(32, 201, 7)]:
        pairs = np.arange(size // 2 + 1)[:, None]
        on_worse_arm = pairs + (size - 2 * pairs) * errors[: len(pairs)]
        worst = ((high - low) * on_worse_arm).max(axis=1)
        content = np.append(np.diff(on_worse_arm, axis=0).min(axis=1) >= -1e-11, True)
        states = States(grid=grid)
        assert minimax_regret_per_arm(size, states) == (worst <= worst.min() + 1e-11).argmax(), size
        assert marginal_benefit_per_arm(size, states) == content.argmax(), size


@pytest.mark.parametrize(
    "options", [*SETS[1:], {"sd": 2, "rates": (5, 6), "min_gap": 0.1}], ids=str
)
def test_sizes_are_optimal_on_narrowed_sets(options):
    states, size = States(**options), 301

    def worst(pairs, of):
        return exact.worst_case(size, 2 * pairs, states, of=of).value

    for of in ("regret", "relative_regret"):
        best = minimax_regret_per_arm(size, states, relative=of != "regret")
        assert worst(best - 1, of) > worst(best, of) <= worst(best + 1, of)
    if "sd" not in options:
        best = marginal_benefit_per_arm(size, states)
        assert worst(best - 1, "marginal_ratio") > 1 + 1e-12 >= worst(best, "marginal_ratio")


def test_gaussian_wmb_with_a_smallest_gap():
    size, gaps = 3000, np.linspace(0.2, 3, 2000)
    m = np.arange(2, size, 2)[:, None]
    ratios = exact.normal_marginal_ratio((size - m) / m, np.sqrt(m) * gaps / 2).max(axis=1)
    assert (
        2 * marginal_benefit_per_arm(size, States(sd=1, min_gap=0.2)) == m[(ratios <= 1).argmax()]
    )


@pytest.mark.parametrize("size", [10**9 + 1, 10**12])
def test_wmb_at_huge_sizes(size):
    assert marginal_benefit_per_arm(size, States()) == -(-(size - 2) // 4)
    assert abs(2 * marginal_benefit_per_arm(size, States(rates=(0.1, 0.9))) - size / 3) < 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": (0.3, 0.2)}, "lower rate first"),
        ({"rates": (0.1, 0.2), "min_gap": 0.3}, "empty"),
        ({"rates": (0.01, 0.1), "kappa": 0.2}, "empty"),
        ({"rates": (0.011, 0.019), "grid": 0.01}, "empty"),
        ({"grid": 1e-9}, "limit of 2,001"),
        ({"rates": (2, 6)}, "Did you mean 2%"),
        ({"sd": 1}, "without bound"),
        ({"sd": 1, "grid": 0.1}, "Bernoulli"),
    ],
)
def test_impossible_sets(options, message):
    with pytest.raises(InputError, match=message):
        exact.worst_case(100, 10, States(**options))


def test_integer_searches_find_the_smallest_minimum():
    for stop in range(40):
        for best in range(stop + 1):
            assert convex_minimum(lambda n, b=best: max(b - n, 0, n - b - 2), 0, stop) == best

    def two_dips(n):
        return min(abs(n - 300) + 50, abs(n - 7777) / 10)

    assert global_minimum(two_dips, 10**5, lambda n: 0) == 7777


@pytest.mark.parametrize(("size", "high", "gap"), [(100_000, 0.1, 0.005), (10**6, 0.2, 0.001)])
def test_a_peak_at_the_smallest_gap_is_found_beside_the_largest_gap(size, high, gap):
    pairs = minimax_regret_per_arm(size, States(rates=(0, high), min_gap=gap), relative=True)
    low = np.linspace(0, high - gap, 2000)
    states = np.append(low, 0), np.append(low + gap, high)
    worst = [exact.relative_regret(size, 2 * (pairs + k), *states).max() for k in (-1, 0, 1)]
    assert np.argmin(worst) == 1
