"""What all figures share: the theme, users' names as drawable text, the rules' looks, and axes."""

import io
import itertools
import math
import textwrap
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import matplotlib.style
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from rich.cells import cell_len

from testroll._arrays import Array, Floats
from testroll._format import plain, short
from testroll.results._cells import SHARES, Cells

# In the report all text is 10 points, so on a phone 360 pixels wide it is 11 pixels high.
_WIDTH = 4.5  # inches at that size of text
LINE = 46  # the letters that fit across a figure
GREY = "#8a8a8a"
Z95 = 1.96
_PINNED = (0.1, 0.23)  # of a panel's height: how far up such a line goes, and its label ends
_NO_GLYPH = "□"
# The first six are Okabe and Ito's, which colour-blind readers tell apart. Markers help beyond.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6A3D9A"),
    *("#8C510A", "#A6B800", "#E7298A", "#004949", "#A79EFF", "#920000", "#00D8C0"),
    *("#0B1FC8", "#FF9E85", "#4B6B00", "#C000FF", "#77808C", "#3FD13F"),
)
_MARKERS = "os^DvPX<>p*"
_LEGEND_GAPS = {"columnspacing": 1, "handlelength": 1.6, "handletextpad": 0.5, "labelspacing": 0.4}
_REPORT_THEME = sns.axes_style("whitegrid") | {
    **dict.fromkeys(["font.size", "axes.titlesize", "figure.labelsize"], 10),
    **dict.fromkeys(["axes.spines.top", "axes.spines.right", "legend.frameon"], False),
    "font.family": "DejaVu Sans",  # ships with matplotlib
    "axes.prop_cycle": cycler(color=_COLOURS),
    "grid.color": "#ececec",
    "lines.linewidth": 1.3,
    "figure.dpi": 160,
}
# matplotlib's settings are global. Two threads that overlapped would restore each other's.
_STYLING = threading.RLock()


class Plot(NamedTuple):
    kind: str  # ends the file's name
    figure: Figure
    alt: str
    caption: str


@contextmanager
def report_theme() -> Iterator[None]:
    """Starts from matplotlib's defaults, so that a notebook's settings change nothing."""
    with _STYLING, matplotlib.style.context(["default", _REPORT_THEME]):
        yield


@contextmanager
def lettering(texts: Iterable[str]) -> Iterator[None]:
    """Within the theme of the moment, text is never read as TeX, and finds a font if one has it."""
    with _STYLING:
        families = list(rcParams["font.family"])
        missing = _undrawable({char for char in "".join(texts) if char.isprintable()})
        for family in _installed() if missing else []:
            if missing and (left := _lacking(family, missing)) != missing:
                families.append(family)
                missing = left
        literal = {"text.parse_math": False, "text.usetex": False}
        with matplotlib.style.context(literal | {"font.family": families}):
            yield


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """At most `lines` of about `width` letters. A cut is made in the middle: names differ last."""
    text = " ".join(text.split())
    missing = _undrawable(set(text))
    text = "".join(_NO_GLYPH if char in missing else char for char in text)
    width = max(4, width * len(text) // max(cell_len(text), 1))  # some letters take two places
    parts = textwrap.wrap(text, width)
    if len(parts) > lines:
        end = text[-width:]
        parts = [*parts[: lines - 1], f"…{end.partition(' ')[2] or end[1:]}"]
    return "\n".join(parts)


def _undrawable(chars: set[str]) -> set[str]:
    for family in rcParams["font.family"]:
        chars = _lacking(family, chars)
    return chars


def _installed() -> list[str]:
    """Sans-serif faces first. The Last Resort font has only placeholders."""
    names = {
        font.name
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight) == ("normal", 400) and "Last" not in font.name
    }
    return sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))


def _lacking(family: str, chars: set[str]) -> set[str]:
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # a damaged font, or one that FreeType cannot scale
        return chars
    return {char for char in chars if not font.get_char_index(ord(char))}


def colours(count: int) -> list[Any]:
    """The theme's, or evenly spaced hues if it has too few, as seaborn chooses them."""
    themed = list(dict.fromkeys(sns.color_palette()))
    return themed[:count] if count <= len(themed) else sns.color_palette("husl", count)


def ink() -> Any:
    return rcParams["text.color"]


class Key(NamedTuple):
    """How some of a population's rules look. Colours and markers are by label."""

    cells: Cells
    rules: list[int]
    colours: dict[str, Any]
    markers: dict[str, str]

    @classmethod
    def of(cls, cells: Cells, rules: list[int] | None = None) -> Self:
        """By default, of as many rules as can be told apart: the lowest in mean or worst case."""
        rankings = (np.argsort(each, kind="stable") for each in (cells.mean(), cells.worst()[0]))
        ranked = dict.fromkeys(map(int, itertools.chain(*zip(*rankings, strict=True))))
        rules = rules or sorted(list(ranked)[: len(_COLOURS)])
        labels = [cells.grid.labels[rule] for rule in rules]
        own = dict(zip(labels, colours(len(rules)), strict=True))
        return cls(cells, rules, own, dict(zip(labels, itertools.cycle(_MARKERS))))

    def only(self, rules: list[int]) -> Self:
        """These rules, in the same colours. Any that had none are grey dots."""
        labels = [self.cells.grid.labels[rule] for rule in rules]
        return self._replace(
            rules=rules,
            colours={label: self.colours.get(label, GREY) for label in labels},
            markers={label: self.markers.get(label, "o") for label in labels},
        )

    def names(self, width: int = LINE) -> list[str]:
        """Names that a cut would make alike start with the rule's place in the scenario."""
        texts = self.cells.marked()
        names = [wrapped(texts[rule], width, 4) for rule in self.rules]
        if len(set(names)) == len(names):
            return names
        return [wrapped(f"{rule + 1}. {texts[rule]}", width, 4) for rule in self.rules]

    def symbols(self, linestyle: str = "", **style: Any) -> list[Any]:
        looks = zip(self.names(), self.colours.values(), self.markers.values(), strict=True)
        return [symbol(*each, linestyle, **style) for each in looks]

    def frame(self, **columns: Array) -> pd.DataFrame:
        """A row for each cell and rule, from arrays that broadcast to (cells, all rules)."""
        arrays = np.broadcast_arrays(np.array(self.cells.grid.labels, object), *columns.values())
        named = zip(["rule", *columns], arrays, strict=True)
        return pd.DataFrame({name: each[..., self.rules].ravel() for name, each in named})

    def draw_points(self, ax: Axes, rows: pd.DataFrame, x: str, y: str, **style: Any) -> Any:
        """Of which the column `simulated` gets 95% intervals, from the column `error`."""
        looks = {"palette": self.colours, "markers": self.markers, "legend": False, "zorder": 3}
        sns.scatterplot(rows, x=x, y=y, hue="rule", style="rule", ax=ax, **looks, **style)
        points, reach = ax.collections[-1], Z95 * rows["error"].fillna(0)
        draw, places = (ax.vlines, rows[x]) if y == "simulated" else (ax.hlines, rows[y])
        ends = rows["simulated"] - reach, rows["simulated"] + reach
        draw(places, *ends, [self.colours[label] for label in rows["rule"]], linewidth=1)
        return points

    def label_lines(self, ax: Axes) -> None:
        """seaborn leaves the lines of a `hue` unnamed."""
        labels = {to_rgba(colour): label for label, colour in self.colours.items()}
        for line in ax.lines:
            line.set_label(labels[to_rgba(line.get_color())])

    @property
    def note(self) -> str:
        """For the caption of a figure that cannot hold every rule."""
        rules, most = len(self.cells.grid.labels), len(_COLOURS)
        note = f" Of the {rules} rules, the {most} lowest in mean or worst case are drawn."
        return note if rules > most else ""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure as text until pyplot has drawn something."""
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def new_figure(
    title: str, height: float, rows: int = 1, columns: int = 1, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """`height` is in inches for 10-point text, without the title and the legend."""
    title = "\n".join(wrapped(line, LINE + 2, 3) for line in title.split("\n"))
    size = np.array([_WIDTH, height + 0.19 * (title.count("\n") + 1)]) * _zoom()
    figure = _Figure(figsize=tuple(size), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", fontsize=10.5 * _zoom())
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def add_legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """Of their labels, below the panels. The figure grows to hold it."""
    labels = [str(handle.get_label()) for handle in handles]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, min(len(labels), 3, (LINE + 10) // (longest + 6)))
    heights = [1.15 * label.count("\n") + 1.4 for label in labels]
    tallest = max(part.sum() for part in np.array_split(heights, columns))
    room = (0.14 * tallest + 0.15) * _zoom()
    figure.set_figheight(figure.get_figheight() + room)
    above_legend = (0, room / figure.get_figheight(), 1, 1)
    # A tight layout measures the panels once, and a constrained one twice.
    figure.set_layout_engine("tight", pad=0.5, h_pad=1, rect=above_legend)
    # Older versions of matplotlib drop a label that starts with an underscore.
    stand_ins = ["label"] * len(labels)
    legend = figure.legend(handles, stand_ins, loc="lower center", ncols=columns, **_LEGEND_GAPS)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def _zoom() -> float:
    """A figure grows with the theme's text, so that the same letters fit."""
    return rcParams["font.size"] / 10


def symbol(label: str, color: Any, marker: str = "", linestyle: Any = "", **style: Any) -> Line2D:
    """For a legend."""
    return Line2D([], [], label=label, color=color, marker=marker, linestyle=linestyle, **style)


def level_text(column: str, value: Any, largest: float = 0) -> str:
    if isinstance(value, str):
        return wrapped(value, 10)
    return f"{short(100 * value)}%" if column in (*SHARES, "share") else short(value, largest)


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


def pin(ax: Axes, regrets: Floats, style: dict[str, Any]) -> None:
    """Draws a line above all that is drawn so far, with its true value in words."""
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])  # none beside it
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array([low, high]))
    level, top = scale.inverted().transform(top + (top - bottom) * np.array(_PINNED))
    ends = " to ".join(dict.fromkeys(plain(end, 3) for end in (regrets.min(), regrets.max())))
    ax.axhline(level, **style)
    above: Any = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
    ax.annotate(f"↑ off the scale, at {ends}", (0.01, level), (0, 4), **above)
    ax.set_ylim(top=top)


def scale_regrets(ax: Axes, regrets: Floats) -> None:
    """Logarithmic where large regrets would hide small ones, with room for a regret of 0."""
    positive = regrets[regrets > 0]
    if not spans_decades(positive):
        ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    elif regrets.min() > 0:
        ax.set(yscale="log", ylim=(positive.min() / 1.5, positive.max() * 1.5))
    else:
        linear = 10.0 ** math.ceil(math.log10(max(positive.min(), positive.max() / 1e5)))
        ax.set_yscale("symlog", linthresh=linear, linscale=0.7)
        ax.set_ylim(-linear / 5, positive.max() * 1.5)
        ax.set_yticks([0, *linear * 10.0 ** np.arange(math.log10(positive.max() / linear))])


def is_geometric(rising: Floats) -> bool:
    """Whether the values are spread more evenly on a logarithmic scale."""
    if not spans_decades(rising, 20):
        return False
    linear, logarithmic = (np.diff(each).max() / np.ptp(each) for each in (rising, np.log(rising)))
    return bool(logarithmic < linear)


def scale_test_sizes(ax: Axes, size: int, tests: Floats) -> float:
    """Logarithmic where a test would be lost against the axis. Returns where that part starts."""
    label, log_from = "Test size (units over all arms)", size
    smallest = tests[tests > 0].min(initial=size)
    if smallest < size / 50:
        first, last = int(math.log10(smallest)), int(math.log10(size))
        log_from = 10**first
        ax.set_xscale("symlog", linthresh=log_from, linscale=0.3 + (last - first) / 12)
        powers = range(first, last + 1, 1 + (last - first) // 5)
        ax.set_xticks([0, *(10**power for power in powers)])
        label += f",\non a log scale from {log_from:,}"
    scale = ax.xaxis.get_transform()
    end = scale.transform(np.array([size]))
    ax.set_xlim(*scale.inverted().transform(end * np.array([-0.02, 1.02])))
    ax.set_xlabel(label)
    number_axis(ax.xaxis)
    return log_from
