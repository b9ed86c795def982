"""The means that a backtest takes as true: an archive's own, with or without their noise."""

import math
from dataclasses import replace
from functools import lru_cache

from testroll._arrays import Floats
from testroll._format import plain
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
    if experiments.are_estimates:
        raise OptionError(
            "estimates give no arm's own mean, so they cannot be replayed. Run testroll fit on "
            "the file, and play the prior that it prints as a population."
        )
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
    average_gap, share = experiments.average_gap(), experiments.noise_share_about_average()
    experiments = experiments.noting(*experiments.noise_warnings())
    note = f"Sampling noise is {share:.0%} of the observed gaps' variance"
    if not archive.shrink:
        return experiments.noting(
            f"{note}. They are replayed as observed; shrink: true removes the noise."
        )
    factor, scaled = math.sqrt(1 - share), "the gaps"
    if experiments.has_control:
        scaled = f"their distances from the average gap of {plain(average_gap)}"
    return replace(experiments, means=_shrunk(experiments, average_gap, factor)).noting(
        f"{note}, so {scaled} are scaled by {factor:.2f}."
    )


def _shrunk(experiments: Experiments, average_gap: float, factor: float) -> Floats:
    """Turns each gap g into average_gap + factor (g - average_gap), at the experiment's own level.

    That keeps the corrected spread of the gaps, which posterior means would understate.
    """
    lifts = average_gap * experiments.is_treatment
    centre = lifts + experiments.for_each_arm(experiments.by_experiment(experiments.means - lifts))
    means = centre + factor * (experiments.means - centre)
    return means.clip(0, 1) if experiments.sds is None else means
