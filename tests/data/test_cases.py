"""Each shape in cases/, whose values are invented: its right reading, and its tell-tale sign."""

import re

import numpy as np
import pandas as pd
import pytest

from data_cases import (
    AB,
    AD_SETS,
    AS_RATES,
    BLANKS,
    CASES,
    COUNTS,
    DAILY,
    DAILY_LOG,
    EXPORT,
    GROUPS,
    IMPOSSIBLE,
    LATEST,
    LIFTS,
    MAILINGS,
    MEANS,
    PAGES,
    SIZES,
    SUBJECTS,
    TINY,
    VARIANCES,
    daily,
    fit,
    options,
    read,
    warnings,
)
from reference import REAL_DATA, needs_real_data
from support import ROOT
from testroll import InputError
from testroll.data._fit import read_history
from testroll.data._layouts import ArchiveFile


@pytest.mark.parametrize(
    ("file", "keys", "expected"),
    [
        ("daily_rows.csv", f"{DAILY}, arm: variant", {"experiments": 4, "prior_sd": 0.00285}),
        ("tiny_arm.csv", TINY, {"experiments": 12, "prior_sd": 0.00344}),
        ("blank_clicks.csv", f"{BLANKS}, blank: 0", {"arms": 3, "mean": 0.00625}),
        ("impossible_rows.csv", f"{IMPOSSIBLE}, skip_invalid: true", {"mean": 0.034017}),
        ("wide_counts.csv", COUNTS, {"experiments": 5, "mean": 0.11692}),
        ("means.csv", MEANS, {"prior_sd": 1.748, "sd": (6620 / 6) ** 0.5}),
        ("aligned.txt", "experiment: study, units: n, successes: events", {"mean": 0.11603}),
        ("running_totals.csv", f"{EXPORT}, {LATEST}", {"experiments": 5, "prior_sd": 0.00674}),
        ("variances.csv", VARIANCES, {"sd": 62.9, "prior_sd": 0.344}),
        (
            "variant_in_title.csv",
            f"{MAILINGS}, experiment_before: '|'",
            {"experiments": 6, "prior_sd": 0.0168},
        ),
        (
            "winner_rows.csv",
            f"{TINY}, exclude: {{variant: Winner (remainder)}}",
            {"experiments": 12, "arms": 2},
        ),
    ],
)
def test_an_archive_is_fitted(file, keys, expected):
    fitted = fit(options(ArchiveFile, file, keys))
    past = fitted.past
    found = {"experiments": len(past.arms), "arms": past.typical_arms, "mean": past.mean}
    found |= {"sd": past.sd, **fitted._asdict()}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=2e-3)
    assert warnings(past) == []
    assert sum(" arms (typically " in note for note in past.notes) == 1


def test_rare_counts_and_small_means():
    rare = read("wide_rare_counts.csv", COUNTS)
    assert rare.means.reshape(-1, 2).mean(axis=0) == pytest.approx([0.00375, 0.0033382], rel=1e-4)
    shrunk = read("means_below_one.csv", f"{MEANS}, shrink: true")
    assert shrunk.means == pytest.approx(np.repeat([0.585, 0.32, 0.665], 2))
    assert shrunk.sds.tolist() == [9, 9, 7, 7, 12, 12]
    assert warnings(rare) == warnings(shrunk) == []
    assert not read_history(options(ArchiveFile, "means_below_one.csv", MEANS)).has_signal


@pytest.mark.parametrize(
    ("file", "keys", "means"),
    [
        ("daily_rows.csv", f"{DAILY_LOG}, units: visitors", [0.039725, 0.04385]),
        (
            "frequencies.csv",
            f"{SUBJECTS}, value: outcome, count: people, success: opened",
            [0.06, 0.11],
        ),
        ("text_outcome.csv", f"{GROUPS}, value: result, success: converted", [0.25, 0.5]),
        ("timestamps.csv", f"arm: page, {AB}, value: clicked_at, success: any", [0.25, 0.5]),
        ("events.csv", f"{GROUPS}, value: event, id: user, success: bought", [0.25, 0.5]),
        ("repeated_users.csv", f"{GROUPS}, value: paid, id: user", [0.25, 1 / 3]),
        ("repeated_users.csv", f"{GROUPS}, value: paid, id: user, per_unit: sum", [0.75, 1 / 3]),
        (
            None,
            "value: orders, control: {file: arm_old.csv}, treatment: {file: arm_new.csv}",
            [5, 7],
        ),
        ("twin_columns.csv", f"{GROUPS}, value: y, where: {{goal: sale}}", [0.5, 1]),
        ("duplicate_rows.csv", f"{PAGES}, id: user_id, drop_duplicates: true", [6, 6.5]),
        ("duplicate_rows.csv", f"{PAGES}, drop_duplicates: true", [6, 6.5]),
        ("blank_days.csv", f"{AD_SETS}, blank: 0", [10 / 600, 28 / 600]),
    ],
)
def test_a_log_is_read(file, keys, means):
    log = read(file, keys)
    assert [arm.mean for arm in log.arms] == pytest.approx(means)
    assert warnings(log) == []


@pytest.mark.parametrize(
    ("file", "keys", "sign"),
    [
        ("daily_rows.csv", DAILY, "'variant'.* use arm: variant"),
        ("daily_rows.csv", DAILY_LOG, "'visitors'.* add units: visitors"),
        ("blank_clicks.csv", BLANKS, "'link clicks'.* use blank: 0"),
        (
            "wide_rare_counts.csv",
            f"control: ev_c, treatment: ev_t, {SIZES}",
            "'ev_c'.*control_succ",
        ),
        ("means_below_one.csv", AS_RATES, "'sd_c'.* use control_sd and treatment_sd"),
        ("frequencies.csv", f"{SUBJECTS}, value: people", "count: people and value: outcome"),
        ("frequencies.csv", f"{SUBJECTS}, value: outcome, success: opened", "add count: people"),
        ("repeated_users.csv", f"{GROUPS}, value: paid", "'user'.* add id: user"),
        ("events.csv", f"{GROUPS}, value: event, success: bought", "'user'.* add id: user"),
        ("duplicate_rows.csv", f"{PAGES}, id: user_id", "'pages'.* use drop_duplicates: true"),
        ("duplicate_rows.csv", PAGES, "'user_id'.* add drop_duplicates: true"),
        ("blank_days.csv", AD_SETS, "'Link clicks'.* use blank: 0"),
        ("running_totals.csv", EXPORT, "'count_c'.*experiment_id and latest: time_since_start"),
        (
            "variances.csv",
            f"{EXPORT}, control_sd: variance_c, treatment_sd: variance_t",
            "'variance_c'.* with control_variance and treatment_variance",
        ),
        ("means.csv", MEANS.replace("_sd", "_variance"), "'sd_c'.* with control_sd"),
        ("winner_rows.csv", TINY, r"exclude: {variant: 'Winner \(remainder\)'}"),
        ("winner_rows.csv", f"{TINY}, arm: variant", r"exclude: {variant: 'Winner"),
    ],
)
def test_without_its_key_a_file_gets_one_warning(file, keys, sign):
    (warning,) = warnings(read(file, keys))
    assert re.search(sign, warning)


@pytest.mark.parametrize(
    ("file", "keys", "message"),
    [
        ("impossible_rows.csv", IMPOSSIBLE, "(?s)line 6: clicks is above.*skip_invalid: true"),
        ("wide_counts.csv", "control: ev_c, treatment: ev_t", "(?s)ev_c is not.*control_successes"),
        ("means.csv", AS_RATES, "(?s)mean_c is not a rate.*control_sd"),
        ("text_outcome.csv", f"{GROUPS}, value: result", "'result'.* add success"),
        ("text_outcome.csv", f"{GROUPS}, value: result, success: convert", "mean 'converted'"),
        ("timestamps.csv", f"arm: page, {AB}, value: clicked_at", "'clicked_at'.*success: any"),
        ("web_page.csv", DAILY, "a web page, not a table"),
        ("daily_rows.csv", f"{DAILY}, control_arm: A", "Name that with arm"),
        ("daily_rows.csv", f"{DAILY}, arm: variant, control_arm: C", "no arm 'C'.*A, B"),
        ("daily_rows.csv", f"{DAILY}, blank: 1", "blank: must be 0"),
        ("daily_rows.csv", f"{DAILY}, encoding: base64", "not a known encoding"),
        ("daily_rows.csv", f"{DAILY_LOG}, units: visitors, id: day", "Remove id or units"),
        ("daily_rows.csv", f"{DAILY_LOG}, treatments: [B]", "either treatment or treatments"),
        ("means.csv", f"{AS_RATES}, control_sd: sd_c", "one of three ways"),
        ("events.csv", "arm: group, value: event, control: a, treatments: b", "a list of 1 to 19"),
        ("events.csv", f"value: event, {AB}", "'arm' is missing"),
        (None, "value: y, control: {file: arm_old.csv}, treatment: {file: arm_old.csv}", "same"),
        ("variant_in_title.csv", MAILINGS, r"'Title'.* add experiment_before: '\|'"),
        ("variant_in_title.csv", f"{MAILINGS}, experiment_before: '#'", "no 'Title'.* this text"),
        ("variant_in_title.csv", f"{MAILINGS}, experiment_before: ''", "give the text"),
        (
            "revenue_totals.csv",
            f"{GROUPS}, value: revenue, units: visitors",
            "'revenue' holds money.* no chance can be given.* without units",
        ),
        (
            "revenue_totals.csv",
            "experiment: site, units: visitors, successes: revenue",
            "'revenue' holds money.* use mean .* with sd",
        ),
        (
            "running_totals.csv",
            "experiment: experiment_id, units: count_c, successes: mean_c",
            "'0.11'.* not a whole number.* two rates, use control and treatment",
        ),
        ("winner_rows.csv", f"{TINY}, exclude: {{variant: Winner}}", "no row has 'Winner'"),
        ("running_totals.csv", f"{EXPORT}, latest: time_since_start", "Name that with experiment"),
        ("running_totals.csv", f"{EXPORT}, experiment: experiment_id", "only with latest"),
        ("variances.csv", EXPORT, "(?s)not a rate.*or control_variance and treatment_variance"),
        ("variances.csv", f"{VARIANCES}, control_sd: x, treatment_sd: y", "one of three ways"),
        ("lifts.csv", "estimate: lift, se: se", "Give either rate.* or mean and sd"),
        ("lifts.csv", f"{LIFTS}, mean: 3, sd: 1", "Give either rate"),
        ("lifts.csv", "estimate: lift, se: se, mean: 0, sd: 1, relative: true", "mean: must not"),
        ("lifts.csv", "estimate: lift, se: se, mean: lift, sd: 1", "mean: 'lift' is not a number"),
        ("lifts.csv", "estimate: se, se: lift, rate: 4%", "line 3: lift is not above 0"),
        ("lifts.csv", "estimate: lift, ci_low: se, rate: 4%", "one of three ways"),
        ("tiny_arm.csv", f"{TINY}, rate: 4%", "Name that with estimate"),
    ],
)
def test_refusals_name_the_fix(file, keys, message):
    with pytest.raises(InputError, match=message):
        read(file, keys)


def test_rows_that_must_not_be_pooled_get_a_warning():
    totals = daily()
    counts = ["visitors", "orders"]
    totals[counts] = totals.groupby(["test", "variant"])[counts].cumsum()
    last = totals[totals["day"] == "2031-03-05"].drop(columns="day")
    metrics = pd.concat([last.assign(metric="sale"), last.assign(metric="call", orders=77)])
    wide = totals.pivot(index=["test", "day"], columns="variant", values=counts)
    wide.columns = ["n_c", "n_t", "ev_c", "ev_t"]
    ends = wide.iloc[4::5]
    for frame, keys, sign in [
        (totals, f"{DAILY}, arm: variant", "running totals.* with latest: day"),
        (totals[::-1], f"{DAILY}, arm: variant", "running totals.* with latest: day"),
        (totals, f"{DAILY_LOG}, units: visitors", "running totals.* with where"),
        (wide.sort_index(level="day"), COUNTS, "running totals.*experiment: test and latest: day"),
        (wide.reset_index(drop=True), COUNTS, "running totals.* latest: COLUMN"),
        (wide.reset_index(drop=True)[::-1], COUNTS, "running totals.* latest: COLUMN"),
        (metrics, f"{DAILY}, arm: variant", "where: {metric: 'sale'}"),
        (
            pd.concat([ends.assign(goal="sale"), ends.assign(goal="call")]),
            COUNTS,
            "where: {goal: 'sale'}",
        ),
        (metrics.drop(columns="metric"), f"{DAILY}, arm: variant", "several metrics.* with where"),
        (pd.concat([ends, ends.assign(ev_c=5)]), COUNTS, "several metrics.* with where"),
    ]:
        (warning,) = warnings(read(frame, keys))
        assert re.search(sign, warning)


def test_signs_do_not_depend_on_english_headers():
    frame = daily().rename(columns={"variant": "Zweig", "day": "Tag"})
    (warning,) = warnings(read(frame, DAILY))
    assert "'Zweig' repeats its labels" in warning
    frame = frame.rename(columns={"Zweig": "variant", "visitors": "Besucher"})
    (warning,) = warnings(read(frame, DAILY_LOG))
    assert "add units: Besucher" in warning


def test_a_long_log_may_count_visits_and_name_kinds_of_customer():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"group": ["a", "b"] * 500, "y": rng.poisson(1, 1000)})
    frame = frame.assign(visits=rng.poisson(15, 1000), customer=rng.choice(["new", "old"], 1000))
    assert warnings(read(frame, f"{GROUPS}, value: y")) == []


def test_signs_cope_with_a_filter_that_leaves_none_of_the_first_rows():
    rows = pd.read_csv(CASES / "wide_counts.csv").assign(metric="sale", day=1, test="t", sd=2)
    frame = pd.concat([rows.iloc[[0] * 20_000].assign(site="app"), rows.assign(site="web")])
    assert len(read(frame, f"{COUNTS}, where: {{site: web}}").arms) == 5
    frame = pd.concat([daily().iloc[[0] * 20_000].assign(site="app"), daily().assign(site="web")])
    assert len(read(frame, f"{DAILY}, where: {{site: web}}").arms) == 4


def test_the_labels_read_as_0_are_named():
    log = read("text_outcome.csv", f"{GROUPS}, value: result, success: converted")
    assert "read 'not converted' as 0" in log.notes[0]


def test_an_arm_that_sums_its_segments_is_not_counted_twice():
    sums = daily().groupby(["test", "variant"], as_index=False)[["visitors", "orders"]].sum()
    both = read(pd.concat([daily(), sums.assign(day="All")]), f"{DAILY}, arm: variant")
    assert both.units.tolist() == sums["visitors"].tolist()


def test_a_tiny_arm_goes_only_if_it_could_decide_the_spread():
    frame = pd.read_csv(CASES / "tiny_arm.csv")[:-2].assign(arm=["a", "b"] * 12)
    extra = pd.DataFrame({"campaign": "c0", "arm": ["c"], "sent": 500, "clicks": 30})
    keys = f"{TINY}, arm: arm, shrink: true"
    assert read(pd.concat([frame, extra]), keys).arms.tolist() == [2] * 12
    many = pd.concat([frame.assign(campaign=frame["campaign"] + "+" * k) for k in range(40)])
    assert read(pd.concat([many, extra]), keys).arms[0] == 3
    # An experiment cannot stay without its control.
    tiny_control = pd.concat(
        [frame.replace({"arm": {"a": "d"}})[:2], extra.assign(arm="a"), frame[2:]]
    )
    assert len(read(tiny_control, f"{keys}, control_arm: a").arms) == 11


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("identical_arms.csv", "experiment: ad_group, units: impressions, successes: clicks"),
        ("thirty_arms.csv", "experiment: test, units: impressions, successes: clicks"),
        (
            "losers.csv",
            "control_successes: a, control_units: na, treatment_successes: b, treatment_units: nb",
        ),
        (
            "barely_shown.csv",
            "arm: ad, value: clicks, units: impressions, control: large, treatments: [small, "
            "barely shown]",
        ),
        (ROOT / "scenarios/data/synthetic_archive.csv", f"{TINY}, shrink: true"),
        (
            ROOT / "scenarios/data/synthetic_orders.csv",
            "arm: offer, value: revenue, control: none, treatment: free shipping",
        ),
        *(
            pytest.param(REAL_DATA / file, keys, marks=needs_real_data)
            for file, keys in {
                "upworthy.csv": "experiment: clickability_test_id, units: impressions, "
                "successes: clicks, shrink: true",
                "asos.csv": "control: mean_c, treatment: mean_t, control_units: count_c, "
                "treatment_units: count_t, shrink: true",
                "hillstrom.csv": "arm: segment, value: spend, control: No E-Mail, "
                "treatments: [Mens E-Mail, Womens E-Mail]",
                "cookie_cats.csv": "arm: version, value: sum_gamerounds, control: gate_30, "
                "treatment: gate_40",
            }.items()
        ),
    ],
)
def test_a_clean_file_gets_no_warning_and_loses_nothing(file, keys):
    result = read(file, keys)
    assert warnings(result) == []
    assert not any("left out" in note.lower() for note in result.notes)
