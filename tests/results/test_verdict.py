"""The verdict catches planted faults, and raises no false alarms."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from support import SIGMAS, read
from testroll import InputError, exact
from testroll.designs._design import plain_design
from testroll.designs._evidence import Evidence, highest
from testroll.designs._rollouts import Best, Posterior
from testroll.engine import _cell, _play
from testroll.engine._arrivals import Phase, Timeline
from testroll.exact import _endings
from testroll.report._answer import answer
from testroll.results import _verdict
from testroll.results._cells import populations
from testroll.results._comparison import Lead
from testroll.runs._folder import read_results

pytestmark = pytest.mark.filterwarnings("ignore:simulation and exact engine disagree")
SMALL = {"size": 20, "control": 0.3, "treatment": 0.4}
LARGE = {"size": 10_000, "control": 0.045, "treatment": 0.05}


def ties_to_control(patch):
    def winners(self, evidence, alive):
        ahead = evidence.totals[1] > evidence.totals[0]
        return np.array([~ahead, ahead])

    patch.setattr(Best, "winners", winners)


def rollout_one_pair_short(patch):
    def batch(population, phases, timeline, *rest):
        shorter = replace(population, size=population.size - 2)
        return _play.Batch(shorter, phases, Timeline.of(timeline.designs, shorter), *rest)

    patch.setattr(_cell, "Batch", batch)


def played_as(change):
    """The simulator plays other designs than the exact engine is told of."""

    def plant(patch):
        def batch(population, phases, timeline, *rest):
            designs = [change(design) for design in timeline.designs]
            return _play.Batch(population, phases, Timeline.of(designs, population), *rest)

        patch.setattr(_cell, "Batch", batch)

    return plant


def played_in(**changes):
    """The simulator gets the population's stresses wrong."""

    def plant(patch):
        def batch(population, phases, timeline, *rest):
            other = replace(population, **changes)
            phases = [Phase.of(each, 1) for each in other.phases(phases[0].state)]
            return _play.Batch(other, phases, Timeline.of(timeline.designs, other), *rest)

        patch.setattr(_cell, "Batch", batch)

    return plant


def regret_one_percent_high(patch):
    def play(self, real=_play.Batch.play):
        return [each._replace(regret=each.regret * 1.01) for each in real(self)]

    patch.setattr(_play.Batch, "play", play)


def first_arm_wins_ties(patch):
    patch.setattr(_play, "_lots", lambda rng, arms, count: np.zeros(count, np.uint32))


def z_five_percent_high(patch):
    real = Evidence.z_against
    patch.setattr(Evidence, "z_against", lambda *arguments: 1.05 * real(*arguments))


def totals_for_means(patch):
    patch.setattr(Evidence, "leaders", lambda self, among=None: highest(self.totals, among))


def priors_swapped(patch):
    real = Posterior.winners

    def winners(self, evidence, alive):
        return real(Posterior(control=self.treatment, treatment=self.control), evidence, alive)

    patch.setattr(Posterior, "winners", winners)


per_arm_for_total = played_as(lambda design: plain_design(design.units[0] // 2))
previous_boundary = played_as(lambda d: replace(d, upper=(d.upper[0], *d.upper[:-1])))
never_stops_for_harm = played_as(lambda d: replace(d, lower=(-np.inf,) * len(d.looks)))


def normal_for_exact(patch):
    real = _endings.error_and_tie

    def error_and_tie(pairs, low, high, **family):
        z = (high - low) * np.sqrt(pairs / (low * (1 - low) + high * (1 - high)))
        return stats.norm.cdf(-z), real(pairs, low, high, **family)[1]

    patch.setattr(_endings, "error_and_tie", error_and_tie)


@pytest.mark.parametrize(
    ("plant", "population", "episodes"),
    [
        (ties_to_control, SMALL, 100_000),
        (ties_to_control, LARGE, 10**6),
        (rollout_one_pair_short, SMALL, 100_000),
        (per_arm_for_total, LARGE, 100_000),
        (regret_one_percent_high, LARGE, 10**6),
        (normal_for_exact, {"size": 20, "control": 0.02, "treatment": 0.3}, 100_000),
    ],
)
def test_a_planted_fault_is_caught(plant, population, episodes, play, monkeypatch):
    assert play([population], ["thirds"], episodes)["verdict"].item() == "agrees"
    plant(monkeypatch)
    assert play([population], ["thirds"], episodes)["verdict"].item() == "disagrees"


BETAS = "{control: {beta: [40, 900]}, treatment: {beta: [4, 90]}}"


@pytest.mark.parametrize(
    ("plant", "stress", "rule"),
    [
        (first_arm_wins_ties, {"arms": 3}, "fixed: 30"),
        (z_five_percent_high, {}, "{thirds: , rollout: significant}"),
        (priors_swapped, {}, f"{{fixed: 500, rollout: {{posterior: {BETAS}}}}}"),
        (totals_for_means, {}, "{thirds: , control_share: 51%}"),
        (previous_boundary, {}, "sequential"),
        (never_stops_for_harm, {"treatment": 0.045}, "{thirds: , stop: peeking}"),
        (z_five_percent_high, {}, "{thirds: , stop: pocock}"),
        (previous_boundary, {}, "{thirds: , stop: obrien_fleming}"),
        (z_five_percent_high, {}, "{thirds: , stop: always_valid}"),
        (played_in(delay=1000), {"delay": 2000}, "sequential"),
        (played_in(seen=1.0), {"seen": 0.8}, "thirds"),
        (played_in(drift=-0.27), {"drift": -0.3}, "thirds"),
    ],
)
def test_a_fault_in_any_design_or_stress_is_caught(plant, stress, rule, play, monkeypatch):
    assert play([LARGE | stress], [read(rule)], 100_000)["verdict"].item() == "agrees"
    plant(monkeypatch)
    assert play([LARGE | stress], [read(rule)], 100_000)["verdict"].item() == "disagrees"


def test_a_disagreement_exits_with_3(command, tmp_path, monkeypatch):
    (tmp_path / "s.yaml").write_text(f"populations: [{SMALL}]\nrules: [thirds]")
    ties_to_control(monkeypatch)
    for _ in range(2):  # also once the run is finished
        status, out, _ = command("run", "s.yaml", "--jobs", 1, "--no-report")
        assert status == 3
        assert "DISAGREE" in out


def test_no_false_alarm_where_errors_are_rare_and_costly(play):
    rare_errors = {"size": 10**9, "control": 0.3, "effect": {"from": 0.1, "to": 0.17, "steps": 300}}
    rare_events = {"size": 1000, "control": 0, "effect": {"from": 1e-9, "to": 1e-5, "steps": 100}}
    summary = play([rare_errors, rare_events], [{"fixed": 1000}], 1000)
    assert set(summary["verdict"]) == {"agrees"}
    assert (summary["p_value"] < 0.05).mean() < 0.05 + SIGMAS * math.sqrt(0.05 * 0.95 / 400)
    plain_z = (summary["regret_mean"] - summary["exact_regret"]) / summary["regret_se"]
    assert (plain_z.abs() > 10).sum() > 100  # a plain z-test would cry wolf


@pytest.mark.parametrize("df", [1.1, 1.3])
def test_errors_leads_and_verdicts_hold_where_regret_has_no_variance(play, df, monkeypatch):
    """The level changes the draws and not the regret, so the cells are repeated runs."""
    monkeypatch.setattr("testroll.exact._expectation._ROUGHEST", 0.1)  # here they are under 1% low
    population = {"size": 1000, "outcome": "gaussian", "sd": 1}
    population["control"] = {"from": 0, "to": 1, "steps": 60}
    population["effect"] = {"student_t": {"df": df, "scale": 0.1}}
    summary = play([population], [{"fixed": [50, 400]}], 500)
    run = read_results(Path(summary.attrs["folder"]))
    assert set(summary["verdict"]) == {"agrees"}
    most = 0.05 + 2 * math.sqrt(0.05 * 0.95 / 60)
    off = (summary["regret_mean"] - summary["exact_regret"]).abs()
    assert (off > 1.96 * summary["regret_se"]).mean() < most
    assert (off > 1.96 * summary["regret_sd"] / math.sqrt(500)).mean() > most
    truth = -summary["exact_regret"].diff()[1::2].to_numpy()
    assert (abs(run.pairs["difference"] - truth) > 1.96 * run.pairs["difference_se"]).mean() < most
    (cells,) = populations(run)
    leads = [Lead(cells.only([number])) for number in cells.numbers]
    assert not any(lead.is_overturned and lead.rivals[0].is_beaten for lead in leads)
    assert "regret has no variance" in answer(cells)


def test_no_false_alarm_without_variance(play):
    edges = {"size": [2, 3, 10**12], "control": [0, 1], "treatment": [0, 1]}
    twins = {"size": 1000, "outcome": "gaussian", "sd": 0.1, "correlation": 1}
    summary = play([edges, twins | {"control": 0.7, "effect": [0, 3.3]}], [{"fixed": [0, 2, 1000]}])
    assert set(summary["verdict"]) == {"agrees"}
    assert (summary["regret_sd"] == 0).sum() > 30


def test_holm_steps_down_and_stops():
    p_values = np.array([0.0004, np.nan, 0.0002, 0.0009, 0.0003, 0.5])
    assert list(_verdict.verdicts(p_values)) == [
        *("agrees", "no_exact", "disagrees", "agrees", "agrees", "agrees")
    ]
    assert set(_verdict.verdicts(np.array([0.0009, 0.0003, 0.0005]))) == {"disagrees"}


def test_the_detectable_discrepancy_is_found_nine_times_in_ten():
    rng, count = np.random.default_rng(0), 5000
    values = rng.normal(size=(count, 2000))
    episodes, zeros = np.full(count, 2000.0), np.zeros(count)
    sample = _verdict.Sample(episodes, values.mean(axis=1), values.var(axis=1), zeros, zeros)
    shift = _verdict.detectable(sample, tests=5)
    found = _verdict.mean_p_value(sample, shift, 0) < _verdict.FALSE_ALARM / 5
    assert abs(found.mean() - 0.9) < SIGMAS * math.sqrt(0.09 / count)


def test_a_formula_gets_a_verdict_of_its_own(play, tmp_path):
    def right(size, test_size, state):
        return exact.regret(size, test_size, state.control, state.treatment)

    def textbook(size, test_size, state):
        if test_size == 0:
            return None
        gap, noise = (
            state.treatment - state.control,
            math.hypot(state.control_sd, state.treatment_sd),
        )
        error = stats.norm.cdf(-gap * math.sqrt(test_size / 2) / noise)
        return gap * (test_size / 2 + (size - test_size) * error)

    def judged(formula):
        population = {"size": 200, "control": 0.02, "treatment": 0.3}
        return play([population], [{"fixed": [0, 4]}], out=tmp_path / "one", formula=formula)

    assert list(judged(right)["formula_verdict"]) == ["agrees", "agrees"]
    summary = judged(textbook)
    assert list(summary["formula_verdict"]) == ["no_exact", "disagrees"]
    assert summary["formula_regret"][1] == pytest.approx(summary["normal_regret"][1])
    assert set(summary["verdict"]) == {"agrees"}
    with pytest.raises(InputError, match=r"formula failed.*ZeroDivisionError"):
        judged(lambda *_: 1 / 0)
    assert "formula_verdict" not in judged(None)


def test_a_formula_is_averaged_over_random_states(play):
    def linear(size, test_size, state):
        return abs(state.treatment - state.control) * size / 2

    population = {"size": 100, "control": 0.5, "treatment": {"beta": [1, 1]}}
    row = play([population], [{"fixed": 0}], formula=linear).iloc[0]
    assert (row["formula_regret"], row["formula_verdict"]) == (pytest.approx(12.5), "agrees")


@pytest.mark.parametrize("mean", [-0.06, -0.047, -0.04])
def test_no_false_alarm_where_nearly_every_effect_is_clipped(play, mean):
    population = {"size": 10_000, "control": 0, "effect": {"normal": {"mean": mean, "sd": 0.01}}}
    summary = play([population], ["thirds", {"fixed": 0}], 20_000, precision="1%")
    assert set(summary["verdict"]) == {"agrees"}


def test_a_formula_is_averaged_over_a_prior_of_several_parts(play):
    def squared_gap(size, test_size, state):
        return (state.treatment - state.control) ** 2

    prior = {"mean": 0, "sd": 1, "typical_effect": {1: 3, 2: 1}, "average_effect": 0.5}
    summary = play([{"size": 10, "prior": prior}], [{"fixed": 0}], 10, formula=squared_gap)
    assert summary["formula_regret"].item() == pytest.approx(0.75 * 1 + 0.25 * 4 + 0.5**2)
