"""What a run says of the exact engine, a researcher's formula and the normal formula."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from scipy import special

from testroll._arrays import Floats
from testroll._format import Table, counted, percent, plain, with_error
from testroll.report import _style
from testroll.report._style import GREY, Plot, symbol
from testroll.report._tables import exact_text
from testroll.results._cells import Cells, spread_evenly
from testroll.results._verdict import FALSE_ALARM

_MOST_FAILURES = 10
_MOST_POINTS = 1000
_ALARM = "#c1121f"
_CHANCE = f"Chance alone does this in at most about one run in {round(1 / FALSE_ALARM):,}"


class Source(NamedTuple):
    """Where expected regrets come from."""

    stem: str
    name: str
    regret: str  # the summary's column
    prefix: str  # of its columns `verdict`, `p_value` and `z_score`
    advice: str  # on a disagreement


_DISTRUST = (
    f"Do not rely on the numbers on this page. {_CHANCE}: if another seed repeats it, it is a "
    "fault in testroll."
)
_UNUSED = f"{_CHANCE}. The comparison of the rules does not use the formula."
ENGINE = Source("check", "the exact engine", "exact_regret", "", _DISTRUST)
FORMULA = Source("formula", "your formula", "formula_regret", "formula_", _UNUSED)


class Check(NamedTuple):
    source: Source
    verdict: str  # as in the summary
    headline: str
    detail: str
    failures: pd.DataFrame  # the rows that disagree, the strongest evidence first


def checks(summary: pd.DataFrame) -> list[Check]:
    return [_check(summary, source) for source in (ENGINE, FORMULA) if source.regret in summary]


def _check(summary: pd.DataFrame, source: Source) -> Check:
    judged = summary[summary[source.prefix + "verdict"] != "no_exact"]
    failures = judged[judged[source.prefix + "verdict"] == "disagrees"].sort_values(
        source.prefix + "p_value"
    )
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
    where = f" at {cells.only(cells.numbers[[place]]).where()}" if len(cells) > 1 else ""
    return (
        f"{opening} is furthest off for {cells.named(rule)}{where}: "
        f"{percent(abs(share))} {'above' if share > 0 else 'below'} the exact regret."
    )


def failure_table(check: Check) -> Table:
    source, count = check.source, len(check.failures)
    rows = [
        [
            f"{row['population']}, cell {row['cell']}, {row['rule']}",
            with_error(row["regret_mean"], row["regret_se"]),
            exact_text(row[source.regret], row["regret_se"]),
            _p_value(row[source.prefix + "p_value"]),
        ]
        for row in check.failures.head(_MOST_FAILURES).to_dict("records")
    ]
    caption = f"The rows that disagree with {source.name}"
    if count > _MOST_FAILURES:
        caption += f": the clearest {_MOST_FAILURES} of {count:,}"
    caption += ". The verdict tests more than mean regret, so a row can fail with these two close."
    return Table(["Row", "Simulated regret", "Claimed", "Self-check p-value"], rows, caption)


def _p_value(value: float) -> str:
    """With a true minus sign, at which a line does not break."""
    return (f"{value:.0e}" if value > 1e-99 else "<1e-99").replace("-", "−")


def calibration(summary: pd.DataFrame, check: Check) -> Plot | None:
    """Simulated against claimed regret, and a normal quantile plot of their differences."""
    source = check.source
    rows = summary[summary[source.regret].notna()]
    if rows.empty:
        return None
    figure, (top, bottom) = _style.new_figure(
        f"Self-check: simulation against {source.name}", 5.2, rows=2
    )
    (colour,) = _style.colours(1)
    dots = symbol("one cell and rule", colour, "o")
    alarms = [symbol("disagrees", _ALARM, "X")] if len(check.failures) else []
    _draw_agreement(top, rows, source, colour)
    scores = np.sort(rows[source.prefix + "z_score"].dropna().to_numpy(float))
    _draw_quantiles(bottom, scores, colour)
    _style.add_legend(figure, [dots, symbol("perfect agreement", GREY, "", "-"), *alarms])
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


def _draw_agreement(ax: Axes, rows: pd.DataFrame, source: Source, colour: Any) -> None:
    ax.set_xlabel(f"Regret by {source.name} (outcome units)")
    ax.set_ylabel("Simulated regret\n(outcome units)")
    disagrees = rows[source.prefix + "verdict"] == "disagrees"
    for part, color, marker in ((rows[~disagrees], colour, "o"), (rows[disagrees], _ALARM, "X")):
        if len(part := _thinned(part.sort_values(source.regret))):
            y, reach = part["regret_mean"], _style.Z95 * part["regret_se"]
            ax.vlines(part[source.regret], y - reach, y + reach, [color], linewidth=0.5)
            sns.scatterplot(part, x=source.regret, y=y, color=color, marker=marker, lw=0, ax=ax)
    values = rows[[source.regret, "regret_mean"]].to_numpy()
    ends = [values.min(), values.max()]
    ax.plot(ends, ends, color=GREY, linewidth=1, zorder=0.9)
    if _style.spans_decades(values):
        limits = ends[0] / 1.5, ends[1] * 1.5
        ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    _style.number_axis(ax.xaxis)
    _style.number_axis(ax.yaxis)


def _draw_quantiles(ax: Axes, scores: Floats, colour: Any) -> None:
    if not len(scores):
        text = "No row is close enough\nto normal for\na calibration plot."
        ax.text(0.5, 0.5, text, ha="center", va="center")
        ax.set_axis_off()
        return
    ax.set_xlabel("Expected by chance (standard errors)")
    ax.set_ylabel("Simulated − claimed\n(standard errors)")
    expected = special.ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    points = _thinned(pd.DataFrame({"expected": expected, "found": scores}))
    sns.scatterplot(points, x="expected", y="found", color=colour, s=16, lw=0, ax=ax)
    reach = max(3, expected[-1])
    ax.plot([-reach, reach], [-reach, reach], color=GREY, linewidth=1, zorder=0.9)
    _style.number_axis(ax.xaxis)
    _style.number_axis(ax.yaxis)


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[spread_evenly(len(rows), _MOST_POINTS)]
