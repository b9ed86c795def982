"""Simulated against claimed regret, and the calibration of their differences."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from scipy import special

from testroll._arrays import Array
from testroll.report import _style
from testroll.report._checks import Check, Claim
from testroll.report._style import ALARM, GREY, Plot, key

_MOST_POINTS = 3000
_DOT = "#44546a"


def calibration(summary: pd.DataFrame, check: Check) -> Plot | None:
    claim = check.claim
    rows = summary[summary[claim.regret].notna()]
    if rows.empty:
        return None
    figure, (left, right) = _style.new_figure(f"Simulation against {claim.name}", 3.2, columns=2)
    _draw_agreement(left, rows, claim)
    scores = np.sort(rows[claim.z_score].dropna().to_numpy(float))
    _draw_quantiles(right, scores)
    entries = [(key(_DOT, "o"), "one cell and rule"), (key(GREY, "", "-"), "perfect agreement")]
    if len(check.failures):
        entries.append((key(ALARM, "X"), "disagrees"))
    _style.add_legend(figure, entries)
    caption = (
        "Left: regret in each population's own units, with 95% intervals. Right: each difference "
        f"over its standard error, sorted, for the {len(scores):,} of {len(rows):,} rows where it "
        "should be close to normal. The rules of one cell share their episodes, so with few cells "
        "the points can stray from the line together by chance. The verdict allows for that."
    )
    if len(rows) > _MOST_POINTS:
        caption += " Only an even spread of the rows is drawn."
    alt = f"Simulated regret against {claim.name}, and a normal quantile plot. {check.headline}"
    return Plot(claim.stem, figure, alt, caption)


def _draw_agreement(ax: Axes, rows: pd.DataFrame, claim: Claim) -> None:
    disagrees = rows[claim.verdict] == "disagrees"
    for part, color, marker in ((rows[~disagrees], _DOT, "o"), (rows[disagrees], ALARM, "X")):
        part = part.sort_values(claim.regret).iloc[_thinned(len(part))]
        x, y = part[claim.regret].to_numpy(), part["regret_mean"].to_numpy()
        reach = _style.Z95 * part["regret_se"].to_numpy(float)
        ax.vlines(x, y - reach, y + reach, color, linewidth=0.5)
        sns.scatterplot(x=x, y=y, color=color, marker=marker, s=26, linewidth=0, alpha=0.8, ax=ax)
    values = rows[[claim.regret, "regret_mean"]].to_numpy()
    ends = [values.min(), values.max()]
    ax.plot(ends, ends, color=GREY, linewidth=1, zorder=0.9)
    if _style.spans_decades(values):
        ax.set(xscale="log", yscale="log")
        ax.set(xlim=(ends[0] / 1.5, ends[1] * 1.5), ylim=(ends[0] / 1.5, ends[1] * 1.5))
    ax.set_xlabel(f"Regret by {claim.name}\n(outcome units per episode)")
    ax.set_ylabel("Simulated regret\n(outcome units per episode)")
    _style.number_axis(ax.xaxis, ticks=5)
    _style.number_axis(ax.yaxis, ticks=5)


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
    sns.scatterplot(x=expected, y=scores[places], color=_DOT, s=18, linewidth=0, ax=ax)
    ax.set_xlabel("Expected by chance\n(standard errors)")
    ax.set_ylabel("Simulated − claimed\n(standard errors)")
    _style.number_axis(ax.xaxis)
    _style.number_axis(ax.yaxis)


def _thinned(count: int) -> Array:
    """Evenly spread places, with the first and the last."""
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
