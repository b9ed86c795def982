"""Archives, logs and the priors fitted to them."""

import math

import pandas as pd
import pytest
import yaml

import synthetic_data
from support import SIGMAS, cell_of
from testroll import InputError, exact
from testroll.designs._design import plain_design
from testroll.exact._expectation import expect

LONG = {"experiment": "test", "units": "sent", "successes": "won"}
LOG = {"arm": "arm", "value": "y", "control": "a", "treatment": "b"}


@pytest.fixture
def from_text(tmp_path):
    def build(kind, text, options):
        path = tmp_path / "data.csv"
        path.write_text(text.replace(" / ", "\n"))
        return cell_of({"size": 100, kind: {"file": path, **options}}, ["thirds"]).population

    return build


def test_experiments_weigh_the_same_whatever_their_arms(from_text):
    text = "test,sent,won / x,10,1 / y,10,0 / x,10,2 / y,20,0 / x,10,5 / z,10,3 / w,10,"
    population = from_text("archive", text, LONG)
    in_x = exact.regret(100, 20, [0.1, 0.1, 0.2], [0.2, 0.5, 0.5]).mean()
    assert expect(population, [plain_design(10)])[0].regret == pytest.approx(in_x / 2)
    notes = " ".join(population.notes)
    assert "only one arm (line 7)" in notes
    assert "is missing (line 8)" in notes


def test_a_row_per_experiment_keeps_its_arms_and_where_filters(from_text):
    text = "site,a,b / web,10%,20% / app,50%,10% / web,30%,35%"
    options = {"control": "a", "treatment": "b", "where": {"site": "web"}}
    population = from_text("archive", text, options)
    assert population.states.means() == pytest.approx((0.2, 0.275))
    regret = exact.regret(100, 20, [0.1, 0.3], [0.2, 0.35]).mean()
    assert expect(population, [plain_design(10)])[0].regret == pytest.approx(regret)


@pytest.mark.parametrize(
    ("kind", "text", "options", "message"),
    [
        ("archive", "test,sent,won / x,10,1 / x,10,11", LONG, "line 3: won is above sent"),
        ("archive", "test,sent,won / x,0,0 / x,10,1", LONG, "line 2: the arm has no units"),
        ("archive", "test,sent,won / x,5,0 / y,10,1", LONG, "no experiment with two arms"),
        ("archive", "test,sent,won / x,5,0 / ,10,1", LONG, "no row is left.*only one arm"),
        ("archive", "test,size,won / x,5,0", LONG, "sent.*test, size, won"),
        ("archive", "a,b / 4,5", {"control": "a", "treatment": "b"}, "line 2: a is not a rate"),
        ("archive", "a,b / .4,.5", {"control": "a"}, "one of three ways"),
        ("archive", "a,b / .4,.5", {"control": "a", "treatment": "b", "shrink": "yes"}, "size"),
        ("archive", "test,sent / x,5 / x,6", LONG | {"successes": "Sent"}, "same column"),
        ("archive", "a,b / .4,.5", {"control": "a", "treatment": "a"}, "same column"),
        ("archive", "a %,b % / .4,.5", {"control": "a %", "treatment": "b %"}, "0.5% or 50%"),
        ("archive", "a,b / 0.4%,0.5", {"control": "a", "treatment": "b"}, "'b' seems to be too"),
        ("archive", "test,sent,won / 1.2E+17,5,0 / 1.2E+17,9,1", LONG, "line 2.*rounded"),
        ("archive", "test,sent,won / x,5,0 / x,9,1 / x,5,0 / x,9,1", LONG, "line 4.*twice"),
        ("log", "arm,y / a,1 / A,0", LOG | {"treatment": "A"}, "same label"),
        ("log", "arm,y / a,1 / c,0", LOG, "no arm 'b'.*a, c"),
        ("log", "arm,y / a,1 / b,", LOG, "no row of this arm"),
        ("log", "arm,y / a,1", LOG | {"file": "nowhere.csv"}, "nowhere.csv"),
    ],
)
def test_bad_data_is_named(from_text, kind, text, options, message):
    with pytest.raises(InputError, match=message):
        from_text(kind, text, options)


@pytest.mark.parametrize(
    ("text", "means"),
    [
        ("a (%),b pct / 0.4,0.5 / 2,3", (0.012, 0.0175)),
        ("10% off,20 % off / 0.4,0.5", (0.4, 0.5)),
        ("a,b / 4%,0.05", (0.04, 0.05)),
    ],
)
def test_percentages_without_their_sign(from_text, text, means):
    columns = dict(zip(("control", "treatment"), text.split(" / ")[0].split(","), strict=True))
    assert from_text("archive", text, columns).states.means() == pytest.approx(means)


def test_sums_without_the_word_total_are_left_out(from_text):
    text = "test,sent,won / x,10,1 / x,30,3 / x,40,4 / y,50,25 / y,10,5 / y,40,20"
    population = from_text("archive", text, LONG)
    assert list(population.states.past.arms) == [2, 2]
    assert "(lines 4, 5)" in population.notes[0]

    by_chance = from_text("archive", text.replace("50,25", "50,26"), LONG)
    assert list(by_chance.states.past.arms) == [3, 3]
    assert "line 4: this arm is the sum" in by_chance.notes[0]

    text = "a,b,n,m / 17.5%,25%,400,200 / 10%,20%,100,100 / 20%,30%,300,100"
    columns = {"control": "a", "treatment": "b", "control_units": "n", "treatment_units": "m"}
    assert from_text("archive", text, columns).states.means() == pytest.approx((0.15, 0.25))


def test_blanks_that_may_be_zeros_are_pointed_out(from_text):
    text = "arm,y / a, / a,10 / b,20 / b,"
    assert "use blank: 0" in from_text("log", text, LOG).notes[0]
    assert from_text("log", text, LOG | {"blank": 0}).states.means() == (5, 10)
    assert from_text("log", text.replace(", /", ",$ - /") + "$ -", LOG).states.means() == (5, 10)


def test_a_yes_or_no_log_is_bernoulli(from_text):
    population = from_text("log", "arm,y / a,TRUE / A ,false / b,yes / c,no / ,yes", LOG)
    assert (population.outcome.name, population.states.means()) == ("bernoulli", (0.5, 1))
    assert sum("left out 1 row" in note for note in population.notes) == 2


def test_ties_in_cents_are_exact(from_text):
    # Two pairs tie only as 0.1 + 0.2 against 0 + 0.3, which differ as floats.
    population = from_text("log", "arm,y / a,0.1 / a,0.2 / b,0 / b,0.3 / b,7", LOG)
    assert expect(population, [plain_design(2)])[0].tie == pytest.approx(1 / 2 * 2 / 9)


def test_a_log_off_any_lattice_has_no_exact_value(play):
    frame = pd.DataFrame({"arm": list("aabb"), "y": [math.pi, 0.1, math.pi, math.e]})
    population = {"size": 100, "log": {"file": frame, **LOG}}
    row = play([population], [{"fixed": 6}]).iloc[0]
    assert row["verdict"] == "no_exact"
    assert row["normal_regret"] > 0
    assert abs(row["tie_rate"] - 1 / 64) < SIGMAS * math.sqrt(1 / 64 / 20_000)
    with pytest.raises(InputError, match="clairvoyant minimises exact regret"):
        play([population], ["clairvoyant"])


def test_shrink_and_fit_recover_the_true_spread(tmp_path, command):
    path, truth = tmp_path / "archive.csv", 0.004
    frame = synthetic_data.archive(4000, truth, seed=7)
    frame.to_csv(path, index=False)
    columns = {"experiment": "campaign", "units": "sent", "successes": "clicks"}

    def arm_variance(shrink):
        archive = {"file": path, "shrink": shrink, **columns}
        states = cell_of({"size": 100, "archive": archive}, ["thirds"]).population.states.mixture()
        return states.average((states.means[1] - states.means[0]) ** 2) / 2

    each = (frame["clicks"] / frame["sent"]).groupby(frame["campaign"]).var()
    tolerance = SIGMAS * each.sem()
    assert abs(arm_variance(True) - truth**2) < tolerance
    assert arm_variance(False) > truth**2 + 4 * tolerance

    status, out, _ = command("fit", path, *(f"--{key}={name}" for key, name in columns.items()))
    rules = yaml.safe_load(out)["rules"]
    assert status == 0
    assert abs(rules[0]["feit_berman"]["prior_sd"] ** 2 - truth**2) < tolerance
    a, b = rules[1]["bayes"]["beta"]
    assert abs(a * b / (a + b) ** 2 / (a + b + 1) - truth**2) < tolerance
    sizes = cell_of({"size": 10**5, "control": 0.04, "lift": 0}, rules).rule_designs
    assert sizes[0].test_size == pytest.approx(sizes[1].test_size, rel=0.02)


def test_fit_refuses_gaps_that_are_all_noise(tmp_path, command):
    (tmp_path / "a.csv").write_text("test,sent,won\nx,100,5\nx,100,6\n")
    status, _, errors = command("fit", "a.csv", *(f"--{key}={name}" for key, name in LONG.items()))
    assert status == 2
    assert "differ no more than chance" in errors


def test_a_tiny_experiment_that_decides_the_noise_is_pointed_out(from_text):
    text = "test,sent,won" + "".join(f" / {k},5000,200 / {k},5000,{230 + k}" for k in range(20))
    assert len(from_text("archive", text, LONG).notes) == 2
    notes = from_text("archive", text + " / x,30,1 / x,30,1", LONG).notes
    assert "2 tiny arms of at most 30 units" in notes[1]
    assert "shrink: true leaves them out" in notes[1]
    text = text.replace("5000", "50000")
    notes = from_text("archive", text + " / x,5000,2500 / x,5000,2510", LONG).notes
    assert "from 1 of the 21 experiments, with as few as 5,000 units" in notes[1]
