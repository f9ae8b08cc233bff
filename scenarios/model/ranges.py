"""A sweep's values as lists: from ranges, and from keys that move together."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core import limits, units
from ..readers.document import comparable, key_form
from .values import at

__all__ = ["is_together", "listed"]

_KEYS = ("from", "to", "points", "step", "scale")
_DIMENSIONS = (units.TIME, units.LENGTH, units.RATE, units.BANDWIDTH, units.DRIFT, units.ATTENUATION)
_ROUNDING = 1e-9  # so that a step that divides the range exactly reaches its end
_DIGITS = 12  # significant digits of a value
_LOG_DIGITS = 6  # those of a quantity on a logarithmic scale
_DECADE = 10


def is_together(key: str) -> bool:
    """Return whether a sweep's key is `together`, `together2` and so on, whose keys are varied in step."""
    return re.fullmatch(r"together(_?\d+)?", key_form(key)) is not None


def _amounts(values: list[Any]) -> tuple[list[float], units.Dimension | None]:
    """Return values as numbers, with their dimension if they have units."""
    for read in (units.count, units.angle):
        with contextlib.suppress(ValueError):
            return [float(read(value)) for value in values], None
    for dimension in _DIMENSIONS:
        with contextlib.suppress(ValueError):
            return [float(units.quantity(value, dimension)) for value in values], dimension
    hint = f"; {units.COMMA_ADVICE}" if any(isinstance(value, str) and "," in value for value in values) else ""
    raise ValueError(f"{' and '.join(map(str, values))} are neither numbers nor quantities of one kind{hint}")


def _range(given: Mapping[str, Any]) -> list[Any]:
    """Return the values of a range that is given by `from`, `to`, and `points` or `step`."""
    keys = {key_form(key): value for key, value in given.items()}
    scale = key_form(keys.get("scale", "linear"))
    if set(keys) - set(_KEYS) or "to" not in keys or ("points" in keys) == ("step" in keys):
        raise ValueError("a range has from, to, and either points or step; and perhaps scale: log")
    if scale not in ("linear", "log") or (scale == "log" and "step" in keys):
        raise ValueError("its scale is linear or log, and log needs `points`")
    (first, last, *step), dimension = _amounts([keys[key] for key in ("from", "to", "step") if key in keys])
    if scale == "log" and min(first, last) <= 0:
        raise ValueError("a logarithmic range must lie above 0")
    points: float
    if not step:
        points = units.count(keys["points"])
    elif step[0]:
        points = (last - first) / step[0] + 1 + _ROUNDING
    else:
        points = 0  # a step of 0 never reaches the end
    if not 1 <= points < limits.SWEEP_POINTS + 1:
        raise ValueError(f"a range must lead to its end in 1 to {limits.SWEEP_POINTS} points")
    if step:
        last = first + step[0] * (int(points) - 1)
    spaced = np.geomspace if scale == "log" else np.linspace
    amounts = spaced(first, last, int(points)).tolist()
    if dimension:
        digits = _LOG_DIGITS if scale == "log" else _DIGITS
        return [units.format_quantity(amount, dimension, digits) for amount in amounts]
    rounded = [float(f"{amount:.{_DIGITS}g}") + 0.0 for amount in amounts]  # adding 0 turns -0.0 into 0.0
    whole = all(type(keys[key]) is int or re.fullmatch(r"[\d.]+[kKMG]", str(keys[key])) for key in ("from", "to"))
    if whole and scale == "log" and max(first, last) >= _DECADE * min(first, last):  # counts, such as shots
        return list(dict.fromkeys(map(round, rounded)))
    return [int(amount) for amount in rounded] if all(amount.is_integer() for amount in rounded) else rounded


def _values(value: Any) -> list[Any]:
    if isinstance(value, Mapping) and "from" in map(key_form, value):
        return _range(value)
    return value if isinstance(value, list) else [value]


def _together(value: Any) -> list[dict[str, Any]]:
    """Return each step's values by key, which is also how a stored scenario has them."""
    if isinstance(value, list) and all(isinstance(step, dict) and step.keys() == value[0].keys() for step in value):
        return value
    if not isinstance(value, Mapping) or not value:
        raise ValueError("expected dotted keys, each with a list or a range of as many values")
    columns = {key: _values(column) for key, column in value.items()}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{key} has {len(column)}" for key, column in columns.items())
        raise ValueError(f"keys that move together need as many values each, and {lengths}")
    return [dict(zip(columns, step, strict=True)) for step in zip(*columns.values(), strict=True)]


def listed(sweep: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return each key of a sweep with its list of values. Raises ValueError for a bad range or a key swept twice."""
    lists = {}
    swept = set[object]()
    for key, value in sweep.items():
        try:
            lists[key] = _together(value) if is_together(key) else _values(value)
            for name in lists[key][0] if is_together(key) and lists[key] else [key]:
                if comparable((name,)) in swept:
                    raise ValueError(f"{name} is swept twice")
                swept.add(comparable((name,)))
        except ValueError as error:
            raise at((key,), str(error)) from None
    return lists
