"""Ranks all the rules on an archive of past experiments, at each population size.

Name the archive's columns with the flags of `testroll fit`. The rules that need beliefs get them
from that fit, so they have seen the archive on which they are scored.
"""

import argparse
import math
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import testroll
from archives import add_archive_flags, archive_of, fitted_rules

BENCHMARKS = ("clairvoyant", "thompson")


def all_rules(fitted: list[Any], arms: int) -> list[Any]:
    prior = fitted[0]["feit_berman"]
    gap = math.sqrt(2) * prior["prior_sd"]
    rules: list[Any] = [{**rule, "label": next(iter(rule))} for rule in fitted]
    if rate := prior.get("rate"):
        plausible = {"rates": [rate / 2, min(2 * rate, 1)]}
        rules += [{name: plausible, "label": f"{name}(rates)"} for name in ("mmr", "relative_mmr")]
        rules += ["mmr", *[{"wmb": {"grid": 0.01}}] * (arms == 2)]
    power = {"power": {"effect": gap, **({"baseline": rate} if rate else {"sd": prior["sd"]})}}
    return [
        *rules,
        *("wmb", "thirds", "sequential"),
        power | {"label": "power"},
        power | {"rollout": "significant", "label": "power + significant"},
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
    keep = rows["control_regret"].iloc[0]
    return [
        *lines,
        f"| no test | keep control | 0 | {keep:,.2f} | {keep / (best or math.nan):.2f} |",
    ]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_archive_flags(parser)
    given = parser.parse_args(arguments)
    scenario = {
        "name": f"compare {given.file.stem}",
        "populations": [{"name": given.file.stem, **archive_of(given)}],
        "rules": all_rules(fitted_rules(given), given.arms),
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
