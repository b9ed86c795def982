import os

import numpy as np
import pytest

from testroll.runs import _old_folders, _versions


@pytest.fixture
def cannot_check():
    """Skips a test, except in CI, where old runs must never go unchecked."""
    return pytest.fail if os.environ.get("TESTROLL_REQUIRE_OLD_RUNS") else pytest.skip


@pytest.fixture
def released_draws(cannot_check, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(np, "__version__", "another")  # so that the recorded probe is looked up
        released = _old_folders.probe_of("2.4.6")
    if _versions.probe() != released:
        cannot_check(f"NumPy {np.__version__} draws other random numbers than 2.0 to 2.4 do")
