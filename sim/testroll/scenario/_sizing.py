"""Applies a scenario's rules to its populations."""

from collections.abc import Mapping

from testroll.designs._design import Design
from testroll.designs._policy import Policy
from testroll.exact._worst_cases import design_worst_case
from testroll.populations._archive import PastExperiments
from testroll.populations._population import Population
from testroll.populations._states import States
from testroll.rules._rule import InformedRule, Setting, Sized
from testroll.scenario._problems import Problems
from testroll.scenario._rule_list import NamedRule

# The test size that the rule with this label chose, at this population size and number of arms.
KnownSizes = Mapping[tuple[str, int, int], int]

_NO_CONTROL = (
    "the archive does not say which arm is control, so any arm takes that part, and favouring it "
    "gains nothing on average. If it has a control, name it with control_arm."
)


class Sizing:
    """Asks each rule once per setting. A rule that does not apply is noted as a problem."""

    def __init__(self, rules: list[NamedRule], problems: Problems, known: KnownSizes) -> None:
        self._rules, self._problems, self._known = rules, problems, known
        self._chosen: dict[tuple[str, Setting], Sized] = {}
        self._failed: set[str] = set()

    def designs(
        self, population: Population, group: str
    ) -> tuple[tuple[Design | Policy, ...], dict[object, str]]:
        """Every rule's design, and notes under keys that a sweep repeats."""
        designs, notes = [], dict[object, str]()
        for named in self._rules:
            if sized := self._sized(named, population, group):
                designs.append(sized.design)
                for place, note in enumerate(sized.notes):
                    notes[named.label, place] = f"{named.label} {note}"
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
        designs = [sized.design for named in fielded if (sized := self._sized(named, like, group))]
        cases = (
            design_worst_case(like, each, states) for each in designs if isinstance(each, Design)
        )
        return [case.means for case in cases if case]

    def _sized(self, named: NamedRule, population: Population, group: str) -> Sized | None:
        label, rule, protocol, _, path = named
        if label in self._failed:
            return None
        setting = Setting.of(population)
        with self._problems.at(*path, prefix=f"for '{group}', "):
            self._failed.add(label)
            if isinstance(rule, InformedRule):
                sized = Sized(rule.design_for(population, protocol))
            elif (label, setting) in self._chosen:
                sized = self._chosen[label, setting]
            elif (known := self._known.get((label, setting.size, setting.arms))) is not None:
                sized = Sized(protocol.design(known, setting.size, setting.arms))
            else:
                sized = self._chosen[label, setting] = rule.design(setting, protocol)
            if isinstance(sized.design, Design):
                sized.design.check(population)
            self._failed.remove(label)
            return sized
        return None
