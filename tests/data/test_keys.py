"""What single data keys do, such as `latest` and `estimate`, and when they are doubted."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

from data_cases import (
    CASES,
    DAILY,
    DAILY_LOG,
    EXPORT,
    GROUPS,
    LATEST,
    LIFTS,
    MEANS,
    TINY,
    VARIANCES,
    daily,
    options,
    read,
    warnings,
)
from reference import REAL_DATA, needs_real_data
from support import cell_of
from testroll import InputError
from testroll.data._archive import read_archive
from testroll.data._fit import read_history
from testroll.data._layouts import ArchiveFile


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
