"""Tables 1 and 2, printed beside computed."""

import math
from functools import cache

from replication import printed
from replication.engine import largest_ratio, rule_size
from replication.results import Claim, Section, Table, state_text
from testroll import exact


@cache
def minimax_design(size: int) -> tuple[int, exact.WorstCase]:
    """The minimax-regret test size, and the state with the largest regret there."""
    test_size = rule_size(size, "mmr")
    return test_size, exact.worst_case(size, test_size)


@cache
def grid_design(size: int, grid: float) -> tuple[int, exact.WorstCase]:
    """The WMB test size on a grid, and the state with the largest marginal ratio there."""
    test_size = rule_size(size, "wmb", grid=grid)
    return test_size, largest_ratio(size, test_size, exact.States(grid=grid))


def same_state(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Equal up to swapping the arms, and up to swapping success with failure."""
    images = (sorted(second), sorted(1 - rate for rate in second))
    return any(math.dist(sorted(first), image) < 1e-9 for image in images)


def table_1() -> Section:
    rows, differing = [], []
    for index, (size, printed_size) in enumerate(printed.TABLE_1.items()):
        test_size, worst = minimax_design(size)
        if test_size != printed_size:
            differing.append(index)
        rows.append(
            {
                "N": f"{size:,}",
                "Printed m": f"{printed_size:,}",
                "Computed m": f"{test_size:,}",
                "m / N": f"{test_size / size:.3f}",
                "Worst regret": f"{worst.value:.3f}",
                "Least favourable state": state_text(worst.control, worst.treatment),
            }
        )
    return Section(
        "Table 1: minimax regret",
        "The test size whose largest regret over all pairs of rates is smallest.",
        [
            Claim(
                "Table 1's test sizes reproduce.",
                f"{len(rows) - len(differing)} of {len(rows)} equal",
                not differing,
            )
        ],
        [Table("Minimax-regret test sizes.", rows, differing)],
    )


def table_2() -> Section:
    rows, differing, states_equal = [], [], []
    for index, row in enumerate(printed.TABLE_2):
        assert row.state is not None
        test_size, worst = grid_design(row.size, row.grid)
        if test_size != row.test_size:
            differing.append(index)
        states_equal.append(same_state(row.state, (worst.control, worst.treatment)))
        rows.append(
            {
                "Grid": f"{row.grid:g}",
                "N": f"{row.size:,}",
                "Printed m": f"{row.test_size:,}",
                "Computed m": f"{test_size:,}",
                "Sizes": "equal" if test_size == row.test_size else "differ",
                "m / N": f"{test_size / row.size:.3f}",
                "Largest η": f"{worst.value:.5f}",
                "Printed state": state_text(*row.state),
                "Computed state": state_text(worst.control, worst.treatment),
                "States": "equivalent" if states_equal[-1] else "differ",
            }
        )
    disputed = [index for index, row in enumerate(printed.TABLE_2) if row.disputed]
    return Section(
        "Table 2: worst-case marginal benefit",
        "The smallest test size at which no state on the grid has η above 1. Swapping the arms, or "
        "success with failure, leaves η unchanged, so states are compared up to those swaps.",
        [
            Claim(
                f"Table 2's test sizes reproduce, except the {len(disputed)} disproved below.",
                f"{len(rows) - len(differing)} of {len(rows)} equal",
                differing == disputed,
            ),
            Claim(
                "Table 2's least favourable states reproduce, up to symmetry.",
                f"{sum(states_equal)} of {len(rows)} equivalent",
                all(states_equal),
            ),
        ],
        [Table("WMB test sizes on a grid of rates.", rows, differing)],
    )
