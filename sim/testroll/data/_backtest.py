"""The means that a backtest takes as true: an archive's own, with or without their noise."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from testroll._arrays import Floats
from testroll.data._archive import ArchiveFile, Experiments, read_experiments
from testroll.inputs._options import Flag, OptionError


class ArchiveOptions(ArchiveFile):
    shrink: Flag = False


@lru_cache(maxsize=8)
def true_experiments(archive: ArchiveOptions) -> Experiments:
    experiments = read_experiments(archive)
    rates, notes = experiments.means, experiments.notes
    if experiments.units is None:
        if archive.shrink:
            raise OptionError(
                "shrinking needs each arm's size. Add control_units and treatment_units.", "shrink"
            )
        note = "The arms' sizes are not given, so the share of noise in the gaps is unknown."
    else:
        share = experiments.noise_share()
        notes += experiments.noise_warnings()
        note = f"Sampling noise is {share:.0%} of the observed gaps' variance"
        if archive.shrink:
            rates = _shrunk(experiments)
            note += f", so the gaps are scaled by {math.sqrt(1 - share):.2f}."
        else:
            note += ". They are replayed as observed; shrink: true removes the noise."
    return replace(experiments, means=rates, notes=(*notes, note))


def _shrunk(experiments: Experiments) -> Floats:
    """Keeps the corrected spread of gaps, which posterior means would understate."""
    centre = np.repeat(experiments.by_experiment(experiments.means), experiments.arms)
    factor = math.sqrt(1 - experiments.noise_share())
    return (centre + factor * (experiments.means - centre)).clip(0, 1)
