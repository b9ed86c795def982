"""The values as the paper prints them. No other result is written down anywhere."""

from typing import NamedTuple


class GridSize(NamedTuple):
    """A WMB test size on a grid. A `disputed` one must differ from ours, and be disproved."""

    source: str
    grid: float
    size: int
    test_size: int
    state: tuple[float, float] | None = None  # (control, treatment)
    disputed: bool = False


TABLE_1 = {200: 18, 500: 32, 1000: 50, 5000: 146, 10000: 230}

TABLE_2 = (
    GridSize("Table 2", 0.01, 200, 90, (0.01, 0), disputed=True),
    GridSize("Table 2", 0.01, 500, 188, (0.01, 0)),
    GridSize("Table 2", 0.01, 1000, 332, (0.5, 0.49)),
    GridSize("Table 2", 0.01, 5000, 1608, (0.5, 0.49)),
    GridSize("Table 2", 0.01, 10000, 3106, (0.5, 0.49)),
    GridSize("Table 2", 0.005, 200, 96, (0.005, 0), disputed=True),
    GridSize("Table 2", 0.005, 500, 216, (0.005, 0)),
    GridSize("Table 2", 0.005, 1000, 376, (0.005, 0)),
    GridSize("Table 2", 0.005, 5000, 1652, (0.495, 0.5)),
    GridSize("Table 2", 0.005, 10000, 3274, (0.5, 0.505)),
)

FIGURE_1_SIZE, FIGURE_1_TEST_SIZE = 500, 32

FIGURE_2 = GridSize("Figure 2", 0.01, 500, 182, disputed=True)
