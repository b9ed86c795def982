"""The names of rules, short enough for a sentence or a figure, and of the ways not to test."""

import re
from functools import lru_cache

import numpy as np

from testroll._arrays import Floats
from testroll._format import listed, plain
from testroll.results._cells import Cells
from testroll.results._comparison import NoTest

KEEP_CONTROL = "keep control"
SHARES = ("lift", "drift", "seen")  # the settings that are shown in percent
_SHORT_ENOUGH = 24
_OPTIONS = re.compile(r"(?<=\w)\(([^()]*=[^()]*)\)")
_OPTION = re.compile(r"(?:\[[^]]*]|\{[^}]*}|[^,])+")  # a comma inside brackets does not end it


def named(cells: Cells, *rules: int) -> str:
    """For a sentence, in which a label of several words needs quotes."""
    labels = [short_label(cells, rule) for rule in rules]
    return listed(
        [f'"{each}"' if " " in each.partition("(")[0] else each for each in labels], most=4
    )


def short_label(cells: Cells, rule: int) -> str:
    return shortened(tuple(cells.grid.labels))[rule]


def lines_to_beat(cells: Cells, untested: NoTest | None) -> dict[str, Floats]:
    """By name, the regret in each cell of keeping control, and of a treatment that is better."""
    lines = {KEEP_CONTROL: cells.setting("control_regret")}
    if untested and untested.treatment:
        lines[f"ship {untested.treatment} untested"] = untested.regrets
    return {name: regrets for name, regrets in lines.items() if not np.isnan(regrets).any()}


def cell_names(cells: Cells) -> list[str]:
    """By their swept values, or by their numbers where those do not tell them apart."""

    def setting(column: str, place: int) -> str:
        value = cells.setting(column)[place]
        if not cells.is_numeric(column):
            return f"{column} {value}"
        text = f"{plain(100 * value, 5)}%" if column in SHARES else plain(float(value), 5)
        return f"{column} {text.replace('-', '−')}"

    places = range(len(cells))
    names = [", ".join(setting(column, place) for column in cells.varying) for place in places]
    return names if len(set(names)) == len(names) else [f"cell {n}" for n in cells.numbers]


def marked(cells: Cells, rule: int, label: str) -> str:
    return label + " (benchmark)" * (rule in cells.grid.benchmarks)


@lru_cache(maxsize=1)
def shortened(labels: tuple[str, ...]) -> tuple[str, ...]:
    """A long label keeps only the options that tell it from others of its form."""
    forms = [_OPTIONS.sub("()", label) for label in labels]
    short = tuple(
        _distinctive(label, [each for each, its in zip(labels, forms, strict=True) if its == form])
        for label, form in zip(labels, forms, strict=True)
    )
    return short if len(set(short)) == len(labels) else labels


def _distinctive(label: str, alike: list[str]) -> str:
    if len(label) <= _SHORT_ENOUGH:
        return label
    lists = zip(*map(_OPTIONS.findall, alike), strict=False)

    def shorten(found: re.Match[str]) -> str:
        options = _options(found[1])
        shared = set(options).intersection(*map(_options, next(lists)))
        kept = [each for each in options if each not in shared]
        return f"({', '.join(kept + ['…'] * bool(shared))})"

    return _OPTIONS.sub(shorten, label)


def _options(text: str) -> list[str]:
    return [each.strip() for each in _OPTION.findall(text)]
