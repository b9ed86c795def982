"""A run's figures, which seaborn draws from tidy frames in the theme of the moment."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from scipy import special

from testroll._arrays import Array, Floats
from testroll._format import digits_apart, listed, plain
from testroll.report import _style
from testroll.report._checks import Check
from testroll.report._style import (
    GREY,
    LINE,
    Key,
    Plot,
    ink,
    number_axis,
    scale_axis,
    symbol,
    wrapped,
)
from testroll.results._cells import Cells, spread_evenly
from testroll.results._comparison import CURVE_PARTS, Tiles, lines_to_beat, no_test

_MOST_PANELS = 6
_MOST_POINTS = 41  # on one line
_MOST_ROWS = 1000  # in a self-check
_ALARM = "#c1121f"
_MARKERS_A_SIDE = 12  # of a map
_FAR_ABOVE = 2  # a line to beat so many times the highest regret would squash the rules together
_RAREST = 1e-4  # the least share of the episodes that the spread shows
_LAYERS = [part.replace("_", " ") for part in CURVE_PARTS]
_FILLS = ("#a9b1bc", "#eadfc4", "#b9dccb")


def _references(cells: Cells) -> list[tuple[Floats, dict[str, Any]]]:
    """Each way not to test: its regret by cell, and the style of its line."""
    lines = lines_to_beat(cells, no_test(cells)).items()
    return [
        (regrets, {"label": name, "color": ink(), "linestyle": dashes})
        for (name, regrets), dashes in zip(lines, ("--", ":"), strict=False)
    ]


def figures_of(cells: Cells) -> Iterator[Plot]:
    """Those that suit the population's shape."""
    if not (featured := cells.featured):
        return
    key, means = Key.of(cells), cells.mean()
    ranked = np.argsort(means, kind="stable")[: np.count_nonzero(~np.isnan(means))].tolist()
    if ranked:  # with costs, bandits have nothing to be ranked by
        every = key._replace(rules=ranked)
        priced = key._replace(rules=[rule for rule in key.rules if rule in ranked])
        lines = _along_sweep(cells, priced)
        yield lines or _by_rule(cells, every, "regret")
        if lines and key.note:
            yield _by_rule(cells, every, "rules")
        if len(cells.varying) == 2 or (len(cells.varying) > 2 and not lines):
            tiles = Tiles(cells)
            yield _regret_maps(tiles, priced)
            if len(cells.grid.candidates) > 1:
                yield _winner_map(tiles, key)
    cell = cells.only([featured["cell"]])
    yield _against_test_size(cell, featured, key)
    yield _spread(cell, featured, key)


def _by_rule(cells: Cells, key: Key, kind: str) -> Plot:
    references, exact = _references(cells), cells.exact
    panels: list[tuple[str, Floats, Floats, Any]]
    panels = [(f"Mean {cells.measure}", cells.mean(), cells.mean_error(), np.mean)]
    if len(cells) > 1:
        panels.append(("Worst cell", *cells.worst(), np.max))
    names = key.names(26 - 4 * len(panels))
    row_height = 0.13 + 0.16 * max(name.count("\n") + 1 for name in names)
    title = f"{cells.name}: {cells.measure} by rule"
    title += f", over {len(cells):,} cells" if len(cells) > 1 else ""
    plot = Plot(kind, "Dot plot", title, 0.8 + row_height * len(names))
    plot.subplots(1, len(panels), sharey=True)
    for ax, (name, means, errors, over_cells) in zip(plot.axes, panels, strict=True):
        rows = key.frame(simulated=means, error=errors, exact=over_cells(exact, axis=0))
        ax.set(xlabel=name, ylabel=" ")
        key.draw_points(ax, rows.assign(name=names), "simulated", "name", linewidth=0)
        ax.plot(rows["exact"], names, "|", color=ink(), ms=11)
        lines = [ax.axvline(over_cells(regrets), **style) for regrets, style in references]
        drawn = np.append(rows["simulated"], [over_cells(regrets) for regrets, _ in references])
        drawn[drawn < rows["simulated"].min() / 10] = 0  # a low line alone calls for no log scale
        scale_axis(ax.xaxis, f"{name}\n({cells.unit})", drawn, ticks=5 // len(panels))
        ax.set(ylabel="", ylim=(len(names) - 0.5, -0.5))
    handles = [symbol("simulated", GREY, "o", "-")]
    if not np.isnan(exact.mean(axis=0)).all():
        handles.append(symbol("exact", ink(), "|", ms=11))
    plot.add_legend(handles + lines)
    plot.caption = (
        "Lower regret is better. The 95% intervals may be narrower than the markers. Rules meet "
        "the same states, so judge a difference by the paired error in the text, and not by "
        "whether intervals overlap."
    )
    return plot


def _along_sweep(cells: Cells, key: Key) -> Plot | None:
    """None unless a numeric parameter and a few panels give every cell a point of its own."""
    numeric = [name for name in cells.varying if cells.is_numeric(name)]
    if not numeric:
        return None
    column = max(numeric, key=lambda name: (len(cells.levels(name)), name != "size"))
    panels = cells.split([name for name in cells.varying if name != column])
    has_repeats = any(len(part.levels(column)) < len(part) for part in panels.values())
    if has_repeats or len(panels) > _MOST_PANELS:
        return None
    references, title = _references(cells), f"{cells.name}: {cells.measure} against {column}"
    plot = Plot("regret", "Line chart", title, 1 + 2.1 * len(panels))
    plot.subplots(len(panels))
    parts = [part.only(part.numbers[np.argsort(part.setting(column))]) for part in panels.values()]
    for ax, name, part in zip(plot.axes, panels, parts, strict=True):
        places = np.searchsorted(cells.numbers, part.numbers)
        own = [(regrets[places], style) for regrets, style in references]
        notes = [name, *_draw_lines(ax, part, column, key, own)]
        ax.set_title("\n".join(wrapped(each, LINE - 4, 3) for each in notes if each), loc="left")
    ax.set_xlabel(wrapped(_parameter_label(cells, column), LINE - 6))
    plot.add_legend(key.symbols("-") + [symbol(**style) for _, style in references])
    plot.caption = (
        "Points are simulated, with 95% intervals that may be narrower than the marker. Lines join "
        "the exact values at the cells tried; a rule with no exact value has no line."
    )
    if any(len(part.sign_changes()) for part in parts):
        plot.caption += (
            " Lines break where a treatment overtakes control, a state that was not tried: between "
            "equal arms regret falls to 0."
        )
    if len(cells.levels(column)) > _MOST_POINTS:
        plot.caption += " Only an even spread of the points is drawn."
    if len(panels) > 1:
        plot.caption += " Each panel has its own vertical scale."
    plot.caption += key.note
    return plot


def _draw_lines(
    ax: Axes, cells: Cells, column: str, key: Key, references: list[tuple[Floats, dict[str, Any]]]
) -> list[str]:
    """Returns a note on each line to beat that is too high to draw."""
    x, places = cells.setting(column).astype(float), np.arange(len(cells))
    stretches = np.searchsorted(cells.sign_changes(), places)  # a line breaks between two
    rows = key.frame(
        place=places[:, None],
        x=x[:, None],
        simulated=cells.simulated,
        error=cells.errors,
        exact=cells.exact,
        stretch=stretches[:, None] + np.isnan(cells.exact).cumsum(axis=0),
    )
    lines = {"x": "x", "units": "stretch", "estimator": None, "legend": False, "ax": ax}
    if len(known := rows.dropna(subset="exact")):
        sns.lineplot(known, y="exact", hue="rule", palette=key.colours, **lines)
        key.label_lines(ax)
    dots = rows[rows["place"].isin(spread_evenly(len(x), _MOST_POINTS))]
    key.draw_points(ax, dots, "x", "simulated", s=0.6 * rcParams["lines.markersize"] ** 2, lw=0)
    regrets = cells.regrets()[:, key.rules]
    far, notes = _FAR_ABOVE * max(regrets.max(), rows["simulated"].max()), []
    for line, style in references:
        if line.min() > far > 0:
            ends = dict.fromkeys(plain(end, 3) for end in (line.min(), line.max()))
            notes.append(f"↑ off the scale: {style['label']}, at {' to '.join(ends)}")
            continue
        dotted = {"marker": ".", "mew": 0} if len(x) <= _MOST_POINTS else {}  # for a cell alone
        sns.lineplot({"x": x, "y": line, "stretch": stretches}, y="y", **lines, **style, **dotted)
        regrets = np.append(regrets, line)
    is_geometric = _style.spans_decades(x, 20) and np.median(x) < x.max() / 4
    ax.set(xlabel="", xscale="log" if is_geometric else "linear")
    number_axis(ax.xaxis, column)
    scale_axis(ax.yaxis, _regret_label(cells), regrets)
    return notes


def _regret_maps(tiles: Tiles, key: Key) -> Plot:
    cells, rules = tiles.cells, key.rules
    regrets = tiles.means(cells.simulated[:, rules])
    columns = min(len(rules), 2)
    rows = math.ceil(len(rules) / columns)
    names = key.names(LINE // columns)
    title_height = 0.17 * max(name.count("\n") + 1 for name in names)
    height = 1.2 + rows * (title_height + (1.45 if columns > 1 else 2.6))
    title = f"{cells.name}: each rule's {cells.measure}"
    plot = Plot("heat", f"Heat maps over {tiles.x} and {tiles.y}", title, height)
    is_log = _style.spans_decades(regrets) and bool(cells.regrets()[:, rules].min() > 0)
    top = max(regrets.max(), 0) or 1
    scale = LogNorm(regrets.min(), top) if is_log else Normalize(0, top)
    for place, name in enumerate(names):
        ax = plot.add_subplot(rows, columns, place + 1, title=name)
        ticks = 6 // columns * np.array([place >= len(rules) - columns, place % columns == 0])
        _draw_map(ax, tiles, regrets[..., place], ticks, norm=scale, cmap="rocket_r")
    bar = plot.colorbar(ax.collections[0], ax=plot.axes, location="top", pad=0.01, aspect=30)
    bar.set_label(_regret_label(cells).replace("\n", " "))
    number_axis(bar.ax.xaxis)
    plot.supxlabel(wrapped(_parameter_label(cells, tiles.x), LINE), size="medium")
    plot.supylabel(wrapped(_parameter_label(cells, tiles.y), 30 * rows), size="medium")
    plot.caption = (
        f"Simulated mean {cells.measure} on one {'logarithmic ' if is_log else ''}colour scale: "
        f"darker is worse.{_averaging(tiles)}{key.note}"
    )
    return plot


def _winner_map(tiles: Tiles, key: Key) -> Plot:
    cells, (winners, is_shared) = tiles.cells, tiles.winners()
    key = key._replace(rules=np.unique(winners[winners >= 0]).tolist())
    source = "exact" if tiles.is_exact else "simulated"
    title = f"{cells.name}: the rule with the lowest {source} {cells.measure}"
    height = min(3.6, 1.6 + 0.3 * tiles.shape[0])
    plot = Plot("winner", f"Map over {tiles.x} and {tiles.y}", title, height)
    ax = plot.subplots()
    tie, handles = symbol("all rules tie", "#e4e4e4", "s", ms=10), key.symbols()
    colours = [handle.get_color() for handle in (tie, *handles)]
    places = np.searchsorted([-1, *key.rules], winners)
    _draw_map(ax, tiles, places, (5, 5), cmap=colours, vmin=-0.5, vmax=len(colours) - 0.5)
    ax.set_xlabel(wrapped(_parameter_label(cells, tiles.x), LINE - 6))
    ax.set_ylabel(wrapped(_parameter_label(cells, tiles.y), 20, 3))
    for rule, handle in zip(key.rules, handles, strict=True):
        rows, columns = _lattice(winners == rule) + 0.5
        ax.plot(columns, rows, handle.get_marker(), color=handle.get_color(), mec="white")
    plot.add_legend([*handles, tie] if (winners < 0).any() else handles)
    plot.caption = "Benchmarks are left out. A winner may lead by very little"
    plot.caption += "." if tiles.is_exact else ", or by Monte Carlo error alone."
    if is_shared:
        plot.caption += " Where some rules tie, the first in the scenario is shown."
    plot.caption += _averaging(tiles)
    return plot


def _draw_map(ax: Axes, tiles: Tiles, values: Array, ticks: Iterable[int], **style: Any) -> None:
    """`ticks` are the most that each axis may have, if it is of numbers."""
    texts, steps = [], []
    for name, most in zip((tiles.x, tiles.y), ticks, strict=True):
        levels, largest = tiles.cells.levels(name), 0
        if is_numeric := tiles.cells.is_numeric(name):
            digits, largest = digits_apart(levels, 3), max(map(abs, levels))
            levels = [float(f"{level:.{digits}g}") for level in levels]
        texts.append([_style.level_text(name, level, largest) for level in levels])
        steps.append(math.ceil(len(levels) / (most if is_numeric else 12)) if most else False)
    frame = pd.DataFrame(values, columns=texts[0], index=texts[1])
    sns.heatmap(frame, xticklabels=steps[0], yticklabels=steps[1], cbar=False, ax=ax, **style)
    ax.invert_yaxis()
    ax.tick_params(labelrotation=0, grid_alpha=0)


def _averaging(tiles: Tiles) -> str:
    if len(tiles.cells) == math.prod(tiles.shape):
        return ""
    return f" Each tile is a mean over {listed(tiles.others or ['its cells'], most=4)}."


def _lattice(won: Array) -> Array:
    """A thin lattice of a rule's tiles, and one at least, for readers who cannot go by colour."""
    tiles = np.argwhere(won)
    steps = np.ceil(np.array(won.shape) / _MARKERS_A_SIDE).astype(int)
    on_lattice = tiles[(tiles % steps == steps // 2).all(axis=1)]
    return (on_lattice if len(on_lattice) else tiles[[len(tiles) // 2]]).T


def _against_test_size(cell: Cells, featured: dict[str, Any], key: Key) -> Plot:
    title = f"{cell.name}: {cell.measure} against test size\n{_at(cell)}"
    plot = Plot("test-size", "Line chart with each rule marked", title, 3)
    ax = plot.subplots()
    rows = key.frame(
        size=cell.best_known("test_size_mean"),
        simulated=cell.simulated,
        error=cell.errors,
        is_staged=cell.is_staged(),
        on_curve=np.array(featured["on_curve"]),
    )
    tests = rows.dropna(subset="size")
    sizes = np.array([0, *tests["size"], *cell.setting("size")])
    log_from = scale_axis(ax.xaxis, "Test size (units over all arms)", sizes, decades=15)
    handles = _draw_curve(ax, pd.DataFrame(featured["curve"]), log_from)
    plot.caption = "Markers are simulated means with 95% intervals, at the sizes in the legend. "
    if handles:
        plot.caption += (
            "The curve is that of a plain test: equal arms, one look, and the best mean rolled "
            "out. Exploration cost is what the test loses on the units that get a worse arm, and "
            "rollout risk is the expected loss from picking one afterwards. The curve joins exact "
            "values, and is left blank where they are too far apart."
        )
    else:
        plot.caption += "No exact curve was worked out for this population."
    handles += [ax.axhline(regrets[0], **style) for regrets, style in _references(cell)]
    for row, handle in zip(rows.itertuples(), key.symbols(), strict=True):
        if not math.isnan(row.size):
            # One marker can hide another, so the legend gives the sizes too.
            label = f"{handle.get_label()}: {row.size:,.0f}{' on average' if row.is_staged else ''}"
            handle.set(label=label, fillstyle="full" if row.on_curve else "none", mew=1.4)
            handles.append(handle)
        elif not math.isnan(row.simulated):
            ax.axhline(row.simulated, color=handle.get_color(), linestyle="-.", label=row.rule)
            handles.append(symbol(handle.get_label(), handle.get_color(), "", "-."))
    if len(tests):
        points = key.draw_points(ax, tests, "size", "simulated", linewidth=1.4)
        colours = points.get_facecolor()
        points.set(ec=colours, fc=np.where(tests[["on_curve"]], colours, ax.get_facecolor()))
    if not tests["on_curve"].all():
        plot.caption += (
            " A hollow marker is not a plain test, so it need not lie on the curve. A test that "
            "can stop early stands at its average size."
        )
    if rows["simulated"].count() > len(tests):
        plot.caption += " An adaptive rule has no test size, so it is a level line."
    plot.caption += key.note
    scale_axis(ax.yaxis, _regret_label(cell), np.zeros(1))  # linear, for the layers to add up
    plot.add_legend(handles)
    return plot


def _draw_curve(ax: Axes, curve: pd.DataFrame, log_from: float) -> list[Artist]:
    """A straight line across more than a decade of a log scale would invent a shape."""
    if len(curve) < 2:
        return []
    layers, x = curve[list(CURVE_PARTS)], curve["test_size"]
    curve["regret"] = layers.sum(axis=1)
    curve["stretch"] = (x > 10 * x.shift().clip(lower=log_from)).cumsum()
    for _, part in layers.groupby(curve["stretch"]):
        areas = ax.stackplot(x[part.index], part.T, labels=_LAYERS, colors=_FILLS, lw=0, alpha=0.6)
    style = {"color": ink(), "label": "a plain test, exact", "legend": False, "ax": ax}
    sns.lineplot(curve, x="test_size", y="regret", units="stretch", estimator=None, **style)
    return [ax.lines[-1], *reversed(areas if curve["costs"].any() else areas[:-1])]


def _spread(cell: Cells, featured: dict[str, Any], key: Key) -> Plot:
    title = f"{cell.name}: the spread over episodes\n{_at(cell)}"
    plot = Plot("spread", "Line chart of how often each loss is passed", title, 2.9)
    axes = plot.subplots(1, 2, sharey=True)
    rarest = max(_RAREST, min(0.5 / cell.setting("episodes")[0], 0.01))
    kinds = {"regret": "Realized regret", "loss": "Design loss"}
    for ax, (kind, name) in zip(axes, kinds.items(), strict=True):
        histograms = (featured[kind][rule] for rule in key.rules)
        rows = pd.concat(map(_central, histograms), keys=key.labels, names=["rule", "place"])
        ax.set(xlabel=f"{name}\n({cell.unit})", ylabel="Episodes that lose more")
        looks = {"hue": "rule", "palette": key.colours, "legend": False, "ax": ax}
        sns.ecdfplot(rows, x="values", weights="counts", complementary=True, **looks)
        key.label_lines(ax)
        ax.axhline(0.05, color=GREY, linestyle=":", label="95th percentile")
        number_axis(ax.xaxis, ticks=3)
        ax.label_outer()
    ax.set(yscale="log", ylim=(rarest, 1.3))
    number_axis(ax.yaxis, "share")
    plot.add_legend([*key.symbols("-", markersize=0), ax.lines[-1]])
    plot.caption = (
        "Each line gives the share of the episodes that lose more than a value, on a log scale, so "
        "that rare outcomes show. Realized regret includes luck: a worse arm can happen to do "
        "better on the units that got it, so one episode's regret can be negative. Design loss, "
        "the true gap times the units given a worse arm, has the same mean without that luck: its "
        "bad tail is what a wrong rollout costs. Both leave out any costs." + key.note
    )
    return plot


def _central(histogram: dict[str, Any]) -> pd.DataFrame:
    """With the episodes beyond the share _RAREST at each end moved in, to keep the axis short."""
    values, counts = np.array(histogram["values"]), np.array(histogram["counts"])
    ends = np.searchsorted(counts.cumsum() / counts.sum(), [_RAREST, 1 - _RAREST])
    return pd.DataFrame({"values": values.clip(*values[ends]), "counts": counts})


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
    if len(rows) > _MOST_ROWS:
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
    number_axis(ax.xaxis)
    number_axis(ax.yaxis)


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[spread_evenly(len(rows), _MOST_ROWS)]


def _regret_label(cells: Cells) -> str:
    return f"Mean {cells.measure}\n({cells.unit} per episode)"


def _parameter_label(cells: Cells, column: str) -> str:
    mean = "rate" if cells.population["is_binary"] else "mean per unit"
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


def _at(cell: Cells) -> str:
    """In lines that break between one value and the next name."""
    first, *settings = f"at {cell.where()}".split(", ")
    lines = [first]
    for setting in settings:
        if len(lines[-1]) + len(setting) < LINE:
            lines[-1] += f", {setting}"
        else:
            lines.append(setting)
    return ",\n".join(lines)
