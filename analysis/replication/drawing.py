"""Draws a chart as a PNG."""

import io
from itertools import cycle

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replication.results import Chart, Panel

# Okabe and Ito's colour-blind-safe palette. Dashes and markers repeat what the colours say.
_STYLES = (
    ("#0072B2", "-", "o"),
    ("#D55E00", "--", "x"),
    ("#009E73", "-.", "+"),
    ("#CC79A7", (0, (5, 1)), "^"),
    ("#000000", ":", "v"),
)
_FEW_POINTS = 20


def png(chart: Chart) -> bytes:
    with matplotlib.style.context("seaborn-v0_8-whitegrid"):
        figure = Figure(figsize=(2.5 + 4 * len(chart.panels), 3.8), layout="constrained")
        for index, panel in enumerate(chart.panels, start=1):
            _draw(figure.add_subplot(1, len(chart.panels), index), panel)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
    return image.getvalue()


def _draw(axes: Axes, panel: Panel) -> None:
    for (label, y), (colour, dashes, marker) in zip(panel.curves.items(), cycle(_STYLES)):
        shown = marker if np.size(panel.x) < _FEW_POINTS else ""
        axes.plot(panel.x, y, label=label, color=colour, linestyle=dashes, marker=shown)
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
