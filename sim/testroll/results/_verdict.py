"""Whether the simulation agrees with the exact engine, or with a researcher's own formula.

docs/method.md explains the tests. Their arrays have an entry for each row of the summary.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from testroll._arrays import Array, Floats, Numbers

FALSE_ALARM = 0.001  # for the whole run
_POWER = 0.9


class Sample(NamedTuple):
    """A simulated mean, for each row of the summary."""

    episodes: Array
    mean: Floats
    variance: Floats
    extreme: Floats  # the most that one episode of a kind not yet seen could differ by
    rounding: Floats  # float error in the simulation


def error_factor(tail_index: float) -> float:
    """What standard errors are multiplied by: a / (a - 1) for a tail index a <= 2, and else 1.

    Such a tail leaves regret no variance. Most runs then miss the rare large values, so their mean
    and their sd are both too low. The factor is the ratio of the tail's mean to where it starts.
    With it, ± 1.96 errors covered at least 96% of simulated runs at every a tried from 1.05 to 2.
    """
    return tail_index / (tail_index - 1) if tail_index <= 2 else 1.0


def mean_p_value(sample: Sample, expected: Floats, accuracy: Numbers) -> Floats:
    """A z-test whose variance is the largest that the sample allows if `expected` is true.

    Were the mean off by d, the episodes missed could add extreme * d to the variance. That keeps
    the test valid when a rare, costly error has not been seen, and it fades as the episodes grow.
    """
    slack = sample.rounding + accuracy * np.abs(expected)
    off = (np.abs(sample.mean - expected) - slack).clip(min=0)
    variance = sample.variance + off * (sample.extreme + off)
    z = off * np.sqrt(sample.episodes) / np.sqrt(np.where(variance > 0, variance, 1))
    return 2 * special.ndtr(-z)


def count_p_value(count: Array, episodes: Array, chance: Floats, slack: Floats) -> Floats:
    """An exact two-sided binomial test, at the kindest chance within `slack`."""
    low, high = (chance - slack).clip(0, 1), (chance + slack).clip(0, 1)
    at_most = special.betaincc(count + 1, np.maximum(episodes - count, 1), low)
    at_least = special.betainc(np.maximum(count, 1), episodes - count + 1, high)
    tails = np.minimum(np.where(count == episodes, 1, at_most), np.where(count == 0, 1, at_least))
    return np.where(np.isnan(chance), np.nan, np.minimum(2 * tails, 1))


def combined(p_values: list[Floats]) -> Floats:
    """One p-value a row, by Bonferroni's bound over those of its tests that are not NaN."""
    return np.minimum(np.fmin.reduce(p_values) * (~np.isnan(p_values)).sum(axis=0), 1)


def verdicts(p_values: Floats) -> Array:
    """Holm's procedure over the rows that have a p-value."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    small = p_values[order] <= FALSE_ALARM / np.arange(len(order), 0, -1)
    result = np.full(len(p_values), "no_exact", dtype=object)
    result[order] = np.where(np.logical_and.accumulate(small), "disagrees", "agrees")
    return result


def detectable(sample: Sample, tests: int) -> Floats:
    """The smallest shift of the mean that would be flagged nine times in ten, among `tests`."""
    z2 = (special.ndtri(_POWER) - special.ndtri(FALSE_ALARM / max(tests, 1) / 2)) ** 2
    room = np.maximum(sample.episodes - z2, 1e-9)
    half = z2 * sample.extreme / (2 * room)
    shift = half + np.sqrt(half**2 + z2 * sample.variance / room) + sample.rounding
    return np.where(sample.episodes > z2, shift, np.inf)


def z_score(sample: Sample, expected: Floats) -> Floats:
    """The plain z-score where it is near normal: where no one episode can move the mean far."""
    spread = np.sqrt(sample.variance * sample.episodes)
    error = spread / sample.episodes
    is_normal = (sample.extreme <= 0.15 * spread) & (error > 100 * sample.rounding)
    return (sample.mean - expected) / np.where(is_normal & (sample.episodes >= 100), error, np.nan)


def judged(rows: dict[str, Floats]) -> dict[str, Array]:
    """The columns that judge the rows: up to seven tests each, and any formula's two."""
    episodes, accuracy, error = rows["episodes"], rows["accuracy"], rows["exact_error"]
    rounding = 1e-14 * (rows["extreme_gap"] + np.nan_to_num(rows["welfare_sd"]))
    rounding += 10 * rows["absolute_error"] * rows["extreme_gap"]

    def sample(name: str, extreme: Floats, rounding: Floats = rounding) -> Sample:
        variance = np.nan_to_num(rows[f"{name}_sd"]) ** 2
        return Sample(episodes, rows[f"{name}_mean"], variance, extreme, rounding)

    loss = sample("loss", rows["extreme_loss"] * rows["error_factor"])
    regret = sample("regret", loss.extreme + rows["extreme_unit"])
    # Welfare is off by the error in its part beyond the baseline, not by a share of the baseline.
    beyond = np.abs(rows["exact_welfare"] - rows["baseline"]) + rows["extreme_level"]
    welfare_slack = rounding + accuracy * (beyond + rows["exact_regret"])
    level = rows["extreme_level"] * rows["error_factor"]
    welfare = sample("welfare", regret.extreme + level, welfare_slack)
    tested = sample("test_size", rows["test_size"], 1e-9 * rows["test_size"])
    floor = 10 * rows["absolute_error"]
    slack = floor + accuracy * (np.nan_to_num(error, nan=1) + 1e-3)
    halves = rows["exact_tie"] / 2 * (rows["arms"] == 2)  # not among the outright decisions
    # The classic design treats its arms alike, so its switches would add nothing.
    shipped = np.where(rows["is_classic"], np.nan, rows["exact_switch_rate"] - halves)
    exact_size = np.where(rows["is_staged"], rows["exact_test_size_mean"], np.nan)
    tests = [
        mean_p_value(regret, rows["exact_regret"], accuracy),
        mean_p_value(loss, rows["exact_regret"], accuracy),
        mean_p_value(welfare, rows["exact_welfare"], 1e-13),
        count_p_value(rows["wrong"], episodes, error - halves, slack),
        count_p_value(rows["ties"], episodes, rows["exact_tie"], 2 * slack),
        count_p_value(rows["switches"], episodes, shipped, floor + accuracy),
        mean_p_value(tested, exact_size, accuracy),
    ]
    is_known = ~np.isnan(rows["exact_regret"])
    p_values = np.where(is_known, combined(tests), np.nan)
    least = detectable(regret, int((~np.isnan(tests))[:, is_known].sum()))
    columns = {
        "p_value": p_values,
        "verdict": verdicts(p_values),
        "detectable": np.where(is_known, least + accuracy * rows["exact_regret"], np.nan),
        "z_score": z_score(regret, rows["exact_regret"]),
    }
    if "formula_regret" in rows:
        claimed = rows["formula_regret"]
        p_values = combined([mean_p_value(each, claimed, accuracy) for each in (regret, loss)])
        columns["formula_p_value"] = p_values
        columns["formula_verdict"] = verdicts(p_values)
        columns["formula_z_score"] = z_score(regret, claimed)
    return columns
