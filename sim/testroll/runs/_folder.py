"""The run folder: finding, locking, writing and reading it. docs/run-folder.md has the format."""

from __future__ import annotations

import itertools
import json
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock
import numpy as np
import pandas as pd
import yaml

from testroll._arrays import Array
from testroll._errors import InputError
from testroll._version import __version__
from testroll.runs import _old_folders, _versions
from testroll.runs._files import PARTIAL, cannot_write, explained, path_from, unescape, write_bytes

if TYPE_CHECKING:  # reading a folder needs neither pydantic nor the engine
    from testroll.inputs.tables._data_file import DataFile
    from testroll.scenario._load import Scenario
    from testroll.scenario._rules import Choices

FORMAT = 2
MANIFEST, SCENARIO, CHECKPOINT = "manifest.json", "scenario.yaml", "checkpoint.sqlite"
SUMMARY, PAIRS, DETAILS, DESIGNS = "summary.csv", "pairs.csv", "details.json", "designs.json"
REPORT, FIGURES, DATA = "report.html", "figures", "data"
_LOCK = ".lock"
_DRAWN = ".drawn"  # in FIGURES: the names of the files there that are ours, one a line
_FILE_BROWSERS = {".DS_Store", "Thumbs.db", "desktop.ini"}
# Before 3.1, pandas misreads the last digit of a float unless it is asked not to.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_TEST_SIZES = ("test_size", "control_test_size")  # blank for an adaptive rule

Manifest = dict[str, Any]
_MANIFEST_TYPES = {
    "name": str,
    "identity": str,
    "state": str,
    "episodes": int,
    "stream": dict,
    "versions": dict,
    "data_files": list,
}


def locate(scenario: Scenario, out: Path | None, note: Callable[[str], None]) -> Path:
    """`out`, or the default folder under any identity that the scenario has had."""
    if out is not None:
        return out
    folder = _default_folder(scenario)
    # Looking first saves hashing a large scenario twice.
    namesakes = sorted(folder.parent.glob(f"{slug(scenario.name)}-{'?' * 10}"))
    if folder in namesakes or not namesakes:
        return folder
    for earlier in map(_default_folder, _old_folders.earlier_forms(scenario)):
        if earlier in namesakes:
            return earlier
    for other in namesakes:
        with suppress(InputError):
            if reason := _old_folders.why_not_continued(read_manifest(other), scenario):
                note(f"{other} cannot be carried on: {reason}. This run starts in {folder}.")
    return folder


def _default_folder(scenario: Scenario) -> Path:
    return Path("runs", f"{slug(scenario.name)}-{scenario.identity[:10]}")


def slug(name: str) -> str:
    """Safe as one part of a file name on any system."""
    return re.sub(r"\W+", "-", unicodedata.normalize("NFC", name))[:40].strip("-") or "run"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Holds the folder against other processes, and words a failure to write in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        # On a file system without locks the file itself is the lock, and it outlives a crash.
        raise InputError(
            f"{folder} is in use by another testroll process. Wait for it, or choose another "
            f"folder with --out. If none is running on any machine, delete {folder / _LOCK}."
        ) from None
    except (OSError, ValueError) as error:
        advice = explained(error, "Choose another folder")
        raise InputError(f"cannot write to {folder}: {advice}.") from None
    try:
        with lock:
            yield
    except OSError as error:
        raise cannot_write(folder, error) from error


def is_read_only(folder: Path) -> bool:
    """Found by trying, since os.access knows nothing of Windows shares and access lists."""
    probe = folder / f".{os.getpid()}{PARTIAL}"
    try:
        probe.touch()
        probe.unlink(missing_ok=True)
    except OSError:
        return True
    return False


def read_manifest(folder: Path) -> Manifest:
    if not os.path.isfile(folder / MANIFEST):  # noqa: PTH113 - unlike Path.is_file, it never raises
        raise InputError(f"{folder} is not a run folder. Give the one that testroll run printed.")
    with reading(folder / MANIFEST) as path:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] > FORMAT:
            raise InputError(f"{folder} has format version {manifest['format']}. Upgrade testroll.")
        if not all(isinstance(manifest[key], kind) for key, kind in _MANIFEST_TYPES.items()):
            raise ValueError("an entry has the wrong type")
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_bytes(folder / MANIFEST, json.dumps(manifest, indent=2).encode() + b"\n")


def existing_run(folder: Path, scenario: Scenario) -> tuple[Manifest, Scenario]:
    """The manifest, which is new if the folder is empty, and the scenario as the folder began it.

    A folder that holds anything but this scenario's run is refused.
    """
    if not os.path.isdir(folder):  # noqa: PTH112 - unlike Path.is_dir, it never raises
        return new_manifest(scenario), scenario
    if not (folder / MANIFEST).exists():
        harmless = {_LOCK, f".{MANIFEST}{PARTIAL}", *_FILE_BROWSERS}
        if others := {each.name for each in folder.iterdir()} - harmless:
            raise InputError(
                f"{folder} holds files that are not a run's, such as {min(others)}, and they are "
                "never overwritten. Give --out a new or empty folder."
            )
        return new_manifest(scenario), scenario
    manifest = read_manifest(folder)
    begun = _old_folders.as_begun(scenario, manifest)
    if begun.identity == manifest["identity"] and scenario.choices:
        recorded = read_choices(folder)
        if recorded and recorded != scenario.choices:  # a search has ended elsewhere this time
            begun = _old_folders.as_begun(scenario.rebuilt(recorded), manifest)
    if begun.identity != manifest["identity"]:
        raise InputError(
            f"{folder} holds another run ('{manifest['name']}'), which is never overwritten: "
            f"{what_changed(manifest, begun)}. Give --out a new folder, or leave it out."
        )
    return manifest, begun


def check_draws(folder: Path, manifest: Manifest, scenario: Scenario) -> None:
    """Refuses a run that was played with other random numbers than are drawn here."""
    theirs, ours = manifest["stream"], _versions.stream(scenario.stream)
    probe = theirs.get(_versions.PROBE) or _old_folders.probe_of(str(theirs.get("numpy")))
    names = [_versions.SAMPLER]
    if probe != ours[_versions.PROBE]:
        names += ["numpy" if theirs.get("numpy") != ours["numpy"] else _versions.PROBE]
    if differences := _versions.differences(theirs, {name: ours[name] for name in names}):
        raise InputError(
            f"{folder} was played with {differences}, which draws other random numbers. "
            "Install that version, or start afresh in a new folder with --out."
        )


def write_choices(folder: Path, choices: Choices) -> None:
    write_bytes(folder / DESIGNS, json.dumps(choices).encode())


def read_choices(folder: Path) -> Choices:
    with reading(folder / DESIGNS) as path:
        choices = json.loads(path.read_bytes()) if path.exists() else {}
        for choice in choices.values():
            if not isinstance(choice, int) and np.array(choice, float).shape[1:] != (4,):
                raise ValueError("a look needs its units and three boundaries")
    return choices


def what_changed(manifest: Manifest, scenario: Scenario) -> str:
    before = {each["name"]: each["sha256"] for each in manifest["data_files"]}
    unknown = [file.name for file in scenario.files if file.sha256 not in before.values()]
    if changed := [name for name in unknown if name in before]:
        return f"the data file {', '.join(changed)} has changed since"
    if replace(scenario, name=manifest["name"]).identity == manifest["identity"]:
        return f"only the name differs, which is now '{scenario.name}'"
    if reason := _old_folders.why_not_continued(manifest, scenario):
        return reason
    is_earlier = manifest["versions"].get("testroll") != __version__ or manifest["format"] < FORMAT
    if is_earlier and manifest.get("seed") == scenario.seed and scenario.files:
        notes = " ".join(scenario.notes()).rstrip(".")
        return (
            "its scenario differs, or this release corrects how the one that wrote it read the "
            f"data, so that their episodes cannot be mixed. It now reads: {notes}"
        )
    return "its scenario or seed differs"


def new_manifest(scenario: Scenario) -> Manifest:
    return {
        "format": FORMAT,
        "name": scenario.name,
        "identity": scenario.identity,
        "state": "running",
        "seed": scenario.seed,
        "episodes": scenario.episodes,
        "precision": scenario.precision,
        "cells": len(scenario.cells),
        "stream": _versions.stream(scenario.stream),
        "versions": _versions.recorded(),
        "data_files": [{"name": file.name, "sha256": file.sha256} for file in scenario.files],
    }


def remove_report(folder: Path) -> None:
    """A page or figure must never outlast the numbers that it shows."""
    (folder / REPORT).unlink(missing_ok=True)
    record = folder / FIGURES / _DRAWN
    if record.exists():
        drawn = record.read_text("utf-8", "replace").splitlines()
        for path in record.parent.glob("*.png"):
            if unicodedata.normalize("NFC", path.name) in drawn:
                path.unlink()
        record.unlink()


def write_figure(folder: Path, stem: str, png: bytes) -> None:
    path = folder / FIGURES / f"{stem}.png"
    path.parent.mkdir(exist_ok=True)
    with (path.parent / _DRAWN).open("a", encoding="utf-8") as record:
        record.write(f"{path.name}\n")
    write_bytes(path, png)


def write_scenario(folder: Path, scenario: Scenario, episodes: int) -> None:
    """Its paths lead from the folder to the data, so it can be run as it stands."""
    from testroll.inputs.tables._data_file import DataFile

    def plain(value: Any) -> Any:
        if isinstance(value, DataFile):
            return _path_to(next(f for f in scenario.files if f.source is value.source), folder)
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list):
            return [plain(each) for each in value]
        return value if type(value) in (int, float, bool, type(None)) else str(value)

    data = plain(scenario.resolved | {"episodes": episodes})
    text = yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=math.inf)
    write_bytes(folder / SCENARIO, text.encode())


class _Dumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        """Only double quotes escape control characters, and keep curly quotes from being mended."""
        is_plain = value.isascii() and value.isprintable()
        return super().represent_scalar(tag, value, style if is_plain else '"')


def _path_to(file: DataFile, folder: Path) -> str:
    if not file.copy:
        return path_from(folder, file.source)
    copy = folder / DATA / f"{file.sha256[:16]}.csv"
    if not copy.exists():
        copy.parent.mkdir(exist_ok=True)
        write_bytes(copy, file.copy.csv_bytes())
    return f"{DATA}/{copy.name}"


@dataclass(frozen=True)
class Results:
    folder: Path
    manifest: Manifest
    details: dict[str, Any]

    @cached_property
    def scenario(self) -> str:
        """As resolved, in YAML."""
        with reading(self.folder / SCENARIO) as path:
            return path.read_text(encoding="utf-8")

    @cached_property
    def summary(self) -> pd.DataFrame:
        frame = self._table(SUMMARY, self.details["text_columns"], {"rule": self._labels})
        with reading(self.folder / SUMMARY):
            return frame.astype({name: "Int64" for name in _TEST_SIZES if name in frame})

    @cached_property
    def pairs(self) -> pd.DataFrame:
        both = list(itertools.combinations(self._labels, 2))
        keys = {"rule_a": [a for a, _ in both], "rule_b": [b for _, b in both]}
        return self._table(PAIRS, list(keys), keys)

    @property
    def _labels(self) -> list[str]:
        return [rule["label"] for rule in self.details["rules"]]

    def _table(
        self, name: str, text_columns: list[str], keys: dict[str, list[str]]
    ) -> pd.DataFrame:
        """`keys` names a cell's rows, in order."""
        cells, per_cell = self.manifest["cells"], len(next(iter(keys.values())))
        with reading(self.folder / name) as path:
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
            for column, dtype in frame.dtypes.drop(text_columns).items():
                if len(frame) and dtype.kind not in "iuf":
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
    manifest = read_manifest(folder)
    if manifest["state"] != "complete":
        raise InputError(f"the run in {folder} is not finished. Repeat its command to carry on.")
    with reading(folder / DETAILS) as path:
        details = json.loads(path.read_bytes())
        if not {"rules", "text_columns"} <= set(details):
            raise ValueError("it does not list the rules and columns")
    return Results(folder, manifest, details)


@contextmanager
def reading(path: Path) -> Iterator[Path]:
    """Words any failure to read one of the folder's files, or to make sense of it."""
    try:
        yield path
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        if isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
            raise InputError(f"cannot read {path}: {explained(error)}.") from None
        raise damaged(path, f"it lacks {error}" if isinstance(error, KeyError) else error) from None


def damaged(path: Path, cause: object) -> InputError:
    remedy = (
        "Restore it, or give --out a new folder"
        if path.name in (MANIFEST, DESIGNS)
        else "Delete it if it is there, and run the testroll run command again to rewrite it"
    )
    return InputError(f"{path} is missing or damaged ({cause}). {remedy}.")
