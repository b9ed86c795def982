"""A population's figures, which seaborn draws from tidy frames in the theme of the moment."""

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
from matplotlib.patches import Patch

from testroll._arrays import Array, Floats
from testroll._format import digits_apart, listed
from testroll.report import _style
from testroll.report._style import GREY, LINE, Key, Plot, ink, number_axis, symbol, wrapped
from testroll.results._cells import Cells, spread_evenly
from testroll.results._comparison import CURVE_PARTS, Tiles, lines_to_beat, no_test

_MOST_PANELS = 6
_MOST_POINTS = 41  # on one line
_MARKERS_A_SIDE = 12  # of a map
_DWARFS = 30  # on a linear scale, a regret so many times another hides it
_FAR_ABOVE = 2  # a line to beat so many times the highest regret would squash the rules together
_RAREST = 1e-4  # the least share of the episodes that the spread shows
_LAYERS = {"exploration cost": "#a9b1bc", "rollout risk": "#eadfc4", "costs": "#b9dccb"}


def _references(cells: Cells) -> list[tuple[Floats, dict[str, Any]]]:
    """Each way not to test: its regret by cell, and the style of its line."""
    lines = lines_to_beat(cells, no_test(cells)).items()
    return [
        (regrets, {"label": wrapped(name, LINE), "color": ink(), "linestyle": dashes})
        for (name, regrets), dashes in zip(lines, ("--", ":"), strict=False)
    ]


def figures_of(cells: Cells) -> Iterator[Plot]:
    """Those that suit the population's shape."""
    if not (featured := cells.featured):
        return
    key, means = Key.of(cells), cells.mean()
    ranked = np.argsort(means, kind="stable")[: np.count_nonzero(~np.isnan(means))].tolist()
    if ranked:  # with costs, bandits have nothing to be ranked by
        priced = key.only([rule for rule in key.rules if rule in ranked])
        lines = _along_sweep(cells, priced)
        yield lines or _by_rule(cells, key.only(ranked), "regret")
        if lines and key.note:
            yield _by_rule(cells, key.only(ranked), "rules")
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
    height = 0.8 + row_height * len(names)
    figure, axes = _style.new_figure(title, height, columns=len(panels), sharey=True)
    for ax, (name, means, errors, over_cells) in zip(axes, panels, strict=True):
        rows = key.frame(simulated=means, error=errors, exact=over_cells(exact, axis=0))
        rows["name"] = names
        ax.set(xlabel=name, ylabel=" ")
        key.draw_points(ax, rows, "simulated", "name", linewidth=0)
        ax.plot(rows["exact"], names, "|", color=ink(), ms=11)
        for regrets, style in references:
            ax.axvline(over_cells(regrets), **style)
        drawn = np.append(rows["simulated"], [over_cells(regrets) for regrets, _ in references])
        if drawn.min() > 0 and drawn.max() > _DWARFS * rows["simulated"].min():
            ax.set(xscale="log", xlim=(drawn.min() / 2, drawn.max() * 1.5))
            name += ",\nlog scale"
        else:
            ax.set_xlim(left=min(0, ax.get_xlim()[0]))
        ax.set(xlabel=f"{name}\n({cells.unit})", ylabel="", ylim=(len(names) - 0.5, -0.5))
        number_axis(ax.xaxis, ticks=5 // len(panels))
    handles = [symbol("simulated", GREY, "o", "-")]
    if not np.isnan(exact.mean(axis=0)).all():
        handles.append(symbol("exact", ink(), "|", ms=11))
    _style.add_legend(figure, handles + [symbol(**style) for _, style in references])
    return Plot(
        kind,
        figure,
        f"Dot plot of each rule's mean {cells.measure} for {cells.name}, as in the table.",
        "Lower regret is better. The 95% intervals may be narrower than the markers. Rules meet "
        "the same states, so judge a difference by the paired error in the text, and not by "
        "whether intervals overlap.",
    )


def _along_sweep(cells: Cells, key: Key) -> Plot | None:
    """None unless a numeric parameter and a few panels give every cell a point of its own."""
    numeric = [name for name in cells.varying if cells.is_numeric(name)]
    if not numeric:
        return None
    column = max(numeric, key=lambda name: (len(cells.levels(name)), name != "size"))
    if len(cells) > _MOST_PANELS * len(cells.levels(column)):
        return None
    panels = cells.split([name for name in cells.varying if name != column])
    has_repeats = any(len(part.levels(column)) < len(part) for part in panels.values())
    if has_repeats or len(panels) > _MOST_PANELS:
        return None
    references, title = _references(cells), f"{cells.name}: {cells.measure} against {column}"
    figure, axes = _style.new_figure(title, 1 + 2.1 * len(panels), len(panels))
    parts = [part.only(part.numbers[np.argsort(part.setting(column))]) for part in panels.values()]
    for ax, name, part in zip(axes, panels, parts, strict=True):
        places = np.searchsorted(cells.numbers, part.numbers)
        own = [(regrets[places], style) for regrets, style in references]
        _draw_lines(ax, part, column, key, own)
        number_axis(ax.xaxis, column)
        ax.set_title(wrapped(name, LINE - 8, 3), loc="left")
        ax.set(xlabel="", ylabel=_regret_label(cells))
    axes[-1].set_xlabel(wrapped(_parameter_label(cells, column), LINE - 6))
    _style.add_legend(figure, key.symbols("-") + [symbol(**style) for _, style in references])
    caption = (
        "Points are simulated, with 95% intervals that may be narrower than the marker. Lines join "
        "the exact values at the cells tried; a rule with no exact value has no line."
    )
    if any(len(part.sign_changes()) for part in parts):
        caption += (
            " Lines break where a treatment overtakes control, a state that was not tried: between "
            "equal arms regret falls to 0."
        )
    if len(cells.levels(column)) > _MOST_POINTS:
        caption += " Only an even spread of the points is drawn."
    if len(panels) > 1:
        caption += " Each panel has its own vertical scale."
    alt = f"Line chart of each rule's mean {cells.measure} against {column} for {cells.name}."
    return Plot("regret", figure, alt, caption + key.note)


def _draw_lines(
    ax: Axes, cells: Cells, column: str, key: Key, references: list[tuple[Floats, dict[str, Any]]]
) -> None:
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
    far, pinned = _FAR_ABOVE * max(regrets.max(), rows["simulated"].max()), []
    for line, style in references:
        if line.min() > far > 0:
            pinned.append((line, style))
            continue
        dotted = {"marker": ".", "mew": 0} if len(x) <= _MOST_POINTS else {}  # for a cell alone
        sns.lineplot({"x": x, "y": line, "stretch": stretches}, y="y", **lines, **style, **dotted)
        regrets = np.append(regrets, line)
    if _style.is_geometric(x):
        ax.set_xscale("log")
    _style.scale_regrets(ax, regrets)
    number_axis(ax.yaxis)
    for line, style in sorted(pinned, key=lambda each: each[0].mean()):
        _style.pin(ax, line, style)


def _regret_maps(tiles: Tiles, key: Key) -> Plot:
    cells, rules = tiles.cells, key.rules
    regrets = tiles.means(cells.simulated[:, rules])
    columns = min(len(rules), 2)
    rows = math.ceil(len(rules) / columns)
    names = key.names(LINE // columns)
    title_height = 0.17 * max(name.count("\n") + 1 for name in names)
    height = 1.2 + rows * (title_height + (1.45 if columns > 1 else 2.6))
    title = f"{cells.name}: each rule's {cells.measure}"
    figure, axes = _style.new_figure(title, height, rows, columns)
    is_log = _style.spans_decades(regrets) and bool(cells.regrets()[:, rules].min() > 0)
    top = max(regrets.max(), 0) or 1
    scale = LogNorm(regrets.min(), top) if is_log else Normalize(0, top)
    for place, (ax, name) in enumerate(zip(axes, names, strict=False)):
        ticks = 6 // columns * np.array([place >= len(rules) - columns, place % columns == 0])
        _draw_map(ax, tiles, regrets[..., place], ticks, norm=scale, cmap="rocket_r")
        ax.set_title(name)
    for ax in axes[len(rules) :]:
        ax.remove()
    mesh = axes[0].collections[0]
    bar = figure.colorbar(mesh, ax=axes[: len(rules)], location="top", pad=0.01, aspect=30)
    bar.set_label(_regret_label(cells).replace("\n", " "))
    number_axis(bar.ax.xaxis)
    figure.supxlabel(wrapped(_parameter_label(cells, tiles.x), LINE), size="medium")
    figure.supylabel(wrapped(_parameter_label(cells, tiles.y), 30 * rows), size="medium")
    return Plot(
        "heat",
        figure,
        f"Heat maps of each rule's {cells.measure} over {tiles.x} and {tiles.y} for {cells.name}.",
        f"Simulated mean {cells.measure} on one {'logarithmic ' if is_log else ''}colour scale: "
        f"darker is worse.{_averaging(tiles)}{key.note}",
    )


def _winner_map(tiles: Tiles, key: Key) -> Plot:
    cells, (winners, is_shared) = tiles.cells, tiles.winners()
    rules = np.unique(winners[winners >= 0]).tolist()
    key = key.only(rules) if set(rules) <= set(key.rules) else Key.of(cells, rules)
    source = "exact" if tiles.is_exact else "simulated"
    title = f"{cells.name}: the rule with the lowest {source} {cells.measure}"
    figure, (ax,) = _style.new_figure(title, min(3.6, 1.6 + 0.3 * tiles.shape[0]))
    tie = symbol("all rules tie", "#e4e4e4", "s", ms=10)
    colours = [tie.get_color(), *key.colours.values()]
    places = np.searchsorted([-1, *key.rules], winners)
    _draw_map(ax, tiles, places, (5, 5), cmap=colours, vmin=-0.5, vmax=len(colours) - 0.5)
    ax.set_xlabel(wrapped(_parameter_label(cells, tiles.x), LINE - 6))
    ax.set_ylabel(wrapped(_parameter_label(cells, tiles.y), 20, 3))
    handles = key.symbols()
    for rule, handle in zip(rules, handles, strict=True):
        rows, columns = _lattice(winners == rule) + 0.5
        ax.plot(columns, rows, handle.get_marker(), color=handle.get_color(), mec="white")
    _style.add_legend(figure, [*handles, tie] if (winners < 0).any() else handles)
    caption = "Benchmarks are left out. A winner may lead by very little"
    caption += "." if tiles.is_exact else ", or by Monte Carlo error alone."
    if is_shared:
        caption += " Where some rules tie, the first in the scenario is shown."
    alt = f"Map of the best rule over {tiles.x} and {tiles.y} for {cells.name}."
    return Plot("winner", figure, alt, caption + _averaging(tiles))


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
    figure, (ax,) = _style.new_figure(title, 3)
    rows = key.frame(
        size=cell.best_known("test_size_mean"),
        simulated=cell.simulated,
        error=cell.errors,
        is_staged=cell.is_staged(),
        on_curve=np.array(featured["on_curve"]),
    )
    ax.set_ylabel(_regret_label(cell))
    log_from = _style.scale_test_sizes(ax, int(cell["size"][0, 0]), rows["size"].to_numpy())
    handles = _draw_curve(ax, pd.DataFrame(featured["curve"]), log_from)
    caption = "Markers are simulated means with 95% intervals, at the test sizes in the legend. "
    if handles:
        caption += (
            "The curve is that of a plain test: equal arms, one look, and the best mean rolled "
            "out. Exploration cost is what the test loses on the units that get a worse arm, and "
            "rollout risk is the expected loss from picking one afterwards. The curve joins exact "
            "values, and is left blank where they are too far apart."
        )
    else:
        caption += "No exact curve was worked out for this population."
    handles += [ax.axhline(regrets[0], **style) for regrets, style in _references(cell)]
    for row, handle in zip(rows.itertuples(), key.symbols(), strict=True):
        if not math.isnan(row.size):
            # One marker can hide another, so the legend gives the sizes too.
            name, size = handle.get_label(), f"{row.size:,.0f}"
            size += " on average" if row.is_staged else ""
            fits = len(name.rpartition("\n")[2]) + len(size) < LINE
            handle.set_label(name + (": " if fits else ":\n") + size)
            handle.set(fillstyle="full" if row.on_curve else "none", mew=1.4)
            handles.append(handle)
        elif not math.isnan(row.simulated):
            ax.axhline(row.simulated, color=handle.get_color(), linestyle="-.", label=row.rule)
            handles.append(symbol(handle.get_label(), handle.get_color(), "", "-."))
    if len(tests := rows.dropna(subset="size")):
        points = key.draw_points(ax, tests, "size", "simulated", linewidth=1.4)
        colours = points.get_facecolor()
        points.set(ec=colours, fc=np.where(tests[["on_curve"]], colours, ax.get_facecolor()))
    if not tests["on_curve"].all():
        caption += (
            " A hollow marker is not a plain test, so it need not lie on the curve. A test that "
            "can stop early stands at its average size."
        )
    if rows["simulated"].count() > len(tests):
        caption += " An adaptive rule has no test size, so it is a level line."
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom=min(-0.03 * top, bottom))  # a line at 0 stays clear of the frame
    number_axis(ax.yaxis)
    _style.add_legend(figure, handles)
    alt = f"{cell.measure.capitalize()} against test size for {cell.name}, with each rule marked."
    return Plot("test-size", figure, alt, caption + key.note)


def _draw_curve(ax: Axes, curve: pd.DataFrame, log_from: float) -> list[Artist]:
    """A straight line across more than a decade of a log scale would invent a shape."""
    if len(curve) < 2:
        return []
    layers, x = curve[list(CURVE_PARTS)], curve["test_size"]
    curve["regret"] = layers.sum(axis=1)
    curve["stretch"] = (x > 10 * x.shift().clip(lower=log_from)).cumsum()
    for _, part in layers.groupby(curve["stretch"]):
        ax.stackplot(x[part.index], part.T, colors=list(_LAYERS.values()), lw=0, alpha=0.6)
    style = {"color": ink(), "label": "a plain test, exact", "legend": False, "ax": ax}
    sns.lineplot(curve, x="test_size", y="regret", units="stretch", estimator=None, **style)
    patches = [Patch(label=name, fc=colour, lw=0, alpha=0.6) for name, colour in _LAYERS.items()]
    return [ax.lines[-1], *reversed(patches if curve["costs"].any() else patches[:-1])]


def _spread(cell: Cells, featured: dict[str, Any], key: Key) -> Plot:
    title = f"{cell.name}: the spread over episodes\n{_at(cell)}"
    figure, axes = _style.new_figure(title, 2.9, columns=2, sharey=True)
    rarest = max(_RAREST, min(0.5 / cell.setting("episodes")[0], 0.01))
    kinds = {"regret": "Realized regret", "loss": "Design loss"}
    for ax, (kind, name) in zip(axes, kinds.items(), strict=True):
        histograms = (featured[kind][rule] for rule in key.rules)
        rows = pd.concat(map(_central, histograms), keys=list(key.colours), names=["rule", "place"])
        ax.set(xlabel=f"{name}\n({cell.unit})", ylabel="Episodes that lose more")
        looks = {"hue": "rule", "palette": key.colours, "legend": False, "ax": ax}
        sns.ecdfplot(rows, x="values", weights="counts", complementary=True, **looks)
        key.label_lines(ax)
        ax.axhline(0.05, color=GREY, linestyle=":", label="95th percentile")
        number_axis(ax.xaxis, ticks=3)
        ax.label_outer()
    ax.set(yscale="log", ylim=(rarest, 1.3))
    number_axis(ax.yaxis, "share")
    _style.add_legend(figure, [*key.symbols("-", markersize=0), ax.lines[-1]])
    return Plot(
        "spread",
        figure,
        f"How often each rule's realized regret and design loss pass each value, for {cell.name}.",
        "Each line gives the share of the episodes that lose more than a value, on a log scale, so "
        "that rare outcomes show. Realized regret includes luck: a worse arm can happen to do "
        "better on the units that got it, so one episode's regret can be negative. Design loss, "
        "the true gap times the units given a worse arm, has the same mean without that luck: its "
        "bad tail is what a wrong rollout costs. Both leave out any costs." + key.note,
    )


def _central(histogram: dict[str, Any]) -> pd.DataFrame:
    """With the episodes beyond the share _RAREST at each end moved in, to keep the axis short."""
    values, counts = np.array(histogram["values"]), np.array(histogram["counts"])
    ends = np.searchsorted(counts.cumsum() / counts.sum(), [_RAREST, 1 - _RAREST])
    return pd.DataFrame({"values": values.clip(*values[ends]), "counts": counts})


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
