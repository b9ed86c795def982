"""What `shrink` does to an archive that names its control."""

import math

import numpy as np
import pandas as pd
import pytest

from support import SIGMAS, cell_of

COLUMNS = {"experiment": "test", "arm": "arm", "units": "n", "mean": "mean", "sd": "sd"}
LEVEL, UNITS, SD = 2.4, 40_000, 9.0


def losing_archive(tests, arms):
    """Treatments have true lifts of -1.5% ± 1.5%, and most of a gap's variance is noise."""
    rng = np.random.default_rng(20)
    truth = rng.normal(LEVEL, 0.015 * LEVEL / math.sqrt(2), (tests, arms))
    truth[:, 1:] -= 0.015 * LEVEL
    means = rng.normal(truth, SD / math.sqrt(UNITS))
    test, arm = np.divmod(np.arange(tests * arms), arms)
    frame = pd.DataFrame({"test": test, "arm": arm, "n": UNITS, "mean": means.ravel(), "sd": SD})
    return {"file": frame, **COLUMNS, "control_arm": "0", "shrink": True}, means


@pytest.mark.parametrize("arms", [2, 3])
def test_shrink_keeps_the_average_lift_and_recovers_the_spread(arms):
    tests = 10_000
    archive, observed = losing_archive(tests, arms)
    states = cell_of({"size": 100, "archive": archive}, ["thirds"]).population.states.mixture()
    gaps, observed_gaps = states.means[1] - states.means[0], observed[:, 1:] - observed[:, :1]
    average = states.average(gaps)
    assert average == pytest.approx(observed_gaps.mean(), rel=1e-9)
    assert abs(average + 0.036) < SIGMAS * observed_gaps.std() / math.sqrt(tests)
    tolerance = SIGMAS * observed_gaps.var() * math.sqrt(2 / tests)
    assert abs(states.average((gaps - average) ** 2) - 0.036**2) < tolerance


def test_shipping_the_leader_of_a_small_test_loses_where_treatments_usually_do(play):
    archive, _ = losing_archive(2000, 2)
    row = play([{"size": "1M", "archive": archive}], [{"fixed": 60_000}], episodes=100).iloc[0]
    rng = np.random.default_rng(1)
    gaps = rng.normal(-0.036, 0.036, 10**6)
    ships = rng.normal(gaps, SD * math.sqrt(2 / 30_000)) > 0
    true_gain = (30_000 * gaps + 940_000 * gaps * ships).mean()
    assert true_gain < 0
    # The archive's average gap has a standard error of 0.0016, which moves the gain by 600.
    assert abs(row["control_regret"] - row["exact_regret"] - true_gain) < SIGMAS * 700
    assert row["exact_regret"] > row["control_regret"]
