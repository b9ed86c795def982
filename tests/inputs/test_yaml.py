import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from testroll._errors import InputError
from testroll.inputs.yaml import _syntax
from testroll.inputs.yaml._document import REFUSED, parse_document, python_document, read_document

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
ITEM = {"a": [{"b": "1", "c": "2"}]}
FORMS = [
    ("a: no\nb: 010\nc: 2026-13-05", {"a": "no", "b": "010", "c": "2026-13-05"}),
    ("a:\nb: ~\nc: 'null'\nd: ''", {"a": None, "b": None, "c": "null", "d": ""}),
    ("# nothing", None),
    ("Name: No\n' SIZE ': 10,000", {"name": "No", "size": "10,000"}),
    ("---\na: 1\n---\n", {"a": "1"}),
    ("a:\n\t- b:\t1\n\t  c: 2\t# note", ITEM),
    ("a:\n\t- b: 1\n\t\tc: 2", ITEM),
    ("a:\n-\tb: 1\n\tc: 2", ITEM),
    ("a:\n\u00a0\u00a0–\u00a0b:\u00a01\u00a0\n\u00a0 \u00a0 c: 2\u00a0# note", ITEM),
    ("a: “Bob’s: #1”\n‘b’: [“x, y”,\u00a0„z“]", {"a": "Bob’s: #1", "b": ["x, y", "z"]}),
    ("a: Bob’s Größe\u00a0日本, “big”", {"a": "Bob’s Größe\u00a0日本, “big”"}),
    ("a: 'x:\u00a0“y”\t'\nb: “Big” sale", {"a": "x:\u00a0“y”\t", "b": "“Big” sale"}),
    ("a: &x {b: 1, c: 2}\nd: {C: 3, <<: *x}", {"a": ITEM["a"][0], "d": {"b": "1", "c": "3"}}),
    ("<<: [{a: 1}, {a: 2, b: 3}]", {"a": "1", "b": "3"}),
    ('{\n\t"size":[100,500],"a":"\\ud83d\\ude00"}', {"size": ["100", "500"], "a": "😀"}),
    ("a: |- #\n  [b: 1,000]\n  “c”\nd: {e: 1,000}", {"a": "[b: 1,000]\n“c”", "d": {"e": "1,000"}}),
    ("{successes: 8,502, units: 1,044,700}", {"successes": "8,502", "units": "1,044,700"}),
    ("{rate: 0,05,sd: 1,5%}", {"rate": "0,05", "sd": "1,5%"}),
    ("{a: &n 10,000, b: *n}", {"a": "10,000", "b": "10,000"}),
    ("{2%: 0,7,15%: 0,3}", {"2%": "0,7", "15%": "0,3"}),
    ("size: [1000,5000]", {"size": ["1000", "5000"]}),
    ("size: [100,500,1000]", {"size": ["100", "500", "1000"]}),
    ("size: [20,50]", {"size": ["20", "50"]}),
    ("size: [2, 500]", {"size": ["2", "500"]}),
    ("size: ['10,000']", {"size": ["10,000"]}),
    ("control: [0.1,0.2]", {"control": ["0.1", "0.2"]}),
    ("lift: [1%,2%]", {"lift": ["1%", "2%"]}),
    ("beta: [2,38]", {"beta": ["2", "38"]}),
    ("Beta: [2,500]", {"beta": ["2", "500"]}),
    ("rates: [0,1]", {"rates": ["0", "1"]}),
    ("rates: [0,02, 0,06]", {"rates": ["0,02", "0,06"]}),
]


def faults(document):
    return list(document.problems.found.values())


@pytest.mark.parametrize("pure_python", [False, True])
@pytest.mark.parametrize(("text", "expected"), FORMS)
def test_forms(text, expected, pure_python, monkeypatch):
    if pure_python:
        monkeypatch.setattr(_syntax, "_PARSER", yaml.BaseLoader)
    document = parse_document(text, "s")
    assert (document.data, faults(document)) == (expected, [])


@pytest.mark.parametrize(
    ("key", "written", "joined", "apart"),
    [
        ("size", "[10,000]", "[10000]", "[10, 0]"),
        ("size", "[2,500]", "[2500]", "[2, 500]"),
        ("size", "[2,5M]", "[2.5M]", "[2, 5M]"),
        ("size", "[10,000, 20,000]", "[10000, 20000]", "[10, 0, 20, 0]"),
        ("size", "[1,500,2,500]", "[1500, 2500]", "[1, 500, 2, 500]"),
        ("control", "[0,05]", "[0.05]", "[0, 5]"),
        ("control", "[0,1,0,2]", "[0.1, 0.2]", "[0, 1, 0, 2]"),
        ("lift", "[-1,5%, 2%]", "[-1.5%, 2%]", "[-1, 5%, 2%]"),
        ("sd", "[1,5]", "[1.5]", "[1, 5]"),
        ("rates", "[0,05]", "[0.05]", "[0, 5]"),
    ],
)
def test_ambiguous_lists_show_each_meaning(key, written, joined, apart):
    document = parse_document(f"name: x\n{key}: {written}", "s")
    [(line, message)] = faults(document)
    assert document.data == {"name": "x", key: REFUSED}
    assert line == 2
    assert joined in message
    assert apart in message


def test_recoverable_faults_are_listed_together():
    document = parse_document("a: 1\nA: 2\n[b]: 3\n<<: 4", "s")
    assert [line for line, _ in faults(document)] == [2, 3, 4]
    assert "repeated from line 1" in faults(document)[0][1]


def test_lines():
    document = parse_document("# c\na:\n  - x\n  - b: 1\n    C: 2", "s")
    paths = [("a",), ("a", 0), ("a", 1, "c"), ("a", 1, "absent", 3), ("absent",)]
    assert [document.problems.line(path) for path in paths] == [2, 3, 5, 4, 2]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: [1,\nc: 2", "line 2: not valid YAML"),
        ("a: 1\nb: x: y", "line 2.*quote"),
        ('a: "C:\\data"', "line 1.*paths"),
        ("a: !!python/object/apply:print [1]", "line 1: tags"),
        ("a: 1\n---\nb: 2", "line 3: a second document"),
        ("a: *b", "no anchor"),
        ("a: &a [*a]", "its own anchor"),
        ("a: 1\nb: \x07", "line 2.*control character"),
        ("a:\n    b:\n\tc: 1", "width of a tab"),
        pytest.param("[" * 2000, "20 levels", id="brackets"),
        pytest.param("[" * 21 + "]" * 21, "20 levels", id="21 levels"),
        pytest.param(f"- &a {'[' * 15}{']' * 15}\n- [[[[[[*a]]]]]]", "20 levels", id="deep alias"),
        pytest.param(BOMB, "200,000", id="alias bomb"),
        pytest.param("#" * 1_000_001, "1 MB", id="large"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_document(text, "s")


def test_files(tmp_path):
    path = tmp_path / "weekly.yaml"
    path.write_bytes("name: Größe\r\n".encode("utf-16"))
    assert read_document(path).data == {"name": "Größe"}
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'weekly"):
        read_document(tmp_path / "weakly.yaml")
    with pytest.raises(InputError, match="cannot be read"):
        read_document(tmp_path)


def test_python_data():
    frame, path = pd.DataFrame({"a": [1]}), Path("x")
    sweeps = [(1, 2), range(1, 3), np.array([1, 2]), pd.Series([1, 2])]
    document = python_document({"Size": sweeps, "SIZE": 1, "a": frame, "b": path, 3: "x"}, "s")
    assert document.data["size"] == [[1, 2]] * 4
    assert document.data["a"] is frame
    assert document.data["b"] is path
    assert document.data["3"] == "x"
    assert [line for line, _ in faults(document)] == [None]
    assert document.problems.line(("size",)) is None


def test_python_data_has_the_same_limits():
    loop = []
    loop.append(loop)
    with pytest.raises(InputError, match="20 levels"):
        python_document(loop, "s")
    with pytest.raises(InputError, match="200,000"):
        python_document({"size": range(10**30)}, "s")


names = st.text("ab 01,:#'\"’“”\u00a0\t-[]ö日😀", max_size=8)
trees = st.recursive(
    names,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("abc"), inner),
    max_leaves=6,
)


@seeded
@given(trees, st.sampled_from([True, False]))
def test_what_a_program_writes_reads_back(tree, flow):
    data = {"a": tree}
    as_yaml = yaml.safe_dump(data, default_flow_style=flow, default_style='"', allow_unicode=True)
    for text in (as_yaml, json.dumps(data, separators=(",", ":"), ensure_ascii=flow)):
        assert parse_document(text, "s").data == data


@seeded
@given(
    st.lists(st.sampled_from([*"a01,:[]{}\n\t\u00a0'\"“”#|?!% ", ": ", "- ", "&a ", "*a", "<<"]))
)
def test_anything_gives_a_document_or_an_input_error(pieces):
    with suppress(InputError):
        parse_document("".join(pieces), "s")
