"""The public formulas: each checks its arguments, then defers to the trusted kernel."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testroll._errors import InputError, suggest
from testroll._limits import SIZE
from testroll.exact._arguments import Treatments, case, numbers, sign_of, sizes
from testroll.exact._two_arms import _gaussian
from testroll.exact._worst_cases import _worst
from testroll.populations._states import States

# A NumPy float for scalar arguments, else an array of their broadcast shape.
Result = Any

_CRITERIA = ("regret", "relative_regret", "marginal_ratio")


def error(
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """The chance of not rolling out a best arm. It is 1 - 1/arms where all arms are equal."""
    at = case(SIZE, test_size, control, treatment, treatments, arms, sd, treatment_sd, better)
    return at.error()[()]


def tie_probability(
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """The chance that the best test mean is shared. An empty test is a tie."""
    at = case(SIZE, test_size, control, treatment, treatments, arms, sd, treatment_sd, better)
    return at.tie()[()]


def exploration_cost(
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    better: str = "higher",
) -> Result:
    """Each arm's gap behind the best, times its test units, for any kind of outcome."""
    at = case(SIZE, test_size, control, treatment, treatments, arms, 1, None, better)
    return (at.gaps.sum(axis=0) * at.rounds)[()]


def rollout_risk(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """The rollout units times the expected gap of the arm that they get."""
    at = case(size, test_size, control, treatment, treatments, arms, sd, treatment_sd, better)
    return at.rollout_risk()[()]


def regret(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """Exploration cost plus rollout risk."""
    at = case(size, test_size, control, treatment, treatments, arms, sd, treatment_sd, better)
    return at.regret()[()]


def superpopulation_regret(
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """The regret of one rollout unit. With two arms, it is the gap times the error."""
    at = case(SIZE, test_size, control, treatment, treatments, arms, sd, treatment_sd, better)
    return at.rollout_gap()[()]


def welfare(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """The expected sum of all outcomes, or minus that sum with `better="lower"`."""
    at = case(size, test_size, control, treatment, treatments, arms, sd, treatment_sd, better)
    return (at.size * at.best - at.regret())[()]


def relative_regret(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """Regret over the oracle's welfare. NaN unless that welfare is positive."""
    at = case(size, test_size, control, treatment, treatments, arms, sd, treatment_sd, better)
    return (at.regret() / np.where(at.best > 0, at.size * at.best, np.nan))[()]


def marginal_ratio(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None = None,
    *,
    treatments: Treatments | None = None,
    arms: int | None = None,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """Rollout risk saved by one more unit on each arm, over their cost. NaN if they do not fit."""
    at = case(size, test_size, control, treatment, treatments, arms, sd, treatment_sd, better)
    return at.marginal_ratio()[()]


def normal_marginal_ratio(k: ArrayLike, t: ArrayLike) -> Result:
    """The normal approximation f_k(t) = 2 Phi(-t) + k t phi(t) to the marginal ratio.

    `k` is (size - test_size) / test_size, and `t` is the gap in standard errors of the test.
    """
    return _gaussian.continuous_ratio(numbers("k", k), np.abs(numbers("t", t)))[()]


def worst_case(
    size: int,
    test_size: int,
    states: States | None = None,
    *,
    of: str = "regret",
    better: str = "higher",
) -> _worst.WorstCase:
    """The largest "regret", "relative_regret" or "marginal_ratio" over a set of states.

    The default set holds all pairs of Bernoulli rates. Where the supremum is a limit, as on the
    diagonal, the state given is the limit point. `better` matters only for more than two arms.
    """
    if of not in _CRITERIA:
        raise InputError(f"of: there is no worst case of '{of}'. {suggest(str(of), _CRITERIA)}")
    if not isinstance(states, States | None):
        raise InputError("states must be a testroll.exact.States, such as States(grid=0.01).")
    states, sign = states or States(), sign_of(better)
    units, pairs = sizes(size, test_size, states.arms)
    if units.ndim or pairs.ndim:
        raise InputError("worst_case takes one size and one test size. Call it in a loop.")
    if of != "relative_regret":
        search = _worst.worst_regret if of == "regret" else _worst.worst_marginal_ratio
        return search(int(units), int(pairs), states, sign=sign)
    if sign < 0:
        raise InputError('relative regret needs a positive welfare, so better must be "higher".')
    return _worst.worst_relative_regret(int(units), int(pairs), states)
