"""Test sizes for one population size, all scored on one set of states."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from testroll.exact._worst import worst_regret
from testroll.inputs._options import Options, Pair, Size
from testroll.inputs.yaml._document import Document, parse_document, python_document
from testroll.populations._states import EmptyStatesError, States, gap_range
from testroll.rules._guarded import Guarded
from testroll.rules._rule import Rule, Setting, capped
from testroll.scenario._problems import Problems
from testroll.scenario._rule_list import NamedRule, read_rules

_DEFAULT_RULES = ("mmr", "wmb", "wmb: {grid: 0.01}", "thirds")


class _Request(Options):
    size: Size
    rates: Pair | None = None


class Row(NamedTuple):
    rule: str
    test_size: int
    per_arm: int
    worst_regret: float | None  # None where regret is unbounded
    worst_control: float | None
    worst_treatment: float | None


@dataclass(frozen=True)
class Designs:
    size: int
    states: States
    rows: list[Row]
    purposes: list[str]
    notes: list[str]


def design(size: object, rules: Any = None, rates: object = None) -> Designs:
    """`rules` are written as in a scenario, each as YAML text or as a dict."""
    request = _Request.parse(python_document({"size": size, "rates": rates}, "design").data)
    is_list = isinstance(rules, Iterable) and not isinstance(rules, str | bytes | Mapping)
    given = list(rules) if is_list else [] if rules is None else [rules]
    named = [each for entry in given or _DEFAULT_RULES for each in _read(entry)]
    own_sets = [rule.own_states() for (_, rule, _, _), _ in named]
    if request.rates:
        sds = {states.sd for states in own_sets if states}
        low, high = map(float, request.rates)
        states = States(rates=(low, high), sd=sds.pop() if len(sds) == 1 else None)
    else:
        states = (own_sets[0] if len(named) == 1 else None) or States()

    rows, purposes, notes = [], [], []
    for (label, rule, _, path), problems in named:
        with problems.at(*path):
            try:
                rule = _narrowed(rule, request)
            except EmptyStatesError:
                if given:
                    raise
                notes.append(f"{label} is left out: it has no states within these rates.")
                continue
            pairs, cap = capped(rule.pairs(Setting(request.size)), request.size, label)
            remark = rule.remark(request.size, pairs)
            notes += [note for note in (cap, remark and f"{label} {remark}") if note]
            if getattr(rule, "sd", None) and states.sd is None:
                notes.append(f"{label} is given an sd, but is scored here on Bernoulli rates.")
            rows.append(Row(label, 2 * pairs, pairs, *_worst(request.size, pairs, states)))
            purposes.append(rule.purpose)
        problems.raise_any()
    if math.isinf(gap_range(states)[1]):
        notes.append("Gaussian regret has no worst case without max_gap or rates.")
    return Designs(request.size, states, rows, purposes, notes)


def _read(entry: object) -> list[tuple[NamedRule, Problems]]:
    source = f"rule {entry!r}"
    if isinstance(entry, str):
        parsed = parse_document(entry, source)
        document = Document(source, parsed.data, tuple((None, text) for _, text in parsed.problems))
    else:
        document = python_document(entry, source)
    problems = Problems(document)
    rules = read_rules([((), document.data)], problems)
    problems.raise_any()
    return [(rule, problems) for rule in rules]


def _narrowed(rule: Rule, request: _Request) -> Rule:
    if request.rates and isinstance(rule, Guarded) and rule.rates is None:
        rule = rule.model_copy(update={"rates": request.rates})
        rule.own_states()
    return rule


def _worst(
    size: int, pairs: int, states: States
) -> tuple[float, float, float] | tuple[None, None, None]:
    if math.isinf(gap_range(states)[1]):
        return None, None, None
    worst = worst_regret(size, pairs, states)
    return worst.value, worst.control, worst.treatment
