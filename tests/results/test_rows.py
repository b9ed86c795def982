from unittest.mock import patch

import numpy as np
import pytest

from testroll.engine._histogram import of_values
from testroll.results import _summary
from testroll.results._summary import cell_rows, tails
from testroll.scenario._load import load

STATES = {"size": [101, 5000], "control": [0.1, 0.4], "effect": [-0.03, 0, 0.001, 0.3]}


@pytest.mark.parametrize(
    ("setting", "rules"),
    [
        ({}, ["thirds"]),
        ({"better": "lower", "delay": [0, 20], "seen": 0.7}, ["thirds", {"fixed": [0, 10]}]),
        ({"outcome": "poisson"}, ["thirds", {"fixed": 10}]),
        ({"outcome": "gaussian", "sd": 2}, ["thirds", {"thompson": {"batches": 2}}]),
    ],
)
def test_a_cells_rows_do_not_depend_on_its_neighbours(setting, rules):
    """Tasks are cut by the number of workers, which must not change a digit."""
    cells = load({"populations": [setting | STATES], "rules": rules}).cells
    tallied = [(cell, cell.tally(0, 50 + index)) for index, cell in enumerate(cells)]
    with patch.object(_summary, "_alike_rows", wraps=_summary._alike_rows) as groups:
        together = cell_rows(tallied)
    assert groups.call_count < len(cells)
    alone = [cell_rows([each]) for each in tallied]
    for name, found in together.items():
        np.testing.assert_array_equal(found, np.vstack([rows[name] for rows in alone]), name)


def test_percentiles_and_tail_means_of_many_histograms_are_each_ones_own():
    rng = np.random.default_rng(0)
    samples = [rng.poisson(5, 100), np.array([3.0]), rng.normal(size=20_000), rng.normal(size=20)]
    found = tails([of_values(each) for each in samples], [0.05, 0.5, 0.95])
    assert (found.error > 0).tolist() == [False, False, True, False]
    for values, quantiles, mean, error in zip(samples, found.quantiles.T, *found[1:], strict=True):
        truth = np.quantile(values, [0.05, 0.5, 0.95], method="inverted_cdf")
        assert quantiles == pytest.approx(truth, abs=error + 1e-12)
        worst = np.sort(values)[-max(len(values) // 20, 1) :]
        assert mean == pytest.approx(worst.mean(), abs=error + 1e-12)
