"""What all figures share: the theme, users' names as drawable text, the rules' looks, and axes."""

import io
import itertools
import math
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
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
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from testroll._arrays import Array, Floats
from testroll._format import short, wrap
from testroll.results._cells import SHARES, Cells

# In the report all text is 10 points, so on a phone 360 pixels wide it is 11 pixels high.
_WIDTH = 4.5  # inches at that size of text
LINE = 46  # the letters that fit across a figure
GREY = "#8a8a8a"
Z95 = 1.96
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
        missing = _lacking(families, {char for char in "".join(texts) if char.isprintable()})
        for family in _installed() if missing else []:
            if missing and (left := _lacking([family], missing)) != missing:
                families.append(family)
                missing = left
        literal = {"text.parse_math": False, "text.usetex": False}
        with matplotlib.style.context(literal | {"font.family": families}):
            yield


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """At most `lines` of about `width` letters. A cut is made in the middle: names differ last."""
    text = " ".join(text.split())
    missing = _lacking(rcParams["font.family"], set(text))
    text = "".join(_NO_GLYPH if char in missing else char for char in text)
    parts = wrap(text, width)
    if len(parts) > lines:
        end = text[-max(map(len, parts)) :]
        parts = [*parts[: lines - 1], f"…{end.partition(' ')[2] or end[1:]}"]
    return "\n".join(parts)


def _installed() -> list[str]:
    """Sans-serif faces first. The Last Resort font has only placeholders."""
    names = {
        font.name
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight) == ("normal", 400) and "Last" not in font.name
    }
    return sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))


def _lacking(families: list[str], chars: set[str]) -> set[str]:
    for family in families:
        with suppress(OSError, RuntimeError):  # a damaged font, or one that FreeType cannot scale
            path = font_manager.findfont(font_manager.FontProperties(family=[family]))
            font = font_manager.get_font(path)
            chars = {char for char in chars if not font.get_char_index(ord(char))}
    return chars


def colours(count: int) -> list[Any]:
    """The theme's, or evenly spaced hues if it has too few, as seaborn chooses them."""
    themed = list(dict.fromkeys(sns.color_palette()))
    return themed[:count] if count <= len(themed) else sns.color_palette("husl", count)


def ink() -> Any:
    return rcParams["text.color"]


class Key(NamedTuple):
    """Which of a population's rules to draw, and every rule's colour and marker by its label."""

    cells: Cells
    rules: list[int]
    colours: dict[str, Any]
    markers: dict[str, str]

    @classmethod
    def of(cls, cells: Cells) -> Self:
        """Of as many rules as can be told apart: the lowest in mean or worst case.

        The others get paler colours, for the figures that name every rule.
        """
        rankings = (np.argsort(each, kind="stable") for each in (cells.mean(), cells.worst()[0]))
        ranked = list(dict.fromkeys(map(int, itertools.chain(*zip(*rankings, strict=True)))))
        rules, others = sorted(ranked[: len(_COLOURS)]), ranked[len(_COLOURS) :]
        labels = [cells.grid.labels[rule] for rule in rules + others]
        palette = [*colours(len(rules)), *sns.husl_palette(len(others), l=0.8)]
        markers = dict(zip(labels, itertools.cycle(_MARKERS)))
        return cls(cells, rules, dict(zip(labels, palette, strict=True)), markers)

    @property
    def labels(self) -> list[str]:
        return [self.cells.grid.labels[rule] for rule in self.rules]

    def names(self, width: int = LINE) -> list[str]:
        """Names that a cut would make alike start with the rule's place in the scenario."""
        texts = self.cells.marked()
        names = [wrapped(texts[rule], width, 4) for rule in self.rules]
        if len(set(names)) == len(names):
            return names
        return [wrapped(f"{rule + 1}. {texts[rule]}", width, 4) for rule in self.rules]

    def symbols(self, linestyle: str = "", **style: Any) -> list[Any]:
        return [
            symbol(name, self.colours[label], self.markers[label], linestyle, **style)
            for name, label in zip(self.names(), self.labels, strict=True)
        ]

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


class Plot(Figure):
    """A figure, with the `alt` text and the `caption` that the page gives it.

    Args:
        kind: The end of its file's name.
        chart: Its form, for a reader who cannot see it.
        title: Lines of any length.
        height: In inches for 10-point text, without the title and the legend.
    """

    def __init__(self, kind: str, chart: str, title: str, height: float) -> None:
        self.kind, self.alt, self.caption = kind, f"{chart}. {' '.join(title.split())}", ""
        self._zoom = rcParams["font.size"] / 10  # so that the same letters fit in any theme
        title = "\n".join(wrapped(line, LINE + 2, 4) for line in title.split("\n"))
        height += 0.19 * (title.count("\n") + 1)
        super().__init__(figsize=(_WIDTH * self._zoom, height * self._zoom), layout="constrained")
        self._title = self.suptitle(title, x=0.01, ha="left", fontsize=10.5 * self._zoom)

    def add_legend(self, handles: Sequence[Artist]) -> None:
        """Of their labels, below the panels. The figure grows to hold it."""
        labels = [wrapped(str(handle.get_label()), LINE, 6) for handle in handles]
        longest = max(len(line) for label in labels for line in label.split("\n"))
        columns = max(1, min(len(labels), 3, (LINE + 10) // (longest + 6)))
        heights = [1.15 * label.count("\n") + 1.4 for label in labels]
        tallest = max(part.sum() for part in np.array_split(heights, columns))
        room = (0.14 * tallest + 0.15) * self._zoom
        self.set_figheight(self.get_figheight() + room)
        self._title.set_y(1 - 0.07 * self._zoom / self.get_figheight())  # however tall it is
        above_legend = (0, room / self.get_figheight(), 1, 1)
        # A tight layout measures the panels once, and a constrained one twice.
        self.set_layout_engine("tight", pad=0.5, h_pad=1, rect=above_legend)
        # Older versions of matplotlib drop a label that starts with an underscore.
        stand_ins = ["label"] * len(labels)
        legend = self.legend(handles, stand_ins, loc="lower center", ncols=columns, **_LEGEND_GAPS)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)

    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure as text until pyplot has drawn something."""
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def symbol(label: str, color: Any, marker: str = "", linestyle: Any = "", **style: Any) -> Line2D:
    """For a legend."""
    return Line2D([], [], label=label, color=color, marker=marker, linestyle=linestyle, **style)


def level_text(column: str, value: Any, largest: float = 0) -> str:
    if isinstance(value, str):
        return wrapped(value, 10)
    return f"{short(100 * value)}%" if column in (*SHARES, "share") else short(value, largest)


def number_axis(axis: Axis, column: str = "", ticks: int = 5) -> None:
    """Plain numbers: matplotlib's own offsets and powers need mathtext."""
    low, high = axis.get_view_interval()
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    elif axis.get_scale() == "log":
        within = (1, 2, 5) if 3 * np.log10(high / low) < ticks + 1 else (1,)
        axis.set_major_locator(LogLocator(subs=within, numticks=ticks + 2))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda value, _: level_text(column, value, max(-low, high)))


def scale_axis(axis: Axis, label: str, values: Floats, ticks: int = 5, decades: int = 5) -> float:
    """From 0 past all that is drawn, or logarithmic where large `values` would hide small ones.

    A value of 0 then gets a linear stretch, at most so many `decades` below the largest. Returns
    where the logarithmic part starts.
    """
    ax, name = axis.axes, axis.axis_name  # type: ignore[attr-defined]
    low, high = axis.get_data_interval()
    low, high = min(low, 0), max(high, values.max(), 0) or 1
    positive, log_from = values[values > 0], math.inf
    if spans_decades(positive, 50):
        log_from = 10.0 ** math.floor(math.log10(max(positive.min(), high / 10**decades)))
        set_scale, label = getattr(ax, f"set_{name}scale"), f"{label}\non a log scale"
        if values.min() > 0:
            set_scale("log")
            low = values.min() / 1.3
        else:
            set_scale("symlog", linthresh=log_from, linscale=0.7)
            last = int(math.log10(high / log_from))
            axis.set_ticks([0, *log_from * 10.0 ** np.arange(0, last + 1, 1 + last // (ticks + 1))])
            low = max(low, -log_from / 2)  # luck can put a simulated regret below 0
    scale = axis.get_transform()
    ends = scale.transform(np.array([low, high]))
    limits = scale.inverted().transform(ends + np.ptp(ends) * np.array([-0.03, 0.04]))
    ax.set(**{f"{name}lim": limits, f"{name}label": label})
    number_axis(axis, ticks=ticks)
    return log_from


def spans_decades(values: Array, ratio: float = 100) -> bool:
    return bool(values.size and values.min() > 0 and values.max() >= ratio * values.min())
