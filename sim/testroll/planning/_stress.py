"""The scenario that plays a plan's rules where its assumptions hold, and where they do not."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from testroll._errors import InputError
from testroll._format import amount
from testroll.inputs._options import written
from testroll.planning._plan import Planner
from testroll.planning._plan_words import unit_of
from testroll.planning._question import History, Prior
from testroll.planning._sections import Section

EPISODES = 20_000
YOURS, STAGED = "your plan", "sequential"
_LABELS = {"sequential": STAGED, "thirds": "a third", "power": "usual A/B size"}
_UNKNOWN_RATE = 0.05
_HEADER = "# Stress-tests a plan. Run it with: testroll run THIS_FILE\n"
_Case = tuple[str, dict[str, Any]]  # a population's name and keys


def scenario_text(planner: Planner, folder: Path) -> str:
    """For a file in `folder`, from which the path of the past tests leads."""
    size, _, sign, arms = planner.setting
    common = {"size": size, "arms": arms} | ({"better": "lower"} if sign < 0 else {})
    cases = list(_around(planner.prior, size) if planner.prior else ()) or [_fixed_gaps(planner)]
    populations = [{"name": name, **common, **keys} for name, keys in cases]
    if planner.history and replayed(planner):
        archive = _archive(planner.history, folder)
        populations.insert(0, {"name": "the past tests", **common, "archive": archive})
    rules = [
        {rule: options, "label": _LABELS[rule] if place else YOURS}
        for place, (rule, options) in enumerate(planner.rules.items())
    ]
    if planner.prior and planner.power_size > (most := planner.others[-1].test_size):
        rules[-1] = {"fixed": {"test_size": most}, "label": f"{_LABELS['power']}, capped"}
    scenario = {"name": "stress test", "episodes": EPISODES}
    scenario |= {"populations": populations, "rules": rules}
    return _HEADER + yaml.safe_dump(
        scenario, sort_keys=False, allow_unicode=True, default_flow_style=None, width=1000
    )


def replayed(planner: Planner) -> int:
    """The number of past tests that have enough variants to stand for this one."""
    counts = planner.history.fit.arm_counts if planner.history else ()
    return sum(count >= planner.setting.arms for count in counts)


def replay_note(planner: Planner) -> str:
    """Empty unless the scenario leaves out some past tests."""
    count, arms = replayed(planner), planner.setting.arms
    if not planner.history or count == planner.history.fit.experiments:
        return ""
    if not count:
        return f"No past test has {arms} variants or more, so the stress test replays none."
    return (
        f"The stress test replays only the past tests with {arms} variants or more: {count:,} of "
        f"{planner.history.fit.experiments:,}."
    )


def save_scenario(planner: Planner, file: Path) -> None:
    if file.suffix.lower() == ".json":
        raise InputError(f"{file}: the scenario is YAML. End the name in .yaml.")
    text = scenario_text(planner, file.parent)
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists, and is never overwritten. Give another name.") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}. Give another path.") from None


def _around(prior: Prior, size: int) -> Iterator[_Case]:
    """Rates get whole events and a Beta prior, which tests the plan's normal approximation too."""
    cases: dict[str, tuple[float, dict[str, Any]]] = {
        "as assumed": (1, {}),
        "half the difference": (0.5, {}),
        "twice the difference": (2, {}),
        "results arrive late": (1, {"delay": math.ceil(size / 10)}),
    }
    for name, (factor, stress) in cases.items():
        varied = replace(prior, spread=factor * prior.spread)
        if prior.sd or varied.beta():  # an extreme spread has no Beta prior
            family = {"outcome": "gaussian", "sd": prior.sd} if prior.sd else {}
            yield name, family | {"control": _arm(varied), "treatment": _arm(varied)} | stress


def _arm(prior: Prior) -> dict[str, Any]:
    if shape := prior.beta():
        return {"beta": [_short(each) for each in shape]}
    return {"normal": {"mean": prior.mean, "sd": _short(prior.spread)}}


def _fixed_gaps(planner: Planner) -> _Case:
    """Control beside treatments that are better, by gaps from slight to plain at this size."""
    question, (size, _, sign, _) = planner.question, planner.setting
    if question.sd and not planner.prior:
        mean, sd = float(question.mean or 0), float(question.sd)
        name, family, room = f"a mean of {mean:g}", {"outcome": "gaussian", "sd": sd}, math.inf
    else:
        mean = planner.prior.mean if planner.prior else float(question.rate or _UNKNOWN_RATE)
        name, family, sd = f"a rate of {100 * mean:g}%", {}, math.sqrt(mean * (1 - mean))
        room = 0.9 * (1 - mean if sign > 0 else mean)
    gaps = {min(errors * sd / math.sqrt(size), room) for errors in (1, 2, 4, 8, 16, 32)}
    effects = sorted({float(f"{sign * gap:.2g}") for gap in gaps})
    return name, {**family, "control": mean, "effect": effects}


def _archive(history: History, folder: Path) -> dict[str, Any]:
    file = history.file
    keys = {key: written(value) for key, value in file if key in file.model_fields_set}
    if file.where:
        keys["where"] = {column: list(values) for column, values in file.where}
    source = Path(file.file.source).resolve()
    try:
        source = Path(os.path.relpath(source, folder.resolve()))
    except ValueError:  # on another Windows drive
        source = source.absolute()
    keys["file"] = source.as_posix()
    return keys | ({} if history.fit.noise_share is None else {"shrink": True})


def _short(value: float) -> float:
    return float(f"{value:.6g}")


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
