"""What the run says of the exact engine, a researcher's formula and the normal formula."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from testroll._format import counted, percent, plain
from testroll.report._labels import named
from testroll.results._cells import Cells
from testroll.results._verdict import FALSE_ALARM

_CHANCE = f"Chance alone does this in at most about one run in {round(1 / FALSE_ALARM):,}"


class Source(NamedTuple):
    """Where expected regrets come from, and the summary's columns that judge them."""

    stem: str
    name: str
    regret: str
    verdict: str
    p_value: str
    z_score: str
    advice: str  # on a disagreement


ENGINE = Source(
    "check",
    "the exact engine",
    *("exact_regret", "verdict", "p_value", "z_score"),
    f"Do not rely on the numbers on this page. {_CHANCE}: if another seed repeats it, it is a "
    "fault in testroll.",
)
FORMULA = Source(
    "formula",
    "your formula",
    *("formula_regret", "formula_verdict", "formula_p_value", "formula_z_score"),
    f"{_CHANCE}. The comparison of the rules does not use the formula.",
)


@dataclass(frozen=True)
class Check:
    source: Source
    verdict: str  # as in the summary
    headline: str
    detail: str
    failures: pd.DataFrame  # the rows that disagree, the strongest evidence first


def checks(summary: pd.DataFrame) -> list[Check]:
    return [_check(summary, source) for source in (ENGINE, FORMULA) if source.regret in summary]


def _check(summary: pd.DataFrame, source: Source) -> Check:
    judged = summary[summary[source.verdict] != "no_exact"]
    failures = judged[judged[source.verdict] == "disagrees"].sort_values(source.p_value)
    rows = counted(len(judged), "row")
    if judged.empty:
        headline = f"Nothing was checked against {source.name}."
        return Check(source, "no_exact", headline, "It has no value for any row.", failures)
    if len(failures):
        headline = f"The simulation disagrees with {source.name} in {len(failures):,} of {rows}."
        return Check(source, "disagrees", headline, source.advice, failures)
    where = f"all {rows}" if len(judged) > 1 else "the one row"
    detail = _sensitivity(judged)
    if np.isinf(judged["detectable"]).all():
        headline = f"There are too few episodes to check regret against {source.name}."
        return Check(source, "no_exact", headline, "No disagreement was found.", failures)
    if unjudged := len(summary) - len(judged):
        detail += f" Not checked, for want of a value: {counted(unjudged, 'other row')}."
    headline = f"The simulation agrees with {source.name} in {where} checked."
    return Check(source, "agrees", headline, detail, failures)


def _sensitivity(judged: pd.DataFrame) -> str:
    """`detectable` is the engine's. A formula faces fewer tests, so it is a bound for that too."""
    least, exact = judged["detectable"], judged["exact_regret"]
    if least.isna().any():
        return "Agreement rules out only discrepancies of several standard errors."
    if np.isinf(least).any():
        return "Some rows have too few episodes for a discrepancy in regret to show."
    shares = (least / exact)[exact > 0]
    if shares.empty:
        return f"A regret of {plain(least.max(), 2)} would be flagged 9 times in 10."
    typical, largest = percent(shares.quantile(0.5, interpolation="higher")), percent(shares.max())
    text = f"A discrepancy of {typical} of the regret would be flagged 9 times in 10"
    if typical == largest:
        return f"{text}."
    return f"{text} in the median row, and one of {largest} in the least sensitive."


def normal_line(cells: Cells) -> str | None:
    """How far the textbook formula is from the exact regret, where it is furthest."""
    exact = cells["exact_regret"]
    shares = cells["normal_regret"] / np.where(exact > 0, exact, np.nan) - 1
    if np.isnan(shares).all():
        return None
    place, rule = divmod(int(np.nanargmax(np.abs(shares))), shares.shape[1])
    share = shares[place, rule]
    opening = "The textbook normal formula, which the exact engine does not use,"
    if abs(share) < 1e-4:
        return f"{opening} is within 0.01% of every exact regret here."
    where = f" at {cells.where(place)}" if len(cells) > 1 else ""
    return (
        f"{opening} is furthest off for {named(cells, rule)}{where}: "
        f"{percent(abs(share))} {'above' if share > 0 else 'below'} the exact regret."
    )
