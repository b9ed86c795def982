"""Any name comes back as it went in, from every file of the folder."""

import csv
import html
import io
import json
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import testroll
from testroll.runs._files import unescape
from testroll.runs._folder import read_results
from testroll.runs._replay import write_episodes
from testroll.scenario._load import load

AWKWARD = "\r\n\0\t\x1a\x1b\x7f\x85\xa0\xad\u2028\u200b\ufeff\uffff'\"“”‘–•=+-@,:#\\&*`~ a1😀"
NAMES = st.text(st.sampled_from(AWKWARD) | st.characters(codec="utf-8"), max_size=8).map(str.strip)
KNOWN = ["a\r=1+1", "a\x85b", "a\0b", "“a”", '\'"a"', "a\n```\nb", "\ufeffa", "null", "NaN", "1e3"]


def run_named(names, folder, report=False):
    scenario = {
        "name": names[0],
        "populations": [{"name": each, "size": 20, "control": 0.1, "effect": 0} for each in names],
        "rules": [{"fixed": 2 * k, "label": name} for k, name in enumerate(names)],
        "episodes": 2,
    }
    testroll.run(scenario, out=folder, report=report, quiet=True)
    return read_results(folder)


def column(path, name):
    """As a spreadsheet reads it."""
    rows = csv.DictReader(io.StringIO(path.read_bytes().decode("utf-8-sig"), newline=""))
    cells = [row[name] for row in rows]
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)
    return [unescape(cell) for cell in cells]


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.lists(NAMES.filter(bool), min_size=6, max_size=6))
@example(KNOWN)
def test_names_survive_every_table_and_the_scenario(drawn):
    # The number keeps apart names that would count as the same.
    names = KNOWN if drawn == KNOWN else [f"{name}{k}{name}" for k, name in enumerate(drawn)]
    with tempfile.TemporaryDirectory() as scratch:
        folder, count = Path(scratch, "run"), len(names)
        results = run_named(names, folder)
        assert results.manifest["name"] == names[0]
        assert [each["name"] for each in results.details["populations"]] == names
        assert list(results.summary["population"][::count]) == names
        assert column(folder / "summary.csv", "population")[::count] == names
        assert list(results.summary["rule"]) == column(folder / "summary.csv", "rule")
        assert list(results.summary["rule"]) == names * count
        assert list(results.pairs["rule_b"]) == column(folder / "pairs.csv", "rule_b")
        assert list(results.pairs["rule_b"][: count - 1]) == names[1:]
        assert load(folder / "scenario.yaml").identity == results.manifest["identity"]
        write_episodes(results, 0, folder / "e.csv")
        assert column(folder / "e.csv", "rule") == names * 2


def test_names_survive_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    write_episodes(run_named(KNOWN, tmp_path), 0, tmp_path / "e.parquet")
    assert list(pd.read_parquet(tmp_path / "e.parquet")["rule"]) == KNOWN * 2


def test_a_name_of_every_awkward_character_reaches_the_page(tmp_path):
    name = f"<b>{AWKWARD}"
    run_named([name], tmp_path, report=True)
    page = (tmp_path / "report.html").read_bytes().decode()
    assert name in html.unescape(page)
    assert name not in page
    drawn = (tmp_path / "figures" / ".drawn").read_text("utf-8").splitlines()
    assert sorted(drawn) == sorted(path.name for path in (tmp_path / "figures").glob("*.png"))
    assert json.loads((tmp_path / "manifest.json").read_bytes())["name"] == name
