"""What the page says, without a browser: its own terms in messages, and the summary's length."""

import base64
import re
from html import unescape

import pytest

from support import ROOT
from testroll import InputError

pytest.importorskip("shiny")

from shiny import Inputs, reactive

from testroll.app import _decide_tab, _display, _history, _plan_tab

CASES = ROOT / "tests" / "data" / "cases"
GUESS = {"size": "80,000", "arms": "2", "rate": "4%", "lift": "10%"}
COUNTS = {"column_experiment": "campaign", "column_units": "sent", "column_successes": "clicks"}
PAIRS = {"layout": "rates", "column_control_units": "count_c", "column_treatment_units": "count_t"}
PAIRS |= {"column_control": "mean_c", "column_treatment": "mean_t"}
SDS = {"outcome": "mean", "column_control_sd": "variance_c", "column_treatment_sd": "variance_t"}


def fitted(content, typed):
    message = {"name": "past.csv", "content": base64.b64encode(content).decode()}
    typed = {"layout": "variant", "outcome": "rate", "upload": message} | typed
    inputs = Inputs({key: reactive.Value(value) for key, value in typed.items()})
    upload = _history.receive(message)
    with reactive.isolate():
        keys, labels = _history.archive_keys(inputs, upload), _history.history_labels(inputs)
    return _history.fitted(upload, keys, labels)


@pytest.mark.parametrize(
    ("file", "typed", "advice", "mended"),
    [
        (
            "winner_rows.csv",
            COUNTS,
            """"Leave out rows where" 'variant' is 'Winner (remainder)'""",
            {"optional_exclude": "variant", "exclude_text": "Winner (remainder)"},
        ),
        (
            "running_totals.csv",
            PAIRS,
            """"Running totals: column of times" set to 'time_since_start'""",
            {"optional_experiment": "experiment_id", "optional_latest": "time_since_start"},
        ),
        ("variances.csv", PAIRS | SDS, '"The columns hold variances', {"variances": True}),
    ],
)
def test_a_warning_names_controls_that_mend_it_and_stands_before_the_answer(
    file, typed, advice, mended
):
    content = (CASES / file).read_bytes()
    plan = _plan_tab._planned({"size": "1M"}, {}, fitted(content, typed))
    sheet = unescape(_display.summary(plan, None))
    assert sheet.index(advice) < sheet.index(plan.words.headline)
    assert "testroll-" not in sheet
    assert [note for note in fitted(content, typed | mended).notes if advice in note] == []


@pytest.mark.parametrize(
    ("cell", "advice"),
    [
        ("4.2%", '(under "An A/B test, with rates or means")'),
        ("$10.50", '"Mean" (under "An amount, such as revenue")'),
        ("5200", '"Mean" (under "An amount, such as revenue")'),
    ],
)
def test_rates_or_money_picked_as_events_say_what_to_pick(cell, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        fitted(b"campaign,sent,clicks\n" + f"a,900,{cell}\n".encode() * 2, COUNTS)


def test_a_key_without_a_control_is_sent_to_the_terminal():
    with pytest.raises(InputError) as refusal, _history.naming({}):
        raise _plan_tab.OptionError("choose one.", "sheet")
    assert str(refusal.value) == "the terminal's --sheet: choose one."


@pytest.mark.parametrize("notes", [0, 2, 30])
def test_a_summary_stays_under_300_words_and_loses_no_warning_in_silence(notes):
    costs = {"value": "20", "test_cost": "99", "unit_cost": "0.01", "switch_cost": "50"}
    extras = {"average_lift": "-1%", "seen": "70%", "per_week": "900", **costs}
    plan = _plan_tab._planned(GUESS | extras, {})
    warning = "warning: six words open this one. " + "More follow here. " * 20
    plan = plan._replace(words=plan.words._replace(warnings=[warning] * notes, cautions=[]))
    rows = [
        {"name": f"Subject line {k}", "events": f"{100 + 40 * k}", "units": "4k"} for k in (0, 1)
    ]
    decision = _decide_tab._decided({"stage": "plan"}, rows, plan)
    body = _display.summary(plan, decision).partition("<body")[2]
    text = unescape(re.sub("<.*?>", " ", body))
    assert len(text.split()) < 300
    assert plan.words.headline in text
    assert decision.words.headline in text
    assert text.count("six words open") == notes or f"the {notes} warnings" in text
