"""Figures 1 to 4, each with the checks of what it shows."""

import numpy as np
from numpy.typing import NDArray

from replication import printed
from replication.engine import ROUNDING, largest_ratio
from replication.results import Chart, Claim, Panel, Section, falls
from replication.tables import grid_design
from testroll import exact

_TEST_SIZE = "Test size m"


def worst_regret() -> Section:
    size = printed.FIGURE_1_SIZE
    test_sizes = np.arange(0, size + 1, 2)
    worst = [exact.worst_case(size, int(m)) for m in test_sizes]
    regrets = np.array([each.value for each in worst])
    rates = {
        "Treatment": np.array([each.treatment for each in worst]),
        "Control": np.array([each.control for each in worst]),
    }
    best = int(test_sizes[regrets.argmin()])
    at_corner = rates["Treatment"] - rates["Control"] == 1
    last_inside = int(test_sizes[~at_corner].max())
    is_inside = (test_sizes > 0) & (test_sizes <= best)
    marks = {f"Minimum at m = {best}": best}
    return Section(
        "Figure 1: the worst case for regret",
        "Regret has two peaks: at close rates, where the rollout often goes wrong, and at (0, 1), "
        "where every tested pair loses a success. The best test size lies where they trade places.",
        [
            Claim(
                f"Figure 1: worst-case regret is smallest at m = {printed.FIGURE_1_TEST_SIZE}.",
                f"m = {best} in a scan of every even size, with regret {regrets.min():.3f}",
                best == printed.FIGURE_1_TEST_SIZE,
            ),
            Claim(
                "Figure 1: the worst state is interior from m = 2 to that size, and (0, 1) beyond.",
                f"last interior state at m = {last_inside}",
                np.array_equal(~at_corner, is_inside),
            ),
        ],
        charts=[
            Chart(
                "figure-1",
                f"Figure 1. The least favourable state (left) and its regret (right), N = {size}.",
                [
                    Panel(_TEST_SIZE, "Least favourable rate", test_sizes, rates, marks=marks),
                    Panel(_TEST_SIZE, "Regret", test_sizes, {"Worst case": regrets}, marks=marks),
                ],
            )
        ],
    )


def worst_marginal_ratio() -> Section:
    row = printed.FIGURE_2
    states = exact.States(grid=row.grid)
    designed, _ = grid_design(row.size, row.grid)
    near = np.arange(designed - 16, designed + 17, 2)
    test_sizes = np.union1d(np.arange(0, row.size - 1, 10), near)
    ratios = np.array([largest_ratio(row.size, int(m), states).value for m in test_sizes])
    crossing = int(test_sizes[np.argmax(ratios <= 1)])
    marks = {f"Computed: {crossing}": crossing, f"Printed: {row.test_size}": row.test_size}

    def panel(shown: NDArray[np.bool_], *, log_y: bool) -> Panel:
        curves = {"Largest on the grid": ratios[shown]}
        label = "Marginal ratio η"
        return Panel(_TEST_SIZE, label, test_sizes[shown], curves, {"η = 1": 1}, marks, log_y=log_y)

    return Section(
        "Figure 2: the worst case for the marginal ratio",
        "The WMB rule stops where this curve first reaches 1. The paper's figure note and its "
        "Table 2 give different sizes for this one setting, and the curve agrees with the table.",
        [
            Claim(
                "Figure 2: the largest η falls with m, and first reaches 1 at the WMB size.",
                f"from {ratios[0]:.1f} to {ratios[-1]:.3f}, crossing at m = {crossing}",
                falls(ratios) and crossing == designed,
            )
        ],
        charts=[
            Chart(
                "figure-2",
                f"Figure 2. N = {row.size}, grid {row.grid:g}: the whole range on a log scale "
                "(left), and the crossing enlarged (right).",
                [
                    panel(test_sizes >= 0, log_y=True),
                    panel(np.isin(test_sizes, near), log_y=False),
                ],
            )
        ],
    )


def flat_relative_regret() -> Section:
    size, grid = printed.FIGURE_1_SIZE, 0.01
    # With no test, or no rollout, all states (0, x) tie at 1/2 and none is the worst.
    test_sizes = np.arange(2, size, 2)
    small_rates = np.array([1e-1, 1e-2, 1e-3, 1e-4, 1e-8])
    regrets = exact.relative_regret(size, test_sizes, 0, small_rates[:, None])
    shortfalls = np.abs(regrets - 0.5).max(axis=1)
    curves = {f"(0, {rate:g})": each for rate, each in zip(small_rates, regrets, strict=True)}

    shown = test_sizes[::8]
    states = exact.States(grid=grid)
    worst = [exact.worst_case(size, m, states, of="relative_regret") for m in shown]
    rates = {
        "Treatment": [each.treatment for each in worst],
        "Control": [each.control for each in worst],
    }
    nearest_zero = sum((each.control, each.treatment) == (0, grid) for each in worst)
    highest = max(regrets.max(), *(each.value for each in worst))
    return Section(
        "Figures 3 and 4: relative regret is flat",
        "If one arm never succeeds and the other almost never does, the test nearly always ties "
        "and half the attainable welfare is lost at any test size. Relative regret cannot then "
        "choose a size. The paper states no N or grid for these figures, so ours are a choice.",
        [
            Claim(
                "Relative regret at (0, ε) rises to 1/2 at every test size as ε shrinks.",
                f"at most {shortfalls[-1]:.1e} from 1/2 at ε = {small_rates[-1]:g}",
                falls(shortfalls) and shortfalls[-1] < 1e-6 and highest <= 0.5 + ROUNDING,
            ),
            Claim(
                "On a grid, the worst state for relative regret is the one nearest (0, 0).",
                f"(0, {grid:g}) at {nearest_zero} of {len(shown)} test sizes",
                nearest_zero == len(shown),
            ),
        ],
        charts=[
            Chart(
                "figure-3",
                f"Figure 3. Relative regret at states that approach (0, 0), N = {size}.",
                [Panel(_TEST_SIZE, "Relative regret", test_sizes, curves)],
            ),
            Chart(
                "figure-4",
                f"Figure 4. The worst state for relative regret, N = {size}, grid {grid:g}.",
                [Panel(_TEST_SIZE, "Least favourable rate", shown, rates)],
            ),
        ],
    )
