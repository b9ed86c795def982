"""Replays staged rules on the running totals of real tests, to see what real time costs them.

The file has the columns of the ASOS Digital Experiments Dataset. A look sees the totals of the
first checkpoint that reaches it. Earlier users keep converting, so rows are never differenced. The
same looks are then played on independent arrivals: random parts of the test's final counts.

The truth is each test's final posterior, under the prior fitted to all the final counts.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import testroll
from archives import markdown, winner_shares
from testroll._arrays import Array, Floats
from testroll.designs._design import Design, Protocol, plain_design
from testroll.designs._evidence import Evidence
from testroll.outcomes._outcome import Bernoulli
from testroll.rules._registry import RULES
from testroll.rules._rule import Setting

TIMES_THE_TEST = 3  # the population
SHARES = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 1 / 3)  # of it, for the fixed sizes
UNITS, MEANS = ["count_c", "count_t"], ["mean_c", "mean_t"]
ARRIVALS = ("real", "independent")


def independent_arrivals(
    rng: np.random.Generator, units: Array, final_events: Array, episodes: int
) -> Array:
    """Events (checkpoints, arms, episodes). Each checkpoint is a random part of the next."""
    events = [np.repeat(final_events[:, None], episodes, axis=1)]
    for earlier, later in zip(units[-2::-1, :, None], units[:0:-1, :, None], strict=True):
        events.append(rng.hypergeometric(events[-1], later - events[-1], earlier))
    return np.array(events[::-1])


def regret(design: Design, size: int, units: Array, events: Array, losses: Floats) -> float:
    """The mean over episodes, where each unit of an arm loses that arm's entry of `losses`.

    Where several looks fall on one checkpoint, the last of them decides. The final checkpoint
    stands in for any look beyond it.
    """
    planned = [sum(look) for look in design.looks]
    places = np.minimum(np.searchsorted(units.sum(axis=1), planned), len(units) - 1)
    alive, regrets = np.ones(events.shape[1:], bool), np.full(events.shape[-1], np.nan)
    for place, look in {place: look for look, place in enumerate(places)}.items():
        evidence = Evidence(Bernoulli(), 1, units[place, :, None], events[place])
        decision = design.decide(look, evidence, alive)
        tested = units[place] if design.test_size else np.zeros(2)
        rollout = (size - tested.sum()) * losses @ winner_shares(decision.arms)
        ends = decision.has_ended & np.isnan(regrets)
        regrets[ends] = (tested @ losses + rollout)[ends]
    return float(regrets.mean())


def replay(
    rows: pd.DataFrame, prior: dict[str, Any], rng: np.random.Generator, episodes: int
) -> dict[tuple[str, str], float]:
    """One comparison's regrets, by the kind of arrivals and the rule."""
    units = rows[UNITS].to_numpy(int)
    events = np.rint(rows[MEANS].to_numpy() * units).astype(int)
    # A count now and then falls a little, and a random part cannot exceed its whole.
    rising = np.minimum.accumulate(units[::-1])[::-1]
    size = TIMES_THE_TEST * int(units[-1].sum())
    final = dict(zip("ct", zip(events[-1], units[-1], strict=True), strict=True))
    arms = testroll.decide(final, size=size, prior=prior).arms
    losses = np.array([arm.expected_loss for arm in arms]) / (size - units[-1].sum())
    designs = {f"{share:.0%}": plain_design(int(share * size / 2)) for share in SHARES}
    for name, options in {"sequential": {}, "optimal": {"prior": prior, "looks": 2}}.items():
        design, _ = RULES[name].parse(options).design(Setting(size), Protocol())
        designs[name] = design
    arrivals = {
        "real": (units, events[..., None]),
        "independent": (rising, independent_arrivals(rng, rising, events[-1], episodes)),
    }
    return {
        (kind, name): regret(design, size, *counts, losses)
        for kind, counts in arrivals.items()
        for name, design in designs.items()
    }


def ratio(above: pd.Series, below: pd.Series) -> str:
    """Of two sums over experiments, with the delta method's standard error."""
    value = above.sum() / below.sum()
    return f"{value:.2f} ± {(above - value * below).sem() / below.mean():.2f}"


def table(regrets: pd.DataFrame) -> str:
    best = regrets["real"].drop(columns=["sequential", "optimal"]).sum().idxmin()
    names = {"sequential": "sequential", "optimal": "optimal, 2 looks", best: f"fixed, {best}"}
    real, independent = (regrets[kind] for kind in ARRIVALS)
    rows = [
        [name, ratio(real[rule], real[best]), ratio(real[rule], independent[rule])]
        for rule, name in names.items()
    ]
    return markdown(["Rule", "Against the best fixed share", "Against independent arrivals"], rows)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--metric", type=int, default=1, help="the id of a binary metric")
    parser.add_argument("--episodes", type=int, default=1000, help="of independent arrivals")
    given = parser.parse_args(arguments)
    rows = pd.read_csv(given.file, dtype={"experiment_id": str}).sort_values("time_since_start")
    rows = rows[(rows["metric_id"] == given.metric) & (rows[UNITS] > 0).all(axis=1)]
    comparisons = rows.groupby(["experiment_id", "variant_id"])
    columns = ("control_units", "treatment_units", "control", "treatment")
    try:
        fitted = testroll.fit(
            {"file": comparisons.last(), **dict(zip(columns, UNITS + MEANS, strict=True))}
        )
    except testroll.InputError as error:
        parser.exit(2, f"error: {error}\n")
    if fitted.prior is None:
        parser.exit(2, f"error: {fitted.notes[-1]}\n")
    rng = np.random.default_rng(0)
    regrets = {key: replay(each, fitted.prior, rng, given.episodes) for key, each in comparisons}
    # Comparisons of one experiment share a control, so the experiment is the independent unit.
    print(table(pd.DataFrame(regrets).T.groupby(level=0).sum()))
    return 0


if __name__ == "__main__":
    sys.exit(main())
