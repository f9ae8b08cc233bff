"""Scenarios from files, names and dicts, changed key by key, and written back."""

import copy
import io
import itertools
import re
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML

from ...core.errors import ScenarioError
from ...core.limits import SCENARIO_BYTES
from ...core.text import read_text
from ..readers.document import KeyPath, Source, key_form, parse
from .ranges import is_together
from .scenario import Scenario
from .values import folder_for, suggestion

__all__ = [
    "ScenarioLike",
    "bundled",
    "changed",
    "dump",
    "find_bundled",
    "find_example",
    "load",
    "load_as",
    "parse_settings",
    "plain",
    "points",
    "seeded",
    "sweep_folder",
]

ScenarioLike = Scenario | Mapping[str, Any] | str | Path

# Giving one key of a group takes the others' place.
_ALTERNATIVES = [
    {"latency", "distance"},
    {"shots", "target_error"},
    {"shots", "fidelity"},
    {"end", "duration"},
    {"name", "file"},
    {"file", "qasm", "definition"},
    {"node_qubits", "partition"},
    {"uniform", "normal", "lognormal", "replay"},
]
_SHORT_FORMS = {
    "backend": "name",
    "reorder": "probability",
    "jitter": "uniform",
    "replay": "file",
    "readout": "zero one",
}
_WORDING = {
    "missing": "this key is needed",
    "list_type": "expected a list",
    "dict_type": "expected keys with values",
    "too_short": "it needs at least one value",
}


def bundled() -> dict[str, Path]:
    """Return the bundled scenarios by name."""
    return {path.stem: path for path in sorted(Path(__file__).parents[1].glob("*.yaml"))}


def find_bundled(name: str) -> Path:
    known = bundled()
    tidy = key_form(name).replace("_", "-")
    if tidy not in known:
        hint = "" if Path(name).suffix or len(Path(name).parts) > 1 else f"; {suggestion(tidy, known)}"
        raise ScenarioError(f"{name}: there is no such file or bundled scenario{hint}")
    return known[tidy]


def find_example(name: str) -> Path:
    """Return the file of a bundled example protocol."""
    known = {path.name: path for path in sorted(Path(__file__).parents[1].glob("examples/[!_]*.py"))}
    if (tidy := name.lower().replace("-", "_")) not in known:
        raise ScenarioError(f"{name}: there is no such example; {suggestion(tidy, known)}")
    return known[tidy]


def _validate(data: Any, source: Source, context: Mapping[str, Any]) -> Scenario:
    try:
        scenario = Scenario.model_validate(data, context=context)
    except ValidationError as invalid:
        problems = []
        for error in invalid.errors()[:10]:
            details = error.get("ctx", {})
            problem = _WORDING.get(error["type"]) or error["msg"].removeprefix("Value error, ")
            if error["type"] == "literal_error":
                problem = f'"{error["input"]}" is not known; use {details["expected"]}'
            problems.append(source.describe((*error["loc"], *details.get("path", ())), problem[:500]))
        raise ScenarioError("\n".join(problems)) from None
    scenario._source = source
    for endpoint in (*scenario.nodes.values(), scenario.broker):
        for key in ("token_file", "ca_file"):
            if endpoint and (name := getattr(endpoint, key)):
                endpoint.__dict__[key] = str((folder_for(name, context) / Path(name).expanduser()).absolute())
    return scenario


def _path(key: str) -> KeyPath:
    parts = [part for part in re.split(r"[.\[\]]", key.strip()) if part]
    if not parts:
        raise ScenarioError(f'"{key}" is no key; write for example link.latency')
    return tuple(int(part) if part.isdecimal() else key_form(part) for part in parts)


def _assign(data: Any, path: KeyPath, value: object, displace: bool) -> Any:
    """Return the data with one value set. Lists are reached by number, from 0."""
    if not path:
        return copy.deepcopy(value)
    head = path[0]
    rest = path[1:]
    if isinstance(head, int):
        items = list(data) if isinstance(data, list | tuple) else [] if data is None else [data]
        if head > len(items):
            raise LookupError(f"the list has {len(items)} entries, so there is no number {head}")
        return [
            *items[:head],
            _assign(items[head] if items[head:] else None, rest, value, displace),
            *items[head + 1 :],
        ]
    if isinstance(data, list | tuple):
        raise LookupError(f"a list is reached by number; put for example 0 before {head}")
    entries = dict(data) if isinstance(data, Mapping) else {}
    key = next((key for key in entries if key_form(key) == head), head)
    displaced = {other for group in _ALTERNATIVES if head in group for other in group} - {head}
    if displace and value is not None:
        entries = {key: item for key, item in entries.items() if key_form(key) not in displaced}
    below = entries.get(key)
    if rest and head in _SHORT_FORMS and not isinstance(below, Mapping | None):
        below = dict.fromkeys(_SHORT_FORMS[head].split(), below)
    return entries | {key: _assign(below, rest, value, displace)}


def _build(
    data: Any, source: Source, context: Mapping[str, Any], changes: Mapping[str, object], origin: Callable[[str], str]
) -> Scenario:
    for key, value in changes.items():
        path = _path(key)
        source = source.overridden(path, origin(key))
        try:
            data = _assign(data, path, value, displace="options" not in path)
        except LookupError as error:
            raise ScenarioError(source.describe(path, str(error))) from None
    return _validate(data, source, context)


def load(scenario: ScenarioLike, changes: Mapping[str, object] | None = None) -> Scenario:
    """Read and check a scenario. No code is executed, not even that of its `protocol.file`.

    Args:
        scenario: The path of a YAML or JSON file, a bundled scenario's name, a dict of keys, or a `Scenario`.
        changes: Values that replace the scenario's, by dotted key, such as `{"link.latency": "5 ms"}`.

    Returns:
        The scenario, with defaults filled in and times in picoseconds.

    Raises:
        ScenarioError: If the file cannot be read or a key is invalid. The message names the file, line and key.

    Examples:
        >>> import quasilink
        >>> scenario = quasilink.load("quickstart", {"protocol.period": "2 us"})
        >>> scenario.protocol.period
        2000000
    """
    return load_as(scenario, changes or {}, "changes")


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    for item in value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ():
        yield from _texts(item)


def load_as(scenario: ScenarioLike, changes: Mapping[str, object], origin: str) -> Scenario:
    """`origin` is what an error calls the changes."""
    folder = Path()
    source = Source()
    data: Any = scenario
    if isinstance(scenario, Scenario):
        if not changes:
            return scenario
        data = plain(scenario, changing=True)
        source = scenario._source
    elif isinstance(scenario, str | Path):
        path = (
            Path(scenario) if Path(scenario).exists() and not Path(scenario).is_dir() else find_bundled(str(scenario))
        )
        data, source = parse(read_text(path, SCENARIO_BYTES), str(scenario))
        folder = path.parent
    return _build(data, source, {"folder": folder, "changed": set(_texts(changes))}, changes, lambda _: origin)


def sweep_folder(scenario: Scenario) -> Path:
    """Return the folder that swept file names are relative to."""
    return Path(scenario._source.name).parent


def changed(scenario: Scenario, point: Mapping[str, object]) -> Scenario:
    """Return one point of a scenario's sweep."""
    source = scenario._source
    context = {"folder": sweep_folder(scenario)}
    data: dict[str, Any] = plain(scenario, changing=True) | {"sweep": {}}
    return _build(data, source, context, point, lambda key: source.places.get(("sweep", key_form(key)), source.name))


def points(scenario: Scenario) -> Iterator[dict[str, Any]]:
    """Yield the product of the sweep's lists; the last key changes fastest."""
    for values in itertools.product(*scenario.sweep.values()):
        parts = (value if is_together(key) else {key: value} for key, value in zip(scenario.sweep, values, strict=True))
        yield {key: value for part in parts for key, value in part.items()}


def seeded(scenario: Scenario, seed: int | None = None) -> Scenario:
    """Return the scenario with a seed: its own, or else this one, or else a drawn one."""
    if scenario.seed is not None:
        return scenario
    return scenario.model_copy(update={"seed": secrets.randbits(31) if seed is None else seed})


def parse_settings(settings: Iterable[str]) -> dict[str, object]:
    """Read `key=value` arguments, with each value as it would stand in a file."""
    changes = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise ScenarioError(f'--set {setting}: write key=value, for example link.latency="5 ms"')
        changes[key.strip()] = value if value.strip() == "-" else parse(value, f"--set {key}")[0]
    return changes


def _leave_to_fibre(data: dict[str, Any], scenario: Scenario) -> None:
    """Take out the defaults that a fibre stands in for, which would override it once they were written."""
    generation = scenario.interconnect.generation
    for model, keys, key in (
        (scenario.link, data["link"], "latency"),
        (scenario.interconnect, data["interconnect"], "delay"),
        (generation, data["interconnect"].get("generation"), "distance"),
    ):
        if model and key not in model.model_fields_set:
            keys.pop(key, None)


def plain(scenario: Scenario, rename: Callable[[Path], str] = str, *, changing: bool = False) -> dict[str, Any]:
    """Return the complete scenario as plain data. `rename` gives the name of each file that it refers to.

    One that is `changing` may be about to get a fibre or a tolerance.
    """
    data = scenario.model_dump(exclude_none=True, context={"rename": rename}, warnings=False)
    if changing or scenario.has_fibre:
        _leave_to_fibre(data, scenario)
    if expect := scenario.expect:
        for expected, keys in zip(expect.estimates, data["expect"]["estimates"], strict=True):
            tolerated = changing or expect.tolerance is not None or expected.tolerance is not None
            if tolerated and "within" not in expected.model_fields_set:  # written out, it would count too
                del keys["within"]
    return data


def dump(data: Mapping[str, Any], *, inline: bool = False) -> str:
    """Write plain data as YAML."""
    yaml = YAML(typ="safe", pure=True)
    text = io.StringIO()
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.ignore_aliases = lambda _: True
    yaml.allow_unicode = True
    yaml.width = 120
    if inline:
        yaml.default_flow_style = True
        yaml.width = 10_000
    yaml.dump(dict(data), text)
    return text.getvalue()
