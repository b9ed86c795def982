"""Checks the arguments of the public formulas, which may be arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from testroll import _limits
from testroll._arrays import Floats
from testroll._errors import InputError
from testroll.inputs._numbers import parse_number, parse_whole
from testroll.populations._states import check_rate


class Case(NamedTuple):
    """In the order that the formulas take."""

    size: Floats
    pairs: Floats
    low: Floats
    high: Floats
    noise: Floats | None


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


def sizes(size: ArrayLike, test_size: ArrayLike) -> tuple[Floats, Floats]:
    """The population size and the number of test pairs."""
    units, tested = numbers("size", size, whole=True), numbers("test_size", test_size, whole=True)
    _check_shapes(units, tested)
    if ((units < 2) | (units > _limits.SIZE)).any():
        raise InputError(f"size must be between 2 and the limit of {_limits.SIZE:,}.")
    if (tested % 2).any():
        odd = int(tested[tested % 2 == 1][0])
        raise InputError(
            f"test_size is the total over both arms, so it must be even. Use {odd - 1} or "
            f"{odd + 1} in place of {odd}."
        )
    if ((tested < 0) | (tested > units)).any():
        raise InputError("test_size must be between 0 and the population size.")
    return units, tested / 2


def case(
    size: ArrayLike,
    test_size: ArrayLike,
    control: ArrayLike,
    treatment: ArrayLike,
    sd: ArrayLike | None,
    treatment_sd: ArrayLike | None,
) -> Case:
    units, pairs = sizes(size, test_size)
    means = {"control": numbers("control", control), "treatment": numbers("treatment", treatment)}
    if sd is None:
        if treatment_sd is not None:
            raise InputError("treatment_sd needs sd, the control arm's standard deviation.")
        for name, rates in means.items():
            for extreme in (rates.min(initial=0), rates.max(initial=0)):
                check_rate(extreme, name)
        spreads = []
    else:
        other = sd if treatment_sd is None else treatment_sd
        spreads = [numbers("sd", sd), numbers("treatment_sd", other)]
        if any((spread <= 0).any() for spread in spreads):
            raise InputError("sd must be above 0.")
    _check_shapes(units, pairs, *means.values(), *spreads)
    units, pairs, first, second, *spreads = np.broadcast_arrays(
        units, pairs, *means.values(), *spreads
    )
    noise = np.hypot(*spreads) if spreads else None
    return Case(units, pairs, np.minimum(first, second), np.maximum(first, second), noise)


def _check_shapes(*arrays: Floats) -> None:
    shapes = [array.shape for array in arrays]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(str(shape) for shape in shapes if shape)
        raise InputError(f"the arguments' shapes do not broadcast together: {listed}.") from None
