"""The scenario's JSON Schema, with the short forms that the loader also takes."""

from typing import Any

from .scenario import Scenario

__all__ = ["json_schema"]

_LONE_VALUE = ("Jitter", "Replay", "Reorder", "Cut", "Backend")
_ONE_FOR_A_LIST = (
    "observables",
    "states",
    "noise",
    "to",
    "outages",
    "faults",
    "nth",
    "cuts",
    "pairs",
    "qubits",
    "estimates",
)


def json_schema() -> dict[str, Any]:
    schema = Scenario.model_json_schema()
    for name, model in {"": schema, **schema["$defs"]}.items():
        if name in _LONE_VALUE:
            model["type"] = ["object", "string", "number"]
        for key, field in model["properties"].items():
            field.pop("default", None)  # pydantic would give times as bare picoseconds; the reference has them
            if key in _ONE_FOR_A_LIST and field.get("type") == "array":
                field["anyOf"] = [{"type": field.pop("type"), "items": field["items"]}, field.pop("items")]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
