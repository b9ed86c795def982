import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import testroll
from testroll.designs._rollouts import ROLLOUTS, Rollout
from testroll.engine._arrivals import Arrivals, Phase, Timeline
from testroll.engine._play import known_variances, run_test
from testroll.outcomes._sampler import Sampler
from testroll.scenario._load import load

AB = {"A": (212, 5300), "B": (251, 5300)}


def said(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(
    "counts",
    [[(212, 5300), (251, 5300)], [(0, 10), (1, 12), (400, 9000)], [(3, 3), (0, 1), (9, 9)]],
)
def test_rates_agree_with_quadrature(counts, better):
    decision = testroll.decide(dict(zip("ABC", counts, strict=False)), size=20_000, better=better)
    if better == "lower":
        counts = [(units - successes, units) for successes, units in counts]
    a, b = np.array([(1 + successes, 1 + units - successes) for successes, units in counts]).T

    def over_rates(function):
        return integrate.quad(function, 0, 1, points=a / (a + b), epsabs=1e-12, limit=200)[0]

    def wins(rate, arm):
        density = np.exp(
            special.xlogy(a - 1, rate) + special.xlog1py(b - 1, -rate) - special.betaln(a, b)
        )
        return density[arm] * np.delete(special.betainc(a, b, rate), arm).prod()

    best = over_rates(lambda rate: 1 - special.betainc(a, b, rate).prod())
    remaining = 20_000 - sum(units for _, units in counts)
    for k, arm in enumerate(decision.arms):
        assert arm.chance_best == pytest.approx(over_rates(lambda x, k=k: wins(x, k)), abs=1e-8)
        assert arm.expected_loss == pytest.approx(remaining * (best - (a / (a + b))[k]), abs=1e-5)


@pytest.mark.parametrize(("offset", "sds"), [(0, (30, 45)), (1e9, (30, 1e-4))])
def test_two_means_agree_with_the_closed_form(offset, sds):
    results = {"A": (offset + 12.25, sds[0], 900), "B": (offset + 13.5, sds[1], 1000)}
    error = math.sqrt(sds[0] ** 2 / 900 + sds[1] ** 2 / 1000)
    for arm, lead in zip(testroll.decide(results, size=11_900).arms, (-1.25, 1.25), strict=True):
        z = lead / error
        assert arm.chance_best == pytest.approx(stats.norm.cdf(z), abs=1e-9)
        assert arm.expected_loss == pytest.approx(
            1e4 * error * (stats.norm.pdf(z) - z * stats.norm.sf(z))
        )


def test_huge_counts_keep_their_digits():
    n = 10**11
    decision = testroll.decide({"A": (n // 25, n), "B": (n // 25 + 90_000, n)}, size=10**12)
    z = 90_000 / math.sqrt(2 * n * 0.04 * 0.96)
    assert decision.arms[1].chance_best == pytest.approx(stats.norm.cdf(z), abs=1e-4)


RATES = {"control": 0.1, "treatment": 0.13}
FOUR = {"control": 0.1, "treatments": {"b": 0.13, "c": 0.07, "d": 0.12}}


@pytest.mark.parametrize(
    ("population", "rule"),
    [
        (RATES, "sequential"),
        (FOUR, "sequential"),
        (FOUR | {"better": "lower"}, {"sequential": {"looks": 4}, "control_share": "40%"}),
        (RATES | {"outcome": "gaussian", "sd": 0.3}, "sequential"),
        (RATES, {"fraction": "50%", "stop": "pocock"}),
        (RATES, {"boundaries": {"per_arm": [200, 600], "lower": [0.5, None], "upper": [None, 1]}}),
        (RATES, {"plan": {"looks": 3, "average_lift": "-5%", "switch_cost": 10}}),
        (FOUR | {"better": "lower"}, {"plan": {"looks": 2, "better": "lower", "arms": 4}}),
        (FOUR, {"fraction": "90%", "stop": "obrien_fleming", "control_share": "50%"}),
        (RATES, {"fraction": "50%", "rollout": "significant", "control_share": "70%"}),
        (
            RATES,
            {
                "fixed": 200,
                "rollout": {
                    "posterior": {"control": {"beta": [9, 60]}, "treatment": {"beta": [1, 9]}}
                },
            },
        ),
    ],
)
def test_following_it_look_by_look_gives_the_simulators_episodes(population, rule, tmp_path):
    given = {"size": 4000, "rule": rule, "better": population.get("better", "higher")}
    if "plan" in rule:
        plan = testroll.plan(4000, rate="10%", lift="30%", save=tmp_path / "p.json", **rule["plan"])
        given = {"plan": tmp_path / "p.json"}
        population = population | {"costs": plan.costs}
        rule = {"optimal": {"prior": plan.prior, "looks": rule["plan"]["looks"]}}
    (cell,) = load({"populations": [{"size": 4000, **population}], "rules": [rule]}).cells
    world, (design,), count = cell.population, cell.designs, 16
    sampler = Sampler(np.random.default_rng(5))
    state = world.states.draw(sampler.rng, count)
    arrivals = Arrivals(
        world, Timeline.of([design], world), [Phase.of(state, world.sign)], sampler, count
    )
    winners, left_at = run_test(world, design, arrivals, known_variances(world, state))
    endings = set()
    for episode in range(count):
        results, dropped, last_looks = {}, [], np.zeros(world.arms, int)
        for look, units in enumerate(design.looks):
            totals = arrivals.up_to(units).own[:, episode]
            for arm, name in enumerate(world.names):
                if name not in dropped:
                    mean = totals[arm] / units[arm] + world.outcome.baseline
                    figures = (mean, population["sd"]) if "sd" in population else (totals[arm],)
                    results[name], last_looks[arm] = (*figures, units[arm]), look
            decision = testroll.decide(results, dropped=dropped, **given)
            assert "too unequal" not in said(decision)
            if decision.action == "roll_out":
                break
            assert decision.next_look == design.looks[look + 1][1]
            dropped += decision.drop
        assert decision.winner == world.names[winners[:, episode].argmax()]
        assert left_at is None or last_looks.tolist() == left_at[:, episode].tolist()
        endings.add((decision.winner, look))
    assert len(endings) > 1


def test_anscombes_boundary_is_that_of_the_actual_counts():
    """Between the looks at 3,333 and 6,667, whose boundaries are 1.73 and 1.38."""
    boundary = stats.norm.isf(10_000 / 160_000)
    for successes in range(228, 236):
        pooled = (200 + successes) / 10_000
        z = (successes - 200) / math.sqrt(10_000 * pooled * (1 - pooled))
        results = {"A": (200, 5000), "B": (successes, 5000)}
        decision = testroll.decide(results, size=80_000, rule="sequential")
        expected = ("roll_out", "B", None) if z >= boundary else ("continue", None, 6667)
        assert (decision.action, decision.winner, decision.next_look) == expected
        assert (z >= boundary) == (successes >= 232)


@pytest.mark.parametrize(
    ("results", "options", "winner", "words"),
    [
        ({"A": (0, 90), "B": (0, 90)}, {}, "A", "No variant has had a success"),
        ({"A": (4, 90), "B": (5, 90), "C": (5, 90)}, {}, "B", "tied with C"),
        ({"New in": (5, 90), "On sale": (5, 90)}, {}, "New in", 'tied with "On sale" and'),
        ({"A": (0.7, 1, 100), "B": (0.7, 1, 103)}, {}, "A", "tied with B"),
        ({"A": (40, 1000), "B": (70, 1300)}, {}, "B", "too unequal"),
        ({"A": (0, 0, 50), "B": (2, 5, 50)}, {}, "B", "do not vary"),
        (AB, {"size": 10_600}, "B", "left nobody"),
        (AB, {"rule": "{thirds: {}, rollout: significant}"}, "A", "as if it were over"),
        (AB, {"rule": "{fixed: 10600, control_share: 90%}"}, "B", "gives control 90%"),
        (AB, {"rule": "{fixed: 42000, stop: pocock}"}, None, "nearest planned look, number 1 of 5"),
        ({"A": (530, 13_300), "B": (531, 13_290)}, {"rule": "sequential"}, "B", "did best"),
    ],
)
def test_edge_cases_get_a_sensible_answer(results, options, winner, words):
    decision = testroll.decide(results, **{"size": 80_000, **options})
    assert decision.winner == winner
    assert words in said(decision)
    assert sum(arm.chance_best for arm in decision.arms) == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("A=0/0 B=1/9", "'A': it has no units"),
        ("A=10/9 B=1/9", "not possible. Did you mean 9/10?"),
        ("A=4%/900 B=1/9", "If it is a rate"),
        ("A=1/900 B=1/900", "more than the 1,000"),
        ("A=1/9e18 B=1/9e18", "more than the 1,000"),
        ("A=1/9", "2 to 20 variants"),
        ("A=1/9 a=2/9", "two variants are called"),
        ("A=1/9 B=2/1/9", "same form"),
        ("A=1/9 2/9", "NAME=SUCCESSES/UNITS"),
        ("A=1/0/9 B=2/0/9", "no variant's outcomes vary"),
        ("A=1/9 B=2/9 --dropped A", "only a test in stages"),
        ("A=1/9 B=2/9 --rule sequential --dropped C", "no variant 'C'"),
        ("A=1/9 B=2/9 --rule sequential --dropped A --dropped B", "no variant is left"),
        ("A=1/9 B=2/9 --rule thompson", "benchmark"),
        ("A=1/9 B=2/9 --arm offer", "describes a log"),
    ],
)
def test_bad_input_is_refused_in_words(command, arguments, words):
    status, out, errors = command("decide", *arguments.split(), "--size", 1000)
    assert (status, out) == (2, "")
    assert words in errors


def test_a_developers_rollout_words_its_own_reason(monkeypatch):
    class Margin(Rollout):
        key, purpose = "margin", "a treatment must beat control by a margin"

    monkeypatch.setitem(ROLLOUTS, "margin", Margin)
    words = said(testroll.decide(AB, size=80_000, rule={"fixed": 10_600, "rollout": "margin"}))
    assert Margin.purpose in words
    assert "posterior" not in words


def test_names_are_the_users_text_in_python_and_the_terminal(command):
    names = ["50% off = 1/2 price", "[bold]x\x1b[0m"]
    decision = testroll.decide(dict(zip(names, AB.values(), strict=True)), size=80_000)
    arguments = ("decide", f"{names[0]}=212/5,300", f"{names[1]}=251/5300", "--size", "80k")
    status, out, errors = command(*arguments)
    assert (status, said(out).replace("--lift", "lift"), errors) == (0, said(decision), "")
    assert "\x1b" not in str(decision)
    printed = json.loads(command(*arguments, "--json")[1])
    assert printed == decision.to_dict()
    assert list(printed) == ["action", "winner", "drop", "next_look", "arms"]
    assert [arm["name"] for arm in printed["arms"]] == names


def test_a_log_gives_what_its_counts_give(command):
    Path("a=b.csv").write_text("line,clicks,sent\nB,251,5300\nA,212,5300\nC,1,5300\n")
    rule = "{fixed: 10600, rollout: {significant: {alpha: 10%}}}"
    flags = ["a=b.csv", "--arm", "line", "--value", "clicks", "--units", "sent", "--size", 80_000]
    assert "Name it with --control" in command("decide", *flags, "--rule", rule)[2]
    out = command("decide", *flags, "--rule", rule, "--control", "A", "--treatment", "B", "--json")[
        1
    ]
    assert json.loads(out) == testroll.decide(AB, size=80_000, rule=rule).to_dict()

    frame = pd.DataFrame({"arm": ["x", "y"] * 40, "spend": np.arange(80) % 7 * 1.5})
    log = {"file": frame, "arm": "arm", "value": "spend", "control": "y"}
    typed = {arm: (each.mean(), each.std(), 40) for arm, each in frame.groupby("arm").spend}
    y, x = testroll.decide(log=log, size=500).arms
    assert (x.name, y.name) == ("x", "y")
    assert x.expected_loss == pytest.approx(testroll.decide(typed, size=500).arms[0].expected_loss)


def test_only_a_direction_that_was_given_contradicts_a_plan():
    plan, results = testroll.plan(1000, better="lower"), {"A": (10, 167), "B": (20, 167)}
    assert testroll.decide(results, plan=plan).winner == "A"
    with pytest.raises(testroll.InputError, match="better"):
        testroll.decide(results, plan=plan, better="higher")


def test_one_logged_unit_has_no_standard_error_to_end_a_test_with():
    frame = pd.DataFrame({"arm": [*"aaaab"], "spend": [1.0, 2.0, 3.0, 2.0, 90.0]})
    log = {"file": frame, "arm": "arm", "value": "spend"}
    decision = testroll.decide(log=log, size=9000, rule="sequential")
    assert (decision.action, "do not vary" in said(decision)) == ("continue", True)
