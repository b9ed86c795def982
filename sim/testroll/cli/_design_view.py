"""What `testroll design` prints."""

import json
import math
from itertools import groupby, pairwise

from testroll._format import counted, listed, percent, plain
from testroll._terminal import Terminal
from testroll.cli._output import say, table
from testroll.planning._design import Designs, Row
from testroll.populations._states import gap_range

_MOST_LOOKS_SHOWN = 24
_UNTESTED = {"control": "control", "treatment": "a treatment"}


def show_designs(designs: Designs, *, as_json: bool) -> None:
    terminal, scored = Terminal(), f"Worst cases are over {designs.states}."
    if as_json:
        print(json.dumps([row._asdict() for row in designs.rows], indent=2))
        terminal.note(scored)
    else:
        say(f"A population of {designs.size:,}. {scored}\n")
        _show_sizes(designs)
        for row in designs.rows:
            _show_looks(row)
        for row, purpose in zip(designs.rows, designs.purposes, strict=True):
            say(f"{row.rule}: {purpose}")
            if row.prior_regret is not None:
                say(f"Under that prior its expected regret is {plain(row.prior_regret)}.")
        unit = "successes" if designs.states.sd is None else "outcome"
        say(f"Regret is the expected {unit} lost against giving everyone the best arm.")
    for note in designs.notes:
        terminal.note(note)


def _show_sizes(designs: Designs) -> None:
    missing = "unbounded" if math.isinf(gap_range(designs.states)[1]) else "not known"

    def cells(row: Row) -> list[str]:
        regret = missing if row.worst_regret is None else plain(row.worst_regret)
        return [
            row.rule,
            f"{'up to ' * (len(row.looks) > 1)}{row.test_size:,}",
            _per_arm(row.looks[-1]),
            percent(row.test_size / designs.size, 3),
            f"about {plain(row.worst_regret or 0, 3)}" if row.worst_is_approximate else regret,
            _means(row.worst_means) if row.worst_means else "",
        ]

    headers = ("rule", "test size", "per arm", "share", "worst regret", "where the arms are")
    table(headers, map(cells, designs.rows), text=(0, 5))
    say()


def _show_looks(row: Row) -> None:
    """Of any design but the classic one, whose only look takes the best mean."""
    if row.untested:
        say(f"{row.rule} runs no test, and gives everyone {_UNTESTED[row.untested]}.\n")
    if row.upper in ([], [0]):
        return
    say(
        f"{row.rule} has {counted(len(row.looks), 'look')}. z is a treatment's against control: it "
        "is out at the lower boundary, and control is out at the upper."
    )
    boundaries = {"lower z": row.lower, "upper z": row.upper}
    if any(row.between):
        say("A treatment is also out once it trails the best one by the last column.")
        boundaries["between"] = row.between
    rows = [
        [str(number), _per_arm(look), f"{sum(look):,}", *map(_boundary, zs)]
        for number, (look, *zs) in enumerate(zip(row.looks, *boundaries.values(), strict=True), 1)
    ]
    if len(rows) > _MOST_LOOKS_SHOWN:
        rows[_MOST_LOOKS_SHOWN - 4 : -3] = [["..."]]
    table(("look", "per arm", "in all", *boundaries), rows, text=())
    say()


def _boundary(z: float | None) -> str:
    return "none" if z is None else f"{z:.3f}"


def _per_arm(units: list[int]) -> str:
    control, treatment = units[:2]
    return f"{treatment:,}" if control == treatment else f"{control:,} control, {treatment:,}"


def _means(means: list[float]) -> str:
    """Control first, with enough digits to show the smallest gap."""
    levels = sorted(set(means))
    gap = min((high - low for low, high in pairwise(levels)), default=1)
    digits = next((k for k in range(4, 15) if gap > abs(levels[-1]) * 10.0 ** (2 - k)), 15)
    runs = [(plain(mean, digits), len(list(same))) for mean, same in groupby(means)]
    return listed([text if count == 1 else f"{text} ({count} arms)" for text, count in runs])
