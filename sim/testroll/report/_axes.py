"""The labels, ticks and scales of the figures' axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from testroll._arrays import Array
from testroll._format import plain
from testroll.report._labels import SHARES
from testroll.report._lettering import wrapped
from testroll.results._cells import Cells


def regret_label(cells: Cells, name: str = "Mean regret") -> str:
    return f"{name}\n({cells.unit} per episode)"


def parameter_label(cells: Cells, column: str) -> str:
    is_rate = cells.population["outcome"] == "bernoulli" and "outcome" not in cells.varying
    mean = "rate" if is_rate else "mean per unit"
    units = {
        "size": "units in the population",
        "control": mean,
        "treatment": mean,
        "effect": f"treatment − control, {mean}",
        "novelty_effect": f"added to a treatment's {mean}",
        "novelty_share": "share of the population",
        "lift": "relative to control",
        "sd": "outcome units",
        "delay": "units",
    }
    return f"{column} ({units[column]})" if column in units else column


def level_text(column: str, value: Any, largest: float = 0) -> str:
    if isinstance(value, str):
        return wrapped(value, 10)
    return f"{short(100 * value)}%" if column in SHARES else short(value, largest)


def short(value: float, largest: float = 0) -> str:
    """For a tick. 5,000 is 5k only on an axis whose `largest` value needs the suffix."""
    for scale, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if scale <= abs(value) < 1e15 and max(abs(value), largest) >= 1e4:
            return short(value / scale) + suffix
    return (f"{value:.3g}" if abs(value) < 1e-4 else plain(value, 6)).replace("-", "−")


def number_axis(axis: Axis, column: str = "", ticks: int = 5) -> None:
    """Plain numbers: matplotlib's own offsets and powers need mathtext."""
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    elif axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        within = (1, 2, 5) if 3 * np.log10(high / low) < ticks + 1 else (1,)
        axis.set_major_locator(LogLocator(subs=within, numticks=ticks + 2))
    axis.set_minor_locator(NullLocator())

    def tick_text(value: float, _: int) -> str:
        return level_text(column, value, max(map(abs, axis.get_view_interval())))

    axis.set_major_formatter(FuncFormatter(tick_text))


def spans_decades(values: Array, ratio: float = 100) -> bool:
    return bool(values.size and values.min() > 0 and values.max() >= ratio * values.min())


def stack_rows(names: Sequence[str], mark: float) -> tuple[list[float], float]:
    """Rows with a name above a mark so many inches high: each one's base, and the whole height.

    A name beside its row would leave a narrow figure no room for the data.
    """
    bases = np.cumsum([0.165 * (name.count("\n") + 1) + mark + 0.1 for name in names]).tolist()
    return bases, bases[-1] + 0.12


def name_rows(axes: list[Axes], names: Sequence[str], mark: float) -> None:
    """The names run across all the panels, whose vertical axis counts inches from the top."""
    bases, height = stack_rows(names, mark)
    across = axes[0].get_yaxis_transform()
    backdrop = {"facecolor": "white", "linewidth": 0, "pad": 0.5, "alpha": 0.85}
    for name, base in zip(names, bases, strict=True):
        # The last panel is drawn last, so it covers no name.
        text = axes[-1].text(0, base - mark, name, transform=across, va="bottom", bbox=backdrop)
        text.set_in_layout(False)
    for ax in axes:
        ax.set(yticks=[], ylim=(height, 0))
        ax.spines["left"].set_visible(False)
