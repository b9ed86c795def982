"""Simulates seeded random cells of every kind, and checks them against the exact engine.

Prints calibration and interval coverage, writes the summary and the calibration plot, and exits
with 1 on a disagreement or on coverage beyond sampling error.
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


KINDS: list[Callable[[Generator, int], Options]] = [
    *(bernoulli, edge, correlated, gaussian, poisson, novelty),
    *(beta_prior, normal_prior, random_effect, archive, log, least_favourable),
]


def simulate(populations: int, episodes: int, seed: int, out: Path) -> pd.DataFrame:
    """Half the populations under each tie rule. Folders are temporary, so nothing is reused."""
    rng, summaries = np.random.default_rng(seed), []
    out.mkdir(parents=True, exist_ok=True)
    for ties in ("split", "coin"):
        entries = []
        for number in range(populations // 2):
            kind = KINDS[number % len(KINDS)]
            size = (
                int(rng.choice([2, 3, 10**9]))
                if rng.random() < 0.1
                else round(log_uniform(rng, 2, 1e9))
            )
            common = {
                "name": f"{kind.__name__} {number}",
                "better": rng.choice(["higher", "lower"]),
            }
            entries.append(common | {"size": size} | kind(rng, size))
        scenario = {"populations": entries, "rules": RULES, "ties": ties, "seed": seed}
        with tempfile.TemporaryDirectory() as folder:
            summary = testroll.run(
                scenario, out=folder, episodes=episodes, report=False, quiet=True
            )
            figure = testroll.load_run(folder).figures()["check"]
        figure.savefig(out / f"calibration-{ties}.png")
        summaries.append(summary.assign(ties=ties, kind=summary["population"].str.split().str[0]))
    summary = pd.concat(summaries, ignore_index=True)
    summary.to_csv(out / "summary.csv", index=False)
    return summary


def assess(summary: pd.DataFrame, seed: int) -> bool:
    # A cell's rules share their units, so each cell contributes one of its z-scores, by lot.
    normal = summary.dropna(subset="z_score").groupby(["ties", "cell"]).sample(random_state=seed)
    normal = normal.assign(covered=normal["z_score"].abs() <= stats.norm.ppf(0.975))
    print("| Kind | Cells | Rows | Disagree | No exact value | Intervals | Covered |")
    print("|---" * 7 + "|")
    for kind, rows in [*summary.groupby("kind", sort=False), ("all", summary)]:
        covered = normal.loc[(normal["kind"] == kind) | (kind == "all"), "covered"]
        counts = [rows.groupby(["ties", "cell"]).ngroups, len(rows)]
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
    return not (summary["verdict"] == "disagrees").any() and min(coverage.pvalue, shape) > 0.001


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", type=int, default=2400)
    parser.add_argument("--episodes", type=int, default=2**15)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--out", type=Path, default=Path("runs", "validation"))
    given = parser.parse_args()
    holds = assess(simulate(given.populations, given.episodes, given.seed, given.out), given.seed)
    print("The validation holds." if holds else "The validation FAILS.")
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
