"""Checks what `plan` and `decide` claim against data that they have not seen.

Each arm of a past test is split at random in two. One part makes the decision and the claim. The
other is independent of it, so it shows without any model what the decision was worth.

The archive, which must hold counts, is cut into blocks in the order of its rows. Each block but the
first is scored with the prior fitted to the blocks before it. The columns' flags are `fit`'s.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

import testroll
from archives import add_archive_flags, archive_keys, markdown, parsed, winner_shares
from testroll._arrays import Array, Floats
from testroll._format import amount
from testroll.data._experiments import Experiments
from testroll.data._fit import History, read_history
from testroll.designs._evidence import Evidence
from testroll.outcomes._outcome import Bernoulli
from testroll.planning._plan import Planner
from testroll.planning._question import Question

SHARES = {"half": 1 / 2, "a fifth": 1 / 5}  # of each arm's units, on which the winner is picked
MOST_USED = 0.8  # of an arm's units by a plan's test, so that enough are left to score it
GAIN_SPLITS = 400
BINS = 8


def blocks(history: History, count: int) -> Iterator[tuple[History, Experiments]]:
    """Pairs of earlier and later tests. A single block is scored with its own prior."""
    past = history.past
    block_of = past.for_each_arm(np.arange(len(past.arms)) * count // len(past.arms))
    if count == 1:
        yield history, past
    for block in range(1, count):
        yield (
            History(history.file, past.without(block_of >= block)),
            past.without(block_of != block),
        )


def counts(tests: Experiments) -> Iterator[tuple[Array, Array]]:
    """Each test's events and units, by arm."""
    assert tests.units is not None
    both = np.rint([tests.means * tests.units, tests.units]).astype(int)
    yield from map(tuple, np.split(both, np.cumsum(tests.arms)[:-1], axis=1))


def split(
    rng: np.random.Generator, events: Array, units: Array, used: Array | int
) -> tuple[Array, Floats]:
    """The events among `used` of each arm's units, and the rate among its others."""
    seen = rng.hypergeometric(events, units - events, used)
    return seen, (events - seen) / (units - used)


def leads(
    rng: np.random.Generator, history: History, later: Experiments, splits: int
) -> Iterator[dict[str, object]]:
    """The lead of `decide`'s winner over its test's mean: as observed, claimed and shown."""
    prior = history.prior()
    for test, (events, units) in enumerate(counts(later)):
        if prior is None or units.min() * min(SHARES.values()) < 1:
            continue
        for part, share in [*SHARES.items()] * splits:
            used = (share * units).astype(int)
            seen, shown = split(rng, events, units, used)
            results = {str(arm): each for arm, each in enumerate(zip(seen, used, strict=True))}
            decision = testroll.decide(results, size=2 * units.sum(), prior=prior)
            winner = list(results).index(str(decision.winner))
            claimed = np.array([arm.posterior_mean for arm in decision.arms])
            rates = {"observed": seen / used, "claimed": claimed, "shown": shown}
            lead = {key: each[winner] - each.mean() for key, each in rates.items()}
            yield {"test": test, "part": part, **lead}


def gains(
    rng: np.random.Generator, planner: Planner, later: Experiments
) -> Iterator[dict[str, object]]:
    """The plan's gain over picking an arm by lot, for each test that is large enough to run it."""
    plan, arms = planner.recommended, planner.setting.arms
    for events, units in counts(later):
        if plan.gain is None or len(units) < arms or plan.per_arm > MOST_USED * units.min():
            continue
        order = rng.random((len(units), GAIN_SPLITS))
        order[0] -= later.has_control
        chosen = order.argsort(axis=0)[:arms]
        seen, shown = split(rng, events[chosen], units[chosen], plan.per_arm)
        evidence = Evidence(Bernoulli(), 1, np.full((arms, 1), plan.per_arm), seen)
        winners = planner.saved.design.decide(0, evidence, np.ones(seen.shape, bool)).arms
        lead = (winner_shares(winners) * shown).sum(axis=0) - shown.mean(axis=0)
        yield {"claimed": plan.gain, "shown": (planner.setting.size - plan.test_size) * lead.mean()}


def check(given: argparse.Namespace) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Leads, with a row for each split, and gains, with a row for each test."""
    whole = read_history(parsed(archive_keys(given)))
    if whole.sd is not None or whole.past.units is None:
        raise testroll.InputError("only counts can be split. Name each arm's units and successes.")
    if not 1 <= given.blocks <= whole.experiments:
        raise testroll.InputError(f"--blocks must be from 1 to {whole.experiments}.")
    rng, all_leads, all_gains = np.random.default_rng(given.seed), [], []
    for block, (history, later) in enumerate(blocks(whole, given.blocks)):
        all_leads += [row | {"block": block} for row in leads(rng, history, later, given.splits)]
        for level, rate in {"the history's rate": None, "the coming rate": later.mean}.items():
            question = Question.parse({"size": given.size, "arms": given.arms, "rate": rate})
            rows = gains(rng, Planner(question, history), later)
            all_gains += [row | {"block": block, "level": level} for row in rows]
    if not (all_leads and all_gains):
        raise testroll.InputError(
            "no claim could be scored: the earlier tests give no prior, or the later ones are too "
            "small for the plan. Try fewer --blocks or --arms, or a smaller --size."
        )
    return pd.DataFrame(all_leads), pd.DataFrame(all_gains)


def table(leads: pd.DataFrame, gains: pd.DataFrame) -> str:
    def row(claim: str, tests: pd.DataFrame, column: str = "claimed") -> list[str]:
        claimed, shown, error = tests[column].mean(), tests["shown"].mean(), tests["shown"].sem()
        ratio_error = (tests[column] - claimed / shown * tests["shown"]).sem() / abs(shown)
        figures = [amount(claimed), f"{amount(shown)} ± {amount(error, 2)}"]
        return [claim, f"{len(tests):,}", *figures, f"{claimed / shown:.2f} ± {ratio_error:.2f}"]

    rows = []
    for part, splits in leads.groupby("part", sort=False):
        tests = splits.groupby(["block", "test"]).mean(numeric_only=True)
        rows.append(row(f"The winner's observed lead, on {part} of the units", tests, "observed"))
        rows.append(row(f"Its lead under the prior, on {part} of the units", tests))
    for level, tests in gains.groupby("level", sort=False):
        rows.append(row(f"The plan's gain, at {level}", tests))
    return markdown(["Claim", "Tests", "Claimed", "Shown", "Ratio"], rows)


def draw(leads: pd.DataFrame, gains: pd.DataFrame, path: Path) -> None:
    """Claims that come true lie on the diagonal. Bars reach two standard errors."""
    kinds = {"observed": "as observed", "claimed": "under the prior"}
    # One split of each test, since its other splits are not independent of that one.
    once = leads.drop_duplicates(["block", "test"]).drop(columns="part").rename(columns=kinds)
    once = once.melt(["shown"], list(kinds.values()), "Lead", "claimed")
    bins = once.groupby("Lead")["claimed"].rank(pct=True, method="first").mul(BINS).map(np.ceil)
    once["claimed"] = once.groupby(["Lead", bins])["claimed"].transform("mean")
    panels = {
        "The winner's lead in rate, picked on half the units": (once, "Lead"),
        "The plan's gain in events, by block": (gains.rename(columns={"level": "At"}), "At"),
    }
    with sns.axes_style("whitegrid"):
        figure = Figure(figsize=(10, 4.5), layout="constrained")
        for axes, (title, (rows, hue)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            sns.lineplot(
                rows, x="claimed", y="shown", hue=hue, style=hue, ax=axes, palette="colorblind",
                markers=True, dashes=False, linestyle="", errorbar=("se", 2), err_style="bars",
            )  # fmt: skip
            axes.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
            axes.set(title=title, xlabel="Claimed", ylabel="Shown by the other units")
        figure.savefig(path, dpi=130)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_archive_flags(parser)
    parser.add_argument("--size", required=True, metavar="N", help="the population to plan for")
    parser.add_argument("--blocks", type=int, default=5, help="1 fits and scores the same tests")
    parser.add_argument("--splits", type=int, default=1, help="of each test, for the leads")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", type=Path, default=Path("runs/check_advice.png"))
    given = parser.parse_args(arguments)
    try:
        found = check(given)
    except testroll.InputError as error:
        parser.exit(2, f"error: {error}\n")
    print(table(*found))
    given.figure.parent.mkdir(parents=True, exist_ok=True)
    draw(*found, given.figure)
    print(f"\nFigure: {given.figure}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
