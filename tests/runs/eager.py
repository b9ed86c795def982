"""The real command line, made easy to stop halfway: `eager.py BLOCKS ARGUMENTS...`.

Tasks are small and each is saved, so a short run has many checkpoints. Once BLOCKS are saved, the
run waits until its standard input closes, so it cannot finish before a test has disturbed it.
"""

import signal
import sys
from itertools import count, takewhile

from testroll.__main__ import main
from testroll.runs import _checkpoint
from testroll.runs._workers import Workers

commit_if_due = _checkpoint.Checkpoint.commit_if_due


def commit_and_hold(checkpoint):
    commit_if_due(checkpoint)
    blocks = (checkpoint.get(cell).blocks for cell in count())
    if sum(takewhile(bool, blocks)) >= hold_at:  # cells are begun in order
        sys.stdin.read()


if __name__ == "__main__":
    hold_at = float(sys.argv.pop(1))
    # Tests that a shell runs in the background would pass on an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    _checkpoint._SECONDS_BETWEEN_COMMITS = 0
    _checkpoint.Checkpoint.commit_if_due = commit_and_hold
    Workers.task_seconds = lambda *_: 0.005
    main()
