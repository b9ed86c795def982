import numpy as np
import pytest

from testroll.results._summary import all_cell_rows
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
    together = all_cell_rows(tallied)
    alone = [rows for each in tallied for rows in all_cell_rows([each])]
    assert len(together) < len(alone)
    for name in alone[0]:
        found, expected = (np.vstack([rows[name] for rows in each]) for each in (together, alone))
        np.testing.assert_array_equal(found, expected, err_msg=name)
