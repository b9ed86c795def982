import numpy as np
import pytest

from testroll import exact
from testroll.exact._totals import Term, sign_chances


def test_matches_direct_convolution():
    rng = np.random.default_rng(3)
    for _ in range(150):
        terms, chances, start = [], np.ones(1), 0
        for _ in range(rng.integers(1, 4)):
            values = rng.choice(np.arange(-9, 10), rng.integers(1, 5), replace=False)
            term = Term(values, rng.dirichlet(np.ones(len(values)) / 2), int(rng.integers(1, 30)))
            terms.append(term)
            for _ in range(term.draws):
                chances = np.convolve(chances, np.bincount(values + 9, term.chances, 19))
                start -= 9
        truth = chances[:-start].sum(), chances[-start]
        found = sign_chances(terms)
        assert found[:2] == pytest.approx(truth, abs=1e-11 * sum(truth), rel=1e-9)
        assert found[2] == pytest.approx(chances[1 - start :].sum(), abs=1e-11)


@pytest.mark.parametrize(
    "state",
    [(1000, 0.3, 0.9), (10**9, 0.03, 0.03002), (10**7, 1e-8, 3e-8), (5 * 10**11, 0.5, 0.500001)],
)
def test_matches_the_bernoulli_integral(state):
    pairs, low, high = state
    below, at, _ = sign_chances(
        [
            Term(np.array([0, 1]), np.array([1 - high, high]), pairs),
            Term(np.array([0, -1]), np.array([1 - low, low]), pairs),
        ]
    )
    assert below + at / 2 == pytest.approx(exact.error(2 * pairs, low, high), rel=1e-9, abs=0)


def test_a_nearly_periodic_sum_matches_one_plain_fft():
    values, draws = np.array([-999, 0, 1, 1000, 2001]), 3000
    chances = np.array([0.3, 0.399, 0.001, 0.295, 0.005])
    plain = np.fft.irfft(np.fft.rfft(np.bincount(values % 2**21, chances, 2**21)) ** draws)
    truth = plain[2**20 :].sum(), plain[0]
    assert sign_chances([Term(values, chances, draws)])[:2] == pytest.approx(truth, rel=1e-8)


def test_gives_up_past_its_memory():
    term = Term(np.array([-(10**9), 1, 123_456_789, 987_654_321]), np.ones(4) / 4, 5)
    assert np.isnan(sign_chances([term])).all()
