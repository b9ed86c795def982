"""Checks the arguments of the public formulas, which may be arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testroll import _limits
from testroll._arrays import Array, Floats
from testroll._errors import InputError, suggest
from testroll.exact._cases import Case, TwoArms
from testroll.inputs._numbers import parse_number, parse_whole
from testroll.outcomes._families import check_rate
from testroll.populations._states import parse_arms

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
