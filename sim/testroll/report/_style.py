"""Users' names as matplotlib can draw them."""

import io
import itertools
import textwrap
import threading
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from testroll._arrays import Array, Floats
from testroll._format import plain
from testroll.report._labels import SHARES, lines_to_beat, marked, short_label
from testroll.results._cells import Cells
from testroll.results._comparison import no_test

_MAIN_FONT = "DejaVu Sans"  # ships with matplotlib
_NO_GLYPH = "□"


def font_families(texts: Iterable[str]) -> list[str]:
    """The main font, then installed ones that have the characters it lacks."""
    families = [_MAIN_FONT]
    missing = _lacking(_MAIN_FONT, {char for char in "".join(texts) if char.isprintable()})
    for family in _installed() if missing else []:
        if (left := _lacking(family, missing)) != missing:
            families.append(family)
            missing = left
        if not missing:
            break
    return families


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """At most `lines` of about `width` letters. A cut is made in the middle: names differ last."""
    text = " ".join(text.split())
    missing = set(text)
    for family in rcParams["font.family"]:
        missing = _lacking(family, missing)
    text = "".join(_NO_GLYPH if char in missing else char for char in text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    width = max(4, width * len(text) // max(len(text) + wide, 1))
    parts = textwrap.wrap(text, width)
    if len(parts) > lines:
        end = text[-width:]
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


def _lacking(family: str, chars: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(
            font_manager.findfont(font_manager.FontProperties(family=[family]))
        )
    except (OSError, RuntimeError):  # a damaged font, or one that FreeType cannot scale
        return chars
    return {char for char in chars if not font.get_char_index(ord(char))}


# All text is 10 points, so on a phone 360 pixels wide it is 11 pixels high.
WIDTH = 4.5  # inches
LINE = 46  # the letters that fit across a figure
INK, GREY, ALARM = "#222222", "#8a8a8a", "#c1121f"
Z95 = 1.96
# matplotlib's settings are global. Two threads that overlapped would restore each other's.
_STYLING = threading.RLock()

# The first six are Okabe and Ito's, which colour-blind readers tell apart. Markers help beyond.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6A3D9A"),
    *("#8C510A", "#A6B800", "#E7298A", "#004949", "#A79EFF", "#920000", "#00D8C0"),
    *("#0B1FC8", "#FF9E85", "#4B6B00", "#C000FF", "#77808C", "#3FD13F"),
)
_MARKERS = "os^DvPX<>p*"
_SETTINGS: dict[Any, Any] = {
    **dict.fromkeys(["font.size", "axes.titlesize", "figure.labelsize"], 10),
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], INK),
    **dict.fromkeys(["axes.spines.top", "axes.spines.right", "xtick.bottom", "ytick.left"], False),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "#cccccc",
    "grid.color": "#ececec",
    "figure.dpi": 160,
    "legend.frameon": False,
    "text.parse_math": False,
}

Legend = list[tuple[Artist, str]]


@dataclass(frozen=True)
class Plot:
    kind: str  # ends the file's name
    figure: Figure
    alt: str
    caption: str


class RuleStyle(NamedTuple):
    color: str
    marker: str


Styles = dict[int, RuleStyle]  # by rule


def rule_styles(cells: Cells) -> Styles:
    """For as many rules as there are colours: the lowest in mean or worst case."""
    rankings = (np.argsort(scores, kind="stable") for scores in (cells.mean(), cells.worst()[0]))
    ranked = dict.fromkeys(map(int, itertools.chain(*zip(*rankings, strict=True))))
    return styles_of(sorted(list(ranked)[: len(_COLOURS)]))


def styles_of(rules: Iterable[int]) -> Styles:
    pairs = map(RuleStyle, itertools.cycle(_COLOURS), itertools.cycle(_MARKERS))
    return dict(zip(rules, pairs, strict=False))


class Reference(NamedTuple):
    """A way not to test, drawn as a line to beat."""

    name: str
    regrets: Floats  # by cell
    style: dict[str, Any]

    def legend_entry(self) -> tuple[Artist, str]:
        return symbol(**self.style), wrapped(self.name, LINE)


def references(cells: Cells) -> list[Reference]:
    lines = lines_to_beat(cells, no_test(cells)).items()
    return [
        Reference(name, regrets, {"color": INK, "linestyle": dashes, "linewidth": 1.3})
        for (name, regrets), dashes in zip(lines, ("--", ":"), strict=False)
    ]


def left_out(cells: Cells) -> str:
    """A sentence for the caption of a figure that cannot hold every rule."""
    rules, most = len(cells.grid.labels), len(_COLOURS)
    note = f" Of the {rules} rules, the {most} lowest in mean or worst case are drawn."
    return note if rules > most else ""


@contextmanager
def styled(texts: Iterable[str]) -> Iterator[None]:
    """Starts from matplotlib's defaults, so that a notebook's settings change nothing."""
    settings = _SETTINGS | {"font.family": font_families(texts)}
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
    title = "\n".join(wrapped(line, LINE + 2, 3) for line in title.split("\n"))
    figure = _Figure(figsize=(WIDTH, height + 0.19 * (title.count("\n") + 1)), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", fontsize=10.5)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def add_legend(figure: Figure, entries: Legend) -> None:
    labels = [label for _, label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = max(1, min(len(labels), 3, (LINE + 10) // (longest + 6)))
    heights = [1.15 * label.count("\n") + 1.4 for label in labels]
    tallest = max(part.sum() for part in np.array_split(heights, columns))
    figure.set_figheight(figure.get_figheight() + 0.14 * tallest + 0.1)
    # Older versions of matplotlib drop a label that starts with an underscore.
    legend = figure.legend(
        [handle for handle, _ in entries],
        ["label"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        columnspacing=1,
        handlelength=1.6,
        handletextpad=0.5,
        labelspacing=0.4,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def symbol(color: str, marker: str = "", linestyle: Any = "", **style: Any) -> Line2D:
    """For a legend."""
    return Line2D([], [], color=color, marker=marker, linestyle=linestyle, **style)


def draw_estimates(ax: Axes, style: RuleStyle, x: Any, y: Any, **options: Any) -> None:
    """Simulated means with 95% intervals, from the standard errors in `xerr` or `yerr`."""
    for name in {"xerr", "yerr"} & options.keys():
        options[name] = Z95 * np.nan_to_num(options[name])
    ax.errorbar(x, y, ls="", elinewidth=1, zorder=3, **style._asdict(), **options)


def rule_names(cells: Cells, rules: Iterable[int], width: int = LINE) -> dict[int, str]:
    """Names that a cut would make alike start with the rule's place in the scenario."""
    texts = {rule: marked(cells, rule, short_label(cells, rule)) for rule in rules}
    names = {rule: wrapped(text, width, 4) for rule, text in texts.items()}
    if len(set(names.values())) == len(names):
        return names
    return {rule: wrapped(f"{rule + 1}. {text}", width, 4) for rule, text in texts.items()}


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
