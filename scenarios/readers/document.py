"""YAML and JSON as plain data, with the line of every key.

No scalar is given a type here: the scenario's model knows that `01` is a label and `1e5` a count.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from ...core.errors import ScenarioError
from ...core.limits import NESTING, VALUES

__all__ = ["KeyPath", "Plain", "Source", "key_form", "parse", "typed"]

KeyPath = tuple[str | int, ...]


_TYPOGRAPHIC = re.compile("[“”„‘’‚«]([^“”„‘’‚«»]*)[“”‘’»]")  # as a word processor writes quotes
_KET = re.compile(r"(?<=[\s\[,:])\|[01+\-−rlRL]+[>⟩](?=[\s,\]}]|$)")


class Plain(str):
    """A scalar that was written without quotes."""


def key_form(key: object) -> str:
    """Return a key as the model spells it."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", str(key)).strip().lower())


def typed(value: Any) -> Any:
    """Give unquoted numbers and booleans their types, for values that no model describes."""
    if isinstance(value, dict):
        return {str(key): typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [typed(item) for item in value]
    if isinstance(value, Path):
        return str(value.absolute())
    if not isinstance(value, Plain):
        return value.tolist() if hasattr(value, "tolist") else value
    if re.fullmatch(r"-?(0|[1-9]\d{0,30}(_\d+)*)", value):
        return int(value)
    if re.fullmatch(r"-?((0|[1-9]\d*)(\.\d+)?|\.\d+)([eE][+-]?\d\d?)?", value) and not re.fullmatch(r"\d+\.000", value):
        return float(value)
    return {"true": True, "false": False}.get(value.lower(), str(value))


class Source:
    """Where each key of a scenario came from."""

    def __init__(self, name: str = "scenario", places: dict[KeyPath, str] | None = None) -> None:
        self.name = name
        self.places = places or {}

    def overridden(self, path: KeyPath, origin: str) -> "Source":
        places = {key: place for key, place in self.places.items() if key[: len(path)] != path}
        return Source(self.name, places | {path: origin})

    def describe(self, path: KeyPath, problem: str) -> str:
        known = tuple(part if isinstance(part, int) else key_form(part) for part in path)
        place = next((self.places[known[:n]] for n in range(len(path), 0, -1) if known[:n] in self.places), self.name)
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")
        return f"{place}: {key}: {problem}" if key else f"{place}: {problem}"


class _Reader:
    def __init__(self, stream: Iterator[Any], name: str) -> None:
        self._events = stream
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._deepest = 0
        self.source = Source(name)

    def fail(self, event: Any, problem: str) -> ScenarioError:
        return ScenarioError(f"{self.source.name}:{event.start_mark.line + 1}: {problem}")

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if self._values > VALUES:
            raise self.fail(event, f"with its aliases written out it has over {VALUES} values, which is the limit")
        if depth > NESTING:
            raise self.fail(event, f"the nesting is deeper than the limit of {NESTING}")

    def value(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self.fail(
                    event, f"the alias *{event.anchor} has no finished anchor before it; quote it if it is text"
                )
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, len(path) + height)
            return value
        before = self._values
        deepest = self._deepest
        self._deepest = 0
        self._count(event, 1, len(path))
        if event.ctag is not None and not re.search(r":(str|int|float|bool|map|seq)$", str(event.ctag)):
            raise self.fail(event, f"a scenario is plain data, and cannot hold the tag {event.ctag}")
        if isinstance(event, events.MappingStartEvent):
            value = self._mapping(path)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(path)
        elif event.style:
            value = event.value
        elif (quoted := _TYPOGRAPHIC.fullmatch(event.value)) and path != ("description",):
            value = quoted[1]
        else:
            value = None if event.value in ("", "~", "null", "Null", "NULL") else Plain(event.value)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - len(path)
        self._deepest = max(self._deepest, deepest)
        return value

    def _mark(self, path: KeyPath, event: Any) -> None:
        self.source.places[path] = f"{self.source.name}:{event.start_mark.line + 1}"

    def _sequence(self, path: KeyPath) -> list[Any]:
        items = list[Any]()
        values = list[Any]()
        while not isinstance(item := next(self._events), events.SequenceEndEvent):
            self._mark((*path, len(values)), item)
            values.append(self.value(item, (*path, len(values))))
            items.append(item)
        if "sweep" in path[:1] or self.source.name.startswith("--set sweep"):
            self._check_commas(items)
        return values

    def _check_commas(self, items: list[Any]) -> None:
        """Refuse [1,500, 2,500] and [1,000], in which a comma cannot be meant to part the values."""
        pairs = [(a, b) for a, b in itertools.pairwise(items) if isinstance(a, events.ScalarEvent) and not a.style]
        tight = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
        for first, second in tight:
            digits = re.fullmatch(r"-?\d+", first.value) and re.match(r"\d+(?![\d.])", getattr(second, "value", ""))
            if digits and (len(tight) < len(pairs) or re.match(r"0\d", second.value)):
                problem = f'is "{first.value},{second.value}" one value? A comma parts values; write 1500 or 1.5'
                raise self.fail(first, f"{problem}, and a space after each comma")

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.fail(event, "a key must be a plain word")
            key = quoted[1] if (quoted := _TYPOGRAPHIC.fullmatch(event.value)) else str(event.value)
            place = (*path, key_form(key))
            if place in self.source.places:
                raise self.fail(event, f'the key "{key}" is repeated; it first stands at {self.source.places[place]}')
            self._mark(place, event)
            value = self.value(next(self._events), place)
            if key != "<<":
                written[key] = value
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self.fail(event, "<< merges mappings only")
                merged = base | merged
        return merged | written


def parse(text: str, name: str) -> tuple[Any, Source]:
    """Read one YAML or JSON document."""
    try:
        return _parse(text, name)
    except ScenarioError:
        if not _KET.search(f" {text}"):
            raise
    return _parse(_KET.sub(r'"\g<0>"', f"\n{text}")[1:], name)  # to YAML, a bare |0> begins a block of text


def _parse(text: str, name: str) -> tuple[Any, Source]:
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not
    text = re.sub(r"[ \t]*\t[ \t]*(?=#|$)|(?<=:)\t", " ", text, flags=re.MULTILINE)
    stream = YAML(typ="safe", pure=True).parse(text)
    reader = _Reader(stream, name)
    documents = list[Any]()
    try:
        for event in stream:
            if isinstance(event, events.NodeEvent):
                if documents and getattr(event, "value", None) != "":
                    raise reader.fail(event, "a second document begins; a file holds one scenario")
                documents.append(reader.value(event, ()))
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        hint = "; indent with spaces" if "\\t" in problem else ""
        raise ScenarioError(
            f"{name}{f':{mark.line + 1}' if mark else ''}: this is not valid YAML: {problem}{hint}"
        ) from None
    return (documents[0] if documents else None), reader.source
