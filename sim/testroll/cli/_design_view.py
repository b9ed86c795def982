"""What `testroll design` and `testroll check` print."""

import json

from testroll._format import digits_apart, plain
from testroll._terminal import Terminal
from testroll.cli._output import say, table
from testroll.engine._cell import Design
from testroll.planning._design import Designs
from testroll.runs._simulate import seconds
from testroll.scenario._scenario import Group, Scenario

_MOST_CELLS_SHOWN = 20


def show_designs(designs: Designs, *, as_json: bool) -> None:
    terminal, scored = Terminal(), f"Worst cases are over {designs.states}."
    if as_json:
        print(json.dumps([row._asdict() for row in designs.rows], indent=2))
        terminal.note(scored)
    else:
        say(f"A population of {designs.size:,}. {scored}\n")
        table(
            ("rule", "test size", "per arm", "share", "worst regret", "where the arms are"),
            (
                (
                    rule,
                    f"{test_size:,}",
                    f"{per_arm:,}",
                    f"{plain(100 * test_size / designs.size, 3)}%",
                    "unbounded" if regret is None else plain(regret),
                    "" if low is None or high is None else _apart(low, high),
                )
                for rule, test_size, per_arm, regret, low, high in designs.rows
            ),
            text=(0, 5),
        )
        say()
        for row, purpose in zip(designs.rows, designs.purposes, strict=True):
            say(f"{row.rule}: {purpose}")
        unit = "successes" if designs.states.sd is None else "outcome"
        say(f"Regret is the expected {unit} lost against giving everyone the better arm.")
    for note in designs.notes:
        terminal.note(note)


def _apart(low: float, high: float) -> str:
    """With enough digits to show the gap."""
    digits = next((k for k in range(4, 15) if high - low > high * 10.0 ** (2 - k)), 15)
    return f"{plain(low, digits)} and {plain(high, digits)}"


def show_check(scenario: Scenario) -> None:
    for note in scenario.notes():
        Terminal().note(note)
    for group in scenario.groups:
        _show_group(scenario, group)
    cells, most = len(scenario.cells), "at most " if scenario.precision else ""
    work = sum(seconds(cell, scenario.episodes) + 0.002 for cell in scenario.cells)
    say(
        f"The scenario is valid: {cells:,} cell{'s' * (cells != 1)}, {len(scenario.rules)} "
        f"rule{'s' * (len(scenario.rules) != 1)} and {most}{cells * scenario.episodes:,} episodes, "
        f"which take {most}roughly {_duration(work)} on one core."
    )


def _show_group(scenario: Scenario, group: Group) -> None:
    cells = [scenario.cells[index] for index in group.cells]
    say(f"{group.name}: {cells[0].population}", "bold")
    swept = [name for name in group.swept if name not in ("size", "control", "treatment")]
    shown = list(group.cells)
    if len(shown) > _MOST_CELLS_SHOWN:
        shown[_MOST_CELLS_SHOWN - 5 : -5] = [-1]
    rows = []
    for index in shown:
        population, values = scenario.cells[index].population, scenario.swept_values[index]
        arms = population.truth.means()
        means = (plain(mean, digits_apart(arms, 6)) for mean in arms)
        others = (_shown(values.get(name)) for name in swept)
        rows.append(["..."] if index < 0 else [str(index), f"{population.size:,}", *means, *others])
    table(("cell", "size", "control mean", "treatment mean", *swept), rows, text=())
    say()
    by_rule = zip(*(cell.rule_designs for cell in cells), strict=True)
    table(
        ("rule", "test size"),
        ((rule.label, _sizes(each)) for rule, each in zip(scenario.rules, by_rule, strict=True)),
    )
    say()


def _shown(value: object) -> str:
    return plain(value, 6) if isinstance(value, int | float) else str(value)


def _sizes(designs: tuple[Design, ...]) -> str:
    sizes = [f"{2 * each:,}" for each in sorted({n for n in designs if isinstance(n, int)})]
    return f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 3 else " or ".join(sizes) or "adaptive"


def _duration(time: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if time >= 2 * length:
            return f"{time / length:,.0f} {unit}"
    return "a second"
