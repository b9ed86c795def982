"""What a stress test found, in words, from the rows of its run's summary."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from testroll.planning._plan import Planner
from testroll.planning._plan_words import unit_of
from testroll.planning._sections import Section, amount
from testroll.planning._stress import STAGED, YOURS, replay_note

_CLEARLY = 3  # standard errors
_Row = Mapping[str, str]


class _Regret(NamedTuple):
    mean: float
    error: float = 0.0

    def is_below(self, other: "_Regret") -> bool:
        return other.mean - self.mean > _CLEARLY * math.hypot(self.error, other.error)


def stress_words(planner: Planner, summary: Iterable[_Row]) -> Section:
    rows = list(summary)
    yours, staged = ([row for row in rows if row["rule"] == rule] for rule in (YOURS, STAGED))
    table = [["Case", "Your plan", "In stages", "No test"]]
    beats_no_test, is_beaten = [], []
    for row, staged_row in zip(yours, staged, strict=True):
        own, in_stages = _regret(row), _regret(staged_row)
        no_test = _Regret(float(row["random_regret"]))
        table.append([_case(row, rows), *(amount(x.mean) for x in (own, in_stages, no_test))])
        beats_no_test.append(own.is_below(no_test))
        is_beaten.append(in_stages.is_below(own))
    verdict = (
        f"Your plan clearly beats not testing in {_how_many(beats_no_test)}. Testing in stages "
        f"clearly beats your plan in {_how_many(is_beaten)}."
    )
    caption = (
        f"Each figure is a regret, in {unit_of(planner)}, so lower is better. No test means "
        f"picking a variant by lot. {replay_note(planner)}"
    )
    return Section("How your plan holds up", [verdict], table, caption.strip())


def _regret(row: _Row) -> _Regret:
    if row["exact_regret"]:
        return _Regret(float(row["exact_regret"]))
    return _Regret(float(row["regret_mean"]), float(row["regret_se"]))


def _case(row: _Row, rows: list[_Row]) -> str:
    name = row["population"]
    if len({each["cell"] for each in rows if each["population"] == name}) > 1:
        name += f", gap {float(row['treatment']) - float(row['control']):+.2g}"
    return name.capitalize()


def _how_many(holds: list[bool]) -> str:
    if all(holds) or not any(holds):
        return "every case" if all(holds) else "no case"
    return f"{sum(holds)} of the {len(holds)} cases"
