"""A scenario, and how it is read and expanded into cells. Nothing past here checks input again."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal

from testroll import _limits
from testroll._errors import InputError
from testroll._fingerprint import fingerprint
from testroll.designs._design import Design
from testroll.engine._cell import Cell
from testroll.inputs._options import (
    Count,
    OpenShare,
    Options,
    Text,
    Whole,
    one_of,
    parse_text,
    within,
    written,
)
from testroll.inputs.tables._data_file import DataFile, DataFiles
from testroll.inputs.yaml._document import (
    REFUSED,
    Document,
    KeyPath,
    Problems,
    python_document,
    read_document,
)
from testroll.outcomes._sampler import STREAM
from testroll.populations._kinds import kind_of
from testroll.populations._population import Population, default_names
from testroll.scenario._rules import Choices, NamedRule, Sizing, read_rules
from testroll.scenario._sweep import Sweep


@dataclass(frozen=True)
class Group:
    """One entry of `populations`, and the consecutive cells that it stands for."""

    name: str
    cells: range
    swept: tuple[str, ...]  # summary columns
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Scenario:
    name: str
    seed: int
    episodes: int
    precision: float | None
    rules: list[NamedRule]
    groups: list[Group]
    cells: list[Cell]
    swept_values: list[dict[str, Any]]  # of each cell
    files: list[DataFile]
    resolved: dict[str, Any]  # plain data that reads back as this scenario, DataFiles aside
    choices: Choices  # of the rules whose designs a run folder records
    rebuilt: Callable[[Choices], "Scenario"]  # with these choices in place of the rules' own
    stream: int = STREAM

    @cached_property
    def identity(self) -> str:
        """A hash of every input but the episode count."""
        cells = [
            (*_cell_identity(cell), str(swept))
            for cell, swept in zip(self.cells, self.swept_values, strict=True)
        ]
        labels = [rule.label for rule in self.rules]
        groups = [(group.name, len(group.cells)) for group in self.groups]
        files = [file.sha256 for file in self.files]
        settings = self.name, self.seed, self.precision
        return fingerprint([*settings, labels, groups, cells, files]).hex()

    def notes(self) -> list[str]:
        return [f"{group.name}: {note}" for group in self.groups for note in group.notes]


def _cell_identity(cell: Cell) -> list[Any]:
    """The paper's design goes by its units an arm. Usual names and no costs go without saying."""
    designs = [
        each.units[0] if isinstance(each, Design) and each.is_plain and not each.found_by else each
        for each in cell.rule_designs
    ]
    names, costs = cell.population.names, cell.population.costs
    own_names = names if names != default_names(len(names)) else ()
    return [cell.stream_key, designs, cell.ties, *own_names, *([("costs", costs)] if costs else ())]


class Settings(Options):
    """A testroll scenario."""

    sibling_keys = ("populations", "rules")

    name: Text | None = None
    seed: Count = 0
    episodes: Annotated[Whole, within(1, _limits.EPISODES)] = 100_000
    precision: OpenShare | None = None
    ties: Annotated[Literal["split", "coin"], one_of("split", "coin")] = "split"


Source = str | os.PathLike[str] | Mapping[str, Any]

_EXAMPLES = {"populations": "- {size: 10000, control: 4%, treatment: 5%}", "rules": "- mmr"}
_SWEPT_TREATMENT = (
    "the list under treatment is a sweep: each value faces control in a test of its own. To test "
    "them all at once, name them under treatments, as in treatments: {b: 4.2%, c: 4.4%}."
)
_NO_VARIANCE = (
    "with a student_t of df 2 or less, regret has no variance, and the run would stop whenever it "
    "had missed the rare large effects. Give episodes instead."
)
_TOO_MANY_CELLS = f"is past the limit of {_limits.CELLS:,} cells. Sweep fewer values."


def load(source: Source, *, episodes: object = None, seed: object = None) -> Scenario:
    """`episodes` and `seed` override the scenario's."""
    given = {"episodes": episodes, "seed": seed}
    given = {key: value for key, value in given.items() if value is not None}
    overrides = Settings.parse(given)
    if isinstance(source, Mapping):
        document, base, name = python_document(source, "scenario"), Path(), "scenario"
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        document, base, name = read_document(path), path.parent, parse_text(path.stem)
    else:
        raise InputError(f"a scenario is a path or a dict, not a {type(source).__name__}.")
    return build(document, base, name, {key: getattr(overrides, key) for key in given}, {})


def build(
    document: Document, base: Path, name: str, overrides: dict[str, int], known: Choices
) -> Scenario:
    data, problems = document
    if not isinstance(data, dict):
        message = "a scenario has the keys populations and rules. testroll init writes one."
        raise InputError(f"{problems.source}, line 1: {message}")
    settings = Settings()
    with problems.at():
        settings = Settings.parse({key: data[key] for key in data if key not in _EXAMPLES})
    settings = settings.model_copy(update={"name": settings.name or name, **overrides})
    rules = read_rules(_entries(data, "rules", problems), problems)
    sweeps = _sweeps(_entries(data, "populations", problems), problems)

    sizing, files = Sizing(rules, problems, known), DataFiles(base)
    groups: list[Group] = []
    cells: list[Cell] = []
    swept_values: list[dict[str, Any]] = []
    for group, (path, sweep) in sweeps.items():
        columns = tuple("_".join(map(str, keys)) for keys in sweep.paths)
        first, notes = len(cells), dict[object, str]()
        if ("treatment",) in sweep.paths and isinstance(sweep.given["treatment"], list):
            notes[_SWEPT_TREATMENT] = _SWEPT_TREATMENT
        for population, values in _populations(group, path, sweep, files, sizing, problems):
            designs, on_rules = sizing.designs(population, group)
            cells.append(Cell(population, designs, settings.ties, settings.seed))
            swept_values.append(dict(zip(columns, map(_column_value, values), strict=True)))
            notes |= {note: note for note in population.notes}
            notes |= {key: note for key, note in on_rules.items() if key not in notes}
            if len(cells) > _limits.CELLS:
                problems.add(path, f"this {_TOO_MANY_CELLS}")
                problems.raise_any()
        if settings.precision and any(cell.population.tail_index <= 2 for cell in cells[first:]):
            problems.add(("precision",), _NO_VARIANCE)
        groups.append(Group(group, range(first, len(cells)), columns, tuple(notes.values())))
    problems.raise_any()

    resolved = {key: written(value) for key, value in settings if value is not None}
    resolved["populations"] = [{"name": key} | each.resolved() for key, (_, each) in sweeps.items()]
    resolved["rules"] = [rule.written | {"label": rule.label} for rule in rules]
    return Scenario(
        name=settings.name or name,
        seed=settings.seed,
        episodes=settings.episodes,
        precision=None if settings.precision is None else float(settings.precision),
        rules=rules,
        groups=groups,
        cells=cells,
        swept_values=swept_values,
        files=list(files),
        resolved=resolved,
        choices=sizing.choices,
        rebuilt=partial(build, document, base, name, overrides),
    )


def _entries(data: dict[str, Any], key: str, problems: Problems) -> list[tuple[KeyPath, Any]]:
    value = data.get(key)
    if value is None or (isinstance(value, list) and not value):
        problems.add((key,), f"there are none. Under '{key}:', add a line like {_EXAMPLES[key]}")
        return []
    if isinstance(value, list):
        return [((key, index), each) for index, each in enumerate(value) if each is not REFUSED]
    return [] if value is REFUSED else [((key,), value)]


def _sweeps(
    entries: list[tuple[KeyPath, Any]], problems: Problems
) -> dict[str, tuple[KeyPath, Sweep]]:
    """By population name. The cells are counted before any is made."""
    sweeps: dict[str, tuple[KeyPath, Sweep]] = {}
    count = 0
    for number, (path, entry) in enumerate(entries, 1):
        with problems.at(*path):
            if not isinstance(entry, dict):
                raise InputError(f"expected keys and values, like {_EXAMPLES['populations']}")
            name = f"population {number}"
            with problems.at(*path, "name"):
                name = name if entry.get("name") is None else parse_text(entry["name"])
            if name in sweeps:
                problems.add((*path, "name"), f"two populations are called '{name}'. Rename one.")
                name = f"{name} ({number})"
            sweep = Sweep(entry | {"name": name})
            count += sweep.count()
            if count > _limits.CELLS:
                problems.add(path, f"this makes {count:,} cells, which {_TOO_MANY_CELLS}")
                return {}
            sweeps[name] = path, sweep
    return sweeps


def _populations(
    group: str, path: KeyPath, sweep: Sweep, files: DataFiles, sizing: Sizing, problems: Problems
) -> Iterator[tuple[Population, list[Any]]]:
    failures = 0
    for places, options in sweep:
        built: list[Population] = []
        with problems.at(*path):
            kind = kind_of(options).parse(options, files)
            built = kind.build(partial(sizing.worst_states, group))
            values = sweep.record(places, options, kind)
        yield from ((population, values) for population in built)
        failures += not built
        if failures >= 20:  # the rest of a broken sweep would only repeat these
            return


def _column_value(value: Any) -> Any:
    if isinstance(value, DataFile):
        return value.name
    if isinstance(value, str) and re.fullmatch(r"-?\d+/\d+", value):
        return float(Fraction(value))
    return str(value).lower() if isinstance(value, dict | list | bool) else value
