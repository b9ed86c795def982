"""What `testroll fit` prints."""

from decimal import Decimal
from pathlib import Path

from testroll._errors import InputError
from testroll._terminal import Terminal
from testroll.data._archive import ArchiveFile
from testroll.data._fit import fit
from testroll.inputs.tables._data_file import DataFiles


def show_fit(file: Path, columns: dict[str, str | None], where: list[str]) -> None:
    kept: dict[str, list[str]] = {}
    for condition in where:
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where: '{condition}' has no '='. Write --where COLUMN=VALUE.")
        kept.setdefault(column, []).append(value)
    fitted = fit(ArchiveFile.parse({"file": file, "where": kept, **columns}, DataFiles(Path())))
    for note in fitted.notes:
        Terminal().note(note)
    print(f"# Fitted to {fitted.experiments:,} experiments.")
    if fitted.noise_share is not None:
        print(f"# Sampling noise, {fitted.noise_share:.0%} of the gaps' variance, is taken out.")
    print("rules:")
    print(
        f"  - feit_berman: {{prior_sd: {_number(fitted.prior_sd)}, rate: {_number(fitted.rate)}}}"
    )
    if fitted.beta:
        print(f"  - bayes: {{beta: [{_number(fitted.beta[0])}, {_number(fitted.beta[1])}]}}")
    else:
        print("  # No Beta prior that bayes takes has this spread.")


def _number(value: float) -> str:
    """Never with an exponent, which other YAML readers take for text."""
    return f"{Decimal(f'{value:.5g}'):f}"
