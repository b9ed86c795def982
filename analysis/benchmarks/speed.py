"""How fast episodes are played, sizes found and commands started."""

import importlib.util
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import testroll
from benchmarks import baselines
from benchmarks.archives import upworthy
from benchmarks.harness import ROOT, RULES, STATE, Bench, Row, command, fastest, python
from testroll.scenario._load import load

_Baseline = Callable[[np.random.Generator, list[int], int], baselines.Floats]
_ROUGH_REGRET_SD = 35


def _nanoseconds(bench: Bench, size: int, episodes: int) -> float:
    """Of a whole `testroll.run` on one core: checkpoint, exact values and files included."""
    scenario = bench.write(STATE | {"size": size}, episodes)
    return fastest(partial(bench.call, scenario, jobs=1), 2) / episodes * 1e9


def kernel(bench: Bench) -> Iterator[Row]:
    rng = np.random.Generator(np.random.PCG64DXSM(1))
    raw = partial(baselines.raw_words, rng, 10**7)
    # Taking turns spreads a shared machine's slow spells over both.
    turns = [
        (_nanoseconds(bench, baselines.SIZE, 2 * 10**7), fastest(raw, 2) / 10**7 * 1e9)
        for _ in range(3)
    ]
    ours, words = np.min(turns, axis=0).tolist()
    yield Row("One core, N = 10,000, four rules, all statistics", f"{ours:.0f} ns an episode")
    if bench.against:
        job = bench.write(STATE, 1)
        work = "… an episode alone, against the other checkout"
        yield bench.compared(work, lambda each: each.per_episode(job, 10**7))
        prior = {"beta": [2, 38]}
        for name, population, rule in (
            ("Beta priors", {"size": 100_000, "control": prior, "treatment": prior}, "thirds"),
            ("five O'Brien-Fleming looks", STATE, {"thirds": None, "stop": "obrien_fleming"}),
            ("`sequential` and four arms", STATE | {"arms": 4}, "sequential"),
        ):
            other = bench.write(population, 1, [rule])
            timed = partial(Bench.per_episode, scenario=other, episodes=2 * 10**6)
            yield bench.compared(f"… with {name}", timed)

    tests = np.sort(testroll.design(baselines.SIZE, RULES)["test_size"].to_numpy())
    exact = testroll.exact.regret(baselines.SIZE, tests, *baselines.RATES)

    def against(name: str, baseline: _Baseline, episodes: int, times: int) -> Row:
        def play() -> None:
            regrets = baseline(rng, (tests // 2).tolist(), episodes)
            if np.abs(regrets - exact).max() > 5 * _ROUGH_REGRET_SD / episodes**0.5:
                raise RuntimeError(f"{name} does not play the same job: {regrets}, not {exact}")

        theirs = fastest(play, 2) / episodes * 1e9
        measured = f"{theirs / ours:,.0f} times as fast ({theirs:,.0f} ns)"
        return Row(f"… against {name}", measured, f"{times} times", theirs / ours >= times)

    yield against("vectorised `Generator.binomial`", baselines.vectorised, 2**20, 8)
    measured = f"{ours / words:.2f} times their cost ({words:.0f} ns)"
    yield Row("… against its 20 raw words", measured, "2.5 times", ours / words <= 2.5)
    yield against("a unit-by-unit NumPy loop", baselines.unit_by_unit, 3000, 500)
    if importlib.util.find_spec("mabwiser"):
        yield against("MABWiser", baselines.mabwiser, 1000, 500)
    else:
        yield Row("… against MABWiser", "skipped: install the extra `benchmark`")


def random_states(bench: Bench) -> Iterator[Row]:
    size, episodes, rng = 100_000, 10**6, np.random.Generator(np.random.PCG64DXSM(1))
    prior = {"beta": [2, 38]}
    populations = {"Beta priors": {"size": size, "control": prior, "treatment": prior}}
    if bench.data:
        populations["Upworthy"] = upworthy(bench.data / "upworthy.csv")
    for name, population in populations.items():
        scenario = bench.write(population, 1)
        (cell,) = load(scenario).cells
        rates = np.array(cell.population.states.draw(rng, episodes).means)
        pairs = [design.units[0] for design in cell.designs]
        bare = partial(baselines.bare_draws, rng, size, pairs, rates)
        turns = [
            (
                bench.per_episode(scenario, 2 * episodes, 1),
                fastest(bare, 1, time.process_time) / episodes,
            )
            for _ in range(2)
        ]
        ours, theirs = (np.min(turns, axis=0) * 1e9).tolist()
        yield Row(
            f"{name}, N = 100,000, four rules, against the bare `Generator.binomial` draws",
            f"{ours:,.0f} ns an episode, {theirs / ours:.1f} times as fast ({theirs:,.0f} ns)",
            "1.5 times",
            theirs / ours >= 1.5,
        )


def population_size(bench: Bench) -> Iterator[Row]:
    costs = [_nanoseconds(bench, 10**power, 10**7) for power in range(3, 10)]
    ratio = max(costs) / min(costs)
    measured = f"{min(costs):.0f} to {max(costs):.0f} ns, {ratio:.1f} times"
    yield Row("An episode, N = 10³ to 10⁹, 10⁷ episodes", measured, "3 times", ratio <= 3)


def workers(bench: Bench) -> Iterator[Row]:
    scenario = bench.write(STATE, round(20e9 / _nanoseconds(bench, baselines.SIZE, 10**7)))
    turns = [[fastest(partial(bench.call, scenario, jobs=n), 1) for n in (1, 2)] for _ in range(2)]
    one, two = np.min(turns, axis=0).tolist()
    measured = f"{one / two:.2f} times ({one:.1f} s, {two:.1f} s)"
    yield Row(
        "Two workers against one, their start included", measured, "1.8 times", one / two >= 1.8
    )


def sweep(bench: Bench) -> Iterator[Row]:
    @cache
    def seconds(checkout: Path | None, rows: int) -> float:
        population = {
            "size": 10_000,
            "control": {"from": 0.01, "to": 0.2, "steps": rows},
            "lift": {"from": -0.3, "to": 0.3, "steps": 100},
        }
        scenario = bench.write(population, 1000)
        return replace(bench, checkout=checkout).run(scenario, "--jobs", 2).seconds

    work = "10,000 states, four rules, 1,000 episodes each, with the report"
    yield bench.compared(work, lambda each: seconds(each.checkout, 100), 1.3, turns=1)
    few, many = seconds(None, 10), seconds(None, 100)
    yield Row(
        "… and 1,000 states",
        f"{few:.1f} s",
        "a cost that is linear in the states",
        many <= 10 * few,
    )


def demo_report(bench: Bench) -> Iterator[Row]:
    """Both checkouts draw the other's demo, since only that is sure to be one that both can run."""
    demo = (bench.against or ROOT) / "scenarios" / "demo.yaml"

    def seconds(each: Bench) -> float:
        out = each.new_folder()
        command("run", demo, "--out", out, "--no-report", checkout=each.checkout)
        return min(command("report", out, checkout=each.checkout).seconds for _ in range(2))

    yield bench.compared("`testroll report` on the demo's folder", seconds, turns=3)
    yield bench.compared("The demo, with its report", lambda each: each.run(demo).seconds)


def start_up(bench: Bench) -> Iterator[Row]:
    one_cell = bench.write(STATE, 100_000)
    plan = "plan 80000 --rate 4% --lift 10% --arms 4"
    for work, call, target in (
        ("`testroll --help`", partial(command, "--help"), 0.4),
        (f"`testroll {plan}`", partial(command, *plan.split()), 3),
        ("`testroll design 50000`", partial(command, "design", 50_000), 1.5),
        ("A one-cell run with `--no-report`", partial(bench.run, one_cell, "--no-report"), 2.5),
    ):
        seconds = min(call().seconds for _ in range(3))
        yield Row(work, f"{seconds:.2f} s", f"{target} s", seconds < target)
    if bench.against:
        work = "… against the other checkout"
        yield bench.compared(work, lambda each: each.run(one_cell, "--no-report").seconds)


def sizes(bench: Bench) -> Iterator[Row]:
    """Timed once each, since sizes are cached."""
    for rule in ("mmr", "wmb: {grid: 0.01}"):
        large, huge = (fastest(partial(testroll.design, 10**k, rule), 1) for k in (9, 12))
        yield Row(f"`{rule}` at N = 10⁹", f"{large:.2f} s ({huge:.2f} s at 10¹²)", "1 s", large < 1)
    rows = itertools.product(
        (200, 500, 1000, 5000, 10_000), ("mmr", "wmb: {grid: 0.01}", "wmb: {grid: 0.005}")
    )
    seconds = fastest(lambda: [testroll.design(*row) for row in rows], 1)
    yield Row("The 15 rows of the paper's tables", f"{seconds:.2f} s", "2 s", seconds < 2)
    seconds = python(ROOT / "analysis" / "replicate_paper.py", "--out", bench.new_folder()).seconds
    yield Row("The paper's replication", f"{seconds:.0f} s", "120 s", seconds < 120)
