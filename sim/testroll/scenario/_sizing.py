"""Applies a scenario's rules to its populations."""

from collections.abc import Mapping
from dataclasses import replace

from testroll._fingerprint import fingerprint
from testroll.designs._design import Design
from testroll.designs._policy import Policy
from testroll.designs._stops import Boundaries
from testroll.exact._worst_cases import design_worst_case
from testroll.populations._archive import PastExperiments
from testroll.populations._population import Population
from testroll.populations._states import States
from testroll.rules._plugins import Custom
from testroll.rules._rule import InformedRule, Setting, Sized
from testroll.scenario._problems import Problems
from testroll.scenario._rule_list import NamedRule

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
        self, population: Population, group: str
    ) -> tuple[tuple[Design | Policy, ...], dict[object, str]]:
        """Every rule's design, and notes under keys that a sweep repeats."""
        sized = self._sized(self._rules, population, group)
        designs = [each.design for each in sized.values()]
        notes: dict[object, str] = {
            (label, place): f"{label} {note}"
            for label, each in sized.items()
            for place, note in enumerate(each.notes)
        }
        states = population.states
        if (
            isinstance(states, PastExperiments)
            and not states.has_control
            and any(
                isinstance(each, Design) and (each.favours_control or not each.is_even)
                for each in designs
            )
        ):
            notes[_NO_CONTROL] = _NO_CONTROL
        return tuple(designs), notes

    def worst_states(self, group: str, like: Population, states: States) -> list[tuple[float, ...]]:
        fielded = [named for named in self._rules if not named.rule.is_benchmark]
        designs = [each.design for each in self._sized(fielded, like, group).values()]
        cases = (
            design_worst_case(like, each, states) for each in designs if isinstance(each, Design)
        )
        return [case.means for case in cases if case]

    def _sized(
        self, rules: list[NamedRule], population: Population, group: str
    ) -> dict[str, Sized]:
        """By label, without the rules that have failed on any population."""
        setting, sized = Setting.of(population), {}
        chosen = self._chosen.setdefault(setting, {})
        for named in (each for each in rules if each.label not in self._failed):
            label, rule, protocol, _, path = named
            try:
                if isinstance(rule, InformedRule):
                    chosen[label] = Sized(rule.design_for(population, protocol))
                elif label not in chosen:
                    chosen[label] = self._choose(named, setting)
                if isinstance(design := chosen[label].design, Design):
                    design.check(population)
                sized[label] = chosen[label]
            except Exception:
                self._failed.add(label)
                with self._problems.at(*path, prefix=f"for '{group}', "):
                    raise
        return sized

    def _choose(self, named: NamedRule, setting: Setting) -> Sized:
        """A known choice stands in for a custom rule, which may be absent, and beats a search."""
        key = choice_key(named.label, setting.size, setting.arms)
        is_custom = isinstance(named.rule, Custom)
        if is_custom and key in self._known:
            sized = Sized.of(_design_of(self._known[key], named, setting))
        else:
            sized = named.rule.design(setting, named.protocol)
        design = sized.design
        assert isinstance(design, Design)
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
