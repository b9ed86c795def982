"""What `testroll design` and `testroll exact` print: exact figures, which need no run."""

import json
import math
from itertools import groupby, pairwise
from typing import Any

from testroll import exact
from testroll._format import Table, counted, listed, per_arm_text, percent, plain
from testroll._terminal import Terminal, say, show
from testroll.planning._design import Designs
from testroll.populations._states import gap_range

_MOST_LOOKS_SHOWN = 24
_MEANINGS = {
    "error": "chance of rolling out a worse arm, ties going by lot",
    "exploration_cost": "lost in the test, on worse arms",
    "rollout_risk": "expected loss in the rollout",
    "regret": "their sum",
    "relative_regret": "as a share of the best possible welfare",
    "welfare": "expected sum of all outcomes, negated if lower is better",
    "marginal_ratio": "above 1, one more unit on each arm would lower regret",
}


def show_exact(size: str, sd: str | None, test: dict[str, Any], *, as_json: bool) -> None:
    """`test` has the other arguments of the formulas."""
    figures = {
        "error": exact.error(**test, sd=sd),
        "exploration_cost": exact.exploration_cost(**test),
    }
    for name in ("rollout_risk", "regret", "relative_regret", "welfare", "marginal_ratio"):
        figures[name] = getattr(exact, name)(size, **test, sd=sd)
    if as_json:
        defined = {name: None if math.isnan(value) else value for name, value in figures.items()}
        print(json.dumps(defined, indent=2))
        return
    rows = [
        [name.replace("_", " "), plain(value, 7) or "undefined", _MEANINGS[name]]
        for name, value in figures.items()
    ]
    show(Table(["figure", "value", "meaning"], rows), text=(0, 2))


def show_designs(designs: Designs, *, as_json: bool) -> None:
    scored = f"Worst cases are over {designs.states}."
    if as_json:
        print(json.dumps(designs.rows, indent=2))
        Terminal().notes([scored, *designs.notes])
        return
    say(f"A population of {designs.size:,}. {scored}")
    say()
    header = ["rule", "test size", "per arm", "share", "worst regret", "where the arms are"]
    show(Table(header, [_cells(row, designs) for row in designs.rows]), text=(0, 5))
    for named, design in designs.rules:
        if design.untested:
            arm = "control" if design.untested == "control" else "a treatment"
            say(f"{named.label} runs no test, and gives everyone {arm}.")
        elif design.upper != (0,) and (looks := design.looks_record()):
            from testroll.report._tables import boundary_table  # it needs pandas, which is slow

            table = boundary_table(looks)
            say(f"{named.label} has {counted(len(design.looks), 'look')}. {table.caption}")
            show(table, (), _MOST_LOOKS_SHOWN)
    for (named, _), row in zip(designs.rules, designs.rows, strict=True):
        say(f"{named.label}: {named.purpose}")
        if row["prior_regret"] is not None:
            say(f"Under that prior its expected regret is {plain(row['prior_regret'])}.")
    unit = "successes" if designs.states.sd is None else "outcome"
    say(f"Regret is the expected {unit} lost against giving everyone the best arm.")
    Terminal().notes(designs.notes)


def _cells(row: dict[str, Any], designs: Designs) -> list[str]:
    regret = "unbounded" if math.isinf(gap_range(designs.states)[1]) else "not known"
    if (worst := row["worst_regret"]) is not None:
        regret = f"about {plain(worst, 3)}" if row["worst_is_approximate"] else plain(worst)
    return [
        row["rule"],
        f"{'up to ' if len(row['looks']) > 1 else ''}{row['test_size']:,}",
        per_arm_text(row["looks"][-1]),
        percent(row["test_size"] / designs.size, 3),
        regret,
        _means(row["worst_means"]) if row["worst_means"] else "",
    ]


def _means(means: list[float]) -> str:
    """Control first, with enough digits to show the smallest gap."""
    levels = sorted(set(means))
    gap = min((high - low for low, high in pairwise(levels)), default=1)
    digits = next((k for k in range(4, 15) if gap > abs(levels[-1]) * 10.0 ** (2 - k)), 15)
    runs = [(plain(mean, digits), len(list(same))) for mean, same in groupby(means)]
    return listed([text if count == 1 else f"{text} ({count} arms)" for text, count in runs])
