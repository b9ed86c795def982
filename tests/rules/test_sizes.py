"""Every rule's size, and what every rule must do. A new rule needs an example here."""

import pytest

import testroll
from reference import SIZES
from support import cell_of
from testroll import InputError
from testroll.inputs.yaml._document import parse_document
from testroll.rules._registry import RULES
from testroll.scenario._load import load

EXAMPLES = {
    "mmr": None,
    "wmb": {"rates": [0.1, 0.3]},
    "relative_mmr": {"rates": [0.1, 0.3]},
    "thirds": None,
    "fraction": 1,
    "fixed": 20,
    "feit_berman": {"prior_sd": 0.02, "rate": 0.2},
    "bayes": {"beta": [2, 8]},
    "power": {"effect": 0.02, "sd": 0.4, "finite": True},
    "clairvoyant": None,
    "thompson": {"batches": 3},
    "custom": "contract",
    "sequential": None,
    "optimal": {"prior": {"mean": 0.2, "typical_lift": 0.3}, "looks": 2},
    "boundaries": {"per_arm": [1], "upper": [1]},
    "policy": {"name": "contract", "batches": 3},
}
STATE = {"control": 0.2, "treatment": 0.25}
every_rule = pytest.mark.parametrize("name", RULES)
testroll.register_rule("contract")(lambda size, arms: size // 10 * arms)
testroll.register_policy("contract")(lambda size, units, totals, rng: 0 * units + 1 / len(units))


@pytest.mark.parametrize(("size", "rule", "test_size", "worst_regret"), SIZES)
def test_reference_sizes(size, rule, test_size, worst_regret):
    (row,) = testroll.design(size, rule).itertuples()
    assert (row.test_size, row.per_arm) == (test_size, test_size // 2)
    if worst_regret:
        assert row.worst_regret == pytest.approx(worst_regret, rel=1e-9)


@every_rule
def test_a_size_is_even_and_fits_and_is_played(name, play):
    summary = play([STATE | {"size": [2, 3, 101, 10**12]}], [{name: EXAMPLES[name]}], 1000)
    assert summary["rule"].str.startswith(name).all()
    assert summary["regret_mean"].notna().all()
    if name in ("thompson", "policy"):
        assert summary[["test_size", "error_rate", "exact_regret"]].isna().all(axis=None)
        assert set(summary["verdict"]) == {"no_exact"}
    else:
        assert (summary["test_size"] % 2 == 0).all()
        assert summary["test_size"].between(0, summary["size"]).all()
        known = summary[(summary["size"] < 10**12) | (name not in ("sequential", "optimal"))]
        assert set(known["verdict"]) == {"agrees"}


@every_rule
def test_every_rule_takes_more_arms(name, play):
    summary = play([STATE | {"size": [3, 101], "arms": 3}], [{name: EXAMPLES[name]}], 1000)
    assert (summary["test_size"].dropna() % 3 == 0).all()
    assert (summary["test_size"].dropna() <= summary["size"].max()).all()
    assert "disagrees" not in set(summary["verdict"])
    assert summary["regret_mean"].notna().all()


@every_rule
def test_only_a_benchmark_sees_the_state(name):
    states = [{"size": 500, "control": 0.2, "effect": effect} for effect in (0.01, 0.5)]
    first, second = load({"populations": states, "rules": [{name: EXAMPLES[name]}]}).cells
    assert (first.rule_designs != second.rule_designs) == (name == "clairvoyant")
    if RULES[name].is_benchmark:
        with pytest.raises(InputError, match="benchmark"):
            testroll.design(500, {name: EXAMPLES[name]})


@every_rule
def test_an_unknown_option_is_refused(name):
    options = {"surprise": 1} | ({"name": "contract"} if name in ("custom", "policy") else {})
    with pytest.raises(InputError, match="surprise"):
        cell_of(STATE | {"size": 100}, [{name: options}]).tally(0, 1)


@pytest.mark.parametrize(
    ("size", "rule", "test_size"),
    [
        (100, "fraction: 0.29", 30),  # 0.29 * 100 is 28.999999999999996 in floats
        (100, "fraction: 0.289", 28),
        (9, "fraction: 1/3", 4),
        (10**12 - 1, "thirds", 333_333_333_334),
        (101, "fixed: 500", 100),
        (10**6, "feit_berman: {prior_sd: 1e-9, sd: 1}", 333_334),
        (3000, "wmb: {sd: 2}", 1000),
    ],
)
def test_rounding(size, rule, test_size):
    assert testroll.design(size, rule)["test_size"].item() == test_size


def test_a_capped_size_gets_a_note():
    scenario = load({"populations": [STATE | {"size": 101}], "rules": [{"fixed": 500}]})
    assert "capped at 100" in scenario.notes()[0]


GAUSSIAN = {"outcome": "gaussian", "sd": 1}


def test_gaussian_wmb_is_the_rule_of_thirds():
    assert cell_of(STATE | GAUSSIAN | {"size": 600}, ["wmb"]).rule_designs[0].units == (100, 100)


@pytest.mark.parametrize(
    ("population", "rule", "message"),
    [
        (GAUSSIAN, "mmr", "grows without bound.*sd.*max_gap"),
        (GAUSSIAN, "mmr: {sd: 1}", "without bound.*max_gap"),
        (GAUSSIAN, "wmb: {min_gap: 0.1}", "Add sd"),
        (GAUSSIAN, "bayes: {beta: [1, 1]}", "feit_berman"),
        (GAUSSIAN, "thompson: {beta: [1, 1]}", "normal"),
        ({"outcome": "poisson"}, "thompson", "Bernoulli and Gaussian"),
        ({}, "relative_mmr", "1/2 at every test size.*rates"),
        ({"better": "lower"}, "relative_mmr: {rates: [0.1, 0.2]}", "undefined"),
        ({}, "fixed: 101", "Use 100 or 102"),
        ({}, "fraction: 20", "Did you mean 20%"),
        ({}, "feit_berman: {prior_sd: 0.1}", "exactly one of sd"),
        ({}, "mmr: {min_gap: 0.5, max_gap: 0.2}", "empty"),
    ],
)
def test_a_rule_that_does_not_apply_says_why(population, rule, message):
    with pytest.raises(InputError, match=message):
        cell_of(STATE | {"size": 100} | population, [parse_document(rule, "").data])
