"""The public formulas, which check their arguments and then defer to `_criteria`.

Most take the arguments of `_test_and_rollout` or of `_test_alone`, as their decorator says.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec

import numpy as np
import scipy
from numpy.typing import ArrayLike

from testroll import _limits
from testroll._arrays import Array, Floats, normal_density
from testroll._errors import InputError, suggest
from testroll.exact import _criteria
from testroll.exact._criteria import Arms, Criterion, Levels, Pair
from testroll.exact._worst_cases import WorstCase, plain_worst_case
from testroll.inputs._numbers import parse_number, parse_whole
from testroll.inputs._options import sign_of
from testroll.outcomes._outcome import Bernoulli
from testroll.populations._states import States, parse_arms

Treatments = Sequence[ArrayLike] | Mapping[Any, ArrayLike] | Array
Result = Any  # a NumPy float for scalar arguments, else an array of their broadcast shape
_P = ParamSpec("_P")

_MOST_AXES = 32  # that NumPy broadcasts
_CRITERIA: dict[str, Criterion] = {
    "regret": _criteria.regret,
    "relative_regret": _criteria.relative_regret,
    "marginal_ratio": _criteria.marginal_ratio,
}


class _Case(NamedTuple):
    """Checked arguments of one shape. `means` and `sds` have the arms along a first axis too."""

    size: Floats
    per_arm: Floats
    means: Floats
    sds: Floats | None
    sign: int

    def evaluate(self, figure: Criterion) -> Result:
        if len(self.means) == 2:
            noise = None if self.sds is None else np.hypot(*self.sds)
            pair = Pair(self.means.min(axis=0), self.means.max(axis=0), noise, self.sign)
            return figure(self.size, self.per_arm, pair)[()]
        result, counts = np.empty(self.size.shape), np.ones((len(self.means), 1), int)
        for per_arm in np.unique(self.per_arm):
            at = self.per_arm == per_arm
            means = self.sign * self.means[:, at]
            order = np.argsort(-means, axis=0), np.arange(means.shape[1])
            sds = None if self.sds is None else self.sds[:, at][order]
            levels = Levels(means[order], counts, sds, self.sign)
            result[at] = figure(self.size[at], int(per_arm), levels)
        return result[()]


def _test_and_rollout(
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
) -> _Case:
    named = [("control", control), *_treatments(treatment, treatments, arms)]
    units, rounds = _sizes(size, test_size, len(named))
    means = [_numbers(name, value) for name, value in named]
    if sd is None:
        if treatment_sd is not None:
            raise InputError("treatment_sd needs sd, the control arm's standard deviation.")
        for (name, _), rates in zip(named, means, strict=True):
            for extreme in (rates.min(initial=0), rates.max(initial=0)):
                Bernoulli.check_mean(extreme, name)
        spreads = []
    else:
        other = sd if treatment_sd is None else treatment_sd
        spreads = [_numbers("sd", sd), *[_numbers("treatment_sd", other)] * (len(means) - 1)]
        if any((spread <= 0).any() for spread in spreads):
            raise InputError("sd must be above 0.")
    _check_shapes(units, rounds, *means, *spreads)
    units, rounds, *by_arm = np.broadcast_arrays(units, rounds, *means, *spreads)
    sds = np.array(by_arm[len(means) :]) if spreads else None
    return _Case(units, rounds, np.array(by_arm[: len(means)]), sds, sign_of(better))


def _of_any_size(read: Callable[Concatenate[ArrayLike, _P], _Case]) -> Callable[_P, _Case]:
    """Drops the first argument, for the figures that do not depend on the population's size."""
    return partial(read, _limits.SIZE)


_test_alone = _of_any_size(_test_and_rollout)


def _formula(read: Callable[_P, _Case]) -> Callable[[Criterion], Callable[_P, Result]]:
    """Turns a function of N, n and the `Arms` into one that takes the arguments of `read`."""
    signature = inspect.signature(read).replace(return_annotation=Result)

    def decorate(figure: Criterion) -> Callable[_P, Result]:
        @wraps(figure, assigned=("__name__", "__qualname__", "__doc__"))
        def formula(*args: _P.args, **kwargs: _P.kwargs) -> Result:
            signature.bind(*args, **kwargs)  # so that a TypeError names no private function
            return read(*args, **kwargs).evaluate(figure)

        formula.__signature__ = signature  # type: ignore[attr-defined]
        return formula

    return decorate


@_formula(_test_alone)
def error(size: Floats, per_arm: Any, at: Arms) -> Floats:
    """The chance of not rolling out a best arm. It is 1 - 1/arms where all arms are equal."""
    return at.error(per_arm)


@_formula(_test_alone)
def tie_probability(size: Floats, per_arm: Any, at: Arms) -> Floats:
    """The chance that the best test mean is shared. An empty test is a tie."""
    return at.tie(per_arm)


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
    case = _test_alone(
        test_size, control, treatment, treatments=treatments, arms=arms, sd=1, better=better
    )
    means = case.sign * case.means
    return ((means.max(axis=0) - means).sum(axis=0) * case.per_arm)[()]


@_formula(_test_and_rollout)
def rollout_risk(size: Floats, per_arm: Any, at: Arms) -> Floats:
    """The rollout units times the expected gap of the arm that they get."""
    return (size - at.arms * per_arm) * at.unit * at.rollout_gap(per_arm)


@_formula(_test_and_rollout)
def regret(size: Floats, per_arm: Any, at: Arms) -> Floats:
    """Exploration cost plus rollout risk."""
    return _criteria.regret(size, per_arm, at)


@_formula(_test_alone)
def superpopulation_regret(size: Floats, per_arm: Any, at: Arms) -> Floats:
    """The regret of one rollout unit. With two arms, it is the gap times the error."""
    return at.unit * at.rollout_gap(per_arm)


@_formula(_test_and_rollout)
def welfare(size: Floats, per_arm: Any, at: Arms) -> Floats:
    """The expected sum of all outcomes, or minus that sum with `better="lower"`."""
    return size * at.best - _criteria.regret(size, per_arm, at)


@_formula(_test_and_rollout)
def relative_regret(size: Floats, per_arm: Any, at: Arms) -> Floats:
    """Regret over the oracle's welfare. NaN unless that welfare is positive."""
    return _criteria.relative_regret(size, per_arm, at)


@_formula(_test_and_rollout)
def marginal_ratio(size: Floats, per_arm: Any, at: Arms) -> Floats:
    """Rollout risk saved by one more unit on each arm, over their cost. NaN if they do not fit."""
    fits = at.arms * (per_arm + 1) <= size
    return np.where(fits, _criteria.marginal_ratio(size, per_arm, at), np.nan)


def normal_marginal_ratio(k: ArrayLike, t: ArrayLike) -> Result:
    """The normal approximation f_k(t) = 2 Phi(-t) + k t phi(t) to the marginal ratio.

    `k` is (size - test_size) / test_size, and `t` is the gap in standard errors of the test.
    """
    ratios, scores = _numbers("k", k), _numbers("t", t)
    _check_shapes(ratios, scores)
    scores = np.abs(scores)
    return (2 * scipy.special.ndtr(-scores) + ratios * scores * normal_density(scores))[()]


def worst_case(
    size: int,
    test_size: int,
    states: States | None = None,
    *,
    of: str = "regret",
    better: str = "higher",
) -> WorstCase:
    """The largest "regret", "relative_regret" or "marginal_ratio" over a set of states.

    The default set holds all pairs of Bernoulli rates. Where the supremum is a limit, as on the
    diagonal, the state given is the limit point. `better` matters only for more than two arms.
    """
    if not isinstance(of, str) or of not in _CRITERIA:
        raise InputError(f"of: there is no worst case of '{of}'. {suggest(str(of), [*_CRITERIA])}")
    if not isinstance(states, States | None):
        raise InputError("states must be a testroll.exact.States, such as States(grid=0.01).")
    states, sign = states or States(), sign_of(better)
    units, pairs = _sizes(size, test_size, states.arms)
    if units.ndim or pairs.ndim:
        raise InputError("worst_case takes one size and one test size. Call it in a loop.")
    if of == "relative_regret" and sign < 0:
        raise InputError('relative regret needs a positive welfare, so better must be "higher".')
    if of == "marginal_ratio" and states.arms * (pairs + 1) > units:
        step = "pair" if states.arms == 2 else "unit on each arm"
        raise InputError(f"the marginal ratio needs room for one more {step}. Use a smaller test.")
    return plain_worst_case(_CRITERIA[of], int(units), int(pairs), states, sign)


def _numbers(name: str, value: ArrayLike, *, whole: bool = False) -> Floats:
    try:
        array = np.asarray(value, dtype=None if hasattr(value, "dtype") else object)
    except ValueError:
        raise InputError(f"{name} holds arrays of different shapes. Give one array.") from None
    if array.ndim > _MOST_AXES:
        raise InputError(f"{name} has {array.ndim} axes. Give at most {_MOST_AXES}.")
    if array.dtype.kind not in "iuf":
        parse = parse_whole if whole else parse_number
        try:
            array = np.reshape([float(parse(each)) for each in array.flat], array.shape)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if not (np.abs(array) <= np.float64(_limits.MAGNITUDE)).all():
        raise InputError(f"{name} holds NaN or an infinite value. Give finite numbers.")
    if whole and (array % 1).any():
        raise InputError(f"{name} counts units, so it must be a whole number.")
    return array.astype(float)


def _sizes(size: ArrayLike, test_size: ArrayLike, arms: int) -> tuple[Floats, Floats]:
    """The population size and the test units on each arm."""
    units, tested = _numbers("size", size, whole=True), _numbers("test_size", test_size, whole=True)
    _check_shapes(units, tested)
    if ((units < 2) | (units > _limits.SIZE)).any():
        raise InputError(f"size must be between 2 and the limit of {_limits.SIZE:,}.")
    if (tested % arms).any():
        given = int(tested[tested % arms > 0][0])
        fewer = given - given % arms
        over, rule = ("both", "even") if arms == 2 else (f"all {arms}", f"a multiple of {arms}")
        raise InputError(
            f"test_size is the total over {over} arms, so it must be {rule}. Use {fewer} or "
            f"{fewer + arms} in place of {given}."
        )
    if ((tested < 0) | (tested > units)).any():
        raise InputError("test_size must be between 0 and the population size.")
    return units, tested / arms


def _treatments(
    treatment: ArrayLike | None, treatments: Treatments | None, arms: int | None
) -> list[tuple[str, ArrayLike]]:
    """Each treatment's mean, with its name for messages."""
    if treatments is None and treatment is not None:
        return [("treatment", treatment)] * (1 if arms is None else parse_arms(arms) - 1)
    if treatments is None or treatment is not None:
        raise InputError("give either treatment, one mean, or treatments, a list of means.")
    if isinstance(treatments, Mapping):
        named = [(f"treatments[{name!r}]", mean) for name, mean in treatments.items()]
    elif np.iterable(treatments) and not isinstance(treatments, str | bytes):
        named = [(f"treatments[{place}]", mean) for place, mean in enumerate(treatments)]
    else:
        raise InputError("treatments takes each treatment's mean, such as [0.042, 0.044].")
    if not 1 <= len(named) < _limits.ARMS:
        raise InputError(f"there are {len(named):,} treatments. Give 1 to {_limits.ARMS - 1}.")
    if arms is not None and parse_arms(arms) != len(named) + 1:
        raise InputError(
            f"arms is {arms}, but control and the treatments make {len(named) + 1}. Leave arms out."
        )
    return named


def _check_shapes(*arrays: Floats) -> None:
    shapes = [array.shape for array in arrays]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(str(shape) for shape in shapes if shape)
        raise InputError(f"the arguments' shapes do not broadcast together: {listed}.") from None
