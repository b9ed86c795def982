"""The look that every figure shares."""

import io
import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from testroll._arrays import Array
from testroll._format import plain
from testroll.report._lettering import font_families, wrapped
from testroll.results._cells import Cells

WIDTH = 6.6  # inches: narrow, so that the lettering survives a phone's screen
INK, GREY, ALARM = "#222222", "#8a8a8a", "#c1121f"
Z95 = 1.96
_MOST_RULES = 20
# matplotlib's settings are global. Two threads that overlapped would restore each other's.
_STYLING = threading.RLock()

# Okabe and Ito's colours without the yellow. Seven colours and ten markers first repeat at 70.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
_MARKERS = "os^DvPX<>p"
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Plot:
    kind: str  # starts the file's name
    figure: Figure
    alt: str
    caption: str


class Look(NamedTuple):
    color: str
    marker: str
    linestyle: str


def look(rule: int) -> Look:
    lap, place = divmod(rule, len(_COLOURS))
    return Look(_COLOURS[place], _MARKERS[rule % len(_MARKERS)], _DASHES[lap % len(_DASHES)])


@contextmanager
def styled(texts: Iterable[str]) -> Iterator[None]:
    """Starts from matplotlib's defaults, so that a notebook's settings change nothing."""
    settings: dict[Any, Any] = sns.axes_style("whitegrid") | {
        "font.family": font_families(texts),
        "font.size": 10,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "grid.color": "#ececec",
        "figure.dpi": 160,
        "image.cmap": "viridis",
        "legend.frameon": False,
        "text.parse_math": False,
    }
    with _STYLING, matplotlib.style.context(["default", settings]):
        yield


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure as text until pyplot has drawn something."""
        png = io.BytesIO()
        with styled([]):
            self.savefig(png, format="png")
        return png.getvalue()


def new_figure(
    title: str, height: float, rows: int = 1, columns: int = 1, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """`height` is without the title and the legend, which add their own."""
    title = "\n".join(wrapped(line, 68) for line in title.split("\n"))
    figure = _Figure(figsize=(WIDTH, height + 0.2 * (title.count("\n") + 1)), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, color=INK)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def add_legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    labels = [wrapped(label, 32) for _, label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, min(len(labels), 4, 82 // (longest + 6)))
    heights = [label.count("\n") + 1.5 for label in labels]
    tallest = max(part.sum() for part in np.array_split(heights, columns))
    figure.set_figheight(figure.get_figheight() + 0.14 * tallest + 0.1)
    # Older versions of matplotlib drop a label that starts with an underscore.
    legend = figure.legend(
        [handle for handle, _ in entries],
        ["label"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        fontsize=9.5,
        columnspacing=1.2,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def key(color: str, marker: str, linestyle: Any = "", **style: Any) -> Line2D:
    return Line2D([], [], color=color, marker=marker, linestyle=linestyle, **style)


def draw_estimates(ax: Axes, rule: int, x: Any, y: Any, size: float = 6, **errors: Any) -> None:
    """Simulated means with 95% intervals, from the standard errors in `xerr` or `yerr`."""
    bars: Any = {name: Z95 * np.nan_to_num(error) for name, error in errors.items()}
    color, marker, _ = look(rule)
    ax.errorbar(x, y, color=color, marker=marker, ms=size, ls="", elinewidth=1, zorder=3, **bars)


def name_rows(ax: Axes, cells: Cells, rules: Sequence[int]) -> None:
    """A row for each rule, from the top."""
    ax.set_yticks(range(len(rules)), [rule_name(cells, rule, 22) for rule in rules])
    ax.set_ylim(len(rules) - 0.5, -0.7)


def rule_name(cells: Cells, rule: int, width: int) -> str:
    return wrapped(cells.grid.title(rule), width)


def shown_rules(cells: Cells) -> tuple[list[int], str]:
    """As many as a figure can hold, and a sentence for its caption if that is not all."""
    means = cells.mean()
    rankings = np.argsort(means, kind="stable"), np.argsort(cells.worst()[0], kind="stable")
    ranked = dict.fromkeys(map(int, itertools.chain(*zip(*rankings, strict=True))))
    note = f" Of the {len(means)} rules, the {_MOST_RULES} lowest in mean or worst case are drawn."
    return sorted(list(ranked)[:_MOST_RULES]), note if len(means) > _MOST_RULES else ""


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
        "novelty_effect": f"added to the treatment's {mean}",
        "novelty_share": "share of the population",
        "lift": "relative to control",
        "sd": "outcome units",
    }
    return f"{column} ({units[column]})" if column in units else column


def level_text(column: str, value: Any) -> str:
    if isinstance(value, str):
        return wrapped(value, 14)
    return f"{short(100 * value)}%" if column == "lift" else short(value)


def short(value: float) -> str:
    """For a tick."""
    for scale, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if max(scale, 1e4) <= abs(value) < 1e15:
            return short(value / scale) + suffix
    return (f"{value:.3g}" if abs(value) < 1e-4 else plain(value, 6)).replace("-", "−")


def number_axis(axis: Axis, column: str = "", ticks: int = 7) -> None:
    """Plain numbers: matplotlib's own offsets and powers need mathtext."""
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    elif axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        within = (1, 2, 5) if 3 * np.log10(high / low) < ticks else (1,)
        axis.set_major_locator(LogLocator(subs=within, numticks=ticks + 2))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: level_text(column, value)))


def spans_decades(values: Array, ratio: float = 100) -> bool:
    return bool(values.min() > 0 and values.max() >= ratio * values.min())
