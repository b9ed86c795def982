"""A validated scenario: its cells, and what the outputs say about them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from testroll.engine._cell import Cell, fingerprint
from testroll.inputs.tables._data_file import DataFile
from testroll.scenario._rule_list import NamedRule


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

    @cached_property
    def identity(self) -> str:
        """A hash of every input but the episode count."""
        cells = [
            (cell.stream_key, cell.rule_designs, cell.ties, str(swept))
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
