"""What `testroll fit` prints."""

import textwrap
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from testroll._format import WIDTH, counted
from testroll._terminal import Terminal
from testroll.cli._files import archive_file
from testroll.data._fit import Moments, match_moments, no_prior, read_history

_WITHOUT_PRIOR = "add more or larger experiments, or use a rule without a prior"


def show_fit(file: Path, flags: dict[str, Any]) -> None:
    archive = archive_file(file, flags)
    history = read_history(archive)
    matched, prior, lifts = match_moments(history.past), history.prior(), history.table()
    if not (matched.prior_sd or prior):
        raise no_prior(archive, matched.past.notes, _WITHOUT_PRIOR)
    Terminal().notes(matched.past.notes)
    if not prior:
        Terminal().say(f"caution: these priors may describe noise alone. {lifts.caption}")
    print(*_normal_and_beta_rules(matched), sep="\n")
    if prior:
        for name, estimate, ends in lifts.rows:
            print(f"  # {name}: {estimate} (80% range {ends}).")
        print("  - optimal:", "      prior:", *_keys(prior), sep="\n")


def _normal_and_beta_rules(matched: Moments) -> Iterator[str]:
    yield f"# Fitted to {counted(len(matched.past.arms), 'experiment')}."
    if matched.noise_share is not None and matched.prior_sd:
        yield f"# Sampling noise, {matched.noise_share:.0%} of the gaps' variance, is taken out."
    yield "rules:"
    if not matched.prior_sd:
        yield "  # No normal prior fits: noise hides the gaps if all experiments weigh alike."
        return
    sd = matched.past.sd
    unit = f"rate: {_number(matched.past.mean)}" if sd is None else f"sd: {_number(sd)}"
    yield f"  - feit_berman: {{prior_sd: {_number(matched.prior_sd)}, {unit}}}"
    if matched.beta:
        yield f"  - bayes: {{beta: [{_number(matched.beta[0])}, {_number(matched.beta[1])}]}}"
    elif sd is None:
        yield "  # No Beta prior that bayes takes has this spread."


def _keys(prior: dict[str, Any]) -> Iterator[str]:
    indent = " " * 8
    for key, value in prior.items():
        if isinstance(value, dict):
            # The space after a colon comes last, so that no line breaks there.
            pairs = ", ".join(f"{_number(size)}:_{_number(share)}" for size, share in value.items())
            lines = textwrap.wrap(f"{key}: {{{pairs}}}", WIDTH - len(indent) - 2)
            yield indent + f"\n{indent}  ".join(lines).replace(":_", ": ")
        else:
            yield f"{indent}{key}: {_number(value)}"


def _number(value: float) -> str:
    """Never with an exponent, which other YAML readers take for text."""
    return f"{Decimal(f'{value:.5g}'):f}"
