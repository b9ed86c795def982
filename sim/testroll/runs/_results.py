"""A finished run, as read from its folder. It needs neither data files nor the checkpoint."""

import itertools
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from testroll._arrays import Array
from testroll._errors import InputError
from testroll.runs import _folder
from testroll.runs._files import unescape
from testroll.runs._refusals import explained

# Before 3.1, pandas misreads the last digit of a float unless it is asked not to.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_TEST_SIZES = ("test_size", "control_test_size")  # blank for an adaptive rule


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
        keys = {"rule": self._labels}
        frame = self._table(_folder.SUMMARY, self.details["text_columns"], keys)
        with _reading(self.folder / _folder.SUMMARY):
            return frame.astype({name: "Int64" for name in _TEST_SIZES if name in frame})

    @cached_property
    def pairs(self) -> pd.DataFrame:
        both = list(itertools.combinations(self._labels, 2))
        keys = {"rule_a": [a for a, _ in both], "rule_b": [b for _, b in both]}
        return self._table(_folder.PAIRS, list(keys), keys)

    @property
    def _labels(self) -> list[str]:
        return [rule["label"] for rule in self.details["rules"]]

    def _table(
        self, name: str, text_columns: list[str], keys: dict[str, list[str]]
    ) -> pd.DataFrame:
        """`keys` names a cell's rows, in order."""
        cells, per_cell = self.manifest["cells"], len(next(iter(keys.values())))
        with _reading(self.folder / name) as path:
            frame = pd.read_csv(
                path,
                dtype=dict.fromkeys(text_columns, str),
                keep_default_na=False,
                na_values=[""],
                **_EXACT_FLOATS,
            )
            if len(frame) != cells * per_cell:
                raise ValueError(f"it has {len(frame):,} rows, not {cells * per_cell:,}")
            for column in text_columns:
                texts = frame[column].dropna().unique()
                if any(text != unescape(text) for text in texts):
                    frame[column] = frame[column].map({text: unescape(text) for text in texts})
            numbers = frame.drop(columns=text_columns)
            for column in numbers if len(frame) else ():
                if numbers[column].dtype.kind not in "iuf":
                    raise ValueError(f"the column {column} holds text")
            order = {"cell": np.repeat(np.arange(cells), per_cell)}
            order |= {key: np.tile(np.array(each, object), cells) for key, each in keys.items()}
            return _in_order(frame, order)


def _in_order(frame: pd.DataFrame, order: dict[str, Array]) -> pd.DataFrame:
    """Everything downstream goes by position, and a spreadsheet may have sorted the rows."""
    if all(np.array_equal(frame[key].to_numpy(), values) for key, values in order.items()):
        return frame
    found = pd.MultiIndex.from_frame(frame[list(order)])
    wanted = pd.MultiIndex.from_arrays(list(order.values()))
    if not found.is_unique or (places := found.get_indexer(wanted)).min() < 0:
        raise ValueError("its cells and rules are not those of the run")
    return frame.iloc[places].reset_index(drop=True)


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
        if isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
            raise InputError(f"cannot read {path}: {explained(error)}.") from None
        cause = f"it has no column {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is missing or damaged ({cause}). Delete it if it is there, and run the "
            "testroll run command again: it is rewritten from the checkpoint."
        ) from None
