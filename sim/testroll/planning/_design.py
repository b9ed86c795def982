"""Test sizes for one population size, all scored on one set of states."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from testroll._errors import InputError, OptionError, blame
from testroll.designs._design import Design
from testroll.exact._expectation import expect
from testroll.exact._worst_cases import DesignWorstCase, design_worst_case
from testroll.inputs._options import Arms, Options, Pair, Size
from testroll.inputs.yaml._document import Document, Problems, parse_document, python_document
from testroll.outcomes._outcome import Bernoulli, Gaussian, Outcome
from testroll.populations._population import Population
from testroll.populations._states import EmptyStatesError, States, gap_range
from testroll.rules._rule import Rule, Setting
from testroll.rules._sizes import Guarded
from testroll.scenario._rules import NamedRule, read_rules

_DEFAULT_RULES = ("mmr", "wmb", "wmb: {grid: 0.01}", "thirds")


class _Request(Options):
    size: Size
    rates: Pair | None = None
    arms: Arms = 2


class Designs(NamedTuple):
    """Each list has an entry for each rule, but for the notes."""

    size: int
    states: States
    rules: list[tuple[NamedRule, Design]]
    rows: list[dict[str, Any]]  # as `--json` prints them
    notes: list[str]


def design(size: object, rules: Any = None, rates: object = None, arms: object = 2) -> Designs:
    """`rules` are written as in a scenario, each as YAML text or as a dict."""
    asked = python_document({"size": size, "rates": rates, "arms": arms}, "design")
    request = _Request.parse(asked.data)
    setting = Setting(request.size, arms=request.arms)
    with blame():
        if request.size < request.arms:
            raise OptionError(f"must be at least the number of arms, {request.arms}.", "size")
    is_list = isinstance(rules, Iterable) and not isinstance(rules, str | bytes | Mapping)
    given = list(rules) if is_list else [] if rules is None else [rules]
    defaults = [each for each in _DEFAULT_RULES if request.arms == 2 or "grid" not in each]
    entries = [each for entry in given or defaults for each in _read_rule(entry)]
    states = _common_states([named.rule for named, _ in entries], request)

    found = Designs(request.size, states, [], [], [])
    notes = found.notes
    for named, problems in entries:
        with problems.at(*named.path):
            try:
                rule = _narrowed(named.rule, request)
            except EmptyStatesError:
                if given:
                    raise
                notes.append(f"{named.label} is left out: it has no states within these rates.")
                continue
            chosen, said = rule.design(setting, named.protocol)
            worst, on_worst = _worst(rule, chosen, setting, states)
            remarks = (*said, rule.remark(setting, chosen.test_size), on_worst)
            notes += [f"{named.label} {remark}" for remark in remarks if remark]
            found.rules.append((named, chosen))
            found.rows.append(
                _row(named.label, chosen, worst, _prior_regret(rule, chosen, setting))
            )
        problems.raise_any()
    if math.isinf(gap_range(states)[1]):
        notes.append("Gaussian regret has no worst case without max_gap or rates.")
    return found


def design_of(entry: object, setting: Setting, population: Population | None) -> Design:
    """That of one rule, which must be fit to play on the `population`."""
    (named, problems), *more = _read_rule(entry)
    if more:
        raise InputError(f"this rule stands for {len(more) + 1} rules. Give each option one value.")
    with problems.at(*named.path):
        chosen, _ = named.rule.design(setting, named.protocol)
        if population:
            chosen.check(population)
    problems.raise_any()
    return chosen


def rule_document(entry: object) -> Document:
    source = f"rule {entry!r}"
    if not isinstance(entry, str):
        return python_document(entry, source)
    document = parse_document(entry, source)
    document.problems.lines.clear()
    return document


def _read_rule(entry: object) -> list[tuple[NamedRule, Problems]]:
    """One entry of a scenario's rules, which a sweep makes several."""
    data, problems = rule_document(entry)
    rules = read_rules([((), data)], problems)
    problems.raise_any()
    return [(rule, problems) for rule in rules]


def _common_states(rules: list[Rule], request: _Request) -> States:
    """Gaussian if every rule is given one sd or, within `rates`, every rule with a set is."""
    own = [each for rule in rules if (each := rule.own_states(2))]
    sds = {rule.unit_sd() for rule in rules}
    if request.rates and own:
        sds = {states.sd for states in own}
    sd = sds.pop() if len(sds) == 1 else None
    if request.rates:
        low, high = map(float, request.rates)
        return States(rates=(low, high), sd=sd, arms=request.arms)
    bounded = [states for states in own if math.isfinite(gap_range(states)[1])]
    if own and (len(rules) == 1 or sd):
        return replace((bounded or own)[0], arms=request.arms)
    return States(sd=sd, arms=request.arms)


def _narrowed(rule: Rule, request: _Request) -> Rule:
    if request.rates and isinstance(rule, Guarded) and rule.rates is None:
        rule = rule.model_copy(update={"rates": request.rates})
        rule.own_states(request.arms)
    return rule


def _worst(
    rule: Rule, chosen: Design, setting: Setting, states: States
) -> tuple[DesignWorstCase | None, str | None]:
    """The worst case, and what must be said of it."""
    remark, sd = None, rule.unit_sd()
    if sd and states.sd is None:
        gaussian = States(sd=sd, rates=states.rates, arms=states.arms)
        states = rule.own_states(setting.arms) or gaussian
        remark = f"is given an sd, so it is scored on {states} instead."
    if math.isinf(gap_range(states)[1]):
        unbounded = "is given an sd, and Gaussian regret has no worst case without rates."
        return None, remark and unbounded
    prior = rule.own_prior(setting)
    outcome: Outcome = Bernoulli() if states.sd is None else Gaussian((states.sd,) * setting.arms)
    if prior and sd and states.sd == sd:
        outcome = prior.outcome  # whose arms may differ in their sd
    like = setting.population(outcome)
    chosen.check(like)
    worst = design_worst_case(like, chosen, states)
    if worst is None:
        return None, "has no known worst case over these states. Simulate it in a scenario."
    if worst.is_approximate:
        return worst, "has an approximate worst case: the search used the normal approximation."
    return worst, remark


def _prior_regret(rule: Rule, chosen: Design, setting: Setting) -> float | None:
    prior = rule.own_prior(setting)
    knows_level = getattr(rule, "prior_sd", None) is None
    if prior is None or (chosen.rollout.key == "posterior" and not knows_level):
        return None  # a posterior rollout's regret depends on where the prior is centred
    regret = expect(prior, [chosen])[0].regret
    return None if math.isnan(regret) else regret


def _row(
    label: str, chosen: Design, worst: DesignWorstCase | None, prior_regret: float | None
) -> dict[str, Any]:
    """docs/commands.md explains the fields."""
    return {
        "rule": label,
        "test_size": chosen.test_size,
        "per_arm": chosen.units[1],
        "worst_regret": worst and worst.regret,
        "worst_control": worst and worst.means[0],
        "worst_treatment": worst and max(worst.means[1:]),
        "control_test_size": chosen.units[0],
        "worst_means": worst and list(worst.means),
        "worst_is_approximate": bool(worst and worst.is_approximate),
        "prior_regret": prior_regret,
        "looks": [list(look) for look in chosen.looks],
        "boundaries": [z for z in chosen.upper if chosen.stop and math.isfinite(z)] or None,
    } | {key: value for key, value in chosen.as_boundaries().items() if key != "per_arm"}
