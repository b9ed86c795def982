"""Files on the command line, and messages that name what their reader would type."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import testroll
from testroll import InputError
from testroll._errors import as_arguments, as_keys, blame, placed, spelled, spelling
from testroll.cli._flags import LOG_FLAGS, spelled_as_flags
from testroll.data._layouts import LogColumns
from testroll.scenario._load import load

CASES = Path(__file__).with_name("cases")
DAYS = [CASES / "days_control.csv", CASES / "days_test.csv"]
PURCHASES = ["--value", "Purchases", "--units", "Impressions"]


@pytest.fixture
def decide(command):
    return lambda *arguments: command("decide", *arguments, "--size", "1M")


def counts(output):
    decision = json.loads(output)
    arms = {arm["name"]: round(arm["mean"] * arm["units"]) for arm in decision["arms"]}
    return decision["winner"], arms


@pytest.mark.parametrize(
    ("front_end", "expected"),
    [
        (
            lambda: spelling(as_keys),
            ["size and ci_low", "rule: sequential", "skip_invalid: true", "where: {a: 'b c'}"],
        ),
        (
            lambda: spelled_as_flags(size="N"),
            ["N and --ci-low", "--rule sequential", "--skip-invalid", "--where 'a=b c'"],
        ),
        (
            lambda: spelling(as_arguments(testroll.decide)),
            [
                "size and ci_low",
                "rule='sequential'",
                "'skip_invalid': True",
                "'where': {'a': 'b c'}",
            ],
        ),
    ],
)
def test_each_front_end_spells_keys_its_own_way(front_end, expected):
    with front_end():
        assert expected == [
            spelled("size", "ci_low"),
            spelled("rule", value="sequential"),
            spelled("skip_invalid", value=True),
            spelled("where", value=("a", "b c")),
        ]
    assert spelled("ci_low") == "ci_low"


def test_an_error_is_placed_at_its_flag_and_keeps_its_keys():
    with pytest.raises(InputError) as caught, spelled_as_flags(), blame("rule", "power", "lift"):
        raise InputError("too large.")
    assert str(caught.value) == "--rule: power: lift: too large."
    assert [fault.path for fault in placed(caught.value)] == [("rule", "power", "lift")]


def test_decide_takes_every_key_of_a_log():
    assert LOG_FLAGS.keys() >= set(LogColumns.known_keys()) - {"file"}


def test_a_file_or_a_sheet_for_each_arm(decide, tmp_path):
    _, out, _ = decide(*DAYS, *PURCHASES, "--json")
    assert counts(out) == ("days_test", {"days_control": 81, "days_test": 106})
    with pd.ExcelWriter(tmp_path / "days.xlsx") as book:
        for name, path in zip(("New", "Old"), DAYS[::-1], strict=True):
            pd.read_csv(path).to_excel(book, sheet_name=name, index=False)
    _, out, _ = decide("days.xlsx", "--sheet", "Old", "--sheet", "New", *PURCHASES, "--json")
    assert counts(out) == ("New", {"Old": 81, "New": 106})
    (tmp_path / DAYS[0].name).write_bytes(DAYS[1].read_bytes())
    _, out, _ = decide(DAYS[0], DAYS[0].name, *PURCHASES, "--json")
    assert counts(out)[1] == {str(DAYS[0]): 81, DAYS[0].name: 106}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*DAYS, *PURCHASES, "--arm", "Campaign"], "--arm is for a column of variants"),
        (
            [DAYS[0], DAYS[0], *PURCHASES],
            "error: variant 2: another arm has the same label or table",
        ),
        ([DAYS[0], "days_test.csv", *PURCHASES], "error: days_test.csv: no such file"),
        ([DAYS[0], *PURCHASES, "--arm", "Date", "--exclude", "x"], "--exclude COLUMN=VALUE"),
        ([DAYS[0], *PURCHASES, "--arm", "Date", "--id", "x"], "--units: a row that stands for"),
        ([CASES / "aligned.txt"], "It has 'study', "),
        (
            ["A=0.0316/5000", "B=170/5000"],
            "If it is a rate, give it as successes out of units: about 158/5000",
        ),
        (["A=158/5000", "B=3.4%/5000"], "'B': '3.4%' is not a count of successes. If it is a rate"),
        (["A=12.4/5000", "B=13/5000"], "If it is a mean, add its standard deviation"),
    ],
)
def test_decide_says_what_to_type(decide, arguments, message):
    status, _, errors = decide(*arguments)
    assert status == 2
    assert message in errors


def test_the_offered_command_runs_and_its_warning_comes_first(command, decide):
    status, _, errors = decide(CASES / "blank_days.csv")
    assert status == 2
    assert "It has 'Campaign name', 'Ad set name', 'Day', 'Impressions' and 'Link clicks'" in errors
    (offered,) = (shlex.split(line)[1:] for line in errors.splitlines() if "  testroll" in line)
    assert offered[-6:] == ["--arm", "Ad set name", "--value", "Link clicks", *PURCHASES[2:]]
    _, out, _ = command(*offered)
    assert out.index("--blank 0") < out.index("Roll out")
    _, out, _ = command(*offered, "--blank", "0", "--json")
    assert counts(out) == ("Set B", {"Set A": 10, "Set B": 28})


def test_a_scenario_keeps_the_new_keys_in_its_folder(command, tmp_path):
    Path("s.yaml").write_text(
        f"populations:\n- size: 1k\n  archive:\n    file: {CASES / 'variant_in_title.csv'}\n"
        "    experiment: Title\n    experiment_before: ' | '\n    units: Total_Recipients\n"
        "    successes: Unique_Opens\n    exclude: {List: [Leads], Total_Recipients: [2012,2013]}\n"
        "rules: [thirds]\nepisodes: 10\n"
    )
    given = load(Path("s.yaml"))
    assert given.cells[0].population.states.past.arms.tolist() == [2, 2]
    testroll.run("s.yaml", out="run", jobs=1, report=False, quiet=True)
    assert load(tmp_path / "run" / "scenario.yaml").identity == given.identity


def test_fit_guesses_the_columns_of_estimates(command):
    _, _, errors = command("fit", CASES / "lifts.csv", "--relative")
    assert "--relative --estimate lift --se se\n" in errors
