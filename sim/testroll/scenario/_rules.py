"""A scenario's rules: read with their labels and the keys beside them, then asked for designs."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from testroll import _limits
from testroll._errors import InputError, OptionErrors, blame, placed, suggest
from testroll._fingerprint import fingerprint
from testroll.designs._design import Design, Protocol
from testroll.designs._policy import Policy
from testroll.designs._rollouts import ROLLOUTS
from testroll.designs._stops import STOPS, Boundaries
from testroll.exact._worst_cases import design_worst_case
from testroll.inputs._options import Options, parse_text
from testroll.inputs._text import fold
from testroll.inputs.yaml._document import REFUSED, KeyPath, Problems
from testroll.populations._archive import PastExperiments
from testroll.populations._population import Population
from testroll.populations._states import States
from testroll.rules._registry import RULES
from testroll.rules._rule import InformedRule, Rule, Setting, Sized
from testroll.rules._user_rules import Custom
from testroll.scenario._sweep import WEIGHTED, Sweep, resolve

CHOICES: dict[str, Mapping[str, type[Options]]] = {"rollout": ROLLOUTS, "stop": STOPS}
_EXAMPLES = {
    "rule": "wmb: {grid: 0.01}",
    "rollout": "significant: {alpha: 5%}",
    "stop": "peeking: {looks: 5}",
}
_TOO_MANY = f"this is past the limit of {_limits.RULES} rules. Use fewer values."


class NamedRule(NamedTuple):
    label: str
    rule: Rule
    protocol: Protocol
    written: dict[str, Any]  # the entry as it was read, without its label
    path: KeyPath

    @property
    def purpose(self) -> str:
        share, rollout, stop = (value for _, value in self.protocol)
        clauses = [f"control gets {float(100 * share):g}% of the test"] if share else []
        clauses += [each.purpose for each in (stop, rollout) if each]
        return self.rule.purpose + (f" Here {', and '.join(clauses)}." if clauses else "")


def read_rules(entries: list[tuple[KeyPath, Any]], problems: Problems) -> list[NamedRule]:
    rules: dict[str, NamedRule] = {}
    for path, entry in entries:
        with problems.at(*path):
            for named in _expand(entry, path, room=_limits.RULES - len(rules)):
                if rules.setdefault(named.label, named) is not named:
                    raise InputError(f"two rules are called '{named.label}'. Give one a label.")
    return list(rules.values())


class _Part(NamedTuple):
    """One value of an entry's rule, or of a key beside it."""

    parsed: Any
    written: Any
    label: str


def _expand(entry: Any, path: KeyPath, room: int) -> Iterator[NamedRule]:
    """A rule for each combination of the entry's sweeps."""
    fields = dict(entry) if isinstance(entry, dict) else {fold(parse_text(entry)): None}
    with blame("label"):
        label = parse_text(fields.pop("label")) if "label" in fields else None
    beside = {key: fields.pop(key) for key in list(fields) if key in Protocol.known_keys()}
    rules = _named("rule", RULES, fields)
    beside = {key: value for key, value in beside.items() if value is not REFUSED}  # told already
    axes = {key: parts for key, value in beside.items() if (parts := _beside(key, value))}
    if (count := math.prod(map(len, [rules, *axes.values()]))) > room:
        raise InputError(_TOO_MANY)
    for rule, *others in itertools.product(rules, *axes.values()):
        by_key = dict(zip(axes, others, strict=True))
        protocol = Protocol.parse({key: part.parsed for key, part in by_key.items()})
        written = rule.written | {key: part.written for key, part in by_key.items()}
        own = " + ".join(part.label for part in (rule, *others))
        chosen = own if label is None else label if count == 1 else f"{label} {own}"
        yield NamedRule(chosen, rule.parsed, protocol, written, (*path, rule.parsed.key))


def _beside(key: str, value: Any) -> list[_Part]:
    if key not in CHOICES:
        return [
            _Part(getattr(protocol, key), read[key], f"{key}={read[key]}")
            for protocol, read in _combinations(Protocol, {key: value})
            if read
        ]
    with blame(key):
        entries = value if isinstance(value, list) and value else [value]
        return [part for entry in entries for part in _named(key, CHOICES[key], entry)]


def _named(noun: str, known: Mapping[str, type[Options]], entry: Any) -> list[_Part]:
    """A rule, rollout or stop, written as its name or as {name: options}, for each swept value."""
    fields = {fold(entry): None} if isinstance(entry, str) else entry
    if not isinstance(fields, dict) or len(fields) != 1:
        found = ", ".join(fields) if isinstance(fields, dict) else ""
        raise InputError(
            f"each entry names one {noun}, but this has {found or 'none'}. Start each with its own "
            f"'- ', and put options in braces: - {_EXAMPLES[noun]}. {suggest('', known)}"
        )
    ((name, options),) = fields.items()
    if name not in known:
        hint = suggest(re.split(r"[(: ]", name)[0], known)
        if re.search(r"[(:]", name):
            hint = f"Write options after a colon and a space, as in '{_EXAMPLES[noun]}'. {hint}"
        raise InputError(f"there is no {noun} '{name}'. {hint}")
    shorthand = getattr(known[name], "shorthand", None)
    if shorthand and (not isinstance(options, dict) or "from" in options):
        if options is None:
            raise InputError(f"{name} needs a value. Write '{name}: {shorthand}'.")
        options = {shorthand: options}
    with blame(name):
        combinations = _combinations(known[name], options)
    return [_Part(each, {name: read}, _call(name, read, shorthand)) for each, read in combinations]


def _combinations(kind: type[Options], options: Any) -> list[tuple[Options, dict[str, Any]]]:
    """Each as a value, and as it was read."""
    if not (isinstance(options, dict) and getattr(kind, "sweeps", True)):
        return [(parsed := kind.parse(options), resolve(options, parsed))]
    sweep = Sweep(options)
    if sweep.count() > _limits.RULES:
        raise InputError(_TOO_MANY)
    found, faults = [], []
    for _, given in sweep:
        try:
            found.append((parsed := kind.parse(given), resolve(given, parsed)))
        except InputError as error:
            faults += placed(error)
    if faults or not found:
        raise OptionErrors(faults)
    return found


def _call(name: str, options: dict[str, Any], shorthand: str | None) -> str:
    parts = [
        _shown(value) if key == shorthand else f"{key}={_shown(value)}"
        for key, value in options.items()
    ]
    return f"{name}({', '.join(parts)})" if parts else name


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}={_shown(_brief(key, x))}" for key, x in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_shown, value)) + "]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _brief(key: str, value: Any) -> Any:
    """A fitted prior has too many parts for a label."""
    is_long = key in WEIGHTED and isinstance(value, dict) and len(value) > 2
    return f"{len(value)} values" if is_long else value


# What a rule chose: a test size, or for each look an arm's units and the boundaries, as text since
# JSON has no infinity. A run folder records it where the rule may not choose the same again.
Choice = int | list[list[str]]
Choices = Mapping[str, Choice]  # by `choice_key`

_NO_CONTROL = (
    "the archive does not say which arm is control, so any arm takes that part, and favouring it "
    "gains nothing on average. If it has a control, name it with control_arm."
)


class Sizing:
    """Asks each rule once per setting. A rule that does not apply is noted as a problem."""

    def __init__(self, rules: list[NamedRule], problems: Problems, known: Choices) -> None:
        self._rules, self._problems, self._known = rules, problems, known
        self.choices: dict[str, Choice] = {}
        self._chosen: dict[Setting, dict[str, Sized]] = {}  # by rule
        self._failed: set[str] = set()

    def designs(
        self, population: Population, group: str, *, with_benchmarks: bool = True
    ) -> tuple[tuple[Design | Policy, ...], dict[object, str]]:
        """Those of the rules that have not failed, and notes under keys that a sweep repeats."""
        setting, designs, notes = Setting.of(population), [], dict[object, str]()
        chosen = self._chosen.setdefault(setting, {})
        states = population.states
        lacks_control = isinstance(states, PastExperiments) and not states.past.has_control
        for named in self._rules:
            label, rule, protocol, _, path = named
            if label in self._failed or (rule.is_benchmark and not with_benchmarks):
                continue
            try:
                if isinstance(rule, InformedRule):
                    design = rule.design_for(population, protocol)
                else:
                    if label not in chosen:
                        chosen[label] = self._choose(named, setting)
                    design, said = chosen[label]
                    notes |= {(label, place): f"{label} {note}" for place, note in enumerate(said)}
                if isinstance(design, Design):
                    design.check(population)
                    if lacks_control and not design.is_symmetric:
                        notes[_NO_CONTROL] = _NO_CONTROL
                designs.append(design)
            except Exception:
                self._failed.add(label)
                with self._problems.at(*path, prefix=f"for '{group}', "):
                    raise
        return tuple(designs), notes

    def worst_states(self, group: str, like: Population, states: States) -> list[tuple[float, ...]]:
        designs, _ = self.designs(like, group, with_benchmarks=False)
        cases = [design_worst_case(like, d, states) for d in designs if isinstance(d, Design)]
        return [case.means for case in cases if case]

    def _choose(self, named: NamedRule, setting: Setting) -> Sized:
        """A known choice stands in for a custom rule, which may be absent, and beats a search."""
        key = choice_key(named.label, setting.size, setting.arms)
        is_custom = isinstance(named.rule, Custom)
        if is_custom and key in self._known:
            sized = Sized.of(_design_of(self._known[key], named, setting))
        else:
            sized = named.rule.design(setting, named.protocol)
        design = sized.design
        if found_by := design.found_by:
            key += f", search {fingerprint(found_by).hex()[:16]}"
            if key in self._known:
                design = replace(_design_of(self._known[key], named, setting), found_by=found_by)
        if is_custom or found_by:
            self.choices[key] = _choice_of(design, named)
        return sized._replace(design=design)


def choice_key(label: str, size: int, arms: int) -> str:
    return f"{label}: size {size}, {arms} arms"


def _choice_of(design: Design, named: NamedRule) -> Choice:
    if design.is_plain or any(value is not None for _, value in named.protocol):
        # An uneven split can leave a few units unused, and a size is a multiple of the arms.
        return design.test_size + -design.test_size % len(design.units)
    return [
        [str(units[0]), *(str(float(z)) for z in design.boundaries_at(look))]
        for look, units in enumerate(design.looks)
    ]


def _design_of(choice: Choice, named: NamedRule, setting: Setting) -> Design:
    if isinstance(choice, int):
        return named.protocol.design(choice, setting.size, setting.arms)
    boundaries = [Boundaries(*map(float, look[1:])) for look in choice]
    return Design.staged([int(look[0]) for look in choice], boundaries, setting.arms)
