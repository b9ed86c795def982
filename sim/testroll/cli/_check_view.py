"""What `testroll check` prints."""

from testroll._format import Table, counted, digits_apart, plain
from testroll._terminal import Terminal, say, show
from testroll.designs._design import Design
from testroll.runs._simulate import seconds
from testroll.scenario._load import Group, Scenario

_MOST_ROWS = 20
_MOST_ARM_COLUMNS = 5


def show_check(scenario: Scenario) -> None:
    Terminal().notes(scenario.notes())
    for group in scenario.groups:
        _show_group(scenario, group)
    cells, most = len(scenario.cells), "at most " if scenario.precision else ""
    work = sum(seconds(cell, scenario.episodes) + 0.002 for cell in scenario.cells)
    say(
        f"The scenario is valid: {counted(cells, 'cell')}, {counted(len(scenario.rules), 'rule')} "
        f"and {most}{cells * scenario.episodes:,} episodes, "
        f"which take {most}roughly {_duration(work)} on one core."
    )


def _show_group(scenario: Scenario, group: Group) -> None:
    cells = [scenario.cells[index] for index in group.cells]
    say(f"{group.name}: {cells[0].population}", "bold")
    names = max((cell.population.names for cell in cells), key=len)
    own = {"size", "control", "treatment", *(f"treatments_{name}" for name in names)}
    swept = [name for name in group.swept if name not in own]
    has_room = len(names) <= _MOST_ARM_COLUMNS
    shown = list(group.cells)
    if len(shown) > _MOST_ROWS:
        del shown[_MOST_ROWS - 4 : -5]  # one more than fits, which `show` replaces by dots
    rows = []
    for index in shown:
        population, values = scenario.cells[index].population, scenario.swept_values[index]
        arms = population.states.means()
        means = [plain(mean, digits_apart(arms, 6)) for mean in arms]
        if has_room:
            means += [""] * (len(names) - len(means))
        else:
            means = [", ".join(map(" ".join, zip(population.names, means, strict=True)))]
        others = (_shown(values.get(name)) for name in swept)
        rows.append([str(index), f"{population.size:,}", *means, *others])
    headers = [f"{name} mean" for name in names] if has_room else ["means"]
    show(Table(["cell", "size", *headers, *swept], rows), () if has_room else (2,), _MOST_ROWS)
    by_rule = {
        rule.label: [each for cell in cells if isinstance(each := cell.rule_designs[place], Design)]
        for place, rule in enumerate(scenario.rules)
    }
    show(Table(["rule", "test size"], [[label, _sizes(each)] for label, each in by_rule.items()]))
    for label, designs in by_rule.items():
        # A named stop's boundaries are in the manual. These were stated, or found by a search.
        if designs and not designs[0].stop and (looks := designs[0].looks_record()):
            from testroll.report._tables import boundary_table  # it needs pandas, which is slow

            where = f", in cell {group.cells[0]}" if len(set(designs)) > 1 else ""
            say(f"The boundaries of {label}{where}:")
            show(boundary_table(looks), (), _MOST_ROWS)


def _shown(value: object) -> str:
    return plain(value, 6) if isinstance(value, int | float) else str(value)


def _sizes(tests: list[Design]) -> str:
    untested = {each.untested for each in tests}
    if untested in ({"control"}, {"treatment"}):
        return "no test: keeps control" if "control" in untested else "no test: ships a treatment"
    sizes = [f"{size:,}" for size in sorted({each.test_size for each in tests})]
    text = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 3 else " or ".join(sizes) or "adaptive"
    return f"up to {text}" if any(len(each.looks) > 1 for each in tests) else text


def _duration(time: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if time >= 2 * length:
            return f"{time / length:,.0f} {unit}"
    return "a second"
