"""A scenario's data files, and the hashes by which a run knows them. It imports pandas late."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testroll._errors import InputError
from testroll.inputs._options import parse_text

if TYPE_CHECKING:
    from testroll.inputs.tables._frames import FrameCopy
    from testroll.inputs.tables._table import DataTable


@dataclass(frozen=True)
class DataFile:
    """A path, identified by its name and bytes; or a DataFrame, by what has been read of it."""

    name: str
    source: Any = field(compare=False)
    _content: str | FrameCopy  # a path's hash, or a frame's copy
    _recorded_as: str | None = None

    @property
    def sha256(self) -> str:
        """A DataFrame's is that of `csv_bytes`, and is final once every population is built."""
        if self._recorded_as:
            return self._recorded_as
        return self._content if isinstance(self._content, str) else self._content.sha256()

    def as_in_format_1(self) -> DataFile:
        """Those run folders know a DataFrame by the hash of all its rows and columns."""
        if isinstance(self._content, str):
            return self
        return replace(self, _recorded_as=self._content.whole_sha256())

    def csv_bytes(self) -> bytes:
        """A DataFrame's named columns, as a file that gives the same populations."""
        assert not isinstance(self._content, str), "a path needs no copy"
        return self._content.csv_bytes()

    def record(self, columns: Iterable[str], table: DataTable, *, drops_duplicates: bool) -> None:
        """Tells a DataFrame's copy what was read of it."""
        if not isinstance(self._content, str):
            originals = table.original_lines() if drops_duplicates else None
            self._content.include(columns, table.data_lines(), originals)


class DataFiles:
    """The files that one scenario names, each hashed once."""

    def __init__(self, base: Path) -> None:
        self._base = base
        self._opened: dict[object, DataFile] = {}
        self._copies: list[FrameCopy] = []

    def __iter__(self) -> Iterator[DataFile]:
        return iter(self._opened.values())

    def open(self, source: object) -> DataFile:
        import pandas as pd

        from testroll.inputs.tables._frames import FrameCopy
        from testroll.inputs.tables._sources import open_file

        if isinstance(source, pd.DataFrame):
            if id(source) not in self._opened:
                self._copies.append(FrameCopy(source, earlier=tuple(self._copies)))
                self._opened[id(source)] = DataFile("DataFrame", source, self._copies[-1])
            return self._opened[id(source)]
        if not isinstance(source, str | os.PathLike):
            raise InputError("expected the path of a data file.")
        path = self._locate(parse_text(os.fspath(source)))
        if path not in self._opened:
            with open_file(path) as file:
                digest = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
            self._opened[path] = DataFile(path.name, path, digest.hexdigest())
        return self._opened[path]

    def _locate(self, text: str) -> Path:
        path = self._base / text
        # A scenario written on Windows should open elsewhere too.
        return path if os.path.lexists(path) else self._base / text.replace("\\", "/")
