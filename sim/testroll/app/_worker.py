"""Runs a scenario for the page, and prints its progress as a line of JSON at each step."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from testroll._job import run_job
from testroll._terminal import Terminal
from testroll.report._page import write_report
from testroll.scenario._load import load

# The part of the whole that is done at the start and the end of each of a run's stages.
_SPANS = ((0.05, 0.3), (0.3, 0.7))


def _tell(stage: str, done: float) -> None:
    print(json.dumps([stage, done]), flush=True)


class _Progress(Terminal):
    def __init__(self) -> None:
        super().__init__(quiet=True)
        self._spans = iter(_SPANS)

    @contextmanager
    def progress(self, stage: str, total: float) -> Iterator[Callable[[float], None]]:
        (start, end), done = next(self._spans, _SPANS[-1]), 0.0

        def advance(more: float) -> None:
            nonlocal done
            done += more
            _tell(stage, start + (end - start) * min(done / (total or 1), 1))

        advance(0)
        yield advance


def main(scenario: Path, out: Path) -> None:
    results = run_job(load(scenario), _Progress(), out=out, jobs=1, report=False)
    _tell("Drawing the report", _SPANS[-1][1])
    write_report(results)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):  # Ctrl-C reaches the page's children too
        main(*map(Path, sys.argv[1:]))
