"""Recomputes Kawato and Sakaguchi's results as one page, and exits with 1 if a claim fails."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from replication import all_sections
from replication.page import write_page


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=Path("runs/paper"), help="the folder (default: %(default)s)"
    )
    parser.add_argument("--quick", action="store_true", help="simulate 1%% of the episodes")
    options = parser.parse_args(arguments)
    try:
        (options.out / "figures").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {options.out}: {error.strerror}. Choose another --out.")

    sections = []
    for section in all_sections(effort=0.01 if options.quick else 1):
        sections.append(section)
        for claim in section.claims:
            print(f"{claim.verdict}  {claim.statement}\n       {claim.measured}", flush=True)

    page = write_page(sections, options.out)
    outcomes = [claim.holds for section in sections for claim in section.claims]
    print(f"\n{sum(outcomes)} of {len(outcomes)} claims hold. See {page}")
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
