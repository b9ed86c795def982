"""The priors that an archive of past experiments implies."""

import math
from dataclasses import dataclass

from testroll._errors import InputError
from testroll.data._archive import ArchiveFile, read_experiments
from testroll.inputs._options import is_beta_shape


@dataclass(frozen=True)
class Fit:
    experiments: int
    rate: float
    noise_share: float | None
    prior_sd: float
    beta: tuple[float, float] | None  # None where no usable Beta prior has this spread
    notes: tuple[str, ...]


def fit(file: ArchiveFile) -> Fit:
    """Matches the spread of true gaps within experiments, since that is what a test must detect."""
    experiments = read_experiments(file)
    notes, share = experiments.notes, None
    if experiments.units is None:
        notes += (
            "The arms' sizes are not given, so sampling noise is not removed and the priors are "
            "too wide. Name control_units and treatment_units.",
        )
    else:
        share = experiments.noise_share()
        notes += experiments.noise_warnings()
    variance = experiments.mean_squared_gap() * (1 - (share or 0)) / 2
    if variance == 0:
        message = (
            f"{file.file.name}: the gaps between arms are no larger than sampling noise, so no "
            "prior can be fitted. Add more or larger experiments, or use a rule without a prior."
        )
        raise InputError(" ".join([message, *notes]))
    rate = float(experiments.by_experiment(experiments.means).mean())
    strength = rate * (1 - rate) / variance - 1
    shape = rate * strength, (1 - rate) * strength
    beta = shape if is_beta_shape(shape) else None
    return Fit(len(experiments.arms), rate, share, math.sqrt(variance), beta, notes)
