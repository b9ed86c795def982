import json
import math
import re
import shlex
import shutil
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import integrate, stats

import testroll
from support import ROOT
from testroll.planning._plan import Planner
from testroll.planning._question import Question
from testroll.scenario._load import load

ARCHIVE = ROOT / "scenarios" / "data" / "synthetic_archive.csv"
CASES = ROOT / "tests" / "data" / "cases"
COLUMNS = {"experiment": "campaign", "units": "sent", "successes": "clicks"}
FLAGS = [word for key, name in COLUMNS.items() for word in (f"--{key}", name)]


def said(result):
    return " ".join(str(result).split())


def test_two_arms_follow_feit_and_bermans_formulas():
    size, sd, spread = 80_000, math.sqrt(0.04 * 0.96), 0.004 / math.sqrt(2)
    plan = testroll.plan(size, rate="4%", lift="10%", per_week=5000)
    n = np.arange(1, size // 2)
    gains = (size - 2 * n) * spread**2 / np.sqrt(np.pi * (spread**2 + sd**2 / n))
    best = plan.recommended
    assert (plan.basis, best.per_arm, best.looks) == ("belief", n[gains.argmax()], (best.per_arm,))
    assert (best.share, best.weeks) == (2 * best.per_arm / size, 2 * best.per_arm / 5000)
    for option in (best, *plan.others):
        gain = gains[option.per_arm - 1] if option.test_size < size else 0
        error = 0.5 - math.atan(math.sqrt(option.per_arm) * spread / sd) / math.pi
        assert option.gain == pytest.approx(gain)
        assert option.regret == pytest.approx(size * spread / math.sqrt(math.pi) - gain, rel=1e-5)
        assert option.chance_best == pytest.approx(1 - error, rel=1e-5)
    good = 2 * n[gains >= 0.99 * gains.max()]
    planner = Planner(Question.parse({"size": size, "rate": 0.04, "lift": 0.1}))
    assert planner.nearly_as_good == (good.min(), good.max())
    regrets = planner.curve()
    assert min(regrets, key=regrets.get) == best.test_size
    assert min(regrets.values()) == pytest.approx(best.regret, rel=1e-5)


@pytest.mark.parametrize(("arms", "better"), [(2, "higher"), (5, "lower")])
def test_every_option_agrees_with_a_run(play, arms, better):
    plan = testroll.plan(60_000, mean=50, sd=100, lift=0.08, arms=arms, better=better)
    prior = {"normal": {"mean": 50, "sd": 4 / math.sqrt(2)}}
    population = {"size": 60_000, "outcome": "gaussian", "sd": 100, "arms": arms, "better": better}
    options = [plan.recommended, *plan.others, plan.staged]
    rules = [*({"fixed": each.test_size} for each in options[:-1]), "sequential"]
    if arms == 2:  # whose exact value in stages would take most of this file's time
        rules.pop()
    summary = play([population | {"control": prior, "treatment": prior}], rules, 40_000)
    for option, row in zip(options, summary.itertuples(), strict=False):
        allowed = 4 * row.regret_se + 0.03 * option.regret * (option is plan.staged)
        assert option.regret == pytest.approx(row.regret_mean, abs=allowed)
        assert option.gain == pytest.approx(row.random_regret - row.regret_mean, abs=allowed)
        assert option.chance_best == pytest.approx(1 - row.error_rate, abs=0.025)


def test_a_small_staged_gain_is_still_good_to_about_one_percent():
    """With a nearly flat likelihood, the gain is linear in the noise: a one-dimensional problem."""
    plan = testroll.plan(2000, mean=10, sd=100, lift="1%")
    looks, spread = np.array(plan.staged.looks), 0.1 / math.sqrt(2)
    steps = np.random.default_rng(1).normal(size=(len(looks), 400_000))
    lead = np.abs(np.cumsum(steps * np.sqrt(2 * np.diff(looks, prepend=0))[:, None], axis=0))
    stops = lead / np.sqrt(2 * looks)[:, None] >= stats.norm.isf(looks / 2000)[:, None]
    stops[-1] = True
    end = stops.argmax(axis=0)
    gains = (2000 - 2 * looks[end]) * lead[end, np.arange(len(end))] / 2 * spread**2 / 100
    assert plan.staged.gain == pytest.approx(gains.mean(), rel=0.03)
    assert plan.staged.gain < 0.02 * plan.staged.regret
    assert "The gain is tiny" in said(plan)


def test_twenty_arms_gain_the_expected_maximum():
    plan = testroll.plan(10**9, rate=0.04, lift=0.1, arms=20)
    top = integrate.quad(lambda z: 20 * z * stats.norm.pdf(z) * stats.norm.cdf(z) ** 19, -9, 9)[0]
    for option in (plan.recommended, plan.staged, *plan.others):
        assert option.gain + option.regret == pytest.approx(1e9 * top * 0.004 / math.sqrt(2))


def test_knowing_nothing_claims_nothing(command):
    status, out, _ = command("plan", "80k", "--arms", 4, "--json")
    plan = json.loads(out)
    assert (status, plan["basis"], plan["others"]) == (0, "none", [])
    assert plan["recommended"] == {
        "rule": "thirds",
        "test_size": 26_668,
        "per_arm": 6667,
        "share": 26_668 / 80_000,
        "looks": [6667],
        "weeks": None,
        "gain": None,
        "regret": None,
        "chance_best": None,
        "lower": [None],
        "upper": [0],
        "between": [None],
        "untested": None,
        "test_size_mean": 26_668,
        "cost": None,
        "net_gain": None,
    }
    assert "Test 26,668 of 80,000" in testroll.plan(80_000, arms=4)._repr_html_()
    assert plan["staged"]["looks"] == [6667 >> k for k in range(7, -1, -1)]
    assert (plan["staged"]["gain"], plan["two_looks"], plan["prior"]) == (None, None, None)


def test_python_and_the_terminal_give_the_same(command):
    plan = testroll.plan(80_000, rate=0.04, lift=0.1, arms=4, value=2)
    flags = ("plan", "80,000", "--rate", "4%", "--lift", "10%", "--arms", 4, "--value", 2)
    status, out, errors = command(*flags)
    ours, theirs = (re.sub(r"  testroll.*\n", "", text) for text in (f"{plan}\n", out))
    assert (status, ours, errors) == (0, theirs, "")
    assert "--" not in str(plan)
    assert "Test 16,832 of 80,000" in plan._repr_html_()
    assert len(out.split()) < 280
    assert json.loads(command(*flags, "--json")[1]) == plan.to_dict()
    assert f"worth about {2 * plan.recommended.gain:.0f}." in said(plan)
    with pytest.raises(FrozenInstanceError):
        plan.basis = "none"


def test_history_is_planned_on_what_fit_prints(command):
    rule = command("fit", ARCHIVE, *FLAGS)[1].split("  - ")[3]
    plan = testroll.plan(80_000, history={"file": pd.read_csv(ARCHIVE), **COLUMNS}, arms=2)
    assert (plan.basis, plan.recommended.rule) == ("history", "optimal")
    assert plan.recommended.test_size == pytest.approx(
        testroll.design(80_000, rule).test_size[0], abs=2
    )


def test_history_of_means_sets_the_arms_and_says_so(command):
    rows = [f"{k},{10 + k + (arm * k) % 4},20,5000" for k in range(1, 8) for arm in range(3)]
    Path("past.csv").write_text("\n".join(["test,avg,spread,n", *rows]))
    flags = [
        "--experiment",
        "test",
        "--mean",
        "avg",
        "--sd",
        "spread",
        "--units",
        "n",
        "--looks",
        1,
    ]
    status, out, _ = command("plan", 9000, "--history", "past.csv", *flags, "--lift", "5%")
    assert status == 0
    assert "There are 3 variants, as is typical of the past tests" in said(out)
    assert "Going by 7 past tests, it could well be" in said(out)
    assert "take the place of --lift" in said(out)


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"size": 300, "rate": 0.01, "lift": 0.1}, "ties are likely"),
        ({"size": 300, "rate": 0.01, "lift": 0.1}, "The gain is tiny"),
        ({"size": 10**5, "rate": 0.02, "lift": 0.9}, "These figures are rough"),
        ({"size": 3000, "rate": 0.04, "lift": 0.01, "arms": 3, "looks": 2}, "may be off by"),
        ({"size": 10**5, "rate": 0.04, "lift": 0.1, "per_week": 100}, "6 weeks (600) keeps"),
        ({"size": 10**5, "lift": 0.1}, "Without rate, or mean and sd, the plan cannot use lift"),
        ({"size": 90, "rate": 0.04, "lift": 0.1, "arms": 3, "every": 60}, "that a search found"),
        ({"size": 10**5, "looks": 2, "test_cost": 5}, "cannot use looks and test_cost"),
        ({"size": 10**5, "rate": 0.04, "lift": 0.1, "test_cost": 500}, "Do not test: keep control"),
        (
            {"size": 999, "rate": 0.04, "lift": 0.01, "average_lift": 0.1},
            "roll out the new variant",
        ),
        ({"size": 10**5, "rate": 0.04, "lift": 0.1, "switch_cost": 50}, "keep control, unless"),
        ({"size": 10**4, "rate": 0.04, "lift": 0.1}, "more than you have"),
        ({"size": 10**4, "rate": 0.04, "lift": 0.2, "better": "lower"}, "fewer events"),
        ({"size": 50, "mean": 100, "sd": 0.01, "lift": 0.5}, "Test 2 of 50"),
    ],
)
def test_what_must_be_said_is_said(question, words):
    assert words in said(testroll.plan(**question))


def test_an_ordinary_plan_has_no_caution():
    assert "Caution" not in said(testroll.plan(80_000, rate=0.04, lift=0.1, per_week=9000))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("80000 --rate 4 --lift 10%", "Did you mean 4%?"),
        ("80000 --rate 4% --lift 10", "Did you mean 10%?"),
        ("80000 --rate 4% --lift 1", "Did you mean 1%?"),
        ("80000 --rate 4% --lift 0", "above 0"),
        ("80000 --rate 95% --lift 10%", "too much around a rate of 95%"),
        ("80000 --rate 4% --mean 3 --sd 2", "Give one kind"),
        ("80000 --mean 3", "--sd: is missing"),
        ("80000 --mean 0 --sd 1 --lift 5%", "must not be 0"),
        ("80000 --mean 1e-200 --sd 1 --lift 5%", "out of all proportion"),
        ("80000 --units sent", "--history"),
        ("7 --arms 4", "N: must be at least 8"),
        ("80000 --rate 4% --lift 10% --looks 0", "--looks: must be above 0"),
        ("80000 --rate 4% --lift 10% --looks 101", "--looks: must be from 1"),
        ("80000 --rate 4% --lift 10% --every 90k", "--every: counts units"),
        ("80000 --rate 4% --lift 10% --seen 0", "--seen: must be above 0"),
        ("80000 --rate 4% --lift 10% --unit-cost -1", "--unit-cost: must be 0 or more"),
        ("80000 --rate 4% --lift -5", "must be above 0"),
        ("80000 --rate 4% --lift 10% --average-lift -5", "Did you mean -5%?"),
        ("80000 --rate 4% --lift 10% --average-lift -150%", "--average-lift: puts"),
        ("80000 --rate 4% --lift 10% --today thrids", "--today: "),
        ("80000 --save a.txt --scenario a.txt", "name the same file"),
        ("80000 --save no/such/folder.json", "cannot write"),
    ],
)
def test_bad_input_is_refused_in_words(command, flags, words):
    status, out, errors = command("plan", *flags.split())
    assert (status, out) == (2, "")
    assert words in errors


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--rate", "99.9%", "--arms", 3],
        ["--mean", -3, "--sd", 9, "--better", "lower"],
        ["--rate", "4%", "--lift", "10%", "--better", "lower"],
        ["--mean", 3, "--sd", 9, "--lift", "10%"],
        ["--rate", "4%", "--lift", "0.001%"],
        ["--rate", "4%", "--lift", "30%", "--looks", 2, "--seen", "70%", "--today", "mmr"],
        ["--mean", 3, "--sd", 9, "--lift", "10%", "--seen", "70%", "--test-cost", 999],
        ["--today", "{fraction: 20%, rollout: significant}"],
        ["--history", "past tests.csv", *FLAGS, "--blank", 0, "--arms", 2],
    ],
)
def test_the_scenario_holds_the_plans_designs_wherever_it_is_saved(command, flags, monkeypatch):
    shutil.copy(ARCHIVE, "past tests.csv")
    file = Path("deep/down/stress.yaml").absolute()
    file.parent.mkdir(parents=True)
    status, out, _ = command("plan", 5000, *flags, "--json", "--scenario", "deep/down/stress.yaml")
    plan = json.loads(out)
    assert status == 0
    monkeypatch.chdir(file.parent.parent)
    for cell in load(file).cells:
        looks = [design.as_boundaries()["per_arm"] for design in cell.rule_designs]
        assert cell.rule_designs[0].as_boundaries()["upper"] == plan["recommended"]["upper"]
        assert float(cell.population.costs.test) == plan["costs"]["test"]
        assert looks == [
            each["looks"] for each in (plan["recommended"], plan["staged"], *plan["others"])
        ]


def write_campaigns():
    """Six campaigns with two subject lines, and two with three."""
    rows = [
        f"wk {k},line {k}{arm},5000,1500,{200 + 40 * arm + k},{7 + arm}"
        for k in range(8)
        for arm in range(2 + (k > 5))
    ]
    header = "Campaign name,Subject,Recipients,Unique opens,Unique clicks,Bounces"
    Path("my tests.csv").write_text("\n".join([header, *rows]))


def test_without_columns_a_command_is_offered_that_runs(command):
    write_campaigns()
    status, _, errors = command("plan", 80_000, "--history", "my tests.csv")
    assert (status, "'Bounces'" in errors) == (2, True)
    (offered,) = (line for line in errors.splitlines() if line.startswith("  testroll"))
    status, out, _ = command(*shlex.split(offered)[1:])
    assert (status, "'Unique clicks' out of 'Recipients'" in out) == (0, True)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (("Campaign name", "Unique clicks", "Recipients"), "Are the two columns swapped?"),
        (("Subject", "Recipients", "Unique clicks"), "different 'Subject'. For --experiment,"),
        (("Campaign name", "Bounces", "Bounces"), "--successes: --units names the same column"),
    ],
)
def test_wrong_columns_are_explained_in_flags(command, columns, words):
    write_campaigns()
    flags = (f"--{key}={name}" for key, name in zip(COLUMNS, columns, strict=True))
    status, _, errors = command("plan", 80_000, "--history", "my tests.csv", *flags)
    assert (status, words in said(errors)) == (2, True)


@pytest.mark.parametrize(("arms", "words"), [(3, "or more: 2 of 8"), (4, "replays none")])
def test_past_tests_with_enough_variants_are_replayed(command, arms, words):
    write_campaigns()
    flags = ["--experiment=Campaign name", "--units=Recipients", "--successes=Unique clicks"]
    flags += ["--arms", arms, "--looks", 1, "--scenario", "s.yaml"]
    assert words in said(command("plan", 9000, "--history", "my tests.csv", *flags)[2])
    notes = " ".join(load(Path("s.yaml")).notes())
    assert ("only those are replayed" in notes, "asks for" in notes) == (arms == 3, False)


def test_the_scenario_never_overwrites(command):
    Path("mine.yaml").write_text("mine")
    status, out, errors = command("plan", 5000, "--save", "p.json", "--scenario", "mine.yaml")
    assert not Path("p.json").exists()
    assert (status, out, Path("mine.yaml").read_text()) == (2, "", "mine")
    assert "never overwritten" in errors


@pytest.mark.parametrize("arms", [2, 3])
def test_a_plan_with_costs_and_a_favourite_comes_true_in_its_scenario(command, arms):
    flags = f"40k --arms {arms} --mean 20 --sd 60 --lift 10% --average-lift -2% --looks 2 --value 2"
    flags += " --delay 900 --seen 80% --test-cost 300 --unit-cost 0.2 --switch-cost 4000"
    out = command(
        "plan", *flags.split(), "--today", "fixed: 3000", "--json", "--scenario", "s.yaml"
    )
    plan, scenario = json.loads(out[1]), yaml.safe_load(Path("s.yaml").read_text())
    assert plan["costs"] == {"test": 150, "per_unit": 0.1, "switch": 2000}
    del scenario["populations"][1:], scenario["rules"][1:4]
    summary = testroll.run(scenario, out="run", jobs=1, report=False, quiet=True)
    best, today = plan["recommended"], plan["others"][2]
    assert (best["rule"], len(best["looks"]), today["rule"]) == ("optimal", 2, "today")
    for option, row in zip((best, today), summary.itertuples(), strict=True):
        assert option["regret"] == pytest.approx(row.regret_mean, abs=4.5 * row.regret_se)
        assert option["cost"] == pytest.approx(row.cost_mean, rel=0.02)
        net_gain = row.control_regret - row.net_regret_mean
        assert option["net_gain"] == pytest.approx(net_gain, abs=4.5 * row.regret_se)


def test_changing_from_todays_rule_is_priced():
    plan = testroll.plan(80_000, rate="4%", lift="10%", today="fraction: 80%")
    extra = plan.recommended.gain - plan.others[-1].gain
    assert f"Changing from today's rule gains about {extra:.0f} events" in said(plan)


@pytest.mark.parametrize(("size", "is_offered"), [(300_000, True), (3000, False)])
def test_two_looks_are_offered_only_where_they_gain_enough(size, is_offered):
    plan = testroll.plan(size, rate="4%", lift="10%")
    assert plan.two_looks.gain > plan.recommended.gain
    assert ("looks=2" in str(plan)) == is_offered
    assert testroll.plan(size, rate="4%", lift="10%", looks=2).recommended == plan.two_looks


def planned(command, size, case, flags):
    arguments = "plan", size, "--history", CASES / f"{case}.csv", *shlex.split(flags)
    status, out, _ = command(*arguments, "--save", "plan.json")
    assert status == 0
    return json.loads(Path("plan.json").read_text()), said(out)


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("identical_arms", "--experiment ad_group --units impressions --successes clicks"),
        (
            "winner_rows",
            "--experiment campaign --units sent --successes clicks "
            "--exclude 'variant=Winner (remainder)'",
        ),
    ],
)
def test_past_tests_that_show_only_chance_promise_nothing(command, case, flags):
    plan, words = planned(command, 18_000, case, flags)
    best = plan["recommended"]
    assert (plan["basis"], best["rule"], best["gain"]) == ("none", "thirds", None)
    assert re.search(r"no more than chance.* lift of up to [\d.]+%.* give --lift", words)
    Path("plan.json").unlink()
    assert planned(command, 18_000, case, f"{flags} --lift 10% --arms 2")[0]["basis"] == "belief"


def test_a_warning_about_the_file_stands_before_the_answer(command):
    flags = "--experiment campaign --units sent --successes clicks --arms 2"
    words = planned(command, 18_000, "winner_rows", flags)[1]
    assert words.index("--exclude") < words.index(" of 18,000")


def test_where_challengers_lose_control_is_kept(command):
    flags = "--control-successes a --control-units na --treatment-successes b --treatment-units nb"
    plan, words = planned(command, "1M", "losers", flags)
    assert -0.06 < plan["prior"]["average_lift"] < -0.05
    assert plan["recommended"]["test_size"] < 20_000
    assert words.startswith("Do not test: keep control.") or "keep control, unless" in words


def test_what_overrides_a_history_is_told_apart_from_it(command):
    flags = "--control-successes a --control-units na --treatment-successes b --treatment-units nb"
    arguments = "plan", "1M", "--history", CASES / "losers.csv", *flags.split()
    words = said(command(*arguments, "--average-lift", "2%")[1])
    assert "by --average-lift for the average" in words
    assert "outside what the past tests suggest" in words
    assert command(*arguments, "--rate", "0.01%")[2].startswith("error: --rate: is so far")


def test_estimates_give_a_prior_and_a_range_for_the_gain(command):
    plan, words = planned(command, "1M", "lifts", "--estimate lift --se se --relative --rate 4%")
    prior = plan["prior"]
    typical = sum(float(lift) * weight for lift, weight in prior["typical_lift"].items())
    assert (typical, prior["average_lift"]) == pytest.approx((0.029, -0.003), abs=0.003)
    low, high = map(float, re.search(r"anywhere from (\d+) to (\d+)", words).groups())
    assert low < plan["recommended"]["net_gain"] < high
    history = {"file": CASES / "lifts.csv", "estimate": "lift", "se": "se", "relative": True}
    assert testroll.plan(10**6, rate="4%", history=history).to_dict() == plan


def test_past_tests_with_more_arms_than_a_plan_takes_are_not_misreported(command):
    flags = "--experiment=test", "--units=impressions", "--successes=clicks", "--looks=1"
    words = said(command("plan", "100k", "--history", CASES / "thirty_arms.csv", *flags)[1])
    assert "20 variants, the most a plan takes; the past tests typically have 30" in words


def test_at_another_rate_a_historys_effects_keep_their_size_in_standard_deviations():
    history, sizes = {"file": ARCHIVE, **COLUMNS}, []
    for rate in (None, 0.2):
        plan = testroll.plan(80_000, arms=2, history=history, rate=rate)
        mean = plan.prior["mean"]
        sizes.append((plan.recommended.per_arm, plan.recommended.gain / (mean * (1 - mean)) ** 0.5))
    assert mean == 0.2
    assert sizes[1] == pytest.approx(sizes[0], rel=1e-3)
    with pytest.raises(testroll.InputError, match="the past tests are of rates"):
        testroll.plan(80_000, history=history, mean=3, sd=9)
