"""The means that a backtest takes as true: an archive's own, with or without their noise."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from testroll._arrays import Floats
from testroll.data._experiments import Experiments
from testroll.data._layouts import ArchiveFile
from testroll.inputs._options import Flag, OptionError


class ArchiveOptions(ArchiveFile):
    shrink: Flag = False


@lru_cache(maxsize=8)
def true_experiments(archive: ArchiveOptions) -> Experiments:
    # Only a command that reads a table pays for importing pandas.
    from testroll.data._archive import read_archive

    experiments = read_archive(archive)
    if experiments.units is None:
        if archive.shrink:
            raise OptionError(
                "shrinking needs each arm's size. Add control_units and treatment_units.", "shrink"
            )
        return experiments.noting(
            "The arms' sizes are not given, so the share of noise in the gaps is unknown."
        )
    if archive.shrink:
        experiments = experiments.without_tiny_arms()
    elif (tiny := experiments.tiny_arms()).any():
        return experiments.noting(
            f"The archive has {experiments.describe_tiny(tiny)}, whose gaps are mostly noise and "
            "may decide the results. They are replayed as observed; shrink: true leaves them out."
        )
    share = experiments.noise_share()
    experiments = experiments.noting(*experiments.noise_warnings())
    note = f"Sampling noise is {share:.0%} of the observed gaps' variance"
    if not archive.shrink:
        return experiments.noting(
            f"{note}. They are replayed as observed; shrink: true removes the noise."
        )
    return replace(experiments, means=_shrunk(experiments)).noting(
        f"{note}, so the gaps are scaled by {math.sqrt(1 - share):.2f}."
    )


def _shrunk(experiments: Experiments) -> Floats:
    """Keeps the corrected spread of gaps, which posterior means would understate."""
    centre = np.repeat(experiments.by_experiment(experiments.means), experiments.arms)
    factor = math.sqrt(1 - experiments.noise_share())
    means = centre + factor * (experiments.means - centre)
    return means.clip(0, 1) if experiments.sds is None else means
