"""A scenario's reference to a data file."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import GetPydanticSchema, WithJsonSchema
from pydantic_core import core_schema

from testroll._errors import InputError
from testroll.inputs._options import Options, parse_text, parsed_by

if TYPE_CHECKING:
    from testroll.inputs.tables._table import Table


@dataclass(frozen=True)
class DataFile:
    """A path or a DataFrame, identified by its name and content."""

    name: str
    sha256: str
    source: Any = field(compare=False)


class DataFiles:
    """The files that one scenario names, each hashed once."""

    def __init__(self, base: Path) -> None:
        self._base = base
        self._opened: dict[object, DataFile] = {}

    def __iter__(self) -> Iterator[DataFile]:
        return iter(self._opened.values())

    def open(self, source: object) -> DataFile:
        import pandas as pd

        from testroll.inputs.tables._table import content_hash

        if isinstance(source, pd.DataFrame):
            key: object = id(source)
            name = "DataFrame"
        elif isinstance(source, str | os.PathLike):
            source = key = self._locate(parse_text(os.fspath(source)))
            name = source.name
        else:
            raise InputError("expected the path of a data file.")
        if key not in self._opened:
            self._opened[key] = DataFile(name, content_hash(source), source)
        return self._opened[key]

    def _locate(self, text: str) -> Path:
        path = self._base / text
        # A scenario written on Windows should open elsewhere too.
        return path if os.path.lexists(path) else self._base / text.replace("\\", "/")


def _parse_where(value: object) -> tuple[tuple[str, tuple[str, ...]], ...]:
    if not isinstance(value, dict):
        raise InputError("expected columns and the values to keep, such as {channel: web}.")
    return tuple(
        (column, tuple(map(parse_text, kept if isinstance(kept, list) else [kept])))
        for column, kept in value.items()
    )


_OPENED = GetPydanticSchema(
    lambda *_: core_schema.with_info_plain_validator_function(
        lambda value, info: info.context.open(value)
    )
)


class FileOptions(Options):
    """Parsed with a `DataFiles` as the context."""

    file: Annotated[DataFile, _OPENED, WithJsonSchema({"type": "string"})]
    where: Annotated[
        tuple[tuple[str, tuple[str, ...]], ...],
        parsed_by(_parse_where),
        WithJsonSchema({"type": "object"}),
    ] = ()

    def read(self, *columns: str) -> Table:
        from testroll.inputs.tables._table import read_table

        return read_table(self.file.source, columns, dict(self.where))
