"""The priors that an archive of past experiments implies."""

import math
from dataclasses import dataclass

from testroll._errors import InputError
from testroll.data._archive import read_archive
from testroll.data._layouts import ArchiveFile
from testroll.inputs._options import is_beta_shape, spelled
from testroll.inputs._text import quoted

_WITHOUT_PRIOR = "add more or larger experiments, or use a rule without a prior"


@dataclass(frozen=True)
class Fit:
    experiments: int
    arms: int  # in a typical experiment
    arm_counts: tuple[int, ...]  # by experiment
    mean: float
    sd: float | None  # of one unit; None where the mean is a rate
    noise_share: float | None
    prior_sd: float
    beta: (
        tuple[float, float] | None
    )  # None for means, and where no usable Beta prior has this spread
    notes: tuple[str, ...]


def fit(file: ArchiveFile, without_prior: str = _WITHOUT_PRIOR) -> Fit:
    """Matches the spread of true gaps within experiments, since that is what a test must detect."""
    experiments, share = read_archive(file).noting(_outcome(file)), None
    if experiments.units is None:
        experiments = experiments.noting(
            "The arms' sizes are not given, so sampling noise is not removed and the priors are "
            f"too wide. Name {spelled('control_units', 'treatment_units')}."
        )
    else:
        experiments = experiments.without_tiny_arms()
        experiments = experiments.noting(*experiments.noise_warnings())
        share = experiments.noise_share()
    variance = experiments.mean_squared_gap() * (1 - (share or 0)) / 2
    if variance == 0:
        message = (
            f"{file.file.name}: the past variants differ no more than chance would make them, so "
            f"no prior can be fitted. Check the columns. If they are right, {without_prior}."
        )
        raise InputError("\n".join([message, *experiments.notes]))
    return Fit(
        experiments=len(experiments.arms),
        arms=experiments.typical_arms,
        arm_counts=tuple(experiments.arms.tolist()),
        mean=experiments.mean,
        sd=experiments.sd,
        noise_share=share,
        prior_sd=math.sqrt(variance),
        beta=_beta(experiments.mean, variance) if experiments.sd is None else None,
        notes=experiments.notes,
    )


def _outcome(file: ArchiveFile) -> str:
    """The wrong column gives a plausible answer, so the reader is told which was used."""

    def measure(columns: dict[str, str]) -> str:
        if "mean" in columns:
            return quoted(columns["mean"])
        if "units" in columns:
            return f"{quoted(columns['successes'])} out of {quoted(columns['units'])}"
        return f"{quoted(columns['successes'])} against {quoted(columns['failures'])}"

    return f"The outcome is {' and '.join(map(measure, file.arms_in_a_row()))}."


def _beta(rate: float, variance: float) -> tuple[float, float] | None:
    strength = rate * (1 - rate) / variance - 1
    shape = rate * strength, (1 - rate) * strength
    return shape if is_beta_shape(shape) else None
