"""The JSON Schema of a scenario, for editors. It is derived from the options that are read."""

import json
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from pydantic.json_schema import PydanticJsonSchemaWarning

from testroll.inputs._options import Options
from testroll.populations._kinds import SPECS
from testroll.rules._registry import RULES
from testroll.scenario._load import Settings
from testroll.scenario._rules import CHOICES
from testroll.scenario._sweep import NEVER_SWEPT, Range

Schema = dict[str, Any]


def schema() -> Schema:
    beside: Schema = {key: {"$ref": f"#/$defs/{key}"} for key in CHOICES}
    beside["label"] = {"type": "string"}
    beside["control_share"] = _or_sweep({"type": ["number", "string"]})
    lists = {"populations": {"anyOf": list(map(_sweepable, SPECS))}, "rules": _named(RULES, beside)}
    choices = {key: _named(known, {}) for key, known in CHOICES.items()}
    top = _inlined(Settings)
    top["properties"] |= {key: _list_of(entry) for key, entry in lists.items()}
    definitions = {key: {"anyOf": [single, _list_of(single)]} for key, single in choices.items()}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **top,
        "required": list(lists),
        "$defs": {"range": _inlined(Range), **definitions},
    }


def _named(known: Mapping[str, Any], beside: Schema) -> Schema:
    """A rule, a rollout or a stop: its name, or its name with options and the keys `beside`."""
    entries: list[Schema] = [{"enum": list(known)}]
    for key, kind in known.items():
        options = _sweepable(kind) if getattr(kind, "sweeps", True) else _inlined(kind)
        forms = [options, {"type": "null"}]
        if shorthand := getattr(kind, "shorthand", None):
            forms.append(_or_sweep(_inlined(kind)["properties"][shorthand]))
        properties = {key: {"description": kind.purpose, "anyOf": forms}, **beside}
        entry = {"type": "object", "properties": properties, "additionalProperties": False}
        entries.append(entry | {"required": [key]})
    return {"anyOf": entries}


def _inlined(options: type[Options]) -> Schema:
    """With references replaced, and without the names of Python classes."""
    # Older pydantic warns of a Fraction as a default.
    with warnings.catch_warnings(action="ignore", category=PydanticJsonSchemaWarning):
        whole = options.model_json_schema()
    definitions = whole.pop("$defs", {})

    def inline(node: Schema) -> Schema:
        if "$ref" in node:
            return _rewritten(definitions[node["$ref"].rsplit("/", 1)[1]], inline)
        kept = (key for key in node if key not in ("title", "default"))
        return {"anyOf" if key == "oneOf" else key: node[key] for key in kept}

    return _rewritten(whole, inline)


def _sweepable(options: type[Options]) -> Schema:
    def allow_sweeps(node: Schema) -> Schema:
        for key in node.get("properties", {}).keys() - NEVER_SWEPT:
            node["properties"][key] = _or_sweep(node["properties"][key])
        if isinstance(node.get("additionalProperties"), dict):  # named treatments
            node["additionalProperties"] = _or_sweep(node["additionalProperties"])
        return node

    return _rewritten(_inlined(options), allow_sweeps)


def _rewritten(whole: Schema, rewrite: Callable[[Schema], Schema]) -> Schema:
    """A copy with every mapping rewritten, from the innermost outwards."""
    return json.loads(json.dumps(whole), object_hook=rewrite)


def _or_sweep(single: Schema) -> Schema:
    return {"anyOf": [single, _list_of(single), {"$ref": "#/$defs/range"}]}


def _list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item, "minItems": 1}
