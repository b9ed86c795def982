"""Scenarios as people write them: the right cells, or every fault with its line."""

import json
from functools import cache

import jsonschema
import numpy as np
import pytest
import yaml

from support import ROOT
from testroll import InputError
from testroll.runs._folder import write_scenario
from testroll.scenario._load import load
from testroll.scenario._schema import schema

EXAMPLES = sorted((ROOT / "scenarios").glob("*.yaml"))
CLEAN = """\
name: mail
populations:
  - name: weekly
    size: 10000
    control: 0.04
    treatment: 0.05
rules:
  - thirds
  - fraction: 0.2
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "s.yaml"
        path.write_bytes(text.encode(encoding))
        return load(path)

    return read


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("10000", "10k"),
        ("10000", "10,000"),
        ("10000", "1e4"),
        ("10000", "10 000"),
        ("\n  - thirds\n  - fraction: 0.2", " [thirds, fraction: 0,2]"),
        ("10000", "010000"),
        ("0.04", "4 %"),
        ("0.04", "0,04"),
        ("0.04", "1/25"),
        ("0.04", "{successes: 1,000, units: 25,000}"),
        ("treatment: 0.05", "effect: 1%"),
        ("treatment: 0.05", "lift: 25%"),
        ("treatment: 0.05", "TREATMENT: .05\n    Better: Higher\n    outcome: BERNOULLI"),
        ("thirds", "Thirds:"),
        ("0.2", "20%"),
        ("weekly", "“weekly”"),
        (": ", ":\u00a0"),
        ("\n", "\r\n"),
        ("size: 10000", "<<: &base {size: 10000}"),
    ],
)
def test_another_spelling_is_the_same_run(read, old, new):
    assert read(CLEAN.replace(old, new)).identity == read(CLEAN).identity


def test_other_encodings_json_and_python_are_the_same_run(read):
    data = yaml.safe_load(CLEAN)
    others = [read(CLEAN, "utf-16"), read(CLEAN, "utf-8-sig"), read(json.dumps(data))]
    data["populations"][0] |= {"size": np.int64(10_000), "control": np.float32(0.04)}
    assert {each.identity for each in [*others, load(data)]} == {read(CLEAN).identity}


@pytest.mark.parametrize("name", ["no", "2026-01-05", "010", "1e3"])
def test_a_name_stays_text(read, name):
    assert read(CLEAN.replace("weekly", name)).groups[0].name == name


def test_sweeps_multiply_and_get_columns(play):
    population = {
        "size": {"from": 100, "to": "10k", "steps": 3, "scale": "log"},
        "control": "4%",
        "lift": {"from": "-20%", "to": "20%", "steps": 5},
        "novelty": {"share": [0.1, "1/3"], "effect": 0},
    }
    summary = play([population, {"size": 50, "control": 0.1, "lift": 0}], ["thirds"], 10)
    assert list(summary["cell"]) == list(range(31))
    assert list(summary["size"].unique()) == [100, 1000, 10_000, 50]
    assert list(summary["treatment"][:10:2]) == [0.032, 0.036, 0.04, 0.044, 0.048]
    assert list(summary["lift"][:10:2]) == [-0.2, -0.1, 0, 0.1, 0.2]
    assert list(summary["novelty_share"][:2]) == [0.1, 1 / 3]
    assert list(summary["population"].unique()) == ["population 1", "population 2"]


def test_rule_labels(read):
    rules = """
  - wmb: {grid: [1%, 0.05]}
  - mmr: {rates: [2%, 6%]}
  - fixed: {from: 100, to: 200, steps: 4}
  - mmr:
    label: cautious
"""
    assert [rule.label for rule in read(CLEAN + rules).rules[1:]] == [
        *("fraction(0.2)", "wmb(grid=0.01)", "wmb(grid=0.05)", "mmr(rates=[0.02, 0.06])"),
        *("fixed(100)", "fixed(134)", "fixed(166)", "fixed(200)", "cautious"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("10000", "10.000", 4, "size"),
        ("10000", "[10,000]", 4, "10000"),
        ("10000", "[2,500]", 4, "2500"),
        ("10000", "[100 200 500]", 4, "100200500.*100, 200, 500"),
        ("10000", "100\n      200", 4, "join into one number"),
        ("10000", "{from: 10, to: 20, step: 5}", 4, "number of values"),
        ("treatment: 0.05", "effect: 1", 6, "Did you mean 1%"),
        ("treatment: 0.05", "lift: -20", 6, "Did you mean -20%"),
        ("0.04\n    treatment: 0.05", "{beta: [1, 2]}\n    lift: 1%", 6, "needs a fixed control"),
        ("thirds", "custom: []", 8, "empty"),
        ("name: mail", "```yaml", 1, "code fence"),
        (
            "0.05\nrules:",
            "1\n    outcome: poisson\nrules:\n  - power: {rate: .81, effect: 1}",
            9,
            "sd: 0.9",
        ),
        ("10000", "1", 4, "from 2 to"),
        ("10000", "2e12", 4, "limit of 1,000,000,000,000"),
        ("10000", "[]", 4, "empty"),
        ("10000", "{from: 10, to: 20}", 4, "'steps' is missing"),
        ("0.04", "[0,05]", 5, "0.05"),
        ("0.04", "4", 5, "Did you mean 4%"),
        ("0.04", "true", 5, "control"),
        ("0.04", ".nan", 5, "control"),
        ("0.04", "-.inf", 5, "control"),
        ("0.04", "{successes: 5, units: 4}", 5, "more than the 4 units"),
        ("0.04", "{normal: {mean: 1, sd: 1}}", 5, "outcome: gaussian"),
        ("0.04", "{from: 0, to: 1, steps: 3, scale: log}", 5, "log scale"),
        ("0.04", "!!python/object/apply:os.getcwd []", 5, "tag"),
        ("control:", "contorl:", 5, "Did you mean 'control'"),
        ("treatment: 0.05", "effect: [-1%, -5%]", 6, "effect -0.05, treatment is -0.01"),
        ("treatment: 0.05", "effect: {student_t: {df: 1, scale: 1}}", 6, "above 1"),
        ("0.05", "0.05\n    lift: 1%", 7, "Keep one"),
        ("0.05", "0.05\n    size: 20", 7, "repeated"),
        ("0.05", "0.05\n    correlation: 0.95", 7, "from -0.0468 to 0.8897"),
        ("0.05", "0.05\n    sd: 2", 7, "outcome: gaussian"),
        ("0.05", "0.05\n    outcome: gaussian\n    sd: 1,500", 8, "1500"),
        ("0.05", "0.05\n    outcome: gausian", 7, "Did you mean 'gaussian'"),
        ("0.05", "0.05\n    novelty: {share: 1%, effect: -9%}", 7, "novelty effect is -0.04"),
        ("0.05", "2e9\n    outcome: poisson", 4, "limit"),
        ("thirds", "thrids", 8, "Did you mean 'thirds'"),
        ("thirds", "wmb(grid=0.01)", 8, "Write options after"),
        ("thirds", "thirds: 3", 8, "thirds"),
        ("thirds", "fraction: 20%", 9, "two rules are called"),
        ("thirds", "wmb: {grid: 1e-9}", 8, "limit of 2,001"),
        ("thirds", "fixed: {from: 0, to: 200, steps: 65}", 8, "limit of 64 rules"),
        ("name: mail", "episodes: 2e12", 1, "limit"),
        ("name: mail", "seed: -1", 1, "0 or more"),
        ("name: mail", "rule: mmr", 1, "Did you mean 'rules'"),
    ],
)
def test_a_fault_is_named_with_its_line(read, old, new, line, message):
    with pytest.raises(InputError, match=f"s.yaml, line {line}: .*{message}"):
        read(CLEAN.replace(old, new))


def test_all_faults_are_listed_together(read):
    text = CLEAN.replace("name: mail", "ties: toss").replace("10000", "lots")
    with pytest.raises(InputError) as error:
        read(text.replace("0.05", "5 apples").replace("thirds", "mnr").replace("0.2", "2"))
    lines = [each.split("line ")[1].split(":")[0] for each in str(error.value).splitlines()]
    assert lines == ["1", "4", "6", "8", "9"]


def test_a_fault_in_a_dict_is_named_by_its_keys():
    with pytest.raises(InputError, match=r"populations\[0\]\.size: .*whole"):
        load({"populations": [{"size": 2.5, "control": 0, "lift": 0}], "rules": ["mmr"]})


def test_a_huge_sweep_is_refused_before_any_cell_is_made(read, monkeypatch):
    monkeypatch.delattr("testroll.scenario._sweep.Range.values")
    text = CLEAN.replace("10000", "{from: 2, to: 1e6, steps: 1000}")
    for rate in ("0.04", "0.05"):
        text = text.replace(rate, "{from: 0, to: 1, steps: 1000}")
    with pytest.raises(InputError, match=r"1,000,000,000 cells.*limit of 100,000"):
        read(text)


@cache
def validator():
    jsonschema.Draft202012Validator.check_schema(schema())
    return jsonschema.Draft202012Validator(schema())


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_fits_the_schema_and_survives_being_resolved(path, tmp_path):
    scenario = load(path)
    write_scenario(tmp_path, scenario, 10)
    for each in (path, tmp_path / "scenario.yaml"):
        validator().validate(yaml.safe_load(each.read_text()))
    assert load(tmp_path / "scenario.yaml").identity == scenario.identity


@pytest.mark.parametrize(("old", "new"), [("control:", "contorl:"), ("thirds", "thrids")])
def test_the_schema_rejects_a_misspelling(old, new):
    with pytest.raises(jsonschema.ValidationError):
        validator().validate(yaml.safe_load(CLEAN.replace(old, new)))


def test_a_comma_stays_in_the_number_of_a_rule_in_brackets(read):
    scenario = read(CLEAN.split("rules:")[0] + "rules: [fixed: 1,000,mmr, fixed: [20,40]]")
    assert [rule.label for rule in scenario.rules] == [
        "fixed(1000)",
        "mmr",
        "fixed(20)",
        "fixed(40)",
    ]


def test_a_lift_that_may_lack_its_percent_sign_gets_a_note(read):
    assert "+500%" in read(CLEAN.replace("treatment: 0.05", "lift: [5, 20%]")).notes()[0]
    assert not read(CLEAN.replace("treatment: 0.05", "lift: 20%")).notes()
