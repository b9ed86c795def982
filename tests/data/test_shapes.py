"""One set of experiments, written in every shape, gives one population."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from testroll import InputError
from testroll.data._layouts import ArchiveOptions, LogColumns, LogFile
from testroll.data._log import read_all_arms, read_log
from testroll.inputs.tables._data_file import DataFiles
from testroll.populations._archive import true_experiments

SEEDS = range(3)
ARMS = ["old", "new", "bold"]


@pytest.fixture
def parse(tmp_path):
    return lambda kind, **keys: kind.parse(keys, DataFiles(tmp_path))


def single_units(seed):
    """A row a unit, in random order, of five experiments with three arms."""
    rng = np.random.default_rng(seed)
    size = rng.integers(900, 1200)
    cents = rng.integers(1, 5000, size) * (rng.random(size) < 0.3)
    columns = {"test": rng.integers(5, size=size), "arm": rng.choice(ARMS, size)}
    columns |= {"day": rng.integers(3, size=size), "spend": cents / 100, "won": np.sign(cents)}
    return pd.DataFrame(columns).sort_values("test", kind="stable").reset_index(names="user")


def totals(units, *keys):
    measures = {"n": ("won", "size"), "wins": ("won", "sum"), "rate": ("won", "mean")}
    measures |= {"mean": ("spend", "mean"), "sd": ("spend", "std")}
    summary = units.groupby(list(keys), sort=False).agg(**measures).reset_index()
    return summary.assign(losses=summary["n"] - summary["wins"])


def both(**columns):
    return {
        f"{side}_{key}".removesuffix("_mean"): f"{column}_{arm}"
        for key, column in columns.items()
        for side, arm in (("control", "old"), ("treatment", "new"))
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_every_shape_of_an_archive(parse, tmp_path, seed):
    units = single_units(seed).query("arm != 'bold'")
    by_arm, by_day = totals(units, "test", "arm"), totals(units, "test", "arm", "day")
    truth = by_arm.sort_values(["test", "arm"], ascending=[True, False])
    wide = by_arm.pivot(index="test", columns="arm")
    wide.columns = wide.columns.map("_".join)
    (tmp_path / "aligned.txt").write_text(by_day.to_string(index=False))
    labelled = {"experiment": "test", "units": "n", "arm": "arm", "control_arm": "old"}
    blanks = units.assign(n=1, wins=units["won"].replace(0, np.nan))
    impossible = pd.concat([by_day, by_day[:1].assign(wins=10**6)])
    squared = wide.assign(v_old=wide["sd_old"] ** 2, v_new=wide["sd_new"] ** 2)
    running = by_day.sort_values(["test", "day"])
    running[["n", "wins"]] = running.groupby(["test", "arm"])[["n", "wins"]].cumsum()
    titled = by_arm.assign(test=by_arm["test"].astype(str) + " | " + by_arm["arm"])
    extra = pd.concat([by_arm, by_arm[:1].assign(arm="rest"), by_arm[:2].assign(test=9)])
    shapes = [
        {"file": truth, "experiment": "test", "units": "n", "successes": "wins"},
        {"file": by_arm, "successes": "wins", **labelled},
        {"file": by_day, "successes": "wins", **labelled},
        {"file": "aligned.txt", "successes": "wins", **labelled},
        {"file": blanks, "successes": "wins", "blank": 0, **labelled},
        {"file": impossible, "successes": "wins", "skip_invalid": True, **labelled},
        {"file": wide, **both(successes="wins", units="n")},
        {"file": wide, **both(successes="wins", failures="losses")},
        {"file": wide.drop(columns=["sd_old", "sd_new"]), **both(mean="rate", units="n")},
        {"file": by_arm, "mean": "mean", "sd": "sd", **labelled},
        {"file": by_day, "mean": "mean", "sd": "sd", **labelled},
        {"file": wide, **both(mean="mean", sd="sd", units="n")},
        {"file": by_day.eval("v = sd**2"), "mean": "mean", "variance": "v", **labelled},
        {"file": squared, **both(mean="mean", variance="v", units="n")},
        {"file": running, "successes": "wins", "latest": "day", **labelled},
        {"file": titled, "successes": "wins", "experiment_before": "|", **labelled},
        {"file": extra, "successes": "wins", "exclude": {"arm": "rest", "test": 9}, **labelled},
    ]
    for keys in shapes:
        past = true_experiments(parse(ArchiveOptions, **keys))
        assert (past.arms.tolist(), past.units.tolist()) == ([2] * 5, truth["n"].tolist())
        assert past.has_control == (keys is not shapes[0])
        assert not any("warning" in note for note in past.notes)
        if {"mean", "control_sd", "control_variance"} & keys.keys():
            np.testing.assert_allclose([past.means, past.sds], truth[["mean", "sd"]].T, rtol=1e-12)
        else:
            assert (past.means.tolist(), past.sds) == (truth["rate"].tolist(), None)


def frequencies(log):
    return [dict(zip(arm.values, arm.counts, strict=True)) for arm in log.arms]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("value", ["won", "spend"])
def test_every_shape_of_a_log(parse, tmp_path, seed, value):
    units = single_units(seed)[["user", "arm", "day", value]].rename(columns={value: "y"})
    units = units[:300]
    apart = [units[units["arm"] == arm] for arm in ARMS]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for arm, rows in zip(ARMS, apart, strict=True):
            rows[["y"]].to_excel(book, sheet_name=arm, index=False)
    part = (units["y"] / 3).round(2) if value == "spend" else units["y"]
    rest = (units["y"] - part).round(2) if value == "spend" else units["y"]
    crossed = pd.DataFrame({"user": [-1, -1, -2, -2], "arm": [*ARMS, "pilot"], "y": 1})
    visits = pd.concat([units.assign(y=part), crossed, units.assign(y=rest)])
    files, sheets = [{"file": rows} for rows in apart], [{"sheet": arm} for arm in ARMS]
    labelled = {"arm": "arm", "control": "old", "treatments": ARMS[1:]}
    shapes = [
        {"file": units, **labelled},
        {"file": units.assign(y=units["y"].replace(0, np.nan)), "blank": 0, **labelled},
        {"file": units.value_counts(["arm", "y"]).reset_index(), "count": "count", **labelled},
        {"file": visits, "id": "user", **labelled},
        {"file": pd.concat([units, units[::7]]), "id": "user", "drop_duplicates": True, **labelled},
        {"control": files[0], "treatments": files[1:]},
        {"file": "book.xlsx", "control": sheets[0], "treatments": sheets[1:]},
        {"file": units, **labelled, "control": files[0]},
    ]
    if value == "won":
        daily = units.groupby(["arm", "day"])["y"].agg(n="size", y="sum").reset_index()
        words = np.where(units["y"], np.where(units["day"], "paid", "trial"), "left")
        nothing = np.resize(["", "0.00", "FALSE", "null", "NaT"], len(units))
        times = np.where(units["y"], "00:00", nothing)
        shapes += [
            {"file": daily, "units": "n", **labelled},
            {"file": units.assign(y=words), "success": ["paid", "trial"], **labelled},
            {"file": units.assign(y=times), "success": "any", **labelled},
        ]
    for keys in shapes:
        log = read_log(parse(LogFile, value="y", **keys))
        assert frequencies(log) == [rows["y"].value_counts().to_dict() for rows in apart]
        assert not any("warning" in note for note in log.notes)


def test_all_arms_come_in_order_of_appearance(parse):
    frame = pd.DataFrame({"arm": list("cabAc"), "y": [1, 2, 3, 4, 5]})
    log = read_all_arms(parse(LogColumns, file=frame, arm="arm", value="y"))
    assert [(arm.name, arm.mean) for arm in log.arms] == [("c", 3), ("a", 3), ("b", 3)]
    with pytest.raises(InputError, match="2 to 20 arms, but column 'arm' names 1"):
        read_all_arms(parse(LogColumns, file=frame[:1], arm="arm", value="y"))


def test_ids_differ_by_letter_case_and_missing_ones_are_no_unit(parse):
    frame = pd.DataFrame({"id": ["aB", "Ab", "null", "#REF!", "x"], "arm": list("aaaab"), "y": 2})
    keys = {"arm": "arm", "value": "y", "id": "id"}
    assert frequencies(read_all_arms(parse(LogColumns, file=frame, **keys))) == [{2: 2}, {2: 1}]
    with pytest.raises(InputError, match=r"row 5: .* rounded by a spreadsheet"):
        read_all_arms(parse(LogColumns, file=frame.replace("x", "1.2E+17"), **keys))


def test_a_gap_has_its_error_and_is_doubted_by_the_number_of_treatments(parse):
    frame = pd.DataFrame({"arm": ARMS, "n": 1000, "y": [100, 130, 200]})
    keys = {"file": frame, "arm": "arm", "value": "y", "units": "n", "control": "old"}
    p_value = stats.chi2_contingency([[100, 900], [130, 870]], correction=False).pvalue
    assert 0.025 < p_value < 0.05
    alone = " ".join(read_log(parse(LogFile, treatment="new", **keys)).notes)
    assert "old has 1,000 units with mean 0.1; new has 1,000 units with mean 0.13" in alone
    assert f"is 0.03, with a standard error of {(0.09 / 999 + 0.1131 / 999) ** 0.5:.3f}" in alone
    assert "A/A" not in alone
    several = read_log(parse(LogFile, treatments=ARMS[1:], **keys)).notes
    assert "could have given the gap of new (it is within 2.24" in several[-1]
