"""What every kind of population must do. A new kind needs an example here."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support import ROOT, SIGMAS, cell_of
from testroll._fingerprint import fingerprint
from testroll.designs._design import plain_design
from testroll.exact._best_sizes import best_per_arm
from testroll.exact._expectation import expect
from testroll.populations._kinds import SPECS, kind_of
from testroll.scenario._load import load

DATA = ROOT / "scenarios" / "data"
NORMAL = {"normal": {"mean": 0.1, "sd": 0.3}}
GAUSSIAN = {"outcome": "gaussian", "sd": 2}
ARCHIVE = {"experiment": "campaign", "units": "sent", "successes": "clicks"}
NOVELTY = {"share": 0.1, "effect": -1}
LOG = {"arm": "offer", "value": "revenue", "control": "none", "treatment": "free shipping"}
# In cents, its exact values take ten times as long.
ORDERS = pd.read_csv(DATA / "synthetic_orders.csv").round({"revenue": 1})
EXAMPLES = {
    "bernoulli": {"control": 0.2, "lift": 0.3, "correlation": 0.3},
    "equal arms": {"control": 0.2, "effect": 0},
    "gaussian": {"control": -3, "effect": 0.4, **GAUSSIAN},
    "poisson": {"outcome": "poisson", "control": 0.5, "treatment": 0.3},
    "novelty": {"control": 0.3, "treatment": 0.25, "novelty": {"share": 0.1, "effect": 0.2}},
    "novelty only": {
        "control": 1,
        "effect": 0,
        "novelty": {"share": 0.3, "effect": -1},
        **GAUSSIAN,
    },
    "beta": {"control": {"beta": [1, 4]}, "treatment": {"beta": [20, 80]}},
    "one beta": {"control": 0.3, "treatment": {"beta": [3, 6]}},
    "normal": {"control": NORMAL, "treatment": NORMAL, **GAUSSIAN},
    "clipped effect": {"control": 0.05, "effect": NORMAL},
    "fat tails": {
        "outcome": "poisson",
        "control": 1,
        "effect": {"student_t": {"df": 3, "scale": 0.4}},
    },
    "random lift": {"control": 0.3, "lift": {"student_t": {"df": 1.7, "scale": 0.1}}},
    "prior": {"prior": {"mean": 0.1, "typical_lift": {0.2: 2, 1.5: 1}, "average_lift": -0.1}},
    "prior of three": {
        "prior": {"mean": 0, "sd": 2, "typical_effect": {0.1: 0.7, 1: 0.3}},
        "arms": 3,
        "delay": 12,
    },
    "archive": {"archive": {"file": DATA / "synthetic_archive.csv", **ARCHIVE}},
    "log": {"log": {"file": ORDERS, **LOG}},
    "least favourable": {"least_favourable": {"min_gap": 0.1, "max_gap": 0.1}},
    "stresses": {"control": 0.3, "effect": 0.1, "delay": 30, "seen": 0.5, "drift": -0.4},
    "drifting beta": {"control": 0.3, "treatment": {"beta": [3, 6]}, "drift": -0.5},
    "three rates": {"control": 0.2, "treatments": {"b": 0.3, "c": 0.3}, "delay": 9, "seen": 0.8},
    "three equal": {"outcome": "poisson", "control": 0.4, "lift": 0, "arms": 3},
    "three novel": {"control": 1, "effect": 0.5, "arms": 3, "novelty": NOVELTY, **GAUSSIAN},
    "three betas": {"control": 0.3, "treatment": {"beta": [3, 6]}, "arms": 3},
    "four normals": {"control": NORMAL, "treatment": NORMAL, "arms": 4, **GAUSSIAN},
    "three past arms": {"archive": {"file": DATA / "synthetic_archive.csv", **ARCHIVE}, "arms": 3},
    "worst of three": {"least_favourable": {"min_gap": 0.1, "max_gap": 0.1}, "arms": 3},
}
RULES = [{"fixed": [0, 2, 40, 200]}]
every_example = pytest.mark.parametrize("example", EXAMPLES.values(), ids=EXAMPLES)


def test_every_kind_has_an_example():
    claimed = {kind_of(each) for each in EXAMPLES.values()}
    assert claimed == set(SPECS)


@every_example
def test_simulation_agrees_with_the_exact_expectation(example, play):
    swept = example | {"size": [200, 201], "better": ["higher", "lower"]}
    summary = play([swept], RULES, for_report=True)
    assert set(summary["verdict"]) == {"agrees"}
    for name in ("regret", "welfare"):
        off = (summary[f"{name}_mean"] - summary[f"exact_{name}"]).abs()
        assert (off <= SIGMAS * summary[f"{name}_se"] + 1e-9).all()
    assert (summary["exact_regret"] >= 0).all()
    untested, has_two = summary[summary["test_size"] == 0], (summary["arms"] == 2).all()
    assert list(untested["exact_regret"]) == pytest.approx(list(untested["random_regret"]))
    if has_two:
        assert untested["exact_error"].to_numpy() == pytest.approx(0.5)
    has_normal = has_two and example.get("outcome") != "gaussian"
    assert summary["normal_regret"].notna().all() == has_normal
    off = (summary["switch_rate"] - summary["exact_switch_rate"]).abs()
    assert (off < SIGMAS * 0.5 / summary["episodes"] ** 0.5).all()


RESHAPED = [
    {"control": 0.3, "treatment": {"beta": [3, 6]}, "novelty": {"share": 0.4, "effect": 0.2}},
    {"control": {"beta": [6, 3]}, "treatment": {"beta": [5, 3]}, "arms": 3, "drift": 0.5},
    {"control": NORMAL, "treatment": 0, "novelty": NOVELTY, "better": "lower", **GAUSSIAN},
]


def test_not_testing_under_a_novelty_has_its_closed_form(play):
    prior = {"normal": {"mean": 5, "sd": 0.5**0.5}}
    population = {"size": 100, "control": prior, "treatment": prior, **GAUSSIAN}
    summary = play([population | {"novelty": {"share": 0.2, "effect": 1}}], ["thirds"], 10)
    ahead = stats.norm.pdf(1) + stats.norm.cdf(1)  # the mean of max(0, 1 + a standard normal)
    expected = 20 * ahead + 80 * stats.norm.pdf(0)
    assert summary["control_regret"].item() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("example", [*EXAMPLES.values(), *RESHAPED])
def test_keeping_control_costs_what_the_summary_says(example, play):
    never = {"fixed": 0, "rollout": "significant"}
    summary = play([example | {"size": 200}], [never, {"fixed": 12}]).query("test_size == 0")
    assert (summary["switch_rate"] == 0).all()
    off = (summary["regret_mean"] - summary["control_regret"]).abs()
    assert (off <= SIGMAS * summary["regret_se"] + 1e-9).all()


@every_example
def test_clairvoyant_is_the_best_size(example):
    population = cell_of(example | {"size": 31}, ["thirds"]).population
    designs = [plain_design(n, population.arms) for n in range(31 // population.arms + 1)]
    regret = np.array([each.regret for each in expect(population, designs)])
    assert best_per_arm(population) == np.argmax(regret <= regret.min() * (1 + 1e-13))


@every_example
def test_a_worker_gets_the_same_cell_and_the_same_numbers(example):
    cell = load({"populations": [example | {"size": 200}], "rules": RULES}).cells[0]
    copy = pickle.loads(pickle.dumps(cell))
    assert fingerprint(copy.population) == fingerprint(cell.population)
    assert fingerprint(copy.tally(2, 1500).means) == fingerprint(cell.tally(2, 1500).means)


def test_examples_have_streams_of_their_own():
    populations = [example | {"size": 200} for example in EXAMPLES.values()]
    cells = load({"populations": populations, "rules": RULES}).cells
    assert len({cell.stream_key for cell in cells}) == len(cells)
