"""The JSON Schema of a scenario, for editors. It is derived from the options that are read."""

import warnings
from collections.abc import Mapping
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
    beside |= {
        "label": {"type": "string"},
        "control_share": _or_sweep({"type": ["number", "string"]}),
    }
    for key, rule in RULES.items():
        options = _sweepable(_inlined(rule)) if rule.sweeps else _inlined(rule)
        forms = [options, {"type": "null"}]
        if rule.shorthand:
            forms.append(_or_sweep(_inlined(rule)["properties"][rule.shorthand]))
        entry = {key: {"description": rule.purpose, "anyOf": forms}, **beside}
        rules.append(
            {
                "type": "object",
                "properties": entry,
                "required": [key],
                "additionalProperties": False,
            }
        )
    lists = {"populations": [_sweepable(_inlined(kind)) for kind in SPECS], "rules": rules}
    top = _inlined(Settings)
    for key, forms in lists.items():
        top["properties"][key] = {"type": "array", "minItems": 1, "items": {"anyOf": forms}}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **top,
        "required": list(lists),
        "$defs": {"range": _inlined(Range), **{key: _choice(CHOICES[key]) for key in CHOICES}},
    }


def _choice(known: Mapping[str, type[Options]]) -> Schema:
    """A rollout or a stop: a name, a name with its options, or a list of those."""
    options = {
        key: {"anyOf": [_sweepable(_inlined(each)), {"type": "null"}]}
        for key, each in known.items()
    }
    named = {"type": "object", "properties": options, "additionalProperties": False}
    single = {"anyOf": [{"enum": list(known)}, named | {"minProperties": 1, "maxProperties": 1}]}
    return {"anyOf": [single, {"type": "array", "items": single, "minItems": 1}]}


def _inlined(options: type[Options]) -> Schema:
    """With references replaced, and without the names of Python classes."""
    # Older pydantic warns of a Fraction as a default.
    with warnings.catch_warnings(action="ignore", category=PydanticJsonSchemaWarning):
        whole = options.model_json_schema()
    definitions = whole.pop("$defs", {})

    def inline(node: Any) -> Any:
        if isinstance(node, list):
            return [inline(each) for each in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            return inline(definitions[node["$ref"].rsplit("/", 1)[1]])
        return {
            "anyOf" if key == "oneOf" else key: inline(value)
            for key, value in node.items()
            if key not in ("title", "default")
        }

    return inline(whole)


def _sweepable(node: Any) -> Any:
    if isinstance(node, list):
        return [_sweepable(each) for each in node]
    if not isinstance(node, dict):
        return node
    result = {key: _sweepable(value) for key, value in node.items()}
    for key, value in result.get("properties", {}).items():
        if key not in NEVER_SWEPT:
            result["properties"][key] = _or_sweep(value)
    if isinstance(result.get("additionalProperties"), dict):  # named treatments
        result["additionalProperties"] = _or_sweep(result["additionalProperties"])
    return result


def _or_sweep(single: Schema) -> Schema:
    listed = {"type": "array", "items": single, "minItems": 1}
    return {"anyOf": [single, listed, {"$ref": "#/$defs/range"}]}
