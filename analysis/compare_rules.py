"""Ranks all the rules on an archive of past experiments, at each population size.

Name the archive's columns with the flags of `testroll fit`. The rules that need beliefs get them
from that fit, so they have seen the archive on which they are scored.
"""

import argparse
import math
import subprocess
import sys
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

import testroll

COLUMNS = (
    *("experiment", "units", "successes"),
    *("control", "treatment", "control_units", "treatment_units"),
)
BENCHMARKS = ("clairvoyant", "thompson")


def all_rules(file: Path, columns: dict[str, str]) -> list[Any]:
    flags = [f"--{key.replace('_', '-')}={name}" for key, name in columns.items()]
    command = [sys.executable, "-m", "testroll", "fit", str(file), *flags]
    fit = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if fit.returncode:
        sys.exit(fit.returncode)
    print(fit.stdout, file=sys.stderr)
    fitted = yaml.safe_load(fit.stdout)["rules"]
    prior = fitted[0]["feit_berman"]
    rate, gap = prior["rate"], math.sqrt(2) * prior["prior_sd"]
    plausible = {"rates": [rate / 2, min(2 * rate, 1)]}
    return [
        *({**rule, "label": next(iter(rule))} for rule in fitted),
        *("mmr", "wmb", {"wmb": {"grid": 0.01}}, "thirds"),
        *({name: plausible, "label": f"{name}(rates)"} for name in ("mmr", "relative_mmr")),
        {"power": {"effect": gap, "rate": rate}, "label": "power"},
        {"fraction": [0.01, 0.1]},
        {"fixed": 10_000},
        *BENCHMARKS,
    ]


def ranking(rows: pd.DataFrame) -> list[str]:
    """One size's rules by regret: exact where known, and otherwise simulated."""
    rows = rows.assign(regret=rows["exact_regret"].fillna(rows["regret_mean"]))
    best = rows.loc[rows["rule"] == "clairvoyant", "regret"].item()
    ranks = rows.loc[~rows["rule"].isin(BENCHMARKS), "regret"].rank(method="min")
    lines = ["| Rank | Rule | Test size | Regret | Against clairvoyant |", "|---" * 5 + "|"]
    for row in rows.sort_values("regret", kind="stable").itertuples():
        rank = f"{ranks[row.Index]:.0f}" if row.Index in ranks else "benchmark"
        size = "adaptive" if pd.isna(row.test_size) else f"{row.test_size:,}"
        error = f" ± {row.regret_se:.2f}" if math.isnan(row.exact_regret) else ""
        ratio = f"{row.regret / best:.2f}" if best else ""
        lines.append(f"| {rank} | {row.rule} | {size} | {row.regret:,.2f}{error} | {ratio} |")
    return lines


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--sizes", nargs="+", required=True, metavar="N")
    for key in COLUMNS:
        parser.add_argument(f"--{key.replace('_', '-')}", metavar="COLUMN")
    parser.add_argument("--as-observed", action="store_true", help="keep the noise in the gaps")
    parser.add_argument("--episodes", default="50k")
    parser.add_argument("--out", type=Path)
    given = parser.parse_args(arguments)

    columns = {key: getattr(given, key) for key in COLUMNS if getattr(given, key)}
    shrink = not given.as_observed and any(key.endswith("units") for key in columns)
    archive = {"file": given.file, "shrink": shrink, **columns}
    scenario = {
        "name": f"compare {given.file.stem}",
        "populations": [{"name": given.file.stem, "size": given.sizes, "archive": archive}],
        "rules": all_rules(given.file, columns),
    }
    try:
        summary = testroll.run(scenario, episodes=given.episodes, out=given.out)
    except testroll.InputError as error:
        parser.exit(2, f"error: {error}\n")
    for size, rows in summary.groupby("size"):
        print(f"N = {size:,}\n", *ranking(rows), "", sep="\n")
    print(f"Report: {Path(summary.attrs['folder'], 'report.html')}")
    return 3 if (summary["verdict"] == "disagrees").any() else 0


if __name__ == "__main__":
    sys.exit(main())
