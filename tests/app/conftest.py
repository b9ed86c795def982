import os
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest


@pytest.fixture(scope="session")
def serving():
    """Starts the page on 127.0.0.1 as the command would. Yields the process and its address."""

    @contextmanager
    def serving(folder=None, **environment):
        command = [sys.executable, "-P", "-m", "testroll", "app", "--port", "0"]
        with subprocess.Popen(
            command, cwd=folder, env=os.environ | environment, stderr=subprocess.PIPE, text=True
        ) as server:
            try:
                opening = server.stderr.readline()
                yield server, re.match(r"Open (http://127\.0\.0\.1:\d+) ", opening)[1]
            finally:
                server.terminate()
            assert server.stderr.read() == ""

    return serving


@pytest.fixture(scope="session")
def address(serving):
    with serving() as (_, address):
        yield address
