"""`decide` under a prior: from a lift, a mapping, a rollout or a saved plan."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import testroll
from support import ROOT

SAVED = Path(__file__).with_name("plan_0.3.json")  # never regenerated: every release must read it
MIXTURE = {"typical_lift": {0.02: 0.7, 0.25: 0.3}, "average_lift": -0.03}


def said(result):
    return " ".join(str(result).split())


def drawn_from_mixture(rng, arms, count):
    """Lifts over the usual mean, as (arms, count)."""
    spread = rng.choice([0.02, 0.25], count, p=[0.7, 0.3]) / np.sqrt(2)
    return spread * rng.standard_normal((arms, count)) - 0.03 * (np.arange(arms) > 0)[:, None]


def assert_agrees_with_draws(decision, means, weights, remaining, sign=1, worth=1):
    """Within four standard errors of a weighted sample of the true means, (arms, draws)."""
    weights = weights / weights.sum()

    def check(claimed, values):
        mean = values @ weights
        error = np.sqrt(((values - mean) * weights) @ ((values - mean) * weights))
        assert claimed == pytest.approx(mean, abs=4 * error + 1e-3 * abs(mean))

    money = sign * np.reshape(worth, (-1, 1)) * means
    for k, arm in enumerate(decision.arms):
        check(arm.posterior_mean, means[k])
        check(arm.chance_best, money.argmax(axis=0) == k)
        check(arm.expected_loss, remaining * (money.max(axis=0) - money[k]))
        if k:
            check(0.025, means[k] / means[0] - 1 < arm.lift_low)
            check(0.025, means[k] / means[0] - 1 > arm.lift_high)


@pytest.mark.parametrize(
    ("better", "worth"), [("higher", None), ("lower", None), ("higher", [10, 9, 10.5])]
)
def test_the_posterior_is_that_of_draws_from_the_prior_weighed_by_their_likelihood(better, worth):
    """The arms are very unequal, so the doubt about the level matters."""
    observed, units = np.array([20.0, 22.9, 17.0]), np.array([2500, 1600, 30])
    rng = np.random.default_rng(1)
    means = rng.uniform(8, 34, 400_000) + 20 * drawn_from_mixture(rng, 3, 400_000)
    likelihood = stats.norm.pdf(observed[:, None], means, 60 / np.sqrt(units)[:, None]).prod(axis=0)
    decision = testroll.decide(
        {name: (mean, 60, n) for name, mean, n in zip("ABC", observed, units, strict=True)},
        size=10_000 + units.sum(),
        prior={"mean": 20, "sd": 60, **MIXTURE},
        better=better,
        worth=worth and dict(zip("ABC", worth, strict=True)),
    )
    sign = 1 if better == "higher" else -1
    assert_agrees_with_draws(decision, means, likelihood, 10_000, sign, worth or 1)
    values = sign * np.multiply(worth or 1, means @ likelihood)
    assert decision.winner == "ABC"[values.argmax()]


def test_claims_about_rates_come_true_over_tests_drawn_from_the_prior():
    rng, count = np.random.default_rng(2), 250
    rates = 0.05 * (1 + drawn_from_mixture(rng, 3, count))
    surprises = []
    for truth, events in zip(rates.T, rng.binomial(4000, rates).T, strict=True):
        results = {name: (each, 4000) for name, each in zip("ABC", events, strict=True)}
        decision = testroll.decide(results, size=50_000, prior={"mean": 0.05, **MIXTURE})
        k = "ABC".index(decision.winner)
        winner, second = decision.arms[k], decision.arms[1]
        is_covered = second.lift_low < truth[1] / truth[0] - 1 < second.lift_high
        lead = truth[k] - truth[0] - (winner.posterior_mean - decision.arms[0].posterior_mean)
        loss = 38_000 * (truth.max() - truth[k]) - winner.expected_loss
        surprises.append(
            [(truth.argmax() == k) - winner.chance_best, is_covered - 0.95, lead, loss]
        )
    assert (np.abs(np.mean(surprises, axis=0)) < 3.5 * stats.sem(surprises)).all()


def test_a_lift_tempers_the_winners_lead():
    results = {"A": (14, 1800), "B": (18, 1800)}
    flat, tempered = (testroll.decide(results, size=18_000, lift=lift) for lift in (None, "10%"))
    rate = 16 / 1800
    trust = 1 / (1 + 2 * (1 - rate) / (1800 * rate * 0.1**2))
    gap, doubt = trust * 4 / 1800, 0.1 * rate * np.sqrt(1 - trust)
    assert tempered.arms[1].chance_best == pytest.approx(stats.norm.cdf(gap / doubt))
    assert tempered.arms[1].lift == pytest.approx(gap / (rate - gap / 2))
    assert (round(flat.arms[1].chance_best, 2), flat.arms[1].lift) == (0.76, None)
    assert (said(flat).count("overstated"), said(tempered).count("overstated")) == (1, 0)


def test_an_average_lift_can_keep_a_control_that_trails():
    results = {"old": (200, 5000), "new": (210, 5000)}
    assert testroll.decide(results, size=10**5, lift="3%").winner == "new"
    assert testroll.decide(results, size=10**5, lift="3%", average_lift="-3%").winner == "old"


def test_a_priors_effects_keep_their_size_in_standard_deviations():
    results = {"A": (500, 5000), "B": (540, 5000)}
    lift = 0.1 * 0.04 / np.sqrt(0.04 * 0.96) * np.sqrt(0.104 * 0.896) / 0.104
    by_prior = testroll.decide(results, size=10**5, prior={"mean": "4%", "typical_lift": "10%"})
    by_lift = testroll.decide(results, size=10**5, lift=lift)
    assert by_prior.arms[1].lift_high == pytest.approx(by_lift.arms[1].lift_high)


@pytest.mark.parametrize("family", ["beta", "normal"])
def test_a_posterior_rollout_gives_chances_under_its_own_priors(family):
    rng = np.random.default_rng(3)
    if family == "beta":
        priors, results = ([60, 540], [5, 95]), {"A": (9, 100), "B": (12, 100)}
        means = np.array([rng.beta(a, b, 200_000) for a, b in priors])
        likelihood = stats.binom.pmf([[9], [12]], 100, means)
    else:
        priors = {"mean": 10, "sd": 0.3}, {"mean": 9, "sd": 0.6}
        results = {"A": (9.8, 8, 100), "B": (10.4, 6, 100)}
        means = np.array([rng.normal(each["mean"], each["sd"], 200_000) for each in priors])
        likelihood = stats.norm.pdf([[9.8], [10.4]], means, [[0.8], [0.6]])
    rollout = {"control": {family: priors[0]}, "treatment": {family: priors[1]}}
    decision = testroll.decide(
        results, size=1200, rule={"fixed": 200, "rollout": {"posterior": rollout}}
    )
    assert (decision.winner, decision.arms[0].chance_best > 0.5) == ("A", True)
    assert_agrees_with_draws(decision, means, likelihood.prod(axis=0), 1000)


def test_the_most_money_wins(command):
    arguments = ["decide", "plain=200/5000", "10% off=212/5000", "--size", 50_000]
    assert 'Roll out "10% off"' in command(*arguments)[1]
    out = command(*arguments, "--worth", "plain=50", "--worth", "10% off=45", "--json")[1]
    plain, offer = np.random.default_rng(4).beta([[201], [213]], [[4801], [4789]], (2, 200_000))
    decision, shortfall = json.loads(out), 40_000 * (45 * offer - 50 * plain).clip(min=0)
    assert decision["winner"] == "plain"
    assert decision["arms"][0]["expected_loss"] == pytest.approx(
        shortfall.mean(), abs=4 * stats.sem(shortfall)
    )


def test_rates_near_one_can_be_priced():
    decision = testroll.decide({"A": (9, 9), "B": (5, 9)}, size=118, worth={"A": 2, "B": 3})
    a, b = np.random.default_rng(5).beta([[10], [6]], [[1], [5]], (2, 200_000))
    assert decision.arms[0].chance_best == pytest.approx(np.mean(2 * a > 3 * b), abs=0.005)
    assert decision.arms[0].expected_loss == pytest.approx(
        100 * (3 * b - 2 * a).clip(0).mean(), 0.02
    )


def test_an_arm_that_was_barely_shown_is_explained_and_a_prior_mends_it(command):
    arguments = ["decide", ROOT / "tests/data/cases/barely_shown.csv", "--size", "100k"]
    arguments += ["--arm", "ad", "--value", "clicks", "--units", "impressions"]
    words = said(command(*arguments)[1])
    assert '"barely shown" had too few units' in words
    assert words.index("too unequal") < words.index("Roll out large")
    decision = json.loads(command(*arguments, "--lift", "10%", "--json")[1])
    large, _, barely = decision["arms"]
    assert decision["winner"] == "large"
    assert large["chance_best"] > 0.5 > 0.35 > barely["chance_best"]


def test_a_first_look_cannot_lose_more_than_the_list_yields():
    plan = testroll.plan(18_000, rate="0.8%", lift="10%")
    decision = testroll.decide({"A": (0, 23), "B": (1, 23)}, plan=plan)
    assert max(arm.expected_loss for arm in decision.arms) < 0.1 * 144


@pytest.mark.parametrize(
    ("counts", "dropped", "expected"),
    [
        ("10/1000 90/1000 40/1000", [], ("continue", None, [], 2000)),  # short of the first look
        ("80/1850 50/1850 84/1850", [], ("continue", None, ["B"], 8000)),
        ("60/2150 120/2150 62/2150", [], ("roll_out", "B", [], None)),
        ("100/4000 50/2000 300/4000", ["B"], ("continue", None, [], 8000)),  # between the looks
        ("320/8000 50/2000 323/8000", ["B"], ("roll_out", "A", [], None)),  # below the boundary
        ("300/7300 50/2000 310/7300", ["B"], ("roll_out", "C", [], None)),
        ("480/12000 50/2000 484/12000", ["B"], ("roll_out", "A", [], None)),  # not worth a switch
        ("480/12000 50/2000 520/12000", ["B"], ("roll_out", "C", [], None)),
    ],
)
def test_a_plan_that_was_saved_is_followed(counts, dropped, expected):
    results = dict(zip("ABC", counts.split(), strict=True))
    decision = testroll.decide(results, plan=SAVED, dropped=dropped).to_dict()
    assert tuple(decision[key] for key in ("action", "winner", "drop", "next_look")) == expected


def test_off_its_size_a_plan_switches_only_where_that_repays_its_cost():
    plan = testroll.plan(100_000, rate="4%", lift="10%", value=10, switch_cost=1000)
    winners = set()
    for events in range(40, 70, 2):
        decision = testroll.decide({"A": (40, 1000), "B": (events, 1000)}, plan=plan)
        old, new = decision.arms
        assert decision.winner == "AB"[98_000 * (new.posterior_mean - old.posterior_mean) > 100]
        winners.add(decision.winner)
    assert len(winners) == 2


def test_events_that_are_not_yet_seen_count_in_the_losses():
    """Half the events of twice the units say as much, about the same 50,000 who remain."""
    asked = {"rate": "0.1%", "lift": "20%"}
    whole = testroll.decide(
        {"A": (96, 100_000), "B": (104, 100_000)}, plan=testroll.plan(250_000, **asked)
    )
    half = testroll.decide(
        {"A": (96, 200_000), "B": (104, 200_000)},
        plan=testroll.plan(460_000, **asked, seen="50%", delay=10_000),
    )
    assert half.arms[1].lift == pytest.approx(whole.arms[1].lift, rel=1e-3)
    assert half.arms[0].expected_loss == pytest.approx(whole.arms[0].expected_loss, rel=1e-3)


@pytest.mark.parametrize("flags", ["", "--average-lift 1% --save mine.json"])
def test_the_commands_that_a_plan_prints_work(command, flags):
    out = command("plan", "50k", "--rate", "4%", "--lift", "20%", *flags.split())[1]
    commands = [line for line in out.splitlines() if line.startswith("  testroll")]
    for line in commands:
        status, out, _ = command(*shlex.split(line.replace("SUCCESSES/UNITS", "90/2000"))[1:])
        assert status == 0
    assert "Expected lift" in out


def damaged(**changes):
    return json.dumps(json.loads(SAVED.read_text()) | changes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SAVED.read_text()[:400], "is not a saved plan, or is damaged"),
        ("[" * 10**5, "is not a saved plan"),
        ('{"name": "stress test"}', "is not a plan. Give the file that --save wrote"),
        ('{"basis": 1, "recommended": 1, "staged": 1, "others": 1}', "is from before"),
        (damaged(size=None), "is damaged (size: "),
        (damaged(size=9000), "is damaged (recommended: looks: "),
        (damaged(prior={"mean": 0.04}), "is damaged (prior: "),
        (damaged(costs={"switch": -1}), "is damaged (costs: switch: "),
        (damaged(recommended={"looks": [5]}), "is damaged (recommended: "),
        (damaged().replace('"prior"', '"priors"'), "'prior' is missing"),
    ],
    ids=range(10),
)
def test_a_file_that_is_no_plan_is_refused(command, text, words):
    Path("p.json").write_text(text)
    status, out, errors = command("decide", "A=1/9", "B=2/9", "C=3/9", "--plan", "p.json")
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert errors.startswith("error: --plan: p.json ")
    assert words in errors


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("A=1/9 B=2/9 --plan PLAN", "for 3 variants, and the results have 2"),
        ("A=1/2/9 B=2/2/9 C=2/2/9 --plan PLAN", "it is for a rate"),
        ("A=1/90k B=2/90k C=2/9 --plan PLAN", "more than the 100,000"),
        ("A=1/9 B=2/9 C=2/9 --plan PLAN --lift 5%", "--lift: the plan settles this"),
        ("A=1/9 B=2/9 C=2/9 --plan PLAN --better lower", "--better: the plan settles this"),
        ("A=1/9 B=2/9 --plan none.json", "cannot read none.json"),
        ("A=1/9 B=2/9", "--size: is missing"),
        ("B=1/9 Control=2/9 C=2/9 --plan PLAN", "Put 'Control' first"),
        ("B=1/9 control=2/9 --size 99 --lift 5% --average-lift -1%", "Put 'control' first"),
        ("A=1/9 B=2/9 --size 99 --lift 1e-200", "--lift: these differences are out of all"),
        ("A=1/9 B=2/9 --size 99 --lift 10% --average-lift -500%", "--average-lift: puts"),
        ("A=1/9 B=2/9 --size 99 --average-lift 1%", "needs --lift"),
        ("A=1/9 B=2/9 --size 99 --lift 10", "Did you mean 10%?"),
        ("A=-1/2/9 B=1/2/9 --size 99 --lift 10%", "the mean of these results is 0"),
        ("A=1/9 B=2/9 --size 99 --worth A=3", "--worth: is missing for 'B'"),
        ("A=1/9 B=2/9 --size 99 --worth A=3 --worth C=2", "no variant 'C'"),
        ("A=1/9 B=2/9 --size 99 --worth A=3 --worth B=-2", "above 0"),
        ("A=1/9 B=2/9 --size 99 --worth 3", "NAME=V"),
    ],
)
def test_what_does_not_fit_is_refused_in_words(command, arguments, words):
    status, out, errors = command(
        "decide", *(SAVED if x == "PLAN" else x for x in arguments.split())
    )
    assert (status, out) == (2, "")
    assert words in errors


def test_another_rate_than_the_plans_is_warned_of_before_the_answer():
    decision = testroll.decide(dict.fromkeys("ABC", (600, 2000)), plan=SAVED)
    assert said(decision).startswith("warning: The plan expected a rate of about 4%")


def test_a_rule_warns_of_a_control_that_is_not_first():
    results, rule = {"B": (9, 900), "control": (8, 900)}, "{fixed: 1800, rollout: significant}"
    assert str(testroll.decide(results, size=9000, rule=rule)).startswith("warning: Control is")
    assert "warning" not in str(testroll.decide(results, size=9000))


def test_costs_and_lateness_that_a_plan_could_not_use_do_not_steer_the_decision():
    results = {"A": (760, 19_000), "B": (874, 19_000)}
    plan = testroll.plan(100_000, switch_cost=1000, delay=20_000, seen="50%")
    assert testroll.decide(results, plan=plan) == testroll.decide(results, size=100_000)


def test_python_is_told_of_arguments_and_a_notebook_gets_a_table():
    decision = testroll.decide({"<b>A": (1, 900), "B": (9, 900)}, size=9000)
    assert "--" not in str(decision)
    assert "&lt;b&gt;A</th>" in decision._repr_html_()
    assert "Roll out B" in decision._repr_html_()
    with pytest.raises(testroll.InputError, match=r"^average_lift: needs lift beside it"):
        testroll.decide({"A": (1, 9), "B": (2, 9)}, size=99, average_lift=0.1)
