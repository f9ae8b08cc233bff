"""`none` and `unlimited` in place of a value, and what they stand for at each key."""

import copy
import math
import numbers
import typing
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

__all__ = [
    "SYNONYMS",
    "Means",
    "NoneIsAbsent",
    "NoneIsZero",
    "NoneOrUnlimited",
    "Unlimited",
    "meanings",
    "parts_of",
    "resolved",
    "word_in",
    "word_problem",
]

SYNONYMS = {
    "none": ("none", "off", "no", "false"),
    "unlimited": ("unlimited", "inf", ".inf", "+inf", "+.inf", "infinite", "infinity", "∞"),
}


class Means:
    """Marks a key with the values that `none` and `unlimited` stand for. A word that is left out is refused.

    `instead` tells the user what to write in place of a refused word.
    """

    def __init__(self, instead: str = "", **values: Any) -> None:
        self.instead = instead
        self.values = values


NoneIsZero = Means(none=0)
NoneIsAbsent = Means(none=None)
NoneOrUnlimited = Means(none=None, unlimited=None)
"""Marks a limit that does not apply unless it is given."""
Unlimited = Means(unlimited=None)
"""The same, where `none` could also be taken for a limit of 0."""


def word_in(value: object) -> str | None:
    """Return "none" or "unlimited" if the value is a way to say it. Other YAML readers give False and a float."""
    if value is False:
        return "none"
    if isinstance(value, numbers.Real):
        return "unlimited" if value == math.inf else None
    if not isinstance(value, str):
        return None
    text = unicodedata.normalize("NFKC", value).strip().lower()
    return next((word for word, synonyms in SYNONYMS.items() if text in synonyms), None)


def parts_of(annotation: Any) -> Iterator[Any]:
    """Yield an annotation and all that it is made of, down to the words of a `Literal`."""
    yield typing.get_origin(annotation) or annotation
    for argument in typing.get_args(annotation):
        yield from parts_of(argument)


def _mark(field: FieldInfo) -> Means | None:
    return next((mark for mark in field.metadata if isinstance(mark, Means)), None)


def meanings(field: FieldInfo) -> dict[str, Any]:
    """Return the value of each word that a key takes.

    Unless the key is marked with `Means`, it takes only `none`, and only where that is plain: as one of its choices,
    as false, as a default of 0 or of no entries, or to leave out an optional mapping.
    """
    if mark := _mark(field):
        return mark.values
    parts = list(parts_of(field.annotation))
    if "none" in parts:
        return {"none": "none"}
    if field.annotation is bool:
        return {"none": False}
    if field.default in (0, [], {}):
        return {"none": field.default}
    is_mapping = any(isinstance(part, type) and issubclass(part, BaseModel) for part in parts)
    return {"none": None} if is_mapping and field.default is None else {}


def resolved(field: FieldInfo, value: Any) -> Any:
    """Return what a word stands for at a key. Any other value, and a word that the key does not take, stay."""
    is_lone_entry = isinstance(value, list) and len(value) == 1 and field.default == []
    word = word_in(value[0] if is_lone_entry else value)
    return copy.deepcopy(meanings(field)[word]) if word and word in meanings(field) else value


def word_problem(field: FieldInfo, value: object) -> str | None:
    """Return why a key refuses a word. Where a key takes text, or true and false, a word is an ordinary value."""
    word = word_in(value)
    if word is None or word in meanings(field):
        return None
    mark = _mark(field)
    if not mark and any(part in (str, Path, bool) for part in parts_of(field.annotation)):
        return None
    if mark and mark.instead:
        advice = mark.instead
    elif meanings(field):
        advice = f"give a value, or write {' or '.join(meanings(field))}"
    else:
        advice = "give a value" if field.is_required() else "give a value, or leave the key out for its default"
    return f'this key cannot be "{value}"; {advice}'
