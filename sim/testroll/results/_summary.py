"""Every cell's numbers in, the summary with its verdicts out."""

from typing import Any

import numpy as np
import pandas as pd

from testroll._arrays import Array, Floats
from testroll.results import _verdict
from testroll.scenario._scenario import Scenario

COLUMNS = (
    *("cell", "population", "size", "control", "treatment", "rule", "test_size", "episodes"),
    *("welfare_mean", "welfare_se", "welfare_sd"),
    *("regret_mean", "regret_se", "regret_sd", "regret_p05", "regret_p50", "regret_p95"),
    *("loss_p95", "error_rate", "tie_rate", "exact_welfare", "exact_regret", "exact_error"),
    *("p_value", "verdict", "detectable", "z_score", "normal_regret"),
    *("loss_tail_mean", "quantile_error"),
)
# These follow the swept keys and a formula's columns, which so keep their places.
LATER_COLUMNS = (
    *("arms", "control_test_size", "test_size_mean", "exact_test_size_mean"),
    *("switch_rate", "exact_switch_rate", "control_regret", "random_regret"),
)


def summarise(scenario: Scenario, numbers: dict[str, Floats]) -> pd.DataFrame:
    """`numbers` holds every cell's rows, end to end."""
    rules, episodes = len(scenario.rules), numbers["episodes"]
    no_test = np.where(np.isnan(numbers["test_size"]), np.nan, 0)
    names = [group.name for group in scenario.groups for _ in group.cells]
    halves = numbers["ties"] / 2 * (numbers["arms"] == 2)  # more arms settle a tie by lot
    numbers = numbers | {"exact_welfare": numbers["oracle_welfare"] - numbers["exact_regret"]}
    columns: dict[str, Any] = numbers | _judged(numbers)
    columns |= {
        "cell": np.repeat(np.arange(len(scenario.cells)), rules),
        "population": np.repeat(np.array(names, dtype=object), rules),
        "rule": [rule.label for rule in scenario.rules] * len(scenario.cells),
        "welfare_se": numbers["welfare_sd"] / np.sqrt(episodes),
        "regret_se": numbers["regret_sd"] / np.sqrt(episodes),
        "error_rate": (numbers["wrong"] + halves) / episodes + no_test,
        "switch_rate": (numbers["switches"] + halves) / episodes + no_test,
        "tie_rate": numbers["ties"] / episodes + no_test,
    }
    swept = dict.fromkeys(name for group in scenario.groups for name in group.swept)
    extra = [name for name in swept if name not in (*COLUMNS, *LATER_COLUMNS)]
    for name in extra:
        values = pd.Series([each.get(name) for each in scenario.swept_values])
        columns[name] = values.repeat(rules).reset_index(drop=True)
    extra += [name for name in columns if name.startswith("formula_")]
    frame = pd.DataFrame({name: columns[name] for name in (*COLUMNS, *extra, *LATER_COLUMNS)})
    counts = dict.fromkeys(["size", "episodes", "arms"], "int64")
    return frame.astype(counts | {"test_size": "Int64", "control_test_size": "Int64"})


def _judged(rows: dict[str, Floats]) -> dict[str, Array]:
    episodes, accuracy, error = rows["episodes"], rows["accuracy"], rows["exact_error"]
    rounding = 1e-14 * (rows["extreme_gap"] + np.nan_to_num(rows["welfare_sd"]))
    rounding += 10 * rows["absolute_error"] * rows["extreme_gap"]

    def sample(name: str, extreme: Floats, rounding: Floats = rounding) -> _verdict.Sample:
        variance = np.nan_to_num(rows[f"{name}_sd"]) ** 2
        return _verdict.Sample(episodes, rows[f"{name}_mean"], variance, extreme, rounding)

    loss = sample("loss", rows["extreme_loss"])
    regret = sample("regret", loss.extreme + rows["extreme_unit"])
    # Welfare is off by the error in its part beyond the baseline, not by a share of the baseline.
    beyond = np.abs(rows["exact_welfare"] - rows["baseline"]) + rows["extreme_level"]
    welfare_slack = rounding + accuracy * (beyond + rows["exact_regret"])
    welfare = sample("welfare", regret.extreme + rows["extreme_level"], welfare_slack)
    tested = sample("test_size", rows["test_size"], 1e-9 * rows["test_size"])
    floor = 10 * rows["absolute_error"]
    slack = floor + accuracy * (np.nan_to_num(error, nan=1) + 1e-3)
    halves = rows["exact_tie"] / 2 * (rows["arms"] == 2)  # not among the outright decisions
    shipped = rows["exact_switch_rate"] - halves
    tests = [
        _verdict.mean_p_value(regret, rows["exact_regret"], accuracy),
        _verdict.mean_p_value(loss, rows["exact_regret"], accuracy),
        _verdict.mean_p_value(welfare, rows["exact_welfare"], 1e-13),
        _verdict.count_p_value(rows["wrong"], episodes, error - halves, slack),
        _verdict.count_p_value(rows["ties"], episodes, rows["exact_tie"], 2 * slack),
        # The paper's design treats its arms alike, so these would add nothing there.
        _verdict.count_p_value(
            rows["switches"],
            episodes,
            np.where(rows["is_papers"], np.nan, shipped),
            floor + accuracy,
        ),
        _verdict.mean_p_value(
            tested, np.where(rows["is_staged"], rows["exact_test_size_mean"], np.nan), accuracy
        ),
    ]
    is_known = ~np.isnan(rows["exact_regret"])
    p_values = np.where(is_known, _verdict.combined(tests), np.nan)
    least = _verdict.detectable(regret, int((~np.isnan(tests))[:, is_known].sum()))
    judged = {
        "p_value": p_values,
        "verdict": _verdict.verdicts(p_values),
        "detectable": np.where(is_known, least + accuracy * rows["exact_regret"], np.nan),
        "z_score": _verdict.z_score(regret, rows["exact_regret"]),
    }
    if "formula_regret" in rows:
        claimed = rows["formula_regret"]
        p_values = _verdict.combined(
            [_verdict.mean_p_value(each, claimed, accuracy) for each in (regret, loss)]
        )
        judged["formula_p_value"] = p_values
        judged["formula_verdict"] = _verdict.verdicts(p_values)
        judged["formula_z_score"] = _verdict.z_score(regret, claimed)
    return judged
