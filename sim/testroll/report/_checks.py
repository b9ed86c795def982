"""What the run says of the exact engine, a researcher's formula and the normal formula."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from testroll._arrays import Array
from testroll._format import counted, percent, plain
from testroll.report import _style
from testroll.report._labels import named
from testroll.report._style import ALARM, GREY, Legend, Plot, symbol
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


_MOST_POINTS = 3000
_DOT = "#44546a"


def calibration(summary: pd.DataFrame, check: Check) -> Plot | None:
    source = check.source
    rows = summary[summary[source.regret].notna()]
    if rows.empty:
        return None
    figure, (top, bottom) = _style.new_figure(
        f"Self-check: simulation against {source.name}", 5.2, rows=2
    )
    _draw_agreement(top, rows, source)
    scores = np.sort(rows[source.z_score].dropna().to_numpy(float))
    _draw_quantiles(bottom, scores)
    entries: Legend = [
        (symbol(_DOT, "o"), "one cell and rule"),
        (symbol(GREY, "", "-"), "perfect agreement"),
    ]
    if len(check.failures):
        entries.append((symbol(ALARM, "X"), "disagrees"))
    _style.add_legend(figure, entries)
    caption = (
        "Above: regret in each population's own units, with 95% intervals. Below: each difference "
        f"over its standard error, sorted, for the {len(scores):,} of {len(rows):,} rows where it "
        "should be close to normal. The rules of one cell share their episodes, so with few cells "
        "the points can stray from the line together by chance. The verdict allows for that."
    )
    if len(rows) > _MOST_POINTS:
        caption += " Only an even spread of the rows is drawn."
    alt = f"Simulated regret against {source.name}, and a normal quantile plot. {check.headline}"
    return Plot(source.stem, figure, alt, caption)


def _draw_agreement(ax: Axes, rows: pd.DataFrame, source: Source) -> None:
    disagrees = rows[source.verdict] == "disagrees"
    for part, color, marker in ((rows[~disagrees], _DOT, "o"), (rows[disagrees], ALARM, "X")):
        part = part.sort_values(source.regret).iloc[_thinned(len(part))]
        x, y = part[source.regret].to_numpy(), part["regret_mean"].to_numpy()
        reach = _style.Z95 * part["regret_se"].to_numpy(float)
        ax.vlines(x, y - reach, y + reach, color, linewidth=0.5)
        ax.plot(x, y, marker, color=color, ms=5, mew=0, alpha=0.8)
    values = rows[[source.regret, "regret_mean"]].to_numpy()
    ends = [values.min(), values.max()]
    ax.plot(ends, ends, color=GREY, linewidth=1, zorder=0.9)
    if _style.spans_decades(values):
        ax.set(xscale="log", yscale="log")
        ax.set(xlim=(ends[0] / 1.5, ends[1] * 1.5), ylim=(ends[0] / 1.5, ends[1] * 1.5))
    ax.set_xlabel(f"Regret by {source.name} (outcome units)")
    ax.set_ylabel("Simulated regret\n(outcome units)")
    _style.number_axis(ax.xaxis)
    _style.number_axis(ax.yaxis)


def _draw_quantiles(ax: Axes, scores: Array) -> None:
    if not len(scores):
        text = "No row is close enough\nto normal for\na calibration plot."
        ax.text(0.5, 0.5, text, ha="center", va="center")
        ax.set_axis_off()
        return
    places = _thinned(len(scores))
    expected = special.ndtri((places + 0.5) / len(scores))
    reach = max(3, expected[-1])
    ax.plot([-reach, reach], [-reach, reach], color=GREY, linewidth=1, zorder=0.9)
    ax.plot(expected, scores[places], "o", color=_DOT, ms=4, mew=0)
    ax.set_xlabel("Expected by chance (standard errors)")
    ax.set_ylabel("Simulated − claimed\n(standard errors)")
    _style.number_axis(ax.xaxis)
    _style.number_axis(ax.yaxis)


def _thinned(count: int) -> Array:
    """Evenly spread places, with the first and the last."""
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
