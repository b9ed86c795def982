"""The scenario that plays a plan's rules where its assumptions hold, and where they do not."""

import copy
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from testroll.data._fit import History
from testroll.inputs._options import written
from testroll.planning._design import rule_document
from testroll.planning._plan import Planner, without_average
from testroll.results._cells import YOUR_PLAN
from testroll.runs._files import path_from

EPISODES = 20_000
_LABELS = {"thirds": "a third", "power": "usual A/B size"}
_UNKNOWN_RATE = 0.05
_HEADER = "# Stress-tests a plan. Run it with: testroll run THIS_FILE\n"
_Case = tuple[str, dict[str, Any]]  # a population's name and keys


def scenario_text(planner: Planner, folder: Path) -> str:
    """For a file in `folder`, from which the path of the past tests leads."""
    setting = planner.setting
    common: dict[str, Any] = {"size": setting.size, "arms": setting.arms}
    common |= {"better": "lower"} if setting.sign < 0 else {}
    if costs := {key: float(price) for key, price in setting.costs if price}:
        common["costs"] = costs
    common |= {"delay": setting.delay} if setting.delay else {}
    common |= {"seen": setting.seen} if setting.seen < 1 and planner.is_rate else {}
    cases = list(_around_prior(planner)) if planner.prior else [_fixed_gaps(planner)]
    if planner.history and replayed(planner):
        cases.insert(0, ("the past tests", {"archive": _archive(planner.history, folder)}))
    scenario = {
        "name": "stress test",
        "episodes": EPISODES,
        # Copied, since YAML would write a mapping that stands twice as an alias.
        "populations": [copy.deepcopy({"name": name, **common, **keys}) for name, keys in cases],
        "rules": list(_rules(planner)),
    }
    style: dict[str, Any] = {"allow_unicode": True, "default_flow_style": None, "width": 1000}
    return _HEADER + yaml.safe_dump(scenario, sort_keys=False, **style)


def replayed(planner: Planner) -> int:
    """The number of past tests that can stand for this one: at its level, with enough variants."""
    history, setting = planner.source, planner.setting
    if not history or history.past.are_estimates or planner.question.level:
        return 0
    is_playable = planner.is_rate or setting.seen == 1  # only events can be partly seen
    return int((history.past.arms >= setting.arms).sum()) if is_playable else 0


def replay_note(planner: Planner) -> str:
    """Empty unless the scenario leaves out some past tests."""
    history, count = planner.history, replayed(planner)
    if not history or count == history.experiments:
        return ""
    if not count:
        return "The stress test replays none of the past tests, since none can stand for this one."
    return (
        f"The stress test replays only the past tests with {planner.setting.arms} variants or "
        f"more: {count:,} of {history.experiments:,}."
    )


def _rules(planner: Planner) -> Iterator[dict[str, Any]]:
    for place, (name, options) in enumerate(planner.rules.items()):
        rule, label = {name: options}, _LABELS.get(name, name) if place else YOUR_PLAN
        if name == "optimal":  # which would plan afresh for each case
            stated = planner.design.as_boundaries().items()
            rule = {"boundaries": {key: x for key, x in stated if x or key == "per_arm"}}
        elif name == "power" and planner.power_size > (most := planner.others[1].test_size):
            rule, label = {"fixed": {"test_size": most}}, f"{label}, capped"
        yield rule | {"label": label}
    if planner.question.today is not None:
        today = rule_document(planner.question.today).data
        yield (today if isinstance(today, dict) else {today: {}}) | {"label": "today"}


def _around_prior(planner: Planner) -> Iterator[_Case]:
    """Rates are played as whole events, which tests the plan's normal approximation too."""
    setting, prior = planner.setting, dict(planner.written_prior or {})
    if planner.prior and not planner.is_rate:
        prior["sd"] = planner.prior.noise_sd(setting.seen)
    key = "typical_lift" if "typical_lift" in prior else "typical_effect"

    def times(factor: float) -> dict[str, Any]:
        typical = prior[key]
        if isinstance(typical, dict):
            return {"prior": prior | {key: {factor * x: w for x, w in typical.items()}}}
        return {"prior": prior | {key: factor * typical}}

    yield "as assumed", {"prior": prior}
    yield "half the difference", times(0.5)
    yield "twice the difference", times(2)
    if planner.prior and planner.prior.average:
        yield "no favourite", {"prior": without_average(prior)}
    later = min(setting.delay + math.ceil(setting.size / 10), setting.size)
    yield "results arrive late", {"prior": prior, "delay": later}


def _fixed_gaps(planner: Planner) -> _Case:
    """Control beside treatments that are better, by gaps from slight to plain at this size."""
    size, sign, level = planner.setting.size, planner.setting.sign, planner.level
    mean = level.get("mean", _UNKNOWN_RATE)
    if sd := level.get("sd"):
        name, family, room = f"a mean of {mean:g}", {"outcome": "gaussian", "sd": sd}, math.inf
    else:
        name, family, sd = f"a rate of {100 * mean:g}%", {}, math.sqrt(mean * (1 - mean))
        room = 0.9 * (1 - mean if sign > 0 else mean)
    gaps = {min(errors * sd / math.sqrt(size), room) for errors in (1, 2, 4, 8, 16, 32)}
    effects = sorted({float(f"{sign * gap:.2g}") for gap in gaps})
    return name, {**family, "control": mean, "effect": effects}


def _archive(history: History, folder: Path) -> dict[str, Any]:
    file = history.file
    keys = {key: written(value) for key, value in file if key in file.model_fields_set}
    for key in keys.keys() & {"where", "exclude"}:
        keys[key] = {column: list(values) for column, values in getattr(file, key)}
    keys["file"] = path_from(folder, file.file.source)
    return keys | ({"shrink": True} if history.past.units is not None else {})
