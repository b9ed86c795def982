"""Simulated against claimed regret, and the calibration of their differences."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from testroll._arrays import Array
from testroll.report import _axes, _style
from testroll.report._checks import Check, Source
from testroll.report._style import ALARM, GREY, Legend, Plot, symbol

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
    if _axes.spans_decades(values):
        ax.set(xscale="log", yscale="log")
        ax.set(xlim=(ends[0] / 1.5, ends[1] * 1.5), ylim=(ends[0] / 1.5, ends[1] * 1.5))
    ax.set_xlabel(f"Regret by {source.name} (outcome units)")
    ax.set_ylabel("Simulated regret\n(outcome units)")
    _axes.number_axis(ax.xaxis)
    _axes.number_axis(ax.yaxis)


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
    _axes.number_axis(ax.xaxis)
    _axes.number_axis(ax.yaxis)


def _thinned(count: int) -> Array:
    """Evenly spread places, with the first and the last."""
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
