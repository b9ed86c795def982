"""Measures each speed and memory figure beside its baseline, and prints a Markdown table.

Lists the missed targets after it, and then exits with 1. Run it on an otherwise idle machine.
"""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import archives, cluster, designs, scale, speed
from benchmarks.harness import Bench

PARTS = {
    part.__name__: part
    for part in (
        speed.sizes,  # first, while no size is cached
        speed.kernel,
        speed.random_states,
        speed.population_size,
        designs.many_arms,
        designs.many_looks,
        designs.optimal,
        designs.advice,
        speed.workers,
        speed.sweep,
        speed.start_up,
        speed.demo_report,
        archives.backtests,
        archives.sequential,
        archives.revenue,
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
    parser.add_argument("--against", type=Path, help="another checkout, to time side by side")
    arguments = parser.parse_args()
    data, against = (each and each.resolve() for each in (arguments.data, arguments.against))
    if against and not (against / "sim" / "testroll").is_dir():
        parser.error(f"{against} has no sim/testroll. Give the top folder of a checkout.")
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}\n"
    )
    print("| Work | Measured |\n|---|---|")
    missed = []
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), data, against)
        for name in arguments.only:
            for work, measured, target, is_met in PARTS[name](bench):
                print(f"| {work} | {measured} |", flush=True)
                if not is_met:
                    missed.append(f"- `{name}`: {work}: {measured}. The target is {target}.")
    if missed:
        print("\nMissed targets:\n", *missed, sep="\n")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
