"""Measures each speed and memory figure beside its baseline, and prints a Markdown table.

Exits with 1 if a target is missed. Run it on an otherwise idle machine.
"""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import cluster, scale, speed
from benchmarks.harness import Bench

PARTS = {
    part.__name__: part
    for part in (
        speed.sizes,  # first, while no size is cached
        speed.kernel,
        speed.population_size,
        speed.workers,
        speed.sweep,
        speed.start_up,
        scale.real_data,
        scale.memory,
        cluster.cluster,
        scale.large_logs,
        scale.refusals,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--data", type=Path, help="a folder with upworthy.csv and hillstrom.csv")
    arguments = parser.parse_args()
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}\n"
    )
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), arguments.data and arguments.data.resolve())
        for name in arguments.only:
            for *texts, is_met in PARTS[name](bench):
                met = "" if is_met is None else "yes" if is_met else "**no**"
                print("| " + " | ".join([*map(str, texts), met]) + " |", flush=True)
                missed |= met == "**no**"
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
