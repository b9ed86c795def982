from pathlib import Path

import pytest

from testroll.runs._folder import read_results


@pytest.fixture
def results(play):
    def results(*arguments, **settings):
        summary = play(*arguments, for_report=True, **settings)
        return read_results(Path(summary.attrs["folder"]))

    return results
