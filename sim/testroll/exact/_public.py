"""The figures at checked arguments of the public formulas. All arrays have one shape."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testroll import _limits
from testroll._arrays import Array, Floats
from testroll._errors import InputError, suggest
from testroll._limits import SIZE
from testroll.exact import _two_arms, _worst_cases
from testroll.exact._many_arms import _selection
from testroll.exact._many_arms._selection import Selection, selection
from testroll.exact._totals import BINOMIAL, NORMAL
from testroll.inputs._numbers import parse_number, parse_whole
from testroll.outcomes._outcome import check_rate
from testroll.populations._states import States, parse_arms


@dataclass(frozen=True)
class Case:
    """Any number of arms, along the first axis of `means` and `sds`."""

    size: Floats
    rounds: Floats
    means: Floats
    sds: Floats | None
    sign: int

    @property
    def rollout_units(self) -> Floats:
        return self.size - len(self.means) * self.rounds

    @property
    def best(self) -> Floats:
        """The best arm's mean, times the sign."""
        return (self.sign * self.means).max(axis=0)

    @property
    def gaps(self) -> Floats:
        return self.best - self.sign * self.means

    def error(self) -> Floats:
        is_worse = self.gaps > 0
        wrong = self._by_rounds(
            lambda n, at: (self._select(n, at).chances * is_worse[:, at]).sum(0)
        )
        return np.where(is_worse.any(axis=0), wrong, 1 - 1 / len(self.means))

    def tie(self) -> Floats:
        return self._by_rounds(lambda rounds, at: self._select(rounds, at).tie)

    def rollout_gap(self) -> Floats:
        return self._by_rounds(lambda rounds, at: _selection.rollout_gap(rounds, self._levels(at)))

    def rollout_risk(self) -> Floats:
        return self.rollout_units * self.rollout_gap()

    def regret(self) -> Floats:
        return self.rounds * self.gaps.sum(axis=0) + self.rollout_risk()

    def marginal_ratio(self) -> Floats:
        ratio = self._by_rounds(
            lambda n, at: _selection.marginal_ratio(self.size[at], n, self._levels(at))
        )
        return np.where(self.rollout_units >= len(self.means), ratio, np.nan)

    def _by_rounds(self, figure: Callable[[int, Array], Floats]) -> Floats:
        """The kernels take one test size, and the states that a mask picks."""
        result = np.empty(self.rounds.shape)
        for rounds in np.unique(self.rounds):
            at = self.rounds == rounds
            result[at] = figure(int(rounds), at)
        return result

    def _select(self, rounds: int, at: Array) -> Selection:
        family, sds = (BINOMIAL, None) if self.sds is None else (NORMAL, self.sds[:, at])
        means = self.means[:, at][None]
        return selection(family, np.array([rounds]), means, sds, self.sign, budget=np.inf)

    def _levels(self, at: Array) -> _selection.Levels:
        means = self.sign * self.means[:, at]
        order = np.argsort(-means, axis=0)
        sds = None if self.sds is None else np.take_along_axis(self.sds[:, at], order, axis=0)
        ranked = np.take_along_axis(means, order, axis=0)
        return _selection.Levels(ranked, np.ones((len(means), 1), int), sds, self.sign)


class TwoArms(Case):
    """Has formulas of its own, which are faster and keep the digits of any chance."""

    def error(self) -> Floats:
        return _two_arms.error(self.rounds, *self._state)

    def tie(self) -> Floats:
        low, high, noise = self._state
        if noise is None:
            return _two_arms.count_tie(self.rounds, low, high)
        return np.where(self.rounds == 0, 1.0, 0.0)

    def rollout_gap(self) -> Floats:
        return self.gaps.sum(axis=0) * self.error()

    def rollout_risk(self) -> Floats:
        return self.gaps.sum(axis=0) * self.rollout_units * self.error()

    def regret(self) -> Floats:
        return _two_arms.regret(self.size, self.rounds, *self._state)

    def marginal_ratio(self) -> Floats:
        return _two_arms.marginal_ratio(self.size, self.rounds, *self._state)

    @property
    def _state(self) -> tuple[Floats, Floats, Floats | None]:
        noise = None if self.sds is None else np.hypot(*self.sds)
        return self.means.min(axis=0), self.means.max(axis=0), noise


Treatments = Sequence[ArrayLike] | Mapping[Any, ArrayLike] | Array


def numbers(name: str, value: ArrayLike, *, whole: bool = False) -> Floats:
    array = np.asarray(value, dtype=None if hasattr(value, "dtype") else object)
    if array.dtype.kind not in "iuf":
        parse = parse_whole if whole else parse_number
        try:
            array = np.reshape([float(parse(each)) for each in array.flat], array.shape)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    array = array.astype(float)
    if not (np.abs(array) <= float(_limits.MAGNITUDE)).all():
        raise InputError(f"{name} holds NaN or an infinite value. Give finite numbers.")
    if whole and (array % 1).any():
        raise InputError(f"{name} counts units, so it must be a whole number.")
    return array


def sizes(size: ArrayLike, test_size: ArrayLike, arms: int) -> tuple[Floats, Floats]:
    """The population size and the test units on each arm."""
    units, tested = numbers("size", size, whole=True), numbers("test_size", test_size, whole=True)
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


def sign_of(better: str) -> int:
    direction = str(better).strip().casefold()
    if direction not in ("higher", "lower"):
        raise InputError(f"better is '{better}'. {suggest(direction, ['higher', 'lower'])}")
    return 1 if direction == "higher" else -1


def case(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike | None,
    treatments: Treatments | None,
    arms: int | None,
    sd: ArrayLike | None,
    treatment_sd: ArrayLike | None,
    better: str,
) -> Case:
    named = [("control", control), *_treatments(treatment, treatments, arms)]
    units, rounds = sizes(size, test_size, len(named))
    means = [numbers(name, value) for name, value in named]
    if sd is None:
        if treatment_sd is not None:
            raise InputError("treatment_sd needs sd, the control arm's standard deviation.")
        for (name, _), rates in zip(named, means, strict=True):
            for extreme in (rates.min(initial=0), rates.max(initial=0)):
                check_rate(extreme, name)
        spreads = []
    else:
        other = sd if treatment_sd is None else treatment_sd
        spreads = [numbers("sd", sd), *[numbers("treatment_sd", other)] * (len(means) - 1)]
        if any((spread <= 0).any() for spread in spreads):
            raise InputError("sd must be above 0.")
    _check_shapes(units, rounds, *means, *spreads)
    units, rounds, *by_arm = np.broadcast_arrays(units, rounds, *means, *spreads)
    sds = np.array(by_arm[len(means) :]) if spreads else None
    kind = TwoArms if len(means) == 2 else Case
    return kind(units, rounds, np.array(by_arm[: len(means)]), sds, sign_of(better))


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
    return _two_arms.continuous_ratio(numbers("k", k), np.abs(numbers("t", t)))[()]


def worst_case(
    size: int,
    test_size: int,
    states: States | None = None,
    *,
    of: str = "regret",
    better: str = "higher",
) -> _worst_cases.WorstCase:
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
        search = _worst_cases.worst_regret if of == "regret" else _worst_cases.worst_marginal_ratio
        return search(int(units), int(pairs), states, sign=sign)
    if sign < 0:
        raise InputError('relative regret needs a positive welfare, so better must be "higher".')
    return _worst_cases.worst_relative_regret(int(units), int(pairs), states)
