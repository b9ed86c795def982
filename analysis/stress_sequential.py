"""Tries to break `sequential`: by delaying an archive's outcomes, or on a skewed log.

Each figure is its regret as a multiple of that of the best fixed size, which is chosen in hindsight
and suffers the same delay.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import testroll
from archives import add_backtest_flags, add_run_flags, best_known_regret, markdown, population_keys


def regrets(summary: pd.DataFrame) -> pd.DataFrame:
    """Adds each regret as a multiple of that of the cell's best fixed size."""
    rows = best_known_regret(summary)
    best = (
        rows["regret"].where(rows["rule"] == "clairvoyant").groupby(rows["cell"]).transform("max")
    )
    return rows.assign(ratio=rows["regret"] / best, ratio_se=rows["error"] / best)


def ratio(row: Any) -> str:
    return f"{row.ratio:.2f}" + (f" ± {row.ratio_se:.3f}" if row.ratio_se else "")


def under_delay(given: argparse.Namespace) -> pd.DataFrame:
    sizes = [int(testroll.design(size, "fraction: 1")["test_size"].item()) for size in given.sizes]
    archive = population_keys(given)
    populations = [
        archive | {"size": size, "delay": [round(size * share) for share in given.delays]}
        for size in sizes
    ]
    summary = play(given, populations, ["sequential", "clairvoyant"])
    by_size = summary[summary["rule"] == "sequential"].groupby("size")
    rows = [[f"{size:,}", *map(ratio, cells.itertuples())] for size, cells in by_size]
    print(markdown(["Size", *(f"Delay {share:.1%}" for share in given.delays)], rows))
    return summary


def on_log(given: argparse.Namespace) -> pd.DataFrame:
    log = {key: getattr(given, key) for key in ("file", "arm", "value", "control", "treatment")}
    rules = ["sequential", "thirds", "clairvoyant"]
    summary = play(given, [{"size": given.sizes, "log": log}], rules)
    rows = [
        [
            *(f"{row.size:,}", row.rule, f"{row.test_size_mean:,.0f}", f"{row.error_rate:.2%}"),
            *(f"{row.regret:,.0f}", ratio(row)),
        ]
        for row in summary.itertuples()
    ]
    head = ["Size", "Rule", "Tested", "Wrong", "Regret", "Against the best fixed size"]
    print(markdown(head, rows))
    return summary


def play(given: argparse.Namespace, populations: list[Any], rules: list[str]) -> pd.DataFrame:
    scenario = {"name": f"stress {given.file.stem}", "populations": populations, "rules": rules}
    options = {"episodes": given.episodes, "jobs": given.jobs, "out": given.out}
    return regrets(testroll.run(scenario, report=False, **options))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = parser.add_subparsers(required=True)
    archive, log = studies.add_parser("archive"), studies.add_parser("log")
    add_backtest_flags(archive)
    delays = [0, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5]
    archive.add_argument("--delays", nargs="+", type=float, default=delays, metavar="SHARE")
    archive.set_defaults(study=under_delay)
    log.add_argument("file", type=Path)
    add_run_flags(log)
    for key in ("arm", "value", "control", "treatment"):
        log.add_argument(f"--{key}", required=True)
    log.set_defaults(study=on_log)
    given = parser.parse_args(arguments)
    try:
        summary = given.study(given)
    except testroll.InputError as error:
        parser.exit(2, f"error: {error}\n")
    return 3 if (summary["verdict"] == "disagrees").any() else 0


if __name__ == "__main__":
    sys.exit(main())
