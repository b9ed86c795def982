import numpy as np
import pytest

from support import cell_of, single_episodes
from testroll.engine import _histogram
from testroll.engine._tally import REGRET, merge
from testroll.results._summary import tails

SAMPLES = {
    "counts": lambda rng: rng.binomial(1000, 0.3, 30_000),
    "far modes": lambda rng: rng.poisson(50, 30_000) + 10**9 * (rng.random(30_000) < 0.2),
    "wide counts": lambda rng: rng.binomial(10**9, 0.3, 30_000),
    "fat tails": lambda rng: rng.standard_t(2.1, 30_000),
    "tiny": lambda rng: rng.normal(0, 1e-30, 30_000),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_histogram_quantiles_are_within_half_a_bin(name):
    values = SAMPLES[name](np.random.default_rng(0))
    whole = _histogram.of_values(values)
    assert (whole.width == 0) == (name in ("counts", "far modes"))
    assert 1000 < len(whole.edges) <= 4096 or whole.width == 0
    found = tails([whole], [0.05, 0.5, 0.95])
    truth = np.quantile(values, [0.05, 0.5, 0.95], method="inverted_cdf")
    assert np.all(abs(found.quantiles[:, 0] - truth) <= whole.width / 2)
    tail = np.sort(values)[-1500:].mean()
    assert found.mean[0] == pytest.approx(tail, abs=whole.width / 2 + 1e-12 * abs(tail))

    merged = _histogram.merge([_histogram.of_values(part) for part in np.array_split(values, 17)])
    assert merged.width == whole.width
    assert np.array_equal(merged.edges, whole.edges)
    assert np.array_equal(merged.counts, whole.counts)


@pytest.mark.parametrize("effect", [0.02, {"normal": {"mean": 0, "sd": 0.05}}], ids=str)
def test_merged_tallies_equal_the_statistics_of_their_episodes(effect):
    cell = cell_of({"size": 501, "control": 0.3, "effect": effect}, [{"fixed": [0, 20, 200]}])
    ends = [cell.block_start(block) for block in range(9)]
    tally = merge([cell.tally(block, ends[block + 1] - ends[block]) for block in range(8)])
    *values, decision = single_episodes(cell, range(8))
    assert tally.episodes == ends[-1]
    np.testing.assert_allclose(tally.means, np.mean(values, axis=2), rtol=1e-12)
    np.testing.assert_allclose(tally.variances(), np.var(values, axis=2, ddof=1), rtol=1e-10)
    differences = values[REGRET][:, None] - values[REGRET]
    np.testing.assert_allclose(tally.difference_variances(), differences.var(axis=2, ddof=1))
    assert list(tally.ties) == list((decision == -1).sum(axis=1))


def test_a_cut_block_is_the_start_of_the_whole_one():
    cell = cell_of({"size": 1000, "control": 0.3, "effect": 0.02}, ["thirds"])
    cut = np.hstack([[row.regret for row in rows] for rows in cell.batches(7, 40_000)])
    assert np.array_equal(cut, single_episodes(cell, [7])[REGRET][:, :40_000])
