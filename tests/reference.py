"""Expected values, computed by direct summation unless a source is named."""

from pathlib import Path

import pytest

REAL_DATA = Path(__file__).parents[2] / "shared" / "data"
needs_real_data = pytest.mark.skipif(
    not REAL_DATA.is_dir(), reason="the real data sets are not beside this checkout"
)

# size, test size, control, treatment, error, regret, marginal ratio
BERNOULLI = [
    (1000, 334, 0.5, 0.55, 0.1801440288, 14.34879616, 0.837153755),
    (10000, 3334, 0.045, 0.05, 0.2487687452, 16.62646228, 0.92784544),
    (500, 32, 0.42, 0.57, 0.1985601379, 16.33892168, 3.79568254),
    (101, 34, 0.2, 0.3, 0.2518647713, 3.387493968, 0.913103605),
    (1000, 0, 0.2, 0.3, 0.5, 50, 50.9),
    (1000, 1000, 0.2, 0.3, 0.0001210041894, 50, None),
    (70, 34, 0, 0, 0.5, 0, 1),
    (100, 2, 0, 1, 0, 1, 0),
    (10000, 2000, 0.3, 0.9, 1.023143265e-213, 600, 3.15542148e-210),
    (1000000, 333334, 0, 1e-06, 0.4232406861, 0.4488271752, 1.1286407),
    (1000000000, 333333334, 0.03, 0.03002, 0.1422880459, 5230.507283, None),
    (1000000000000, 20000000000, 0.5, 0.50001, 0.07864960351, 870766.1144, None),
]

# size, test size, control, treatment, correlation, ties; mean and sd of welfare, then of regret
EPISODES = [
    (100, 20, 0.3, 0.4, 0, "split", 36.427377, 5.8871957, 3.5726227, 4.6467298),
    (100, 20, 0.3, 0.4, 0, "coin", 36.427377, 6.1085972, 3.5726227, 4.9242242),
    (100, 20, 0.3, 0.4, 0.6, "split", 36.427377, 5.8871957, 3.5726227, 3.9600813),
    (100, 20, 0.3, 0.4, 0.6, "coin", 36.427377, 6.1085972, 3.5726227, 4.2823043),
    (10000, 3334, 0.045, 0.05, 0, "split", 483.37354, 25.824068, 16.626462, 19.363322),
]

# size, rule, test size, worst regret. The mmr and grid rows from 200 to 10,000 are Kawato and
# Sakaguchi's Tables 1 and 2, corrected at 200; feit_berman and power are Feit and Berman's Table 1.
SIZES = [
    (200, "mmr", 18, 9.044566494),
    (500, "mmr", 32, 16.34372958),
    (1000, "mmr", 50, 25.64801006),
    (5000, "mmr", 146, 73),
    (10000, "mmr", 230, 115.3529111),
    (2, "mmr", 0, 1),
    (4, "mmr", 2, 1),
    (51, "mmr", 8, 4),
    (100000, "mmr", 1058, 529.4072252),
    (10000, "mmr: {rates: [0.02, 0.06]}", 1278, 25.61964722),
    (10000, "mmr: {sd: 1, max_gap: 0.5}", 600, 150.0000021),
    (200, "wmb: {grid: 0.01}", 88, None),
    (500, "wmb: {grid: 0.01}", 188, None),
    (1000, "wmb: {grid: 0.01}", 332, None),
    (5000, "wmb: {grid: 0.01}", 1608, None),
    (10000, "wmb: {grid: 0.01}", 3106, None),
    (200, "wmb: {grid: 0.005}", 94, None),
    (500, "wmb: {grid: 0.005}", 216, None),
    (1000, "wmb: {grid: 0.005}", 376, None),
    (5000, "wmb: {grid: 0.005}", 1652, None),
    (10000, "wmb: {grid: 0.005}", 3274, None),
    (100000, "wmb: {grid: 0.01}", 19850, None),
    (1000000, "wmb: {grid: 0.01}", 55754, None),
    (200, "wmb", 100, None),
    (202, "wmb", 100, None),
    (1000, "wmb", 500, None),
    (200, "wmb: {rates: [0.02, 0.06]}", 76, None),
    (1000, "wmb: {rates: [0.02, 0.06]}", 342, None),
    (1000, "wmb: {rates: [0.1, 0.9]}", 334, None),
    (1000, "thirds", 334, None),
    (600, "thirds", 200, None),
    (200, "fraction: 0.55", 110, None),
    (100000, "feit_berman: {prior_sd: 0.03, rate: 0.68}", 4568, None),
    (100000, "power: {effect: 0.0136, rate: 0.68}", 36936, None),
    (100000, "power: {effect: 0.0136, rate: 0.68, finite: true}", 26974, None),
    (100, "bayes: {beta: [1, 1]}", 12, None),
    (10000, "bayes: {beta: [1, 1]}", 140, None),
    (10000, "bayes: {beta: [2, 38]}", 582, None),
]
