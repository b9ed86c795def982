"""The standard job done in plainer ways. Each returns the rules' mean regrets, as a check."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import STATE

SIZE = int(STATE["size"])
RATES = np.array([STATE["control"], STATE["treatment"]])
_BATCH = 16_384
_WORDS_PER_EPISODE = 20  # one for each total: five stretches, two units of a pair, two arms

Floats = NDArray[np.float64]


def vectorised(rng: np.random.Generator, pairs: list[int], episodes: int) -> Floats:
    """The same stretches and running sums, from Generator.binomial, with the same statistics."""
    lengths = np.diff([0, *pairs, SIZE // 2])
    sums, squares = np.zeros((2, 2, len(pairs)))
    products, counts = np.zeros((len(pairs), len(pairs))), np.zeros((len(pairs), 2))
    histogram = np.zeros((len(pairs), 2 * SIZE))
    for _ in range(episodes // _BATCH):
        totals = np.array(
            [[rng.binomial(length, rate, (2, _BATCH)) for rate in RATES] for length in lengths]
        ).cumsum(axis=0)
        tested, rest = totals[:-1], totals[-1] - totals[:-1]
        lead = tested[:, 1, 0] - tested[:, 0, 1]
        first = np.where(lead < 0, rest[:, 0, 0], rest[:, 1, 0])
        second = np.where(lead > 0, rest[:, 1, 1], rest[:, 0, 1])
        welfare = tested[:, 1, 0] + tested[:, 0, 1] + first + second
        both = np.array([welfare, totals[-1, 1].sum(axis=0) - welfare], float)
        sums += both.sum(axis=2)
        squares += (both**2).sum(axis=2)
        products += both[1] @ both[1].T
        counts += np.column_stack([(lead < 0).sum(axis=1), (lead == 0).sum(axis=1)])
        histogram += [np.bincount(row + SIZE, minlength=2 * SIZE) for row in both[1].astype(int)]
    return sums[1] / (episodes // _BATCH * _BATCH)


def raw_words(rng: np.random.Generator, episodes: int) -> None:
    for _ in range(episodes * _WORDS_PER_EPISODE // _BATCH):
        rng.bit_generator.random_raw(_BATCH)


def bare_draws(rng: np.random.Generator, size: int, pairs: list[int], rates: Floats) -> None:
    """Only the totals of episodes with these rates, which have a row for each arm."""
    for start in range(0, rates.shape[1], _BATCH):
        for length in np.diff([0, *pairs, size // 2]):
            for rate in rates[:, start : start + _BATCH]:
                rng.binomial(length, rate, (2, len(rate)))


def unit_by_unit(rng: np.random.Generator, pairs: list[int], episodes: int) -> Floats:
    regrets = np.zeros(len(pairs))
    for _ in range(episodes):
        control, treatment = rng.random((2, SIZE)) < RATES[:, None]
        for rule, n in enumerate(pairs):
            treated = np.arange(SIZE) % 2 == 0
            lead = int(treatment[: 2 * n : 2].sum()) - int(control[1 : 2 * n : 2].sum())
            if lead:
                treated[2 * n :] = lead > 0
            regrets[rule] += treatment.sum() - np.where(treated, treatment, control).sum()
    return regrets / episodes


def mabwiser(rng: np.random.Generator, pairs: list[int], episodes: int) -> Floats:
    """A greedy bandit is fitted to the test and asked once, which is its quickest emulation.

    It gives ties to control, which adds less to regret than the benchmark's episodes can show.
    """
    from mabwiser.mab import MAB, LearningPolicy

    regrets = np.zeros(len(pairs))
    for _ in range(episodes):
        outcomes = (rng.random((2, SIZE)) < RATES[:, None]).astype(int)
        for rule, n in enumerate(pairs):
            arms = 1 - np.arange(2 * n) % 2
            rewards = outcomes[arms, np.arange(2 * n)]
            bandit = MAB([0, 1], LearningPolicy.EpsilonGreedy(epsilon=0))
            bandit.fit(arms, rewards)
            welfare = rewards.sum() + outcomes[bandit.predict(), 2 * n :].sum()
            regrets[rule] += outcomes[1].sum() - welfare
    return regrets / episodes
