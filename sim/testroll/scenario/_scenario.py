"""A validated scenario: its cells, and what the outputs say about them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from testroll._fingerprint import fingerprint
from testroll.designs._design import Design
from testroll.engine._cell import Cell
from testroll.inputs.tables._data_file import DataFile
from testroll.outcomes._sampler import STREAM
from testroll.populations._population import default_names
from testroll.scenario._rule_list import NamedRule
from testroll.scenario._sizing import Choices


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
        return fingerprint(
            [self.name, self.seed, self.precision, labels, groups, cells, files]
        ).hex()

    def notes(self) -> list[str]:
        return [f"{group.name}: {note}" for group in self.groups for note in group.notes]


def _cell_identity(cell: Cell) -> list[Any]:
    """The paper's design goes by its units an arm. Usual names and no costs go without saying."""
    designs = [
        each.units[0] if isinstance(each, Design) and each.is_plain and not each.found_by else each
        for each in cell.rule_designs
    ]
    names, costs = cell.population.names, cell.population.costs
    return [
        cell.stream_key,
        designs,
        cell.ties,
        *(names if names != default_names(len(names)) else ()),
        *([("costs", costs)] if costs else ()),
    ]
