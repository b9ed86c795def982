"""A scenario's data files, and the hashes by which a run knows them. It imports pandas late."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testroll._errors import InputError
from testroll.inputs._options import parse_text

if TYPE_CHECKING:
    from testroll.inputs.tables._frames import FrameCopy


@dataclass(frozen=True)
class DataFile:
    """A path, identified by its name and bytes; or a DataFrame, by what has been read of it."""

    name: str
    source: Any = field(compare=False)
    fixed_sha256: str = ""
    copy: FrameCopy | None = None

    @property
    def sha256(self) -> str:
        """A DataFrame's is that of its copy, and is final once every population is built."""
        return self.copy.sha256() if self.copy and not self.fixed_sha256 else self.fixed_sha256


class DataFiles:
    """The files that one scenario names, each hashed once."""

    def __init__(self, base: Path) -> None:
        self._base = base
        self._opened: dict[object, DataFile] = {}

    def __iter__(self) -> Iterator[DataFile]:
        return iter(self._opened.values())

    def open(self, source: object) -> DataFile:
        import pandas as pd

        from testroll.inputs.tables._frames import FrameCopy
        from testroll.inputs.tables._sources import open_file

        if isinstance(source, pd.DataFrame):
            if id(source) not in self._opened:
                copy = FrameCopy(source, earlier=[file.copy for file in self if file.copy])
                self._opened[id(source)] = DataFile("DataFrame", source, copy=copy)
            return self._opened[id(source)]
        if not isinstance(source, str | os.PathLike):
            raise InputError("expected the path of a data file.")
        text = parse_text(os.fspath(source))
        # A scenario written on Windows should open elsewhere too.
        path = self._base / (
            text if os.path.lexists(self._base / text) else text.replace("\\", "/")
        )
        if path not in self._opened:
            with open_file(path) as file:
                digest = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
            self._opened[path] = DataFile(path.name, path, digest.hexdigest())
        return self._opened[path]
