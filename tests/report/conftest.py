from pathlib import Path

import pytest

from testroll.runs._folder import read_results


@pytest.fixture
def results(play):
    def results(*arguments, **settings):
        return read_results(Path(play(*arguments, **settings).attrs["folder"]))

    return results
