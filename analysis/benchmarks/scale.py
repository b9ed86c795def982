"""Memory, checkpoints, large files and hostile input."""

import cProfile
import json
import pstats
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import STATE, Bench, Row, command


def memory(bench: Bench) -> Iterator[Row]:
    peaks, sizes = [], []
    for episodes in (10**7, 10**9):
        out = bench.new_folder()
        peaks.append(
            command("run", bench.write(STATE, episodes), "--out", out, "--jobs", 2).megabytes
        )
        sizes.append((out / "checkpoint.sqlite").stat().st_size / 1000)
    yield Row(
        "Peak memory at 10⁷ and 10⁹ episodes, two workers and the report included",
        "{:.0f} and {:.0f} MB".format(*peaks),
        "500 MB, flat",
        max(peaks) < 500 and peaks[1] < 1.1 * peaks[0],
    )
    measured = "{:.0f} and {:.0f} kB".format(*sizes)
    yield Row("… their checkpoints", measured, "at most 1 MB", max(sizes) <= 1000)

    with cProfile.Profile() as profile:
        bench.call(bench.write(STATE, 2 * 10**8), jobs=2)
    stats = pstats.Stats(profile).get_stats_profile()
    in_checkpoint = sum(
        stats.func_profiles[name].cumtime for name in ("put", "commit", "open_checkpoint")
    )
    share = in_checkpoint / stats.total_tt
    yield Row("Time spent on the checkpoint", f"{share:.2%}", "3%", share < 0.03)


def large_logs(bench: Bench) -> Iterator[Row]:
    costs = []
    for rows in (10**6, 10**7):
        log = {"file": str(_write_log(bench.new_folder() / "log.csv", rows))}
        log |= {"arm": "arm", "value": "revenue", "control": "old", "treatment": "new"}
        costs.append(command("check", bench.write({"size": 10**6, "log": log}, 1, ["thirds"])))
    small, large = costs
    yield Row(
        "`testroll check` on a log of 10⁷ rows",
        f"{large.seconds:.1f} s, {large.megabytes:.0f} MB ({small.seconds:.1f} s for 10⁶)",
        "20 s, 1.5 GB, linear",
        large.seconds < min(20, 11 * small.seconds) and large.megabytes < 1500,
    )
    by_user = {"size": 10**6, "log": log | {"id": "user"}}
    cost = command("check", bench.write(by_user, 1, ["thirds"]))
    yield Row(
        "The same with `id`, for 10⁷ different ids",
        f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB",
        "30 s, 2 GB",
        cost.seconds < 30 and cost.megabytes < 2000,
    )


def _write_log(path: Path, rows: int) -> Path:
    rng, chunk = np.random.default_rng(0), 10**6
    for start in range(0, rows, chunk):
        columns = {
            "user": np.arange(start, start + chunk),
            "arm": rng.choice(["old", "new"], chunk),
            "revenue": (rng.lognormal(3, 1, chunk) * (rng.random(chunk) < 0.1)).round(2),
        }
        pd.DataFrame(columns).to_csv(path, mode="a", header=not start, index=False)
    return path


def refusals(bench: Bench) -> Iterator[Row]:
    axis = {"from": 0, "to": 1, "steps": 1000}
    sweep = {"size": axis | {"from": 2, "to": 10**6}, "control": axis, "treatment": axis}
    texts = [
        "a0: &a0 [x, x]\n"
        + "".join(f"a{k}: &a{k} [{f'*a{k - 1}, ' * 9}x]\n" for k in range(1, 12)),
        "a: " + "[" * 2000 + "]" * 2000,
        json.dumps({"populations": [sweep], "rules": ["mmr"]}),
        json.dumps({"populations": [STATE], "rules": [{"wmb": {"grid": 1e-9}}]}),
    ]
    costs = []
    for text in texts:
        path = bench.new_folder() / "scenario.yaml"
        path.write_text(text)
        costs.append(command("run", path, "--out", bench.new_folder(), status=2))
    seconds, megabytes = np.max([cost[:2] for cost in costs], axis=0)
    yield Row(
        "Refusing an alias bomb, 2,000 brackets, 10⁹ cells or `grid: 1e-9`",
        f"at most {seconds:.2f} s, {megabytes:.0f} MB",
        "2 s, 300 MB",
        seconds < 2 and megabytes < 300,
    )
