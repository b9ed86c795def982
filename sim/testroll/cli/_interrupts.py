"""Ctrl-C and SIGTERM end a command with status 130 and no traceback, wherever they find it."""

import os
import signal
from types import FrameType

INTERRUPTED = 130
_SHOW_CURSOR = b"\x1b[?25h"


def handle_interrupts() -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as a shell sets it for background jobs
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(_number: int, frame: FrameType | None) -> None:
    """Within an import, a library may print an exception, swallow it or turn it into another.

    So there the process ends on the spot, which a run folder survives as it does a kill.
    """
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    if frame is None:
        raise KeyboardInterrupt
    if os.isatty(2):
        os.write(2, _SHOW_CURSOR)  # a progress bar hides it
    os._exit(INTERRUPTED)
