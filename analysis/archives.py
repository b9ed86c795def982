"""What the studies of an archive share: its flags, its population and their tables."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from testroll._arrays import Array, Floats
from testroll.data._layouts import ArchiveOptions
from testroll.inputs.tables._data_file import DataFiles

COLUMNS = (
    *("experiment", "arm", "control_arm", "units", "successes", "mean", "sd"),
    *("control", "treatment", "control_units", "treatment_units", "control_sd", "treatment_sd"),
    *("control_successes", "treatment_successes"),
)


def add_archive_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    for key in COLUMNS:
        parser.add_argument(f"--{key.replace('_', '-')}", metavar="COLUMN")
    parser.add_argument("--arms", type=int, default=2)


def add_backtest_flags(parser: argparse.ArgumentParser) -> None:
    add_archive_flags(parser)
    add_run_flags(parser)
    parser.add_argument("--as-observed", action="store_true", help="keep the noise in the gaps")


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sizes", nargs="+", required=True, metavar="N")
    parser.add_argument("--episodes", default="50k")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path)


def archive_keys(given: argparse.Namespace) -> dict[str, Any]:
    return {key: getattr(given, key) for key in ("file", *COLUMNS) if getattr(given, key)}


def population_keys(given: argparse.Namespace) -> dict[str, Any]:
    keys = archive_keys(given)
    shrink = not given.as_observed and any(key.endswith("units") for key in keys)
    return {"size": given.sizes, "arms": given.arms, "archive": keys | {"shrink": shrink}}


def parsed(keys: dict[str, Any]) -> ArchiveOptions:
    return ArchiveOptions.parse(keys, DataFiles(Path()))


def best_known_regret(summary: pd.DataFrame) -> pd.DataFrame:
    """Adds `regret`, which is exact where known and otherwise simulated, and its `error`."""
    return summary.assign(
        regret=summary["exact_regret"].fillna(summary["regret_mean"]),
        error=summary["regret_se"].where(summary["exact_regret"].isna(), 0),
    )


def winner_shares(winners: Array) -> Floats:
    """The share of the rollout that each arm gets, from a mask (arms, episodes) with ties."""
    return winners / winners.sum(axis=0)


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows])
