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
    rules: list[Schema] = [{"enum": list(RULES)}]
    beside: Schema = {key: {"$ref": f"#/$defs/{key}"} for key in CHOICES}
    beside["label"] = {"type": "string"}
    beside["control_share"] = _or_sweep({"type": ["number", "string"]})
    for key, rule in RULES.items():
        options = _sweepable(rule) if rule.sweeps else _inlined(rule)
        forms = [options, {"type": "null"}]
        if rule.shorthand:
            forms.append(_or_sweep(_inlined(rule)["properties"][rule.shorthand]))
        entry = {key: {"description": rule.purpose, "anyOf": forms}, **beside}
        rules.append(_only(entry) | {"required": [key]})
    lists = {"populations": [_sweepable(kind) for kind in SPECS], "rules": rules}
    top = _inlined(Settings)
    for key, forms in lists.items():
        top["properties"][key] = _list_of({"anyOf": forms})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **top,
        "required": list(lists),
        "$defs": {"range": _inlined(Range), **{key: _choice(CHOICES[key]) for key in CHOICES}},
    }


def _choice(known: Mapping[str, type[Options]]) -> Schema:
    """A rollout or a stop: a name, a name with its options, or a list of those."""
    options = {key: {"anyOf": [_sweepable(known[key]), {"type": "null"}]} for key in known}
    named = _only(options) | {"minProperties": 1, "maxProperties": 1}
    single = {"anyOf": [{"enum": list(known)}, named]}
    return {"anyOf": [single, _list_of(single)]}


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


def _only(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}
