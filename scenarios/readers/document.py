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
from ...core.units import COMMA_ADVICE

__all__ = [
    "SPELLINGS",
    "KeyPath",
    "Plain",
    "Source",
    "comparable",
    "key_form",
    "model_key",
    "parse",
    "split_key",
    "typed",
]

KeyPath = tuple[str | int, ...]

SPELLINGS = {"fiber": "fibre", "depolarising": "depolarizing", "log_normal": "lognormal"}
"""Other spellings of the model's keys."""

_TYPOGRAPHIC = re.compile("[“”„‘’‚«]([^“”„‘’‚«»]*)[“”‘’»]")  # as a word processor writes quotes
_KET = re.compile(r"(?<=[\s\[,:])\|[01+\-−rlRL]+[>⟩](?=[\s,\]}]|$)")


class Plain(str):
    """A scalar that was written without quotes."""


def key_form(key: object) -> str:
    """Return a key or a name in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", str(key)).strip().lower())


def model_key(key: object) -> str:
    """Return a key as the model spells it."""
    form = key_form(key)
    return SPELLINGS.get(form, form)


def split_key(key: str) -> list[str]:
    """Return the parts of a dotted key such as `faults[0].by`. There is always at least one."""
    return [part.strip() for part in re.split(r"[.\[\]]", key) if part.strip()] or [key]


def comparable(path: KeyPath) -> KeyPath:
    """Return a path in the one form that all of its spellings share, whether dotted or nested."""
    parts = (part for key in path for part in split_key(str(key)))
    return tuple(int(part) if re.fullmatch(r"\d{1,9}", part) else model_key(part) for part in parts)


def typed(value: Any) -> Any:
    """Give unquoted numbers and booleans their types, for values that no model describes.

    `1.000` stays text, since it could be a thousand.
    """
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


def _one_holds_the_other(first: KeyPath, second: KeyPath) -> bool:
    """Compare two paths without their list numbers, since one value will do for a list."""
    names = ([part for part in path if isinstance(part, str)] for path in (first, second))
    return all(a == b for a, b in zip(*names, strict=False))


class Source:
    """Where each key of a scenario came from."""

    def __init__(self, name: str = "scenario") -> None:
        self.name = name
        self._places: dict[KeyPath, str] = {}
        self._doubts: dict[KeyPath, str] = {}

    def mark(self, path: KeyPath, place: str) -> None:
        """Note where a key stands. The parents that a dotted key implies stand there too, unless they have a place."""
        known = comparable(path)[: NESTING + 1]
        self._places[known] = place
        for length in range(1, len(known)):
            self._places.setdefault(known[:length], place)

    def doubt(self, path: KeyPath, question: str) -> None:
        """Note what may have been mistyped at a key, to be added to an error about it."""
        self._doubts[comparable(path)] = question

    def overridden(self, path: KeyPath, origin: str) -> "Source":
        """Return a copy in which a key, and all below it, comes from `origin`."""
        known = comparable(path)
        source = Source(self.name)
        source._places = {key: place for key, place in self._places.items() if key[: len(known)] != known}
        source._places[known] = origin
        source._doubts = {key: doubt for key, doubt in self._doubts.items() if key[: len(known)] != known}
        return source

    def place(self, path: KeyPath) -> str:
        """Return where a key stands, or else the nearest of its parents."""
        known = comparable(path)[: NESTING + 1]
        parents = (known[:length] for length in range(len(known), 0, -1))
        return next((self._places[parent] for parent in parents if parent in self._places), self.name)

    def describe(self, path: KeyPath, problem: str) -> str:
        """Return a problem with the place and the key that it is about."""
        if not path:
            return f"{self.name}: {problem}"
        doubts = [doubt for key, doubt in self._doubts.items() if _one_holds_the_other(key, comparable(path))]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")
        return "; ".join([f"{self.place(path)}: {key}: {problem}", *doubts[:1]])


def _is_plain(event: Any) -> bool:
    return isinstance(event, events.ScalarEvent) and not event.style


def _may_be_one_number(first: Any, second: Any) -> bool:
    """Say whether two scalars, of which a comma parts the second from the first, could be the halves of a number."""
    if not (_is_plain(first) and _is_plain(second) and first.end_mark.line == second.start_mark.line):
        return False
    return bool(first.value[-1:].isdecimal() and second.value[:1].isdecimal())


class _Reader:
    def __init__(self, stream: Iterator[Any], name: str) -> None:
        self._events = stream
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._deepest = 0
        self._last_scalar: Any = None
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
        self._last_scalar = event if isinstance(value, Plain) else None
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - len(path)
        self._deepest = max(self._deepest, deepest)
        return value

    def _mark(self, path: KeyPath, event: Any) -> None:
        self.source.mark(path, f"{self.source.name}:{event.start_mark.line + 1}")

    def _sequence(self, path: KeyPath) -> list[Any]:
        items = list[Any]()
        values = list[Any]()
        while not isinstance(item := next(self._events), events.SequenceEndEvent):
            self._mark((*path, len(values)), item)
            values.append(self.value(item, (*path, len(values))))
            items.append(item)
        self._check_commas(path, items)
        return values

    def _check_commas(self, path: KeyPath, items: list[Any]) -> None:
        """Refuse [1,500, 2,500], [1,000] and [0,5 ms] in a sweep, where a comma may be part of a value.

        Any other list of numbers has a length of its own, so such a comma only explains an error about it.
        """
        pairs = [(a, b) for a, b in itertools.pairwise(items) if _is_plain(a)]
        tight = [(a, b) for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
        is_sweep = comparable(path)[:1] == ("sweep",) or self.source.name.lower().startswith("--set sweep")
        for first, second in tight:
            if not (re.fullmatch(r"-?\d+", first.value) and re.match(r"\d++(?!\.)", getattr(second, "value", ""))):
                continue
            gains_unit = re.fullmatch(r"\d++\s*+(?![kKMG]$|[eE]\+?\d)[^\d_].*", second.value)
            if len(tight) < len(pairs) or gains_unit or re.match(r"0\d", second.value):
                question = f'is "{first.value},{second.value}" one value? A comma parts values; write 1500 or 1.5'
                if is_sweep:
                    raise self.fail(first, f"{question}, and a space after each comma")
                self.source.doubt(path, question)
                return

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.fail(event, "a key must be a plain word")
            key = quoted[1] if (quoted := _TYPOGRAPHIC.fullmatch(event.value)) else str(event.value)
            place = (*path, key_form(key))
            before = self._last_scalar if lines else None
            following = next(self._events)
            if before and _may_be_one_number(before, event) and getattr(following, "value", None) == "":
                raise self.fail(
                    event, f'a comma ends a value, so "{before.value},{key}" is read as two; {COMMA_ADVICE}'
                )
            if first := lines.get(key_form(key)):
                raise self.fail(event, f'the key "{key}" is repeated; it first stands at {self.source.name}:{first}')
            lines[key_form(key)] = event.start_mark.line + 1
            self._mark(place, event)
            value = self.value(following, place)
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


def _events(text: str) -> Iterator[Any]:
    """Yield the parser's events. It lets a few errors through as Python's, and they become YAMLError too."""
    try:
        yield from YAML(typ="safe", pure=True).parse(text)
    except AssertionError:
        raise YAMLError("its %YAML line names an unknown version") from None
    except (ValueError, OverflowError):
        raise YAMLError("an escape or a % line has a number out of range; put a path in single quotes") from None


def _parse(text: str, name: str) -> tuple[Any, Source]:
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not
    text = re.sub(r"(?<![ \t]) *+\t[ \t]*+(?=#|$)|(?<=:)\t", " ", text, flags=re.MULTILINE)
    stream = _events(text)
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
