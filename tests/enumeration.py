"""The rollout of a many-arm test, by listing every combination of totals."""

import numpy as np
from scipy import stats

from testroll.exact._totals import BINOMIAL, NORMAL, POISSON

FAMILIES = {"bernoulli": BINOMIAL, "poisson": POISSON, "gaussian": NORMAL}


def total(family, units, means):
    """The chances of the totals 0, 1, ... of an arm with `units[p]` units of mean `means[p]`."""
    chances = np.ones(1)
    for count, mean in zip(units, means, strict=True):
        if family == "bernoulli":
            stretch = stats.binom.pmf(np.arange(count + 1), count, mean)
        else:
            stretch = stats.poisson.pmf(np.arange(int(2 * count * mean) + 25), count * mean)
        chances = np.convolve(chances, stretch)
    return chances


def enumerated(totals, sign=1):
    """Each arm's chance of being rolled out, and the chance of a tie."""
    values = np.indices([len(each) for each in totals]).reshape(len(totals), -1)
    joint = np.prod([each[value] for each, value in zip(totals, values, strict=True)], axis=0)
    on_top = sign * values == (sign * values).max(axis=0)
    return (on_top / on_top.sum(axis=0)) @ joint, joint[on_top.sum(axis=0) > 1].sum()


def figures(means, chances, tie, sign):
    """What `Averages` holds, at one state, in a flat array."""
    signed = sign * np.asarray(means)
    gaps = signed.max() - signed
    error = chances[gaps > 0].sum() if gaps.any() else 1 - 1 / len(gaps)
    of_control = gaps[0] > 0 if gaps.any() else error
    return np.hstack([signed.max(), gaps, gaps @ chances, error, 1 - chances[0], tie, of_control])
