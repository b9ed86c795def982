"""What `testroll fit` prints."""

import textwrap
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import yaml

from testroll._format import counted, significant
from testroll._terminal import Terminal
from testroll.cli._files import archive_file
from testroll.data._fit import Moments, match_moments, no_prior, read_history

_DIGITS = 5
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
        level = {key: significant(prior[key], _DIGITS) for key in ("mean", "sd") if key in prior}
        rule = [{"optimal": {"prior": prior | level}}]
        text = yaml.safe_dump(rule, default_flow_style=None, sort_keys=False, width=70)
        print(textwrap.indent(text, "  "), end="")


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


def _number(value: float) -> str:
    """Never with an exponent, which other YAML readers take for text."""
    return f"{Decimal(f'{value:.{_DIGITS}g}'):f}"
