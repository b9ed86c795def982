"""A finished run, as read from its folder. It needs neither data files nor the checkpoint."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from testroll._errors import InputError
from testroll.runs import _folder
from testroll.runs._files import unescape

# Before 3.1, pandas misreads the last digit of a float unless it is asked not to.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}


@dataclass(frozen=True)
class Results:
    folder: Path
    manifest: _folder.Manifest
    details: dict[str, Any]

    @cached_property
    def scenario(self) -> str:
        """As resolved, in YAML."""
        with _reading(self.folder / _folder.SCENARIO) as path:
            return path.read_text(encoding="utf-8")

    @cached_property
    def summary(self) -> pd.DataFrame:
        rows = self.manifest["cells"] * len(self.details["rules"])
        frame = self._table(_folder.SUMMARY, self.details["text_columns"], rows)
        with _reading(self.folder / _folder.SUMMARY):
            return frame.astype({"test_size": "Int64"})

    @cached_property
    def pairs(self) -> pd.DataFrame:
        rules = len(self.details["rules"])
        rows = self.manifest["cells"] * rules * (rules - 1) // 2
        return self._table(_folder.PAIRS, ["rule_a", "rule_b"], rows)

    def _table(self, name: str, text_columns: list[str], rows: int) -> pd.DataFrame:
        with _reading(self.folder / name) as path:
            frame = pd.read_csv(
                path,
                dtype=dict.fromkeys(text_columns, str),
                keep_default_na=False,
                na_values=[""],
                **_EXACT_FLOATS,
            )
            if len(frame) != rows:
                raise ValueError(f"it has {len(frame):,} rows, not {rows:,}")
            for column in text_columns:
                texts = frame[column].dropna().unique()
                if any(text != unescape(text) for text in texts):
                    frame[column] = frame[column].map({text: unescape(text) for text in texts})
            return frame


def read_results(folder: Path) -> Results:
    manifest = _folder.read_manifest(folder)
    if manifest["state"] != "complete":
        raise InputError(
            f"the run in {folder} is not finished. Run its testroll run command again to carry on."
        )
    with _reading(folder / _folder.DETAILS) as path:
        return Results(folder, manifest, json.loads(path.read_bytes()))


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Delete it if it is there, and run the "
            "testroll run command again: it is rewritten from the checkpoint."
        ) from None
