"""Numbers and quantities as people type them. Time is always integer picoseconds."""

import math
import numbers
import re
import unicodedata
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

__all__ = [
    "BANDWIDTH",
    "DRIFT",
    "LENGTH",
    "LONGEST",
    "RATE",
    "SECOND",
    "TIME",
    "Dimension",
    "count",
    "duration",
    "number",
    "picoseconds",
    "quantity",
    "spell",
    "spell_time",
]

SECOND = 10**12
LONGEST = 2**62  # 53 days, so that the sum of two times fits in 64 bits

_NUMBER = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\d\s.,].*)?")


class Dimension(NamedTuple):
    """The units of one kind of quantity, as multiples of the unit in which it is held."""

    example: str
    units: dict[str, Decimal]
    aliases: dict[str, str]


def _dimension(example: str, units: dict[str, str], aliases: dict[str, str]) -> Dimension:
    return Dimension(example, {unit: Decimal(size) for unit, size in units.items()}, aliases)


TIME = _dimension(
    "ms",
    {"h": "3600e12", "min": "60e12", "s": "1e12", "ms": "1e9", "us": "1e6", "ns": "1e3", "ps": "1"},
    {"sec": "s", "second": "s", "seconds": "s", "msec": "ms", "usec": "us"},
)
LENGTH = _dimension("km", {"km": "1e3", "m": "1"}, {})
RATE = _dimension("kHz", {"GHz": "1e9", "MHz": "1e6", "kHz": "1e3", "Hz": "1"}, {})
DRIFT = _dimension("ppm", {"%": "1e-2", "ppm": "1e-6", "ppb": "1e-9"}, {})
BANDWIDTH = _dimension(
    "Mbit/s",
    {"Gbit/s": "1e9", "Mbit/s": "1e6", "kbit/s": "1e3", "bit/s": "1"},
    {"gbps": "Gbit/s", "mbps": "Mbit/s", "kbps": "kbit/s", "bps": "bit/s"},
)


def _split(value: object) -> tuple[Decimal, str]:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError(f"expected a number, found {value!r}")
    # NFKC turns the micro sign into Greek mu and every kind of space into a plain one.
    text = unicodedata.normalize("NFKC", str(value)).replace("−", "-").replace("μ", "u").strip()
    match = _QUANTITY.fullmatch(text)
    if not match:
        hint = "; write a decimal point, and thousands as 100_000" if re.search(r"\d[,' ]\d", text) else ""
        raise ValueError(f'"{text}" is not a finite number{hint}')
    try:
        amount = Decimal(match[1])
    except InvalidOperation:
        raise ValueError(f'"{text}" is not a number') from None
    if not math.isfinite(amount):
        raise ValueError(f'"{text}" is too large')
    return amount, match[2] or ""


def number(value: object) -> float:
    """Read a finite number; `1e-3`, `1_000` and `1%` are fine."""
    amount, unit = _split(value)
    if unit not in ("", "%"):
        raise ValueError(f'"{value}" is not a plain number')
    return float(amount / 100 if unit else amount)


def count(value: object) -> int:
    """Read a whole number; `1e5` and `100_000` are fine."""
    amount, unit = _split(value)
    if unit or amount != amount.to_integral_value():
        raise ValueError(f'"{value}" is not a whole number')
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value.strip()):
        raise ValueError(f'"{value}" could be {int(amount)} or {int(amount) * 1000}; write one of those')
    return int(amount)


def quantity(value: object, dimension: Dimension) -> Decimal:
    """Read a number with a unit, in any letter case. Only zero needs no unit."""
    amount, unit = _split(value)
    if not unit:
        if amount:
            raise ValueError(f'"{value}" has no unit; write for example "{value} {dimension.example}"')
        return amount
    if unit == "mHz":
        raise ValueError(f'"{value}" is in millihertz; write MHz for megahertz')
    known = {name.lower(): name for name in dimension.units} | dimension.aliases
    if unit.lower() not in known:
        raise ValueError(f'"{value}" has the unknown unit "{unit}"; use one of {", ".join(dimension.units)}')
    return amount * dimension.units[known[unit.lower()]]


def duration(value: object) -> int:
    """Read a time with a unit as picoseconds."""
    time = round(quantity(value, TIME))
    if abs(time) > LONGEST:
        raise ValueError(f'"{value}" is over the limit of 53 days')
    return time


def picoseconds(time: int | str) -> int:
    """Read a time that a protocol gave: whole picoseconds, or text such as "5 ms"."""
    if type(time) is not int:
        if not isinstance(time, str | numbers.Integral):
            raise TypeError(f'a time is whole picoseconds or text such as "5 ms", not {time!r}')
        time = duration(time) if isinstance(time, str) else int(time)
    if time < 0:
        raise ValueError(f"a time to wait cannot be negative, and this is {spell_time(time)}")
    return time


def spell(amount: float, dimension: Dimension, digits: int | None = None) -> str:
    """Write a quantity in a fitting unit: exactly, or to so many significant digits."""
    exact = Decimal(str(amount) if digits is None else f"{amount:.{digits}g}")
    units = [(unit, size) for unit, size in dimension.units.items() if unit not in ("h", "min", "%")]
    unit, size = next((pair for pair in units if abs(exact) >= pair[1] or not exact), units[-1])
    return f"{(exact / size).normalize():f} {unit}"


def spell_time(time: float) -> str:
    """Write picoseconds for a person to read."""
    return spell(time, TIME, 4)
