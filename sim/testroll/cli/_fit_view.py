"""What `testroll fit` prints."""

from decimal import Decimal

from testroll._format import counted
from testroll._terminal import Terminal
from testroll.data._fit import fit
from testroll.data._layouts import ArchiveFile


def show_fit(archive: ArchiveFile) -> None:
    fitted = fit(archive)
    for note in fitted.notes:
        Terminal().note(note)
    print(f"# Fitted to {counted(fitted.experiments, 'experiment')}.")
    if fitted.noise_share is not None:
        print(f"# Sampling noise, {fitted.noise_share:.0%} of the gaps' variance, is taken out.")
    print("rules:")
    unit = f"rate: {_number(fitted.mean)}" if fitted.sd is None else f"sd: {_number(fitted.sd)}"
    print(f"  - feit_berman: {{prior_sd: {_number(fitted.prior_sd)}, {unit}}}")
    if fitted.beta:
        print(f"  - bayes: {{beta: [{_number(fitted.beta[0])}, {_number(fitted.beta[1])}]}}")
    elif fitted.sd is None:
        print("  # No Beta prior that bayes takes has this spread.")


def _number(value: float) -> str:
    """Never with an exponent, which other YAML readers take for text."""
    return f"{Decimal(f'{value:.5g}'):f}"
