"""The flags with which a study names an archive, and the population and priors that follow."""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml

COLUMNS = (
    *("experiment", "arm", "control_arm", "units", "successes", "mean", "sd"),
    *("control", "treatment", "control_units", "treatment_units", "control_sd", "treatment_sd"),
    *("control_successes", "treatment_successes"),
)


def add_archive_flags(parser: argparse.ArgumentParser) -> None:
    add_run_flags(parser)
    for key in COLUMNS:
        parser.add_argument(_flag(key), metavar="COLUMN")
    parser.add_argument("--arms", type=int, default=2)
    parser.add_argument("--as-observed", action="store_true", help="keep the noise in the gaps")


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--sizes", nargs="+", required=True, metavar="N")
    parser.add_argument("--episodes", default="50k")
    parser.add_argument("--out", type=Path)


def archive_of(given: argparse.Namespace) -> dict[str, Any]:
    """A population's keys."""
    columns = _columns(given)
    shrink = not given.as_observed and any(key.endswith("units") for key in columns)
    archive = {"file": given.file, "shrink": shrink, **columns}
    return {"size": given.sizes, "arms": given.arms, "archive": archive}


def fitted_rules(given: argparse.Namespace) -> list[Any]:
    flags = [f"{_flag(key)}={name}" for key, name in _columns(given).items()]
    command = [sys.executable, "-m", "testroll", "fit", str(given.file), *flags]
    fit = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if fit.returncode:
        sys.exit(fit.returncode)
    print(fit.stdout, file=sys.stderr)
    return yaml.safe_load(fit.stdout)["rules"]


def _columns(given: argparse.Namespace) -> dict[str, str]:
    return {key: getattr(given, key) for key in COLUMNS if getattr(given, key)}


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
