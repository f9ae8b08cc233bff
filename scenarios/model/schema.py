"""The scenario's JSON Schema, with the spellings and the short forms that the loader takes.

What it cannot say is left to the loader: rules between keys, the bounds of a value that is written as text, and files.
"""

import typing
from collections.abc import Iterable, Iterator
from typing import Any

from ...core import units
from .scenario import Scenario
from .values import Many, Model

__all__ = ["json_schema"]

Schema = dict[str, Any]

_SHORT_FORMS = {
    "Readout": "zero",
    "Jitter": "uniform",
    "Replay": "file",
    "Reorder": "probability",
    "Cut": "wire",
    "Backend": "name",
}
_ONE_KEY = ("Jitter", "NoiseStep", "Resource")
_ANGLE_UNITS = ("deg", "degree", "degrees", "rad", "radian", "radians")
_DIGITS = r"(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d{1,3})?"
_FORMULA = r"(?=.*([Pp][Ii]|π|sqrt|[/*^]))([\d.\s+\-−*/^()eE]|[Pp][Ii]|π|sqrt)+"
_DIMENSIONS = {"time": units.TIME, "length": units.LENGTH, "rate": units.RATE, "drift": units.DRIFT}


def _any_of(words: Iterable[str]) -> str:
    """Return a pattern for words in any letter case, in which spaces, hyphens and underscores are all one."""

    def any_spelling(letter: str) -> str:
        if letter in "_-":
            return r"[\s_-]+"
        return f"[{letter.lower()}{letter.upper()}]" if letter.isalpha() else letter

    return "(" + "|".join("".join(map(any_spelling, word)) for word in words) + ")"


def _whole(pattern: str) -> str:
    return rf"^\s*({pattern})\s*$"


def _pattern(leaf: Schema) -> str | None:
    """Return what a kind of value looks like as text."""
    kind = leaf.get("title")
    least = leaf.get("minimum", leaf.get("exclusiveMinimum"))
    positive = "exclusiveMinimum" in leaf or least == 1
    sign = "[+\\-−]?" if least is None else r"\+?"
    nonzero = r"(?=[0_.]*[1-9])" if positive else ""
    number = sign + nonzero + _DIGITS
    if kind in ("number", "probability", "angle"):
        unit = rf"(\s*({_any_of(_ANGLE_UNITS)}|°))?" if kind == "angle" else ""
        return rf"({number}(\s*%)?|{_FORMULA}){unit}"
    if kind == "count":
        return rf"(?!\s*\+?\d*\.\d*[1-9]\d*\s*$){number}\s*[kKMG]?"
    if kind == "true or false":
        return _any_of(["true", "yes", "on", "1", "false", "no", "off", "0"])
    if kind == "bandwidth":
        return rf"{number}\s*[kmgKMG]?[iI]?{_any_of(['b', 'bit', 'bits', 'byte', 'bytes'])}{_any_of(['/s', 'ps'])}"
    if kind in _DIMENSIONS:
        names = _any_of([*_DIMENSIONS[kind].units, *_DIMENSIONS[kind].aliases]).replace("[uU]", "[uUµμ]")
        or_bare_zero = "" if positive else r"|0+\.?0*"
        return rf"{number}\s*(?!mHz){names}{or_bare_zero}"
    return None


def _loosened(schema: Schema) -> Schema:
    """Widen a value's schema to the spellings and the text forms that the loader accepts."""
    schema = {key: value for key, value in schema.items() if key != "default"}  # times would be bare picoseconds
    if "anyOf" in schema:
        schema["anyOf"] = list(map(_loosened, schema["anyOf"]))
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = _loosened(schema[key])
    if "enum" in schema:
        words = schema.pop("enum")
        return schema | {"anyOf": [{"enum": words}, {"pattern": _whole(_any_of(words))}]}
    if pattern := _pattern(schema):
        schema["pattern"] = _whole(pattern)
    if schema.get("title") == "true or false":
        schema |= {"type": ["boolean", "string", "integer"], "minimum": 0, "maximum": 1}
    elif schema.get("title") in (*_DIMENSIONS, "bandwidth") and "exclusiveMinimum" not in schema:
        schema |= {"type": ["string", "number"], "minimum": 0, "maximum": 0}  # only 0 needs no unit
    return schema


def _models(annotation: Any) -> Iterator[type[Model]]:
    if isinstance(annotation, type) and issubclass(annotation, Model):
        yield annotation
        annotation = tuple[*(field.annotation for field in annotation.model_fields.values())]  # type: ignore[misc]
    for argument in typing.get_args(annotation):
        yield from _models(argument)


def _having(key: str) -> Schema:
    """Return the rule that a key is there, and is not null."""
    return {"not": {"patternProperties": {_whole(_any_of([key])): {"type": "null"}}}}


def _of_model(model: type[Model], schema: Schema, pointer: str) -> Schema:
    """Widen pydantic's schema of a model, which stands at the JSON pointer `pointer`, and add its rules."""
    properties = {key: _loosened(subschema) for key, subschema in schema.pop("properties").items()}
    for key, field in model.model_fields.items():
        if Many in field.metadata:
            subschema = properties[key]
            as_list = {name: subschema.pop(name) for name in ("type", "items", "minItems") if name in subschema}
            subschema["anyOf"] = [as_list, as_list["items"]]
            if "minItems" not in as_list:
                subschema["anyOf"].append({"type": "null"})
        elif typing.get_origin(field.annotation) is dict:
            properties[key]["type"] = ["object", "null"]
    needed = schema.pop("required", ())
    rules = [*map(_having, needed), *({"not": {"allOf": list(map(_having, pair))}} for pair in model.exclusive)]
    if model.__name__ in _ONE_KEY:
        rules.append({"oneOf": list(map(_having, properties))})
    spellings = {_whole(_any_of([key])): {"$ref": f"{pointer}/properties/{key}"} for key in properties}
    schema |= {"properties": properties, "patternProperties": spellings}
    schema["type"] = ["object"] if needed or model.__name__ in _ONE_KEY else ["object", "null"]
    if rules:
        schema |= {"if": {"type": "object"}, "then": {"allOf": rules}}
    if short_form_key := _SHORT_FORMS.get(model.__name__):
        schema["type"] += ["string", "number"]
        schema |= {
            "if": {"type": "object"},
            "else": {"anyOf": [{"type": "null"}, {"$ref": f"{pointer}/properties/{short_form_key}"}]},
        }
    return schema


def json_schema() -> Schema:
    """Return the JSON Schema of a scenario file, for editors."""
    schema = Scenario.model_json_schema()
    models = {model.__name__: model for model in _models(Scenario)}
    definitions = schema.pop("$defs")
    definitions = {
        name: _of_model(models[name], subschema, f"#/$defs/{name}") for name, subschema in definitions.items()
    }
    jitter = definitions["Jitter"]
    jitter["patternProperties"][_whole(_any_of(["log_normal"]))] = {"$ref": "#/$defs/Jitter/properties/lognormal"}
    jitter["then"]["allOf"][0]["oneOf"].append(_having("log_normal"))
    schema = _of_model(Scenario, schema, "#")
    schema["properties"]["sweep"]["additionalProperties"] = {"not": {"const": []}}
    has_file = {
        "not": {"patternProperties": {_whole(_any_of(["protocol"])): {"not": {"type": "object", **_having("file")}}}}
    }
    schema["then"]["allOf"].append({"anyOf": [_having("transfer"), _having("circuit"), has_file]})
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "type": "object", "$defs": definitions}
