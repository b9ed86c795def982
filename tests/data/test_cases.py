"""Each shape in cases/, whose values are invented: its right reading, and its tell-tale sign."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from reference import REAL_DATA, needs_real_data
from support import ROOT, cell_of
from testroll import InputError
from testroll._errors import is_warning
from testroll.data._archive import read_archive
from testroll.data._fit import match_moments, read_history
from testroll.data._layouts import ArchiveFile, ArchiveOptions, LogFile
from testroll.data._log import read_log
from testroll.inputs.tables._data_file import DataFiles
from testroll.populations._archive import true_experiments

CASES = Path(__file__).with_name("cases")
DAILY = "experiment: test, units: visitors, successes: orders"
DAILY_LOG = "arm: variant, value: orders, control: A, treatment: B, where: {test: t1}"
BLANKS = "experiment: campaign, units: impressions, successes: link clicks"
IMPOSSIBLE = "experiment: campaign, units: impressions, successes: clicks"
TINY = "experiment: campaign, units: sent, successes: clicks"
SIZES = "control_units: n_c, treatment_units: n_t"
COUNTS = f"control_successes: ev_c, treatment_successes: ev_t, {SIZES}"
AS_RATES = f"control: mean_c, treatment: mean_t, {SIZES}"
MEANS = f"{AS_RATES}, control_sd: sd_c, treatment_sd: sd_t"
SUBJECTS = "arm: subject, control: short, treatment: long"
AB = "control: a, treatment: b"
GROUPS = f"arm: group, {AB}"
EXPORT = "control: mean_c, treatment: mean_t, control_units: count_c, treatment_units: count_t"
LATEST = "experiment: experiment_id, latest: time_since_start"
VARIANCES = f"{EXPORT}, control_variance: variance_c, treatment_variance: variance_t"
MAILINGS = "experiment: Title, units: Successful_Deliveries, successes: Unique_Opens"
LIFTS = "estimate: lift, se: se, rate: 4%"
PAGES = "arm: group, value: pages, control: old, treatment: new"
AD_SETS = (
    "arm: Ad set name, value: Link clicks, units: Impressions, control: Set A, treatment: Set B"
)


def options(kind, file, keys):
    given = yaml.safe_load(f"{{{keys}}}") | ({"file": file} if file is not None else {})
    return kind.parse(given, DataFiles(CASES))


def read(file, keys):
    if "value:" in keys:
        return read_log(options(LogFile, file, keys))
    return true_experiments(options(ArchiveOptions, file, keys))


def fit(file):
    return match_moments(read_history(file).past)


def warnings(result):
    return list(filter(is_warning, result.notes))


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


def daily():
    return pd.read_csv(CASES / "daily_rows.csv").assign(visitors=lambda f: f.index * 7 % 11 + 8001)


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


@needs_real_data
def test_the_last_checkpoints_of_asos_are_its_archive():
    path, latest = REAL_DATA / "asos_checkpoints.csv", f"{LATEST}, arm: variant_id"
    last, ends = (
        read_history(options(ArchiveFile, *given))
        for given in (
            (path, f"{EXPORT}, {latest}, where: {{metric_id: 1}}"),
            (REAL_DATA / "asos.csv", EXPORT),
        )
    )
    assert (last.experiments, warnings(last)) == (99, [])
    assert last.prior() == ends.prior() is not None
    amounts = read_history(
        options(ArchiveFile, path, f"{VARIANCES}, {latest}, where: {{metric_id: 4}}")
    )
    assert amounts.prior()["sd"] > 0
    assert warnings(amounts) == []
    (warning,) = warnings(read(path, f"{EXPORT}, where: {{metric_id: 1}}, skip_invalid: true"))
    assert "experiment: experiment_id, arm: variant_id and latest: time_since_start" in warning


def checkpoints(*days):
    """One test of two arms, whose row for the k-th day has k successes."""
    rows = [("t", arm, day, 100, k) for k, day in enumerate(days) for arm in "AB"]
    return pd.DataFrame(rows, columns=["test", "variant", "day", "visitors", "orders"])


@pytest.mark.parametrize(
    ("days", "last"),
    [
        (["10", "9", ""], 0),
        (["1,5", "1,25"], 0),
        (["2031-12-01", "2031-02-13", "2031-01-12"], 0),
        (["2031-03-05T10:00+02:00", "2031-03-05T09:00Z"], 1),
        (["13.01.2031", "2.03.2031", "5.02.2031"], 1),
        (["1/13/31 9:30", "3/2/31 9:30", "2/5/31 10:00"], 1),
        (["5/2/31", "5/9/31"], 1),
        (["Mar 5, 2031", "Dec 1, 2030"], 0),
        (list(pd.to_datetime(["2031-03-05 08:00", "2031-03-05 00:00"])), 0),
    ],
)
def test_latest_compares_times_and_not_their_text(days, last):
    past = read(checkpoints(*days), f"{DAILY}, latest: day")
    assert (past.means.tolist(), warnings(past)) == ([last / 100] * 2, [])


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (["1/2/31", "2/1/31"], "day or with the month"),
        (["13/1/31", "1/13/31"], "dates of one form"),
        (["2031-03-05", "final"], "row 3: .* 'final'"),
    ],
)
def test_latest_refuses_times_without_an_order(days, message):
    with pytest.raises(InputError, match=message):
        read(checkpoints(*days), f"{DAILY}, latest: day")


def test_latest_keeps_an_arm_that_ended_early_only_with_its_column():
    frame = checkpoints(1, 2)
    frame = pd.concat([frame, frame[:1].assign(variant="C", orders=7)])
    assert read(frame, f"{DAILY}, latest: day, arm: variant").means.tolist() == [0.01, 0.01, 0.07]
    (warning,) = warnings(read(frame, f"{DAILY}, latest: day"))
    assert "name their column with arm" in warning


def test_a_key_that_throws_data_away_is_doubted():
    by_day_and_month = checkpoints("28.02", "01.03").assign(visitors=[100, 100, 200, 200])
    (warning,) = warnings(read(by_day_and_month, f"{DAILY}, latest: day"))
    assert "'visitors' is often not largest at the last 'day'" in warning
    frame = pd.DataFrame({"group": list("ab") * 10, "y": [0, 0, 0, 1, 1] * 4})
    (warning,) = warnings(read(frame, f"{GROUPS}, value: y, drop_duplicates: true"))
    assert "remove drop_duplicates" in warning


def test_the_text_after_an_id_keeps_its_spaces():
    titles = ["Follow-up - A", "follow-up - B", "Follow-on - A", "Follow-on - B - long"]
    frame = pd.DataFrame({"test": titles, "visitors": 100, "orders": [1, 2, 3, 4]})
    assert read(frame, f"{DAILY}, experiment_before: ' - '").arms.tolist() == [2, 2]


def test_a_large_control_is_no_remainder():
    keys = f"{TINY}, arm: variant, control_arm: Winner (remainder)"
    assert warnings(read("winner_rows.csv", keys)) == []


def test_totals_that_may_be_money():
    frame = pd.read_csv(CASES / "revenue_totals.csv").rename(columns={"revenue": "sales"})
    for keys in (
        f"{GROUPS}, value: sales, units: visitors",
        "experiment: site, units: visitors, successes: sales",
    ):
        (warning,) = warnings(read(frame, keys))
        assert re.search("'sales'.* such as money", warning)
        assert warnings(read(frame.assign(sales=frame["sales"] // 10), keys)) == []
        with pytest.raises(InputError, match="'sales' holds money"):
            read(frame.assign(sales="$20"), keys)
        with pytest.raises(InputError, match=r"(?s)above.* such as money"):
            read(frame.assign(sales=[10**6, 10**6, 10**6, 5]), keys)


def test_a_standard_error_named_as_an_sd():
    frame = pd.read_csv(CASES / "means.csv").rename(columns={"sd_c": "std_err_c"})
    (warning,) = warnings(read(frame, MEANS.replace("sd_c", "std_err_c")))
    assert "multiply it by the root of the units" in warning


def test_only_rows_equal_in_every_column_are_copies():
    orders = pd.DataFrame({"user": [1, 1, 2], "group": list("aab"), "y": 5, "price": [0.1, 0.2, 1]})
    # Past the rows in which unnamed columns are previewed.
    frame = pd.concat([orders.iloc[[2] * 20_001].assign(y=0), orders])
    log = read(frame, f"{GROUPS}, value: y, id: user, drop_duplicates: true")
    assert [arm.mean for arm in log.arms] == [10, 5]
    users = pd.DataFrame({"user": ["é", " e\u0301 ", "É", "x"], "group": list("aaab"), "y": 5})
    assert read(users, f"{GROUPS}, value: y, drop_duplicates: true").arms[0].units == 2
    days = pd.concat([daily(), daily()[:1]])
    (warning,) = warnings(read(days, f"{DAILY_LOG}, units: visitors"))
    assert "in 1 row," in warning


def test_estimates_in_every_form():
    frame = pd.DataFrame({"d": [0.2, -0.1, 0.05], "s": [0.1, 0.02, 0.3]})
    frame = frame.assign(
        lo=frame["d"] - 1.959964 * frame["s"], hi=frame["d"] + 1.959964 * frame["s"]
    )
    percents = pd.DataFrame({"d (%)": [20, -10, 5], "s (%)": [10, 2, 30]})
    for source, keys, scale in [
        (frame, "estimate: d, se: s, mean: 20, sd: 60", 1),
        (frame, "estimate: d, ci_low: lo, ci_high: hi, mean: 0, sd: 60", 1),
        (frame, "estimate: d, se: s, relative: true, mean: -20, sd: 60", 20),
        (percents, "estimate: d (%), se: s (%), relative: true, mean: 20, sd: 60", 20),
    ]:
        past = read_archive(options(ArchiveFile, source, keys))
        assert np.diff(past.means)[::2] == pytest.approx(scale * frame["d"])
        assert 60 * (2 / past.units[::2]) ** 0.5 == pytest.approx(scale * frame["s"])
        assert warnings(past) == []
    with pytest.raises(InputError, match="row 1: d is outside its interval"):
        read(frame.assign(d=1), "estimate: d, ci_low: lo, ci_high: hi, rate: 4%")
    with pytest.raises(InputError, match="row 1: it is out of all proportion"):
        read(frame.assign(s=1e-200), "estimate: d, se: s, rate: 4%")
    keys = {"estimate": "d", "se": "s", "mean": 20, "sd": 60}
    with pytest.raises(InputError, match="prior"):
        cell_of({"size": 100, "archive": {"file": frame, **keys}}, ["thirds"])


def test_estimates_that_may_be_something_else():
    lifts = pd.read_csv(CASES / "lifts.csv")
    bare = lifts.replace("%", "", regex=True)
    shrinking = lifts.assign(test=lifts.index // 6, se=0.1 / (1 + lifts.index % 6), day=lifts.index)
    relative = f"{LIFTS}, relative: true"
    for frame, keys, sign in [
        (lifts, LIFTS, "'lift'.* use relative: true"),
        (lifts.rename(columns={"lift": "d"}), "estimate: d, se: se, rate: 2%", "use relative"),
        (bare, relative, "write the sign"),
        (lifts.assign(metric=["sale", "call"] * 30), relative, "where: {metric: 'sale'}"),
        (shrinking, relative, "experiment: test and latest: day"),
        (shrinking, f"{relative}, experiment: test", "with latest: day"),
    ]:
        (warning,) = warnings(read_archive(options(ArchiveFile, frame, keys)))
        assert re.search(sign, warning)
    last = read_archive(
        options(ArchiveFile, shrinking, f"{relative}, experiment: test, latest: day")
    )
    assert (len(last.arms), warnings(last)) == (10, [])
    assert warnings(read_archive(options(ArchiveFile, lifts, relative))) == []


def test_fit_takes_every_key_as_a_flag(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    flags = {f"--{key.replace('_', '-')}" for key in ArchiveFile.known_keys() if key != "file"}
    assert flags <= set(command("fit", "--help")[1].split())
    keys = yaml.safe_load(f"{{{MEANS}}}").items()
    given = (f"--{key.replace('_', '-')}={name}" for key, name in keys)
    status, out, notes = command("fit", CASES / "means.csv", *given, "--skip-invalid", "--blank=0")
    assert (status, "3 experiments with 6 arms" in notes) == (0, True)
    rule = yaml.safe_load(out)["rules"][0]
    assert rule["feit_berman"] == pytest.approx({"prior_sd": 1.748, "sd": 33.22}, rel=1e-3)
