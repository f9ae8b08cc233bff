"""Numbers and quantities as people type them. Time is always integer picoseconds."""

import ast
import math
import numbers
import operator
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

__all__ = [
    "ATTENUATION",
    "BANDWIDTH",
    "COMMA_ADVICE",
    "DRIFT",
    "LENGTH",
    "LONGEST",
    "RATE",
    "SECOND",
    "TIME",
    "Dimension",
    "angle",
    "attenuation",
    "count",
    "duration",
    "format_qpu_time",
    "format_quantity",
    "format_time",
    "number",
    "picoseconds",
    "quantity",
    "unit_symbol",
]

SECOND = 10**12
LONGEST = 2**62  # 53 days, so that the sum of two times fits in 64 bits

COMMA_ADVICE = "a number cannot have a comma: write a decimal point as in 0.5, and thousands as 100_000"

_MAX_FORMULA_LENGTH = 100  # characters
_MAX_NUMBER_LENGTH = 400  # characters, with its unit
_MINUTE_SECONDS = 60
_HOUR_SECONDS = 3600

_NUMBER = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\d\s.,].*)?")


class Dimension(NamedTuple):
    """The units of one kind of quantity, as multiples of the unit in which it is held."""

    example: str
    units: dict[str, Decimal]
    aliases: dict[str, str]  # other names of the units, in lower case, with "/" for "per" and no spaces


def _dimension(example: str, units: dict[str, tuple[str, str]]) -> Dimension:
    """`units` has the size of each symbol, and its other names with spaces between them."""
    sizes = {symbol: Decimal(size) for symbol, (size, _) in units.items()}
    return Dimension(example, sizes, {name: symbol for symbol, (_, names) in units.items() for name in names.split()})


def _seconds(prefix: str, letter: str) -> str:
    return f"{prefix}second {prefix}seconds {prefix}sec {prefix}secs {letter}sec {letter}secs"


def _metres(prefix: str) -> str:
    return f"{prefix}metre {prefix}metres {prefix}meter {prefix}meters"


def _decibels_per(symbol: str, prefix: str) -> str:
    lengths = (symbol, f"{prefix}metre", f"{prefix}meter")
    return " ".join(f"{loss}/{length}" for loss in ("db", "decibel", "decibels") for length in lengths)


TIME = _dimension(
    "ms",
    {
        "d": ("86400e12", "day days"),
        "h": ("3600e12", "hr hrs hour hours"),
        "min": ("60e12", "mins minute minutes"),
        "s": ("1e12", _seconds("", "")),
        "ms": ("1e9", _seconds("milli", "m")),
        "us": ("1e6", _seconds("micro", "u")),
        "ns": ("1e3", _seconds("nano", "n")),
        "ps": ("1", _seconds("pico", "p")),
    },
)
LENGTH = _dimension("km", {"km": ("1e3", f"kms {_metres('kilo')}"), "m": ("1", _metres(""))})
RATE = _dimension(
    "kHz",
    {
        "GHz": ("1e9", "gigahertz"),
        "MHz": ("1e6", "megahertz"),
        "kHz": ("1e3", "kilohertz"),
        "Hz": ("1", "hertz /s /sec /second"),
    },
)
DRIFT = _dimension(
    "ppm",
    {
        "%": ("1e-2", "percent /cent"),
        "ppm": ("1e-6", "part/million parts/million us/s"),
        "ppb": ("1e-9", "part/billion parts/billion ns/s"),
    },
)
BANDWIDTH = _dimension(
    "Mbit/s", {"Gbit/s": ("1e9", ""), "Mbit/s": ("1e6", ""), "kbit/s": ("1e3", ""), "bit/s": ("1", "")}
)
ATTENUATION = _dimension(
    "dB/km", {"dB/m": ("1e3", _decibels_per("m", "")), "dB/km": ("1", _decibels_per("km", "kilo"))}
)

_PER_SECOND = re.compile(r"(?ai)([kmgt]?|kilo|mega|giga|tera)(i?)(b|bits?|bytes?)(?:/s|/sec|/second|ps)")
_NEVER_WRITTEN = ("d", "h", "min", "%", "dB/m")
_COUNT_SUFFIXES = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def _amount_and_unit(value: object) -> tuple[Decimal, str]:
    if value is None:
        raise ValueError("expected a number, and the value is empty")
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError(f"expected a number, found {value!r}")
    # NFKC turns the micro sign into Greek mu and every kind of space into a plain one.
    text = unicodedata.normalize("NFKC", str(value)).replace("−", "-").replace("μ", "u").strip()
    if len(text) > _MAX_NUMBER_LENGTH:
        raise ValueError(f'"{text[:20]}…" is too long for a number')
    match = _QUANTITY.fullmatch(text)
    if not match:
        hint = "; write thousands as 100_000" if re.search(r"\d[' ]\d", text) else ""
        if re.search(r",\d", text):
            hint = f"; {COMMA_ADVICE}"
        raise ValueError(f'"{text}" is not a finite number{hint}')
    try:
        amount = Decimal(match[1])
    except InvalidOperation:
        raise ValueError(f'"{text}" is not a number') from None
    if not math.isfinite(amount):
        raise ValueError(f'"{text}" is too large')
    return amount, match[2] or ""


def _evaluate(tree: ast.expr) -> float:
    match tree:
        case ast.Constant(int(value) | float(value)):
            return float(value)
        case ast.Name("pi"):
            return math.pi
        case ast.Call(ast.Name("sqrt"), [argument], []):
            return math.sqrt(_evaluate(argument))
        case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
            return float(_ARITHMETIC[type(op)](_evaluate(operand)))
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            return float(_ARITHMETIC[type(op)](_evaluate(left), _evaluate(right)))
    raise ValueError


def _formula(text: str) -> float | None:
    """Return the value of a formula such as `3pi/4` or `1/sqrt(2)`, or None if the text is no formula."""
    normalised = unicodedata.normalize("NFKC", text).lower().replace("π", "pi").replace("−", "-").replace("^", "**")
    if len(normalised) > _MAX_FORMULA_LENGTH or not re.search(r"pi|sqrt|[/*]", normalised):
        return None
    if not re.fullmatch(r"(?:[\d\s._+*/()e-]|pi|sqrt)+", normalised):  # Python's parser would warn of some other words
        return None
    try:
        explicit_products = re.sub(r"(?<=[\d.)])\s*(?=pi|sqrt)", "*", normalised.strip())
        value = _evaluate(ast.parse(explicit_products, mode="eval").body)
    except (SyntaxError, ValueError, ArithmeticError):
        return None
    return value if math.isfinite(value) else None


def number(value: object) -> float:
    """Read a finite number; `1e-3`, `1_000`, `1%` and `pi/4` are fine."""
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, str) and (evaluated := _formula(value)) is not None:
        return evaluated
    amount, unit = _amount_and_unit(value)
    if unit and unit_symbol(unit, DRIFT) != "%":
        raise ValueError(f'"{value}" is not a plain number')
    return float(amount / 100 if unit else amount)


def angle(value: object) -> float:
    """Read an angle and return radians. The input is in radians unless it ends in `deg` or `°`."""
    if isinstance(value, str) and (parts := re.fullmatch(r"(?i)(.*?\S)\s*+(deg|degrees?|°|º|rad|radians?)\s*", value)):
        return number(parts[1]) if parts[2].lower().startswith("rad") else math.radians(number(parts[1]))
    return number(value)


def attenuation(value: object) -> float:
    """Read a fibre's attenuation and return dB/km, which is also the unit of a bare number."""
    if isinstance(value, str) and re.search(r"(?i)db|decibel", value):
        return float(quantity(value, ATTENUATION))
    return number(value)


def count(value: object) -> int:
    """Read a whole number; `1e5`, `100_000`, `100k` and `1M` are fine."""
    amount, unit = _amount_and_unit(value)
    if unit and unit in _COUNT_SUFFIXES:
        amount *= _COUNT_SUFFIXES[unit]
    if unit not in _COUNT_SUFFIXES or amount != int(amount):
        raise ValueError(f'"{value}" is not a whole number')
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value.strip()):
        raise ValueError(f'"{value}" could be {int(amount)} or {int(amount) * 1000}; write one of those')
    return int(amount)


def _compact(unit: str) -> str:
    """Return a unit without spaces and hyphens, and with a slash for `per`."""
    words = re.split(r"[\s-]+", unicodedata.normalize("NFKC", unit).replace("μ", "u"))
    return "".join("/" if word.lower() == "per" else word for word in words)


def unit_symbol(unit: str, dimension: Dimension) -> str | None:
    """Return the symbol of a unit in any spelling, such as "us" for "microseconds", or None if it is unknown."""
    known = {symbol.lower(): symbol for symbol in dimension.units} | dimension.aliases
    return known.get(_compact(unit).lower())


def quantity(value: object, dimension: Dimension) -> Decimal:
    """Read a number with a unit, as a symbol or written out, in any letter case. Only zero needs no unit."""
    amount, unit = _amount_and_unit(value)
    if not unit:
        if amount:
            raise ValueError(f'"{value}" has no unit; write for example "{value} {dimension.example}"')
        return amount
    if unit == "mHz":
        raise ValueError(f'"{value}" is in millihertz; write MHz for megahertz')
    if dimension is BANDWIDTH and (parts := _PER_SECOND.fullmatch(_compact(unit))):
        # MBps is bytes. In MBPS the capital says nothing, and links are rated in bits.
        in_bytes = parts[3].lower().startswith("by") or (parts[3] == "B" and not unit.endswith("PS"))
        power = " kmgt".index(parts[1][:1].lower() or " ")
        return amount * Decimal(1024 if parts[2] else 1000) ** power * (8 if in_bytes else 1)
    if (symbol := unit_symbol(unit, dimension)) is None:
        raise ValueError(f'"{value}" has the unknown unit "{unit}"; use one of {", ".join(dimension.units)}')
    return amount * dimension.units[symbol]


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
        raise ValueError(f"a time to wait cannot be negative, and this is {format_time(time)}")
    return time


def format_quantity(amount: float, dimension: Dimension, digits: int | None = None) -> str:
    """Write a quantity in a fitting unit: exactly, or to so many significant digits."""
    exact = Decimal(str(amount) if digits is None else f"{amount:.{digits}g}")
    units = [(unit, size) for unit, size in dimension.units.items() if unit not in _NEVER_WRITTEN]
    unit, size = next((pair for pair in units if abs(exact) >= pair[1] or not exact), units[-1])
    return f"{(exact / size).normalize():f} {unit}"


def format_time(time: float) -> str:
    """Write picoseconds for a person to read."""
    return format_quantity(time, TIME, 4)


def format_qpu_time(seconds: float) -> str:
    """Write QPU time, given in seconds, in hours, minutes or seconds."""
    if seconds >= 2 * _HOUR_SECONDS:
        unit = "h"
        size = _HOUR_SECONDS
    elif seconds >= 2 * _MINUTE_SECONDS:
        unit = "min"
        size = _MINUTE_SECONDS
    else:
        unit = "s"
        size = 1
    decimals = 0 if seconds >= 10 * size else 1
    return f"{seconds / size:.{decimals}f} {unit}"
