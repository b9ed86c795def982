"""The file that stands for a DataFrame in a run folder."""

import csv
import hashlib
import io
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from testroll.data._layouts import LogFile
from testroll.data._log import read_log
from testroll.inputs.tables._data_file import DataFiles
from testroll.runs._old_folders import in_format_1
from testroll.scenario._load import load

LOG = {"arm": "arm", "value": "y", "control": "a", "treatment": "b"}


def scenario(*logs):
    return {"populations": [{"size": 100, "log": log} for log in logs], "rules": ["thirds"]}


def test_a_shared_run_holds_the_named_columns_and_no_formula(play, tmp_path):
    frame = pd.DataFrame(
        {
            "email": [
                "ann@example.org",
                "bo@example.org",
                "Total",
                "cy@example.org",
                "di@example.org",
            ],
            "=arm": ["=1+1", "\t@b", "=1+1", "@b", "-"],
            "y": [-1.5, 2, 99, 0, 1],
            "z": ["-3", "+4", "99", "-$1", "1"],
            "site": "web",
        }
    )
    log = {"file": frame, "arm": "=arm", "control": "=1+1", "treatment": "@b"}
    logs = log | {"value": ["y", "z"]}, log | {"value": "y", "where": {"site": "web"}}
    given = scenario(*logs)
    summary = play(given["populations"], given["rules"], 10, out=tmp_path / "run")
    assert summary["control"].tolist() == [-1.5, -3, -1.5]
    (copy,) = (tmp_path / "run" / "data").iterdir()
    assert copy.read_text().splitlines() == [
        *("'=arm,y,z,site", "'=1+1,-1.5,-3,web", "'@b,2,+4,web", "'@b,0,-$1,web", "-,1,1,web")
    ]
    again = load(tmp_path / "run" / "scenario.yaml")
    assert again.identity == load(given).identity
    frame["email"] = frame["email"].str.upper()
    assert load(given).identity == again.identity


def test_two_frames_with_the_same_named_columns_stay_two_files(play, tmp_path):
    frame = pd.DataFrame({"arm": list("aabb"), "y": [0, 1, 1, 1]})
    given = scenario(LOG | {"file": frame}, LOG | {"file": frame.assign(other=1)})
    play(given["populations"], given["rules"], 10, out=tmp_path / "run")
    assert load(tmp_path / "run" / "scenario.yaml").identity == load(given).identity


def test_a_copy_tells_duplicates_apart_without_the_columns_that_do(play, tmp_path):
    frame = pd.DataFrame({"email": list("ppqrs"), "arm": list("aaaab"), "y": [1, 1, 1, 0, 1]})
    given = scenario(LOG | {"file": frame, "drop_duplicates": True}, LOG | {"file": frame})
    summary = play(given["populations"], given["rules"], 10, out=tmp_path / "run")
    assert summary["control"].tolist() == [2 / 3, 3 / 4]
    (copy,) = (tmp_path / "run" / "data").iterdir()
    assert copy.read_text().split() == ["arm,y,", "a,1,1", "a,1,1", "a,1,3", "a,0,4", "b,1,5"]
    assert load(tmp_path / "run" / "scenario.yaml").identity == load(given).identity


def test_format_1_hashed_the_whole_frame(tmp_path):
    frame = pd.DataFrame({"arm": list("ab"), "y": [0.125, 1], "note": ["=x", None]})
    loaded = load(scenario(LOG | {"file": frame}))
    (file,), (old,) = loaded.files, in_format_1(loaded).files
    whole = b"arm,y,note\r\na,0.1250,=x\r\nb,1,\r\n"
    assert old.sha256 == hashlib.sha256(whole).hexdigest() != file.sha256
    path = tmp_path / "log.csv"
    path.write_bytes(whole)
    assert in_format_1(load(scenario(LOG | {"file": path}))).files[0].sha256 == old.sha256


TEXTS = ["a", "b", "", "--", "Total", "May Total", "Total: x", "=a", "'=a", " +a\n", "arm", "# a"]


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    st.lists(
        st.tuples(*[st.sampled_from(TEXTS)] * 2, st.sampled_from([np.nan, 0, -1.125, 7])),
        max_size=6,
    )
)
def test_a_copy_reads_as_its_frame(tmp_path_factory, rows):
    ordinary = [("x", "a", 1), ("x", "b", 2), ("x", "=a", 3)]
    frame = pd.DataFrame([*ordinary, *rows], columns=["unnamed", "arm", "y"])
    other = pd.DataFrame({"y": [1]})
    whole = {"value": "y", "blank": 0, "treatment": {"file": other}}

    def read(source):
        files = DataFiles(Path())
        logs = LOG | {"file": source, "treatment": "=a"}, whole | {"control": {"file": source}}
        arms = [arm for log in logs for arm in read_log(LogFile.parse(log, files)).arms]
        return files.open(source), [(a.name, a.values.tolist(), a.counts.tolist()) for a in arms]

    file, expected = read(frame)
    path = tmp_path_factory.getbasetemp() / "copy.csv"
    path.write_bytes(file.copy.csv_bytes())
    copy, found = read(path)
    assert (copy.sha256, found) == (file.sha256, expected)
    cells = [cell for row in csv.reader(io.StringIO(path.read_text())) for cell in row]
    assert not any(cell.strip().startswith(("=", "+")) for cell in cells)
