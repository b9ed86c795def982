"""The `rules` of a scenario, each with its label."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from testroll import _limits
from testroll._errors import InputError, suggest
from testroll.inputs._options import OptionError, blame, parse_text, placed
from testroll.inputs._text import fold
from testroll.inputs.yaml._document import REFUSED, KeyPath
from testroll.rules._registry import RULES
from testroll.rules._rule import Rule
from testroll.scenario._problems import Problems
from testroll.scenario._sweep import Sweep, resolve


class NamedRule(NamedTuple):
    label: str
    rule: Rule
    options: dict[str, Any]  # as they were read
    path: KeyPath

    def resolved(self) -> dict[str, Any]:
        return {self.rule.key: self.options, "label": self.label}


def read_rules(entries: list[tuple[KeyPath, Any]], problems: Problems) -> list[NamedRule]:
    rules: dict[str, NamedRule] = {}
    for path, entry in entries:
        with problems.at(*path):
            for named in _expand(entry, path, problems, room=_limits.RULES - len(rules)):
                if rules.setdefault(named.label, named) is not named:
                    raise InputError(
                        f"two rules are called '{named.label}'. Remove one, or give it a label."
                    )
    return list(rules.values())


def _expand(entry: Any, path: KeyPath, problems: Problems, room: int) -> Iterator[NamedRule]:
    kind, options, label = _split(entry)
    if options is REFUSED:
        return
    is_range = isinstance(options, dict) and "from" in options
    if kind.shorthand and (is_range or not isinstance(options, dict)):
        if options is None:
            raise InputError(f"{kind.key} needs a value. Write '{kind.key}: {kind.shorthand}'.")
        options = {kind.shorthand: options}
    with blame(kind.key):
        if not isinstance(options, dict):
            kind.parse(options)  # passes only if there is nothing
            options = {}
        # A custom rule's name is the one name that can be a list.
        names = options["name"] if isinstance(options.get("name"), list) else [None]
        if not names:
            raise InputError("the list is empty. Give it at least one name.")
        sweeps = [Sweep(options | {"name": name} if name else options) for name in names]
    count = sum(sweep.count() for sweep in sweeps)
    if count > room:
        raise InputError(f"this is past the limit of {_limits.RULES} rules. Use fewer values.")
    for _, given in (combination for sweep in sweeps for combination in sweep):
        try:
            rule = kind.parse(given)
        except InputError as error:
            for each in placed(error, *path, kind.key):
                problems.add(each.path, str(each))
            continue
        read = resolve(given, rule)
        own = _label(kind, read)
        chosen = own if label is None else label if count == 1 else f"{label} {own}"
        yield NamedRule(chosen, rule, read, (*path, kind.key))


def _split(entry: Any) -> tuple[type[Rule], Any, str | None]:
    fields = dict(entry) if isinstance(entry, dict) else {fold(parse_text(entry)): None}
    with blame("label"):
        label = parse_text(fields.pop("label")) if "label" in fields else None
    if len(fields) != 1:
        raise InputError(
            f"each entry names one rule, but this has {', '.join(fields) or 'none'}. Start every "
            "rule with its own '- ', and put its options in braces: - wmb: {grid: 0.01}"
        )
    ((name, options),) = fields.items()
    if name not in RULES:
        hint = suggest(re.split(r"[(: ]", name)[0], RULES)
        if re.search(r"[(:]", name):
            hint = f"Write options after a colon and a space, as in 'wmb: {{grid: 0.01}}'. {hint}"
        raise OptionError(f"there is no rule '{name}'. {hint}")
    return RULES[name], options, label


def _label(kind: type[Rule], options: dict[str, Any]) -> str:
    parts = [
        _shown(value) if key == kind.shorthand else f"{key}={_shown(value)}"
        for key, value in options.items()
    ]
    return f"{kind.key}({', '.join(parts)})" if parts else kind.key


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}={_shown(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_shown, value)) + "]"
    return str(value).lower() if isinstance(value, bool) else str(value)
