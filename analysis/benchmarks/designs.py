"""What more arms and more looks cost, and how long the best design and the advice take."""

import math
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from typing import Any

import testroll
from benchmarks.harness import Bench, Row, command, fastest
from testroll.designs._design import Protocol
from testroll.rules._optimal import Optimal
from testroll.rules._rule import Setting

_STATE = {"size": 50_000, "control": 0.04, "treatment": 0.044}
_OBRIEN_FLEMING = {"fixed": 20_000, "stop": "obrien_fleming"}
_RPACT_EPISODES = 20_000
# The same test, which also stops once control is ahead by the boundary.
_RPACT = f"""
if (!requireNamespace("rpact", quietly = TRUE)) quit()
upper <- rpact::getDesignGroupSequential(kMax = 5, typeOfDesign = "OF")$criticalValues
design <- rpact::getDesignGroupSequential(
  kMax = 5, typeOfDesign = "OF", futilityBounds = pmax(-upper[1:4], -6)
)
simulate <- function(episodes) rpact::getSimulationRates(
  design, pi1 = 0.044, pi2 = 0.04, plannedSubjects = seq(4000, 20000, 4000),
  maxNumberOfIterations = episodes, seed = 1
)
seconds <- function(episodes) system.time(result <<- simulate(episodes))[["elapsed"]]
fixed <- min(seconds(100), seconds(100))
whole <- min(seconds({_RPACT_EPISODES} + 100), seconds({_RPACT_EPISODES} + 100))
cat((whole - fixed) / {_RPACT_EPISODES}, result$overallReject)
"""


def many_arms(bench: Bench) -> Iterator[Row]:
    seconds = min(command("design", "1M", "--arms", 5).seconds for _ in range(2))
    yield Row("`testroll design 1M --arms 5`", f"{seconds:.1f} s", "5 s", seconds < 5)
    jobs = {arms: (_STATE | {"arms": arms}, "thirds") for arms in (2, 4, 8, 16)}
    yield _linear(bench, "An episode of `thirds` with {} arms", jobs)


def many_looks(bench: Bench) -> Iterator[Row]:
    # Between equal arms few tests stop early, so nearly every look is made.
    equal = _STATE | {"treatment": _STATE["control"]}
    jobs = {
        looks: (equal, _OBRIEN_FLEMING | {"stop": {"obrien_fleming": {"looks": looks}}})
        for looks in (5, 10, 20, 40)
    }
    yield _linear(bench, "An episode with {} looks", jobs)

    work = "Five O'Brien-Fleming looks, against rpact's `getSimulationRates`"
    answer = (
        shutil.which("Rscript")
        and subprocess.run(
            ["Rscript", "-"], input=_RPACT, capture_output=True, text=True, check=True
        ).stdout
    )
    if not answer:
        yield Row(work, "skipped: install R and rpact")
        return
    theirs, rate = map(float, answer.split())
    scenario, episodes = bench.write(_STATE, 1, [_OBRIEN_FLEMING]), 5 * 10**6
    summary = testroll.run(scenario, out=bench.new_folder(), report=False, quiet=True)
    exact = summary["exact_switch_rate"].item()
    if abs(rate - exact) > 5 * (exact * (1 - exact) / _RPACT_EPISODES) ** 0.5:
        raise RuntimeError(f"rpact does not play the same job: it ships {rate}, not {exact}")
    ours = fastest(partial(bench.call, scenario, episodes=episodes, jobs=1)) / episodes
    ratio = theirs / ours
    measured = f"{ours * 1e9:.0f} ns an episode, {ratio:.0f} times as fast ({theirs * 1e6:.0f} µs)"
    yield Row(work, measured, "100 times", ratio >= 100)


def optimal(bench: Bench) -> Iterator[Row]:
    """Timed once each, since designs are cached. The hardest kind of prior has a favourite."""
    lifts = {0.002 * 2 ** (part / 2): math.exp(-((part - 9) ** 2) / 32) for part in range(20)}
    prior = {"mean": 0.04, "typical_lift": lifts, "average_lift": -0.01}
    Optimal.parse({"prior": prior}).design(Setting(10**6), Protocol())  # imports the optimiser
    for arms, looks, target in ((2, 3, 1), (2, 100, 10), (4, 2, 2)):
        rule = Optimal.parse({"prior": prior, "looks": looks})
        seconds = fastest(partial(rule.design, Setting(10**6, arms=arms), Protocol()), 1)
        work = f"`optimal` for {arms} arms and {looks} looks, under a prior of 20 parts"
        yield Row(work, f"{seconds:.2f} s", f"{target} s", seconds < target)


def advice(bench: Bench) -> Iterator[Row]:
    results = {name: (200 + 7 * place, 5000) for place, name in enumerate("ABCDEF")}
    lifts = {0.002 * 2 ** (part / 4): 1 for part in range(40)}
    prior = {"mean": 0.04, "typical_lift": lifts, "average_lift": -0.01}
    seconds = fastest(partial(testroll.decide, results, size=10**5, prior=prior), 5)
    work = "`decide` in Python, for 6 arms under a prior of 40 parts"
    yield Row(work, f"{1000 * seconds:.0f} ms", "20 ms", seconds < 0.02)
    if bench.data is None:
        return
    columns = [
        "--experiment",
        "clickability_test_id",
        "--units",
        "impressions",
        "--successes",
        "clicks",
    ]
    history = [bench.data / "upworthy.csv", *columns]

    def fit(each: Bench) -> float:
        return command("fit", *history, checkout=each.checkout).seconds

    yield bench.compared("`testroll fit` on Upworthy", fit)
    for arms, target in ((2, 3), (4, 5)):
        plan = ["plan", "100k", "--arms", arms, "--looks", 3, "--history", *history]
        seconds = min(command(*plan).seconds for _ in range(2))
        work = f"`testroll plan` from Upworthy, for {arms} arms and 3 looks"
        yield Row(work, f"{seconds:.1f} s", f"{target} s", seconds < target)


def _linear(bench: Bench, work: str, jobs: dict[int, tuple[dict[str, Any], Any]]) -> Row:
    """`jobs` holds a population and a rule for each count, of arms or of looks."""
    costs = {
        count: 1e9 * bench.per_episode(bench.write(population, 1, [rule]), 2**24 // count)
        for count, (population, rule) in jobs.items()
    }
    each = [cost / count for count, cost in costs.items()]
    return Row(
        work.format(", ".join(map(str, costs))),
        ", ".join(f"{cost:,.0f}" for cost in costs.values()) + " ns",
        "linear, within a factor of 2",
        max(each) <= 2 * min(each),
    )
