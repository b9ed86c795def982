"""Simulates seeded random cells of every kind, and checks them against the exact engine.

Prints calibration and interval coverage, writes the summary, and exits with 1 on a
disagreement or on coverage beyond sampling error.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import testroll

Options = dict[str, Any]
RULES = [{"fixed": [0, 2]}, {"fraction": [0.02, 1]}, "thirds"]
FALSE_ALARM = 0.001
EDGES = [0, 1e-9, 0.5, 1 - 1e-9, 1]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def gap(rng: Generator, size: int, sd: float) -> float:
    """From undetectable to obvious, in either direction."""
    return float(rng.choice([-1, 1])) * sd / math.sqrt(size) * log_uniform(rng, 0.1, 100)


def bernoulli(rng: Generator, size: int) -> Options:
    control = log_uniform(rng, 1e-6, 1)
    treatment = float(np.clip(control + gap(rng, size, math.sqrt(control)), 0, 1))
    return {"control": control, "treatment": treatment}


def edge(rng: Generator, size: int) -> Options:
    return {"control": rng.choice(EDGES), "treatment": rng.choice(EDGES)}


def correlated(rng: Generator, size: int) -> Options:
    control = rng.uniform(0.4, 0.6)
    effect = float(np.clip(gap(rng, size, 0.5), -0.1, 0.1))
    return {"control": control, "effect": effect, "correlation": rng.uniform(-0.5, 0.7)}


def gaussian(rng: Generator, size: int) -> Options:
    sd = log_uniform(rng, 1e-3, 1e3)
    return {
        "outcome": "gaussian",
        "sd": {"control": sd, "treatment": sd * log_uniform(rng, 0.3, 3)},
        "control": rng.normal(0, 100),
        "effect": gap(rng, size, sd),
        "correlation": rng.choice([-1, 0, 0.5, 1]),
    }


def poisson(rng: Generator, size: int) -> Options:
    control = log_uniform(rng, 1e-5, 100)
    treatment = max(0, control + gap(rng, size, math.sqrt(control)))
    return {"outcome": "poisson", "control": control, "treatment": treatment}


def novelty(rng: Generator, size: int) -> Options:
    base = (correlated, gaussian)[rng.integers(2)](rng, size) | {"correlation": 0}
    effect = base["effect"] * rng.uniform(-3, 2)
    return base | {"novelty": {"share": rng.random(), "effect": effect}}


def beta_prior(rng: Generator, size: int) -> Options:
    shape = np.array([log_uniform(rng, 0.5, 300), log_uniform(rng, 0.5, 3000)])
    return {"control": {"beta": shape}, "treatment": {"beta": shape * rng.uniform(1, 1.3, 2)}}


def normal_prior(rng: Generator, size: int) -> Options:
    sd = abs(gap(rng, size, 1))
    arms = {
        arm: {"normal": {"mean": rng.normal(5, sd), "sd": sd}} for arm in ("control", "treatment")
    }
    return {"outcome": "gaussian", "sd": 1, **arms}


def random_effect(rng: Generator, size: int) -> Options:
    scale = abs(gap(rng, size, 0.3))
    effects = [
        {"normal": {"mean": rng.normal(0, scale), "sd": scale}},
        {"student_t": {"df": rng.uniform(2.1, 8), "scale": scale}},
    ]
    outcomes: list[Options] = [{}, {"outcome": "poisson"}, {"outcome": "gaussian", "sd": 0.3}]
    return outcomes[rng.integers(3)] | {"control": 0.1, "effect": effects[rng.integers(2)]}


def mixture_prior(rng: Generator, size: int) -> Options:
    sd = float(rng.choice([0.3, 5]))
    effects = [min(abs(gap(rng, size, sd)), sd) for _ in range(rng.integers(1, 3))]
    prior = {"mean": 0.1, "typical_effect": {each: rng.uniform(0.1, 1) for each in effects}}
    prior |= {"average_effect": rng.uniform(-0.3, 0.3) * effects[0]} | (
        {"sd": sd} if sd > 1 else {}
    )
    return {"prior": prior, "arms": int(rng.choice([2, 2, 3])), "size": max(size, 3)}


def archive(rng: Generator, size: int) -> Options:
    units = rng.integers(1, 5000, 24)
    rows = {"test": rng.integers(8, size=24), "units": units}
    rows["successes"] = rng.binomial(units, rng.beta(2, 20, 24))
    columns = {"experiment": "test", "units": "units", "successes": "successes"}
    return {"archive": {"file": pd.DataFrame(rows), "shrink": rng.random() < 0.5, **columns}}


def log(rng: Generator, size: int) -> Options:
    prices = np.append(0, rng.lognormal(1, 1, 4).round(1))
    rows = {
        "arm": ["a", "b"] * 50,
        "spend": rng.choice(prices, 100, p=[0.8, 0.1, 0.05, 0.03, 0.02]),
    }
    columns = {"arm": "arm", "value": "spend", "control": "a", "treatment": "b"}
    return {"log": {"file": pd.DataFrame(rows), **columns}}


def least_favourable(rng: Generator, size: int) -> Options:
    low = rng.uniform(0, 0.5)
    return {"least_favourable": {"rates": [low, low + rng.uniform(0.01, 0.5)]}}


def many_arms(rng: Generator, size: int) -> Options:
    base = (bernoulli, gaussian, poisson, beta_prior, normal_prior)[rng.integers(5)](rng, size)
    base = base | {"correlation": 0, "size": max(size, 6)}
    if "effect" in base or isinstance(base["control"], dict):
        return base | {"arms": int(rng.integers(3, 7))}
    control, treatment = base["control"], base.pop("treatment")
    between = control + (treatment - control) * rng.choice([0, 0.3, 0.7, 1], rng.integers(1, 5))
    return base | {"treatments": {f"t{k}": x for k, x in enumerate([treatment, *between.clip(0)])}}


def many_past_arms(rng: Generator, size: int) -> Options:
    return archive(rng, size) | {"arms": 3, "size": max(size, 3)}


def stressed(rng: Generator, size: int) -> Options:
    base = (bernoulli, poisson, gaussian)[rng.integers(3)](rng, size)
    stresses: Options = {"delay": round(size * log_uniform(rng, 1e-3, 1)), "drift": -rng.random()}
    stresses |= {} if base.get("outcome") == "gaussian" else {"seen": rng.uniform(0.1, 1)}
    return base | {key: value for key, value in stresses.items() if rng.random() < 0.6}


KINDS: list[Callable[[Generator, int], Options]] = [
    *(bernoulli, edge, correlated, gaussian, poisson, novelty),
    *(beta_prior, normal_prior, random_effect, mixture_prior, archive, log, least_favourable),
    *(many_arms, many_past_arms, stressed),
]


def random_rule(rng: Generator, population: Options) -> Options:
    """A test of any size with any split, and any stop or rollout that the population allows."""
    rule: Options = {"fraction": log_uniform(rng, 0.01, 1)}
    if rng.random() < 0.4:
        rule["control_share"] = rng.uniform(0.05, 0.95)
    looks = {"looks": int(rng.integers(2, 9)), "spacing": rng.choice(["equal", "doubling"])}
    alpha = {"alpha": log_uniform(rng, 0.005, 0.4)}
    stops = ["peeking", "pocock", "obrien_fleming", "always_valid"]
    choices: list[Options] = [{"stop": {stop: looks | alpha}} for stop in stops]
    choices += [{"stop": {"anscombe": looks}}, {"stop": "anscombe"}, {"rollout": "best"}]
    choices.append({"rollout": {"significant": alpha | {"sides": int(rng.integers(1, 3))}}})
    family = "logged" if "log" in population else population.get("outcome", "bernoulli")
    family = "gaussian" if "sd" in population.get("prior", ()) else family
    if family in ("bernoulli", "gaussian") and "seen" not in population:
        priors = {
            arm: {"beta": rng.uniform(0.5, 40, 2)}
            if family == "bernoulli"
            else {"normal": {"mean": rng.normal(0, 10), "sd": log_uniform(rng, 0.1, 100)}}
            for arm in ("control", "treatment")
        }
        choices.append({"rollout": {"posterior": priors}})
    return rule | choices[rng.integers(len(choices))]


def random_boundaries(rng: Generator, population: Options) -> Options:
    """Up to four looks, whose boundaries are on either side of 0, often whole, and often absent."""
    most = population["size"] // population.get("arms", len(population.get("treatments", "b")) + 1)
    per_arm = sorted(
        {math.ceil(most * log_uniform(rng, 1e-3, 1)) for _ in range(rng.integers(1, 5))}
    )
    zs = np.sort(rng.normal(0, 1.5, (len(per_arm), 2)).round(rng.choice([0, 2])), axis=1)
    lower, upper = np.where(rng.random(zs.shape) < 0.3, np.nan, zs).T.tolist()
    upper[-1], lower[-1] = zs[-1, 1], math.nan
    sides = {"lower": lower, "upper": upper}
    stated = {key: [None if math.isnan(z) else z for z in side] for key, side in sides.items()}
    return {"boundaries": {"per_arm": per_arm, **stated}}


def simulate(populations: int, episodes: int, seed: int, out: Path) -> pd.DataFrame:
    """Each population faces the plain rules and three random ones, under either rule for ties.

    Folders are temporary, so nothing is reused.
    """
    rng, summaries = np.random.default_rng(seed), []
    out.mkdir(parents=True, exist_ok=True)
    for number in range(populations):
        kind = KINDS[number % len(KINDS)]
        is_extreme = rng.random() < 0.1
        size = int(rng.choice([2, 3, 10**9])) if is_extreme else round(log_uniform(rng, 2, 1e9))
        population = {"size": size, "better": rng.choice(["higher", "lower"])} | kind(rng, size)
        # Those rules have no worst state that is quick to find.
        makers = () if kind is least_favourable else (random_rule, random_rule, random_boundaries)
        others = [make(rng, population) for make in makers]
        ties = rng.choice(["split", "coin"])
        scenario = {"populations": [population], "rules": RULES + others, "ties": ties}
        with tempfile.TemporaryDirectory() as folder:
            how = {"out": folder, "episodes": episodes, "seed": seed, "jobs": 1}
            summary = testroll.run(scenario, report=False, quiet=True, **how)  # type: ignore[arg-type]
        summaries.append(summary.assign(population=number, ties=ties, kind=kind.__name__))
    summary = pd.concat(summaries, ignore_index=True)
    summary.to_csv(out / "summary.csv", index=False)
    return summary


def assess(summary: pd.DataFrame, seed: int) -> bool:
    # A cell's rules share their units, so each cell contributes one of its z-scores, by lot.
    normal = (
        summary.dropna(subset="z_score").groupby(["population", "cell"]).sample(random_state=seed)
    )
    normal = normal.assign(covered=normal["z_score"].abs() <= stats.norm.ppf(0.975))
    print("| Kind | Cells | Rows | Disagree | No exact value | Intervals | Covered |")
    print("|---" * 7 + "|")
    for kind, rows in [*summary.groupby("kind", sort=False), ("all", summary)]:
        covered = normal.loc[(normal["kind"] == kind) | (kind == "all"), "covered"]
        counts = [rows.groupby(["population", "cell"]).ngroups, len(rows)]
        counts += [(rows["verdict"] == word).sum() for word in ("disagrees", "no_exact")]
        cells = " | ".join(f"{count:,}" for count in [*counts, len(covered)])
        print(f"| {kind.replace('_', ' ')} | {cells} | {covered.mean():.1%} |")

    coverage = stats.binomtest(int(normal["covered"].sum()), len(normal), 0.95)
    error = math.sqrt(0.95 * 0.05 / len(normal))
    shape = stats.kstest(normal["z_score"], "norm").pvalue
    print(f"\nSizes run from {summary['size'].min():,} to {summary['size'].max():,}.")
    print(f"Coverage is {coverage.statistic:.1%}, against 95% ± {error:.1%} by sampling error.")
    print(
        f"The z-scores have sd {normal['z_score'].std():.3f}; against the normal, p = {shape:.2f}."
    )
    p_values = summary["p_value"].dropna()
    for level in (0.05, 0.01, 0.001):
        print(f"p_value is below {level} in {(p_values < level).mean():.3%} of rows.")
    # Each population is a run of its own, so the chance of a false alarm is shared out here.
    alarms = int((p_values < FALSE_ALARM / len(p_values)).sum())
    print(f"{alarms} rows disagree once all the runs are judged together.")
    return not alarms and min(coverage.pvalue, shape) > FALSE_ALARM


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", type=int, default=900)
    parser.add_argument("--episodes", type=int, default=2**15)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--out", type=Path, default=Path("runs", "validation"))
    given = parser.parse_args()
    holds = assess(simulate(given.populations, given.episodes, given.seed, given.out), given.seed)
    print("The validation holds." if holds else "The validation FAILS.")
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
