"""Applies a scenario's rules to its populations."""

from collections.abc import Mapping

from testroll.engine._cell import Design
from testroll.populations._population import Population
from testroll.rules._rule import Benchmark, Setting, capped
from testroll.scenario._problems import Problems
from testroll.scenario._rule_list import NamedRule

# The pairs that a rule with this label chose at this population size.
KnownPairs = Mapping[tuple[str, int], int]


class Sizing:
    """Asks each rule once per setting. A rule that does not apply is noted as a problem."""

    def __init__(self, rules: list[NamedRule], problems: Problems, known: KnownPairs) -> None:
        self._rules, self._problems, self._known = rules, problems, known
        self._chosen: dict[tuple[str, Setting], tuple[int, str | None]] = {}
        self._failed: set[str] = set()

    def pairs(self, setting: Setting, group: str) -> dict[str, tuple[int, str | None]]:
        """By label, for every rule but the benchmarks: its pairs, and a note if it was capped."""
        for label, rule, _, path in self._rules:
            if isinstance(rule, Benchmark) or label in self._failed:
                continue
            if (label, setting) not in self._chosen:
                self._failed.add(label)
                with self._problems.at(*path, prefix=f"for '{group}', "):
                    pairs = self._known.get((label, setting.size))
                    pairs = rule.pairs(setting) if pairs is None else pairs
                    self._chosen[label, setting] = capped(pairs, setting.size, label)
                    self._failed.remove(label)
        keys = ((named.label, setting) for named in self._rules)
        return {key[0]: self._chosen[key] for key in keys if key in self._chosen}

    def designs(
        self, population: Population, group: str
    ) -> tuple[tuple[Design, ...], dict[str, str]]:
        """Every rule's design, and by label a note for each that was capped."""
        chosen = self.pairs(
            Setting(population.size, population.outcome.name, population.sign), group
        )
        designs: list[Design] = []
        for label, rule, _, path in self._rules:
            if label in chosen:
                designs.append(chosen[label][0])
            elif isinstance(rule, Benchmark):
                with self._problems.at(*path, prefix=f"for '{group}', "):
                    designs.append(rule.design(population))
        return tuple(designs), {label: note for label, (_, note) in chosen.items() if note}
