"""The public formulas: each checks its arguments, then defers to the trusted kernel."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testroll import _limits
from testroll._arrays import Floats
from testroll._errors import InputError, suggest
from testroll.exact import _counts, _formulas, _gaussian, _worst
from testroll.exact._arguments import Case, case, numbers, sizes
from testroll.populations._states import States

# A NumPy float for scalar arguments, else an array of their broadcast shape.
Result = Any

_CRITERIA = {
    "regret": _worst.worst_regret,
    "relative_regret": _worst.worst_relative_regret,
    "marginal_ratio": _worst.worst_marginal_ratio,
}


def error(
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    *,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
) -> Result:
    """The chance of rolling out the worse arm, a tie counting half. It is 1/2 for equal arms."""
    at = case(_limits.SIZE, test_size, control, treatment, sd, treatment_sd)
    return _error(at)[()]


def tie_probability(
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    *,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
) -> Result:
    """The chance that both arms have the same test mean. An empty test is a tie."""
    at = case(_limits.SIZE, test_size, control, treatment, sd, treatment_sd)
    if at.noise is None:
        return _counts.tie(at.pairs, at.low, at.high)[()]
    return np.where(at.pairs == 0, 1.0, 0.0)[()]


def exploration_cost(test_size: ArrayLike, control: ArrayLike, treatment: ArrayLike) -> Result:
    """The gap times the test units on the worse arm, for any kind of outcome."""
    at = case(_limits.SIZE, test_size, control, treatment, 1, None)
    return ((at.high - at.low) * at.pairs)[()]


def rollout_risk(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    *,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
) -> Result:
    """The gap times the expected rollout units on the worse arm."""
    at = case(size, test_size, control, treatment, sd, treatment_sd)
    return ((at.high - at.low) * (at.size - 2 * at.pairs) * _error(at))[()]


def regret(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    *,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
) -> Result:
    """Exploration cost plus rollout risk."""
    at = case(size, test_size, control, treatment, sd, treatment_sd)
    return _formulas.regret(*at)[()]


def superpopulation_regret(
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    *,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
) -> Result:
    """The gap times the error: the regret of one rollout unit."""
    at = case(_limits.SIZE, test_size, control, treatment, sd, treatment_sd)
    return ((at.high - at.low) * _error(at))[()]


def welfare(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    *,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """The expected sum of all outcomes, or minus that sum with `better="lower"`."""
    at = case(size, test_size, control, treatment, sd, treatment_sd)
    return (_oracle(at, better) - _formulas.regret(*at))[()]


def relative_regret(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    *,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
    better: str = "higher",
) -> Result:
    """Regret over the oracle's welfare. NaN unless that welfare is positive."""
    at = case(size, test_size, control, treatment, sd, treatment_sd)
    oracle = _oracle(at, better)
    return (_formulas.regret(*at) / np.where(oracle > 0, oracle, np.nan))[()]


def marginal_ratio(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    *,
    sd: ArrayLike | None = None,
    treatment_sd: ArrayLike | None = None,
) -> Result:
    """Rollout risk saved by one more pair, over that pair's cost. NaN where no pair fits."""
    at = case(size, test_size, control, treatment, sd, treatment_sd)
    return _formulas.marginal_ratio(*at)[()]


def normal_marginal_ratio(k: ArrayLike, t: ArrayLike) -> Result:
    """The normal approximation f_k(t) = 2 Phi(-t) + k t phi(t) to the marginal ratio.

    `k` is (size - test_size) / test_size, and `t` is the gap in standard errors of the test.
    """
    return _gaussian.continuous_ratio(numbers("k", k), np.abs(numbers("t", t)))[()]


def worst_case(
    size: int, test_size: int, states: States | None = None, *, of: str = "regret"
) -> _worst.WorstCase:
    """The largest "regret", "relative_regret" or "marginal_ratio" over a set of states.

    The default set holds all pairs of Bernoulli rates. Where the supremum is a limit, as on the
    diagonal, the state given is the limit point.
    """
    if of not in _CRITERIA:
        raise InputError(f"of: there is no worst case of '{of}'. {suggest(str(of), _CRITERIA)}")
    if not isinstance(states, States | None):
        raise InputError("states must be a testroll.exact.States, such as States(grid=0.01).")
    units, pairs = sizes(size, test_size)
    if units.ndim or pairs.ndim:
        raise InputError("worst_case takes one size and one test size. Call it in a loop.")
    return _CRITERIA[of](int(units), int(pairs), states or States())


def _error(at: Case) -> Floats:
    return _formulas.error(at.pairs, at.low, at.high, at.noise)


def _oracle(at: Case, better: str) -> Floats:
    direction = str(better).strip().casefold()
    if direction not in ("higher", "lower"):
        raise InputError(f"better is '{better}'. {suggest(direction, ['higher', 'lower'])}")
    return at.size * (at.high if direction == "higher" else -at.low)
