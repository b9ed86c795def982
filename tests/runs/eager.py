"""The real command line, made easy to stop halfway: `eager.py BLOCKS ARGUMENTS...`.

Tasks are small and each is saved, so a short run has many checkpoints. Once BLOCKS are saved, the
run waits until its standard input closes, so it cannot finish before a test has disturbed it.
"""

import signal
import sys

from testroll.__main__ import main
from testroll.runs._checkpoint import Checkpoint
from testroll.runs._workers import Workers

CELLS = 5  # of the `job` fixture


def commit_and_hold(checkpoint):
    checkpoint.commit()
    if sum(checkpoint.get(cell).blocks for cell in range(CELLS)) >= hold_at:
        sys.stdin.read()


if __name__ == "__main__":
    hold_at = float(sys.argv.pop(1))
    # Tests that a shell runs in the background would pass on an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Checkpoint.commit_if_due = commit_and_hold
    Workers.task_seconds = lambda *_: 0.005
    main()
