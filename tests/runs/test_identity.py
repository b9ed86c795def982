"""What makes a run the same run: its costs, its searched designs and its policies' code."""

import importlib.util
import json

import pytest

import testroll
from testroll import InputError
from testroll.designs._stops import Boundaries
from testroll.designs._user_policy import code_identity
from testroll.rules import _optimal, _user_rules
from testroll.rules._induction import Solution
from testroll.scenario._load import load

STATE = {"size": 300, "control": 0.3, "treatment": 0.4}
OPTIMAL = {"optimal": {"prior": {"mean": 0.3, "typical_lift": 0.3}, "looks": 2}}
POLICY = '''
import numpy as np
SHARE = 0.25

def policy(size, units, totals, rng):
    """Comprehensions, f-strings and small numbers compile differently in each Python."""
    assert size > 1, f"size {size:,} of {len(units)!r}"
    means = np.array([total / (1 + n) for total, n in zip(totals, units)])
    return SHARE / 2 + (1 - SHARE) * (means == means.max(axis=0))[...]
'''


def test_costs_make_another_run_with_the_same_draws():
    def scenario(**costs):
        return load({"populations": [STATE | costs], "rules": ["thirds"]})

    free, zero, dear = scenario(), scenario(costs={"test": 0}), scenario(costs={"switch": 5})
    assert free.identity == zero.identity != dear.identity != scenario(costs={"test": 5}).identity
    assert free.cells[0].stream_key == dear.cells[0].stream_key


@pytest.mark.parametrize(
    ("population", "looks"), [(STATE, 2), ({"size": 100, "least_favourable": {"grid": 0.1}}, 1)]
)
def test_a_search_that_ends_elsewhere_changes_nothing(
    population, looks, play, tmp_path, monkeypatch
):
    elsewhere = Solution(0.0, [7], [Boundaries(upper=0.0)])
    rules = [{"optimal": OPTIMAL["optimal"] | {"looks": looks}}]
    fresh, out = play([population], rules, 3000), tmp_path / "out"
    play([population], rules, 1500, out=out)
    monkeypatch.setattr(_optimal, "_best_solution", lambda *_: elsewhere)
    assert play([population], rules, 10)["test_size"][0] == 14 != fresh["test_size"][0]
    assert play([population], rules, 3000, out=out).equals(fresh)
    assert testroll.load_run(out).episodes()["tested"].max() == fresh["test_size"][0]


@pytest.mark.parametrize("content", [None, "[]", '{"a": [["1", "x", "0", "0"]]}'])
def test_lost_designs_are_not_guessed(content, play, tmp_path):
    play([STATE], [OPTIMAL], 10, out=tmp_path)
    path = tmp_path / "designs.json"
    path.write_text(content) if content else path.unlink()
    with pytest.raises(InputError, match=r"designs\.json is (missing|damaged)"):
        play([STATE], [OPTIMAL], 20, out=tmp_path)


def test_a_custom_rule_is_replayed_from_the_record(play, tmp_path):
    stated = {"per_arm": [20, 50], "lower": [-1 / 3, None], "upper": [None, 0.5]}
    returns = {"stated": stated, "none": {"per_arm": [], "untested": "treatment"}, "size": 60}
    testroll.register_rule("absent")(lambda size, kind: returns[kind])
    rules = [{"custom": {"name": "absent", "kind": kind}} for kind in returns]
    rules.append(rules[-1] | {"control_share": 0.55, "stop": "pocock"})
    play([STATE | {"arms": [2, 3]}], rules, 500, out=tmp_path)
    before = [testroll.load_run(tmp_path).episodes(cell) for cell in (0, 1)]
    del _user_rules._RULES.registered["absent"]
    assert all(testroll.load_run(tmp_path).episodes(k).equals(before[k]) for k in (0, 1))
    assert set(before[0]["tested"]) >= {0, 40, 60, 100}
    json.loads((tmp_path / "designs.json").read_text(), parse_constant=pytest.fail)


def imported(path, source):
    path.write_text(source)
    spec = importlib.util.spec_from_file_location("mine", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.policy


def test_a_policy_is_known_by_its_syntax_in_every_python(tmp_path):
    sources = [POLICY, "# moved\n" + POLICY.replace(" / 2", "/2"), POLICY.replace("==", ">=")]
    sources.append(POLICY.replace("0.25", "0.5"))
    same, tidied, *edited = (
        code_identity(imported(tmp_path / f"p{k}.py", each), {}) for k, each in enumerate(sources)
    )
    assert same == tidied not in edited
    assert same[:16] == "986c328b164e7405"  # under Python 3.11 and 3.13 alike


def test_a_source_edited_since_its_import_is_not_believed(tmp_path):
    stale = imported(tmp_path / "mine.py", POLICY.replace("1 + n", "7 + n"))
    current = imported(tmp_path / "mine.py", POLICY.replace("1 + n", "70 + n"))
    assert code_identity(stale, {}) != code_identity(current, {})
