"""Ranks all the rules on an archive of past experiments, at each population size.

Name the archive's columns with the flags of `testroll fit`. The archive is cut into folds, and the
rules that `fit` prints play each fold with a prior fitted on the others. `power` and the sets of
rates come from the whole archive, so they have seen the tests on which they are scored.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import testroll
from archives import add_backtest_flags, best_known_regret, markdown, parsed, population_keys
from testroll import _limits
from testroll.data._experiments import Experiments
from testroll.data._fit import History, match_moments, read_history
from testroll.populations._archive import true_experiments

LIMIT = f"optimal(looks={_limits.OPTIMAL_LOOKS})"
BENCHMARKS = ("clairvoyant", "thompson", LIMIT)
UNITS = 10**9  # of an arm whose true rate is written as a count


def rules_without_a_prior(past: Experiments, arms: int) -> list[Any]:
    matched = match_moments(past)
    if not matched.prior_sd:
        raise testroll.InputError("the archive's arms differ no more than chance would make them.")
    rules: list[Any] = []
    power = {"effect": math.sqrt(2) * matched.prior_sd}
    if matched.past.sd is None:
        plausible = {"rates": [matched.past.mean / 2, min(2 * matched.past.mean, 1)]}
        rules += [{name: plausible, "label": f"{name}(rates)"} for name in ("mmr", "relative_mmr")]
        rules += ["mmr", *[{"wmb": {"grid": 0.01}}] * (arms == 2)]
        power["baseline"] = matched.past.mean
    else:
        power["sd"] = matched.past.sd
    return [
        *rules,
        *("wmb", "thirds", "sequential"),
        {"power": power, "label": "power"},
        {"power": power, "rollout": "significant", "label": "power + significant"},
        {"fraction": [0.01, 0.1]},
        {"fixed": 10_000},
        *("clairvoyant", "thompson"),
    ]


def rules_with_a_prior(history: History, all_looks: list[int]) -> list[Any]:
    """Where a history gives a rule no prior, a third is tested in its place, as `plan` does."""
    matched, prior = match_moments(history.past), history.prior()
    unit = {"rate": matched.past.mean} if matched.past.sd is None else {"sd": matched.past.sd}
    normal = {"prior_sd": matched.prior_sd, **unit}
    rules: dict[str, Any] = {"feit_berman": matched.prior_sd and {"feit_berman": normal}}
    if matched.past.sd is None:
        rules["bayes"] = matched.beta and {"bayes": {"beta": matched.beta}}
    for looks in all_looks:
        rules[f"optimal(looks={looks})"] = prior and {"optimal": {"prior": prior, "looks": looks}}
    return [(rule or {"thirds": {}}) | {"label": label} for label, rule in rules.items()]


def as_archive(truth: Experiments) -> dict[str, Any]:
    """The keys of an archive that replays exactly these means."""
    tests = truth.for_each_arm(np.arange(len(truth.arms)))
    columns = {"experiment": tests, "units": UNITS}
    if truth.sds is None:
        columns["successes"] = np.rint(truth.means * UNITS)
    else:
        columns |= {"mean": truth.means, "sd": truth.sds}
    control = {}
    if truth.has_control:
        columns["arm"] = np.arange(len(tests)) - np.searchsorted(tests, tests)
        control = {"control_arm": "0"}
    return {"file": pd.DataFrame(columns), **{name: name for name in columns}, **control}


def play_folds(given: argparse.Namespace, episodes: int) -> Iterator[pd.DataFrame]:
    """Each fold's summary, with its `weight` among the experiments that have enough arms."""
    population = population_keys(given)
    file = parsed(population["archive"])
    observed, truth = read_history(file).past, true_experiments(file)
    if file.shrink:
        observed = observed.screened()
    fold_of = np.arange(len(truth.arms)) * given.folds // len(truth.arms)
    playable = truth.arms >= given.arms
    looks = given.looks or [1, 2, 3, *[_limits.OPTIMAL_LOOKS] * (given.arms == 2)]
    for fold in np.unique(fold_of[playable]):
        held_out = truth.for_each_arm(fold_of == fold)
        scenario = {
            "populations": [population | {"archive": as_archive(truth.without(~held_out))}],
            "rules": rules_with_a_prior(History(file, observed.without(held_out)), looks),
            "episodes": max(2, episodes // given.folds),
            "seed": int(fold),
        }
        with tempfile.TemporaryDirectory() as out:
            summary = testroll.run(scenario, out=out, jobs=given.jobs, report=False, quiet=True)
        yield summary.assign(weight=np.mean(fold_of[playable] == fold))


def pooled(folds: pd.DataFrame) -> pd.DataFrame:
    """A row for each size and rule, as if the whole archive had been played at once."""
    terms = folds[["regret", "error", "test_size_mean"]].mul(folds["weight"], axis=0)
    terms["error"] **= 2
    sums = terms.groupby([folds["size"], folds["rule"]]).sum().reset_index()
    return sums.assign(error=sums["error"] ** 0.5)


def ranking(rows: pd.DataFrame) -> str:
    """One size's rules by regret."""
    best = rows.loc[rows["rule"] == "clairvoyant", "regret"].item() or math.nan
    ranks = rows.loc[~rows["rule"].isin(BENCHMARKS), "regret"].rank(method="min")
    lines = []
    for row in rows.sort_values("regret", kind="stable").itertuples():
        rank = f"{ranks[row.Index]:.0f}" if row.Index in ranks else "benchmark"
        size = "adaptive" if pd.isna(row.test_size_mean) else f"{row.test_size_mean:,.0f}"
        regret = f"{row.regret:,.2f}" + (f" ± {row.error:.2f}" if row.error else "")
        lines.append([rank, row.rule, size, regret, f"{row.regret / best:.2f}"])
    keep = rows["control_regret"].iloc[0]
    lines.append(["no test", "keep control", "0", f"{keep:,.2f}", f"{keep / best:.2f}"])
    return markdown(["Rank", "Rule", "Mean test size", "Regret", "Against clairvoyant"], lines)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_backtest_flags(parser)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--looks", type=int, nargs="+", help="of optimal: 1, 2, 3 and its limit")
    given = parser.parse_args(arguments)
    population = population_keys(given)
    try:
        past = read_history(parsed(population["archive"])).past
        if not 2 <= given.folds <= len(past.arms):
            parser.error(f"--folds must be from 2 to the number of experiments, {len(past.arms)}.")
        scenario = {
            "name": f"compare {given.file.stem}",
            "populations": [{"name": given.file.stem, **population}],
            "rules": rules_without_a_prior(past, given.arms),
        }
        whole = testroll.run(scenario, episodes=given.episodes, jobs=given.jobs, out=given.out)
        folds = pd.concat(play_folds(given, int(whole["episodes"].max())), ignore_index=True)
    except testroll.InputError as error:
        parser.exit(2, f"error: {error}\n")
    both = [best_known_regret(whole), pooled(best_known_regret(folds))]
    for size, rows in pd.concat(both, ignore_index=True).groupby("size"):
        print(f"N = {size:,}", ranking(rows), sep="\n\n", end="\n\n")
    print(f"Report on the rules without a prior: {Path(whole.attrs['folder'], 'report.html')}")
    return 3 if "disagrees" in {*whole["verdict"], *folds["verdict"]} else 0


if __name__ == "__main__":
    sys.exit(main())
