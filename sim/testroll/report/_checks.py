"""What a run says of the exact engine, a researcher's formula and the normal formula."""

from typing import Any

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
_DISTRUST = (
    f"Do not rely on the numbers on this page. {_CHANCE}: if another seed repeats it, it is a "
    "fault in testroll."
)
_UNUSED = f"{_CHANCE}. The comparison of the rules does not use the formula."


class Check:
    """The simulation against one source of expected regrets.

    Args:
        kind: The name of its figure's file.
        name: The source, in words.
        summary: With the source's regret as `claimed`, and its `verdict`, `p_value` and `z_score`.
        advice: On a disagreement.
    """

    def __init__(self, kind: str, name: str, summary: pd.DataFrame, advice: str) -> None:
        self.kind, self.name = kind, name
        self.rows = judged = summary[summary["verdict"] != "no_exact"]
        self.failures = judged[judged["verdict"] == "disagrees"].sort_values("p_value")
        rows, wrong = counted(len(judged), "row"), len(self.failures)
        if judged.empty:
            self.verdict, self.detail = "no_exact", "It has no value for any row."
            self.headline = f"Nothing was checked against {name}."
        elif wrong:
            self.verdict, self.detail = "disagrees", advice
            self.headline = f"The simulation disagrees with {name} in {wrong:,} of {rows}."
        elif np.isinf(judged["detectable"]).all():
            self.verdict, self.detail = "no_exact", "No disagreement was found."
            self.headline = f"There are too few episodes to check regret against {name}."
        else:
            self.verdict, self.detail = "agrees", _sensitivity(judged)
            where = f"all {rows}" if len(judged) > 1 else "the one row"
            self.headline = f"The simulation agrees with {name} in {where} checked."
            if others := len(summary) - len(judged):
                self.detail += f" Not checked, for want of a value: {counted(others, 'other row')}."


def checks(summary: pd.DataFrame) -> list[Check]:
    engine = summary.assign(claimed=summary["exact_regret"])
    found = [Check("check", "the exact engine", engine, _DISTRUST)]
    if "formula_regret" in summary:
        own = {name: summary[f"formula_{name}"] for name in ("verdict", "p_value", "z_score")}
        formula = summary.assign(claimed=summary["formula_regret"], **own)
        found.append(Check("formula", "your formula", formula, _UNUSED))
    return found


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
    rows = [
        [
            f"{row['population']}, cell {row['cell']}, {row['rule']}",
            with_error(row["regret_mean"], row["regret_se"]),
            exact_text(row["claimed"], row["regret_se"]),
            _p_value(row["p_value"]),
        ]
        for row in check.failures.head(_MOST_FAILURES).to_dict("records")
    ]
    caption = f"The rows that disagree with {check.name}"
    if (count := len(check.failures)) > _MOST_FAILURES:
        caption += f": the clearest {_MOST_FAILURES} of {count:,}"
    caption += ". The verdict tests more than mean regret, so a row can fail with these two close."
    return Table(["Row", "Simulated regret", "Claimed", "Self-check p-value"], rows, caption)


def _p_value(value: float) -> str:
    """With a true minus sign, at which a line does not break."""
    return (f"{value:.0e}" if value > 1e-99 else "<1e-99").replace("-", "−")


def calibration(check: Check) -> Plot:
    """Simulated against claimed regret, and a normal quantile plot of their differences."""
    title, rows = f"Self-check: simulation against {check.name}", check.rows
    plot = Plot(check.kind, "Scatter plot and normal quantile plot", title, 5.2)
    top, bottom = plot.subplots(2)
    (colour,) = _style.colours(1)
    _draw_agreement(top, check, colour)
    scores = np.sort(rows["z_score"].dropna().to_numpy(float))
    _draw_quantiles(bottom, scores, colour)
    handles = [symbol("one cell and rule", colour, "o"), symbol("perfect agreement", GREY, "", "-")]
    alarms = [symbol("disagrees", _ALARM, "X")] if len(check.failures) else []
    plot.add_legend(handles + alarms)
    plot.caption = (
        "Above: regret in each population's own units, with 95% intervals. Below: each difference "
        f"over its standard error, sorted, for the {len(scores):,} of {len(rows):,} rows where it "
        "should be close to normal. The rules of one cell share their episodes, so with few cells "
        "the points can stray from the line together by chance. The verdict allows for that."
    )
    if len(rows) > _MOST_POINTS:
        plot.caption += " Only an even spread of the rows is drawn."
    return plot


def _draw_agreement(ax: Axes, check: Check, colour: Any) -> None:
    ax.set_xlabel(f"Regret by {check.name} (outcome units)")
    ax.set_ylabel("Simulated regret\n(outcome units)")
    looks = {"agrees": (colour, "o"), "disagrees": (_ALARM, "X")}
    for verdict, alike in check.rows.sort_values("claimed").groupby("verdict"):
        rows, (color, marker) = _thinned(alike), looks[verdict]
        y, reach = rows["regret_mean"], _style.Z95 * rows["regret_se"]
        ax.vlines(rows["claimed"], y - reach, y + reach, [color], linewidth=0.5)
        sns.scatterplot(rows, x="claimed", y=y, color=color, marker=marker, lw=0, ax=ax)
    values = check.rows[["claimed", "regret_mean"]].to_numpy()
    if _style.spans_decades(values):
        limits = values.min() / 1.5, values.max() * 1.5
        ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    _draw_diagonal(ax, values.min(), values.max())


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
    _draw_diagonal(ax, min(-3, expected[0]), max(3, expected[-1]))


def _draw_diagonal(ax: Axes, low: float, high: float) -> None:
    ax.plot([low, high], [low, high], color=GREY, linewidth=1, zorder=0.9)
    _style.number_axis(ax.xaxis)
    _style.number_axis(ax.yaxis)


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[spread_evenly(len(rows), _MOST_POINTS)]
