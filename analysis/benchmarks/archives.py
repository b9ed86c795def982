"""Backtests on Upworthy's archive, and Hillstrom's log."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness import Bench, Row

_SIX_RULES: list[Any] = ["mmr", "wmb", "thirds", {"fraction": [0.05, 0.1, 0.2]}]
_NO_DATA = "skipped: give --data"


def upworthy(file: Path) -> dict[str, Any]:
    columns = {"experiment": "clickability_test_id", "units": "impressions", "successes": "clicks"}
    return {"size": 100_000, "archive": {"file": str(file)} | columns}


def backtests(bench: Bench) -> Iterator[Row]:
    work = "Upworthy, N = 100,000, six rules, 10⁵ episodes, with the report"
    if bench.data is None:
        yield Row(work, _NO_DATA)
        return
    file = bench.data / "upworthy.csv"
    larger = _ten_times(file, bench.new_folder() / "archive.csv")

    def row(work: str, file: Path, episodes: int, arms: int = 2) -> Row:
        scenario = bench.write(upworthy(file) | {"arms": arms}, episodes, _SIX_RULES)
        return bench.compared(work, lambda each: each.run(scenario).seconds)

    yield row(work, file, 10**5)
    yield row("… with 10⁶ episodes", file, 10**6)
    yield row("… on ten times the archive", larger, 10**5)
    yield row("… with four arms", file, 10**5, arms=4)


def _ten_times(source: Path, path: Path) -> Path:
    """Every copy has other rates, so that no work can be shared among them."""
    archive = pd.read_csv(source, dtype={"clickability_test_id": str})
    copies = (
        archive.assign(
            clickability_test_id=archive["clickability_test_id"] + f"-{copy}",
            impressions=archive["impressions"] + copy,
        )
        for copy in range(10)
    )
    pd.concat(copies).to_csv(path, index=False)
    return path


def sequential(bench: Bench) -> Iterator[Row]:
    work = "`sequential` on Upworthy with four arms, 10⁶ episodes, two workers, with the report"
    if bench.data is None:
        yield Row(work, _NO_DATA)
        return
    population = upworthy(bench.data / "upworthy.csv") | {"arms": 4}
    scenario, longer = (bench.write(population, n, ["sequential"]) for n in (10**6, 4 * 10**6))
    short, long = (bench.run(each, "--jobs", 2) for each in (scenario, longer))
    yield Row(work, f"{short.seconds:.1f} s", "15 s", short.seconds < 15)
    if bench.against:
        yield bench.compared(
            "… against the other checkout", lambda each: each.run(scenario, "--jobs", 2).seconds
        )
    yield Row(
        "… its peak memory, and that with four times the episodes",
        f"{short.megabytes:.0f} and {long.megabytes:.0f} MB",
        "no growth",
        long.megabytes < 1.1 * short.megabytes,
    )


def revenue(bench: Bench) -> Iterator[Row]:
    work = "Hillstrom's spend, N = 10⁶, three rules, 10⁵ episodes, with the report"
    if bench.data is None:
        yield Row(work, _NO_DATA)
        return
    log = {"file": str(bench.data / "hillstrom.csv"), "arm": "segment", "value": "spend"}
    log |= {"control": "No E-Mail", "treatment": "Mens E-Mail"}
    rules = ["thirds", {"fixed": 5000}, {"fraction": 0.05}]
    scenario = bench.write({"size": 10**6, "log": log}, 100_000, rules)
    cost = bench.run(scenario)
    measured = f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB"
    yield Row(work, measured, "60 s, 1 GB", cost.seconds < 60 and cost.megabytes < 1000)
    if bench.against:
        yield bench.compared(
            "… against the other checkout", lambda each: each.run(scenario).seconds
        )
    yield bench.compared(
        "… an episode alone, on one core", lambda each: each.per_episode(scenario, 2**15, 1)
    )
