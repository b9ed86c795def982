"""A user's own adaptive policy."""

import numpy as np
import pytest

import testroll
from support import SIGMAS, cell_of
from testroll import InputError, exact
from testroll.designs._user_policy import code_identity

STATE = {"size": 200, "control": 0.3, "treatment": 0.4}


def explore_then_commit(size, units, totals, rng, share=0.25):
    """In two batches: with this share on the second arm, and then all on the higher mean."""
    if not units.any():
        return np.array([[1 - share], [share]]) + 0 * units
    means = totals / np.maximum(units, 1)
    return np.arange(len(units))[:, None] == means.argmax(axis=0)


def test_shares_become_units_on_workers_too(play):
    testroll.register_policy("constant")(
        lambda size, units, totals, rng, p: [[1 - p], [p]] + 0 * units
    )
    rules = [{"policy": {"name": "constant", "batches": 3, "p": ["25%", 1]}}]
    here, there = (play([STATE], rules, 5000, jobs=jobs) for jobs in (1, 2))
    assert here.equals(there)
    assert (abs(here["regret_mean"] - [15, 0]) <= SIGMAS * here["regret_se"]).all()


def test_a_policy_can_be_a_test_and_roll(play):
    def one_each_then_best(size, units, totals, rng):
        if units.sum(axis=0)[0] < 20:
            return np.arange(2)[:, None] == units.argmin(axis=0)
        per_unit = totals / units  # the first commitment stands
        leader = np.where(
            units.max(axis=0) > 10,
            units.argmax(axis=0),
            (per_unit + 1e-9 * rng.random(units.shape)).argmax(axis=0),
        )
        return np.arange(2)[:, None] == leader

    testroll.register_policy("test and roll")(one_each_then_best)
    population = {"size": 200, "outcome": "gaussian", "sd": 1, "control": 50, "effect": 0.4}
    rules = [{"policy": {"name": "test and roll", "batches": 20}}]
    summary = play([population | {"better": ["higher", "lower"]}], rules)
    expected = exact.regret(200, 20, 50, 50.4, sd=1)
    assert (abs(summary["regret_mean"] - expected) < SIGMAS * summary["regret_se"]).all()


def test_it_sees_true_totals_signed_and_only_as_old_as_the_delay():
    def strict(size, units, totals, rng):
        assert set(units.sum(axis=0)) <= {0, 5, 15, 25}, "units"
        assert np.allclose(totals, -units * np.array([[50], [51], [51]]), atol=1e-3), "totals"
        return np.full(units.shape, 1 / 3)

    testroll.register_policy("strict")(strict)
    population = {"size": 50, "outcome": "gaussian", "sd": 1e-6, "control": 50, "effect": 1}
    population |= {"arms": 3, "better": "lower"}
    rules = [{"policy": {"name": "strict", "batches": 5}}]
    assert cell_of(population | {"delay": 15}, rules).tally(0, 100).episodes == 100
    with pytest.raises(InputError, match="AssertionError: units"):
        cell_of(population, rules).tally(0, 100)


def test_an_edited_policy_is_another_run(tmp_path, monkeypatch):
    def folder(function):
        testroll.register_policy("edited")(function)
        scenario = {"populations": [STATE], "rules": [{"policy": {"name": "edited", "batches": 2}}]}
        return testroll.run(scenario, episodes=10, report=False, quiet=True).attrs["folder"]

    def with_share(share):
        return lambda *known: explore_then_commit(*known, share=share)

    monkeypatch.chdir(tmp_path)
    functions = [explore_then_commit, with_share(0.2), with_share(0.3), with_share(0.2)]
    first, second, third, again = map(folder, functions)
    assert (len({first, second, third}), again) == (3, second)


@pytest.mark.parametrize(
    "holder",
    [
        "type('Settings', (), {'share': VALUE})",
        "argparse.Namespace(share=VALUE)",
        "pandas.Series({'share': VALUE})",
        "fractions.Fraction(VALUE)",
        "{VALUE}",
        "functools.partial(max, VALUE)",
        "functools.cache(lambda: VALUE)",
        "dataclasses.make_dataclass('Settings', ['share'], slots=True)(VALUE)",
    ],
)
def test_a_change_in_any_value_that_it_refers_to_is_noticed(holder):
    def identity(value):
        script = {"__name__": "script"}
        exec("import argparse, dataclasses, fractions, functools, pandas", script)
        exec(f"held = {holder.replace('VALUE', value)}\ndef policy(*_): return held", script)
        return code_identity(script["policy"], {})

    assert identity("0.1") == identity("0.1") != identity("0.9")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_policy_that_raises_is_named(jobs, play):
    testroll.register_policy("broken")(lambda *_: 1 / 0)
    with pytest.raises(InputError, match="the policy 'broken' failed with ZeroDivisionError"):
        play([STATE], [{"policy": "broken"}], 5000, jobs=jobs)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda units: None, "returned None"),
        (lambda units: "even", "returned a str"),
        (lambda units: [0.5, 0.5], r"returned the shape \(2,\)"),
        (lambda units: 0.4 + units, "returned the shares 0.4, 0.4"),
        (lambda units: units + [[1.5], [-0.5]], "returned the shares 1.5, -0.5"),  # noqa: RUF005
        (lambda units: units * np.nan, "returned the shares nan"),
    ],
)
def test_impossible_shares_are_named(returned, message, play):
    testroll.register_policy("odd")(lambda size, units, *_: returned(units))
    with pytest.raises(InputError, match=f"the policy 'odd' {message}"):
        play([STATE], [{"policy": "odd"}], 10)
