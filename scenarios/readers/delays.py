"""Measured delays, from a CSV file as a spreadsheet or a script saves it."""

import csv
import itertools
import re
import unicodedata
from pathlib import Path

from ...core import units
from ...core.errors import ScenarioError
from ...core.text import read_text

__all__ = ["read_delays"]

_NUMERIC = re.compile(r"[+\-−]?[.,]?\d[\d.,_' ]*([eE][+-]?\d+)?\s*([a-zµμ]{1,3})?|#?n/?an?|-?inf", re.IGNORECASE)
_DELAY = "delay|latency|jitter"
_COMMENT = re.compile(r"#(?!N/A|[A-Z]+[/0]*[!?])")  # but not a spreadsheet's error
_UNIT_IN_NAME = re.compile(r"(?:^|[\s_(\[/])(ps|ns|[uµμ]s|ms|s)[)\]]?$", re.IGNORECASE)


def _delimiter(lines: list[str]) -> str:
    data = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    numeric = [re.sub(r'"[^"]*"', "0", line) for line in data if re.search(r"\d", line)]
    for delimiter in ";\t|":
        if sum(delimiter in line for line in numeric) * 2 > len(numeric):
            return delimiter
    # Under a heading that has no comma, a comma in the data is a decimal comma.
    first = next((n for n, line in enumerate(data) if re.fullmatch(r"\s*-?\d+,\d+\s*\w{0,3}\s*", line)), None)
    if first is None:
        return ","
    heading = [line for line in data[:first] if re.search(r"[A-Za-z]{2}", line)]
    if not heading and all("," in line for line in data):
        raise csv.Error("its commas may part columns or mark decimals; add a heading such as delay_ms")
    return "," if heading and "," in heading[-1] else ";"


def _rows(text: str) -> list[tuple[int, list[str]]]:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip().removeprefix("'") for cell in row]) for row in reader]
    return [(line, row) for line, row in rows[bool(declared) :] if any(row) and not _COMMENT.match(row[0])]


def _heading(path: Path, rows: list[tuple[int, list[str]]], column: str | None) -> tuple[list[str], int]:
    """Return the column names, and the row at which the data start. Titles above the names are passed over."""
    width = max((sum(map(bool, row)) for _, row in rows), default=0)
    numeric = (any(map(_NUMERIC.fullmatch, row)) and sum(map(bool, row)) * 2 > width for _, row in rows)
    start = next((number for number, found in enumerate(numeric) if found), None)
    if start is None:
        raise ScenarioError(f"{path}: it holds no delays")
    names = re.compile(re.escape(column.strip()) if column else _DELAY, re.IGNORECASE)
    above = [n for n, (_, row) in enumerate(rows[:start]) if any(map(names.search, row))][-1:]
    # What lies between the names and the first numbers is data too, and must not be skipped if it is damaged.
    between = [cell for _, row in rows[above[0] + 1 : start] for cell in row] if above else []
    if above and all(_is_unit(cell) or re.search(r"^-?$|^#|\d[.,]\d|^\d+$", cell) for cell in between):
        start = above[0] + 1
    heading = rows[start - 1][1] if start else []
    if heading and all(_is_unit(cell) or cell in ("", "-") for cell in rows[start][1]):
        pairs = itertools.zip_longest(heading, rows[start][1], fillvalue="")
        return [
            f"{name} {unit}" if _is_unit(unit) and not _UNIT_IN_NAME.search(name) else name for name, unit in pairs
        ], start + 1
    return heading, start


def _is_unit(cell: str) -> bool:
    return _UNIT_IN_NAME.fullmatch(cell) is not None


def _pick(path: Path, heading: list[str], body: list[list[str]], column: str | None) -> int:
    names = [name.lower() for name in heading]
    if column is not None:
        fitting = [n for n, name in enumerate(names) if column.strip().lower() in (name, name.rpartition(" ")[0])]
    else:
        fitting = [n for n in range(max(map(len, body))) if any(row[n:] and row[n] for row in body)]
        if len(fitting) > 1:
            fitting = [n for n in fitting if names[n:] and re.search(_DELAY, names[n])]
    if len(fitting) != 1:
        found = f"its columns are {', '.join(heading)}" if any(heading) else "it has several, and no heading"
        raise ScenarioError(f"{path}: cannot tell which column holds the delays ({found}); name it with `column`")
    return fitting[0]


def read_delays(path: Path, column: str | None, unit: str | None) -> list[int]:
    """Return the delays in picoseconds.

    The unit stands in each cell, in the column's name (`delay_ms`), or in `unit`.
    """
    try:
        rows = _rows(unicodedata.normalize("NFKC", read_text(path)))
    except csv.Error as error:
        raise ScenarioError(f"{path}: cannot read it as CSV: {error}") from None
    heading, start = _heading(path, rows, column)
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
            if not cell:
                raise ValueError("the delay is missing")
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
