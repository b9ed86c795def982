"""Draws a chart as a PNG."""

import io
from itertools import cycle

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replication.results import Chart, Panel

_FEW_POINTS = 20


def png(chart: Chart) -> bytes:
    with sns.axes_style("whitegrid"), sns.color_palette("colorblind"):
        figure = Figure(figsize=(2.5 + 4 * len(chart.panels), 3.8), layout="constrained")
        for index, panel in enumerate(chart.panels, start=1):
            _draw(figure.add_subplot(1, len(chart.panels), index), panel)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def _draw(axes: Axes, panel: Panel) -> None:
    """Dashes and markers repeat what the colours say."""
    curves = pd.DataFrame(panel.curves, index=np.asarray(panel.x))
    tidy = curves.melt(var_name="curve", value_name="y", ignore_index=False).reset_index(names="x")
    looks = {"hue": "curve", "style": "curve", "markers": len(curves) < _FEW_POINTS}
    sns.lineplot(tidy, x="x", y="y", estimator=None, ax=axes, **looks)
    for label, level in panel.levels.items():
        axes.axhline(level, label=label, color="0.3", linewidth=0.8)
    for (label, place), dashes in zip(panel.marks.items(), cycle(("--", ":"))):
        axes.axvline(place, label=label, color="0.3", linewidth=1, linestyle=dashes)
    axes.set(
        xlabel=panel.x_label,
        ylabel=panel.y_label,
        xscale="log" if panel.log_x else "linear",
        yscale="log" if panel.log_y else "linear",
    )
    axes.legend(fontsize="small")
