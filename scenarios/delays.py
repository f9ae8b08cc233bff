"""Measured delays, from a CSV file as a spreadsheet or a script saves it."""

import csv
import re
from pathlib import Path

from ..protocols import units
from ..protocols.errors import ScenarioError
from .text import read_text

__all__ = ["read_delays"]

_NUMERIC = re.compile(r"[+\-−]?[.,]?\d[\d.,_' ]*([eE][+-]?\d+)?\s*([a-zµμ]{1,3})?|#?n/?an?|-?inf", re.IGNORECASE)
_UNIT_IN_NAME = re.compile(r"(?:^|[\s_(\[/])(ps|ns|[uµμ]s|ms|s)[)\]]?$", re.IGNORECASE)


def _rows(text: str) -> list[tuple[int, list[str]]]:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip() or lines[0], re.IGNORECASE)
    data = [line for line in lines if not line.lstrip().startswith("#")]
    numeric = [re.sub(r'"[^"]*"', "0", line) for line in data if re.search(r"\d", line) and not line.startswith("sep=")]
    delimiter = (
        declared[1] if declared else next((d for d in ";\t|" if sum(d in n for n in numeric) * 2 > len(numeric)), ",")
    )
    if delimiter == ",":
        # Under a heading that has no comma, a comma in the data is a decimal comma.
        first = next((n for n, line in enumerate(data) if re.fullmatch(r"\s*-?\d+,\d+\s*\w{0,3}\s*", line)), None)
        heading = [line for line in data[:first] if re.search(r"[A-Za-z]{2}", line)]
        if first is not None and (not heading or "," not in heading[-1]):
            delimiter = ";"
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip().removeprefix("'") for cell in row]) for row in reader]
    return [(line, row) for line, row in rows[bool(declared) :] if any(row) and not row[0].startswith("#")]


def _pick(path: Path, heading: list[str], body: list[list[str]], column: str | None) -> int:
    names = [name.lower() for name in heading]
    if column is not None:
        fitting = [n for n, name in enumerate(names) if name == column.strip().lower()]
    else:
        fitting = [n for n in range(max(map(len, body))) if any(row[n:] and row[n] for row in body)]
        if len(fitting) > 1:
            fitting = [n for n in fitting if names[n:] and re.search("delay|latency|jitter", names[n])]
    if len(fitting) != 1:
        found = f"its columns are {', '.join(heading)}" if any(heading) else "it has several, and no heading"
        raise ScenarioError(f"{path}: cannot tell which column holds the delays ({found}); name it with `column`")
    return fitting[0]


def read_delays(path: Path, column: str | None, unit: str | None) -> list[int]:
    """Return the delays in picoseconds.

    The unit stands in each cell, in the column's name (`delay_ms`), or in `unit`.
    """
    try:
        rows = _rows(read_text(path))
    except csv.Error as error:
        raise ScenarioError(f"{path}: this is not a CSV file: {error}") from None
    width = max((sum(map(bool, row)) for _, row in rows), default=0)
    start = next(
        (n for n, (_, row) in enumerate(rows) if any(map(_NUMERIC.fullmatch, row)) and sum(map(bool, row)) * 2 > width),
        None,
    )
    if start is None:
        raise ScenarioError(f"{path}: it holds no delays")
    heading = rows[start - 1][1] if start else []
    place = _pick(path, heading, [row for _, row in rows[start:]], column)
    named = _UNIT_IN_NAME.search(heading[place]) if heading[place:] else None
    if named and unit and units.duration(f"1 {named[1]}") != units.duration(f"1 {unit}"):
        raise ScenarioError(f'{path}: the column "{heading[place]}" is in {named[1]}, and the scenario says {unit}')
    unit = unit or (named[1] if named else None)
    for line, row in rows[start:]:
        if heading and any(row[len(heading) :]):
            raise ScenarioError(f"{path}:{line}: more cells than the heading has; decimal commas need semicolons")

    cells = [(line, row[place] if row[place:] else "") for line, row in rows[start:]]
    commas = [cell for _, cell in cells if "," in cell]
    sure = any(not re.match(r"[1-9]\d{0,2},\d{3}(?!\d)", cell) for cell in commas)
    delays = []
    for line, cell in cells:
        try:
            if commas and ("." in cell or ("," in cell and not sure)):
                raise ValueError(
                    f'"{cell}": the comma in "{commas[0]}" may mark decimals or thousands; use decimal points only'
                )
            text = cell.replace(",", ".")
            if not text[-1:].isalpha():
                units.number(text)
                if unit is None:
                    raise ValueError(f'"{cell}" has no unit; name the column for example delay_ms, or give `unit`')
                text = f"{text} {unit}"
            delays.append(units.duration(text))
            if delays[-1] < 0:
                raise ValueError(f'"{cell}" is negative')
        except ValueError as error:
            raise ScenarioError(f"{path}:{line}: {error}") from None
    return delays
