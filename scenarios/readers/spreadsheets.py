"""Measured delays in a CSV file, as a spreadsheet, a script or tshark saves it."""

import csv
import itertools
import re
from pathlib import Path

from ...core import units
from ...core.errors import ScenarioError
from .probes import Probes

__all__ = ["Rows", "from_csv", "read_rows"]

_NUMERIC = re.compile(
    r"[+\-−]?[.,]?\d[\d.,_' ]*+([eE][+-]?\d++)?\s*+([a-zµμ]{1,3}|[a-zµμ]{0,5}sec(?:onds?|s)?)?|#?n/?an?|-?inf",
    re.IGNORECASE,
)
_SPREAD = "deviation|variance|(?<![a-z])(?:std|mdev|sd(?![a-z]))"
_JITTER = "jitter|ipdv|variation"
_STATISTIC = "(?<![a-z])(?:avg|average|mean|median|min|max|best|worst)(?![a-z])"
_COUNTER = "(?<![a-z])(?:seq|id|count|loss|lost|ttl)(?![a-z])"
_ROUND_TRIP = r"(?<![a-z])rt[td]|round.?trip|resptime|(?<![a-z])ping(?![a-z])|^(?:dns|http)\.time$"
_ONE_WAY = "(?<![a-z])owd|one.?way|delay|latency"
_DELAY = f"{_SPREAD}|{_JITTER}|{_ROUND_TRIP}|{_ONE_WAY}"
_COMMENT = re.compile(r"#(?!N/A|[A-Z]+[/0]*[!?])")  # but not a spreadsheet's error
_LOST = re.compile(
    r"|\*+|-+|[–—]|-1(?:[.,]0*)?|#?n/?an?|null|none|lost|loss|dropped|inf|no.(?:reply|response|answer)"
    r"|(?:request.)?timed?.?out\.?|(?:destination.)?(?:host.)?unreachable\.?",
    re.IGNORECASE,
)
_RULE = re.compile(r":?[-=_]+:?")
_MIN_RULE_LENGTH = 4
_SUMMARY = re.compile(
    r"(?i)(?:grand |sub)?total|sum|count|mean|average|avg|median|std(?:ev|dev)?|m(?:in|ax)(?:imum)?|p\d\d|\d\d%"
)
_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uµμ]s|[uµμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "ps": "ps|picoseconds?",
}
# tshark's fields have fixed units, and are empty in every packet that is no answer.
_TSHARK = {"icmp.resptime": "ms", "icmpv6.resptime": "ms"} | dict.fromkeys(
    ("tcp.analysis.ack_rtt", "tcp.analysis.initial_rtt", "dns.time", "http.time"), "s"
)
_UNANSWERED = ("icmp.no_resp", "icmp.resp_not_found", "icmpv6.no_resp", "icmpv6.resp_not_found")
_MIN_ROWS_WITHOUT_ZERO = 3  # before a lone 0 above them counts as a heading

Rows = list[tuple[int, list[str]]]  # each with its line


def _units_in(name: str) -> list[str]:
    """Return the units that a column's name may give. One in brackets wins over any other word."""
    if unit := _TSHARK.get(_tshark_field(name)):
        return [unit]
    for part in (" ".join(re.findall(r"[(\[][^()\[\]]*[)\]]", name)), name):
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", part).lower())
        if found := [unit for unit, spellings in _UNITS.items() if any(re.fullmatch(spellings, w) for w in words)]:
            return found
    return []


def _unit_of_column(path: Path, name: str, unit: str | None) -> str | None:
    """Return the unit that a column's name and the scenario's `unit` agree on, if any."""
    named = _units_in(name)
    if unit and named and unit not in named:
        raise ScenarioError(f'{path}: the column "{name}" is in {named[0]}, and the scenario says {unit}')
    if not unit and len(named) > 1:
        raise ScenarioError(f'{path}: the column "{name}" could be in {" or ".join(named)}; give `unit`')
    return unit or next(iter(named), None)


def _delimiter(lines: list[str]) -> str:
    data = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    numeric = [re.sub(r'"[^"]*"', "0", line) for line in data if re.search(r"\d", line)]
    for delimiter in ";\t|":
        if sum(delimiter in line for line in numeric) * 2 > len(numeric):
            return delimiter
    if data and data[0].startswith(","):  # pandas leaves its index without a name
        return ","
    # Under a heading that has no comma, a comma in the data is a decimal comma.
    first = next((n for n, line in enumerate(data) if re.fullmatch(r"\s*+-?\d++,\d++\s*+\w{0,3}\s*+", line)), None)
    if first is None:
        return ","
    heading = [line for line in data[:first] if re.search(r"[A-Za-z]{2}", line)]
    if not heading and all("," in line for line in data):
        raise csv.Error("its commas may part columns or mark decimals; add a heading such as delay_ms")
    if heading and "," in heading[-1]:
        return ","
    counted = [int(match[1]) for line in data[first:] if (match := re.match(r"\s*(\d{1,9}),", line))]
    named = heading and (re.search(_DELAY, heading[-1], re.IGNORECASE) or _units_in(heading[-1]))
    if not named and len(counted) == len(data) - first > 1 and counted == sorted(set(counted)):
        raise csv.Error("its commas may follow a row's number or mark decimals; add a heading such as n,delay_ms")
    return ";"


def _is_rule(row: list[str]) -> bool:
    """Say whether a row is a line drawn across the table. One short dash is a lost probe."""
    cells = [cell for cell in row if cell]
    return all(_RULE.fullmatch(cell) for cell in cells) and (len(cells) > 1 or len("".join(cells)) >= _MIN_RULE_LENGTH)


def _tshark_field(name: str) -> str:
    return name.lower().replace(" ", "_")


def read_rows(text: str) -> Rows:
    """Return the cells of each row that is neither empty, a comment nor a rule. Raises csv.Error."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip().removeprefix("'") for cell in row]) for row in reader]
    filled = ((line, row) for line, row in rows[bool(declared) :] if any(row) or lines[line - 1].strip() == '""')
    return [(line, row) for line, row in filled if not _COMMENT.match(row[0]) and not _is_rule(row)]


def _numbered_by_pandas(rows: Rows) -> bool:
    """Say whether the first row is the 0, 1, … with which pandas heads columns that have no names."""
    first = rows[0][1] if rows else []
    others = [row[-1] for _, row in rows[1:]]
    indexed = first[:1] == [""]
    if not first[indexed:] or first[indexed:] != list(map(str, range(len(first) - indexed))):
        return False
    # A first delay of 0 would be written as the others are, and would hardly be the only one.
    decimal = bool(others) and all("." in cell or _LOST.fullmatch(cell) for cell in others)
    return indexed or decimal or (len(first) == 1 and len(others) >= _MIN_ROWS_WITHOUT_ZERO and "0" not in others)


def _is_lost_probe(row: list[str], first_numeric: list[str]) -> bool:
    """Say whether a row is like the first row of numbers, but for a loss in place of a number."""
    pairs = list(itertools.zip_longest(row, first_numeric, fillvalue=""))
    numbers = [cell for cell, below in pairs if _NUMERIC.fullmatch(below)]
    if not all(_LOST.fullmatch(cell) or _NUMERIC.fullmatch(cell) for cell in numbers):
        return False
    # Without a word for the loss, its other cells must tell it from a title.
    others = [(cell, below) for cell, below in pairs if cell]
    return any(numbers) or all(_shape(cell) == _shape(below) for cell, below in others)


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _heading(path: Path, rows: Rows, column: str | None) -> tuple[list[str], int]:
    """Return the column names, and the row at which the data start. Titles above the names are passed over."""
    if _numbered_by_pandas(rows) or (rows and _TSHARK.keys() & set(map(_tshark_field, rows[0][1]))):
        return rows[0][1], 1
    width = max((sum(map(bool, row)) for _, row in rows), default=0)
    numeric = (any(map(_NUMERIC.fullmatch, row)) and sum(map(bool, row)) * 2 > width for _, row in rows)
    start = next((number for number, found in enumerate(numeric) if found), None)
    if start is None:
        raise ScenarioError(f"{path}: it holds no delays")
    first_numeric = rows[start][1]
    while start and _is_lost_probe(rows[start - 1][1], first_numeric):
        start -= 1
    names = re.compile(re.escape(column.strip()) if column else _DELAY, re.IGNORECASE)
    above = [n for n, (_, row) in enumerate(rows[:start]) if any(map(names.search, row))][-1:]
    # What lies between the names and the first numbers is data too, and must not be skipped if it is damaged.
    if above and all(_is_data(row, rows[above[0]][1]) for _, row in rows[above[0] + 1 : start]):
        start = above[0] + 1
    heading = rows[start - 1][1] if start else []
    if heading and any(map(_is_unit, rows[start][1])) and all(_is_unit(c) or c in ("", "-") for c in rows[start][1]):
        pairs = itertools.zip_longest(heading, rows[start][1], fillvalue="")
        return [f"{name} {unit}" if _is_unit(unit) and not _units_in(name) else name for name, unit in pairs], start + 1
    return heading, start


def _is_data(row: list[str], names: list[str]) -> bool:
    """Say whether a row below what may be the column names holds data or units, and so is not the heading itself."""
    if all(_is_unit(cell) or _LOST.fullmatch(cell) or re.search(r"^#|\d[.,]\d|^\d+$", cell) for cell in row):
        return True
    is_title = sum(map(bool, names)) == 1 and (" " in "".join(names) or not _units_in("".join(names)))
    return not is_title and len(row) == len(names) and (len(row) == 1 or row[0][:1].isdigit())


def _is_unit(cell: str) -> bool:
    return any(re.fullmatch(rf"[(\[]?(?:{spellings})[)\]]?", cell, re.IGNORECASE) for spellings in _UNITS.values())


def _rank(name: str) -> int | None:
    """A one-way delay is the best, then a round trip, then a jitter. A spread or a counter is none of them."""
    if re.search(_SPREAD, name, re.IGNORECASE) or (re.search(_COUNTER, name, re.IGNORECASE) and not _units_in(name)):
        return None
    kinds = ((2, _JITTER), (1, _ROUND_TRIP), (0, _ONE_WAY))
    return next((rank for rank, words in kinds if re.search(words, name, re.IGNORECASE)), None)


def _pick(path: Path, heading: list[str], body: list[list[str]], column: str | None) -> int:
    names = [name.lower() for name in heading]
    if column is not None:
        fitting = [n for n, name in enumerate(names) if column.strip().lower() in (name, name.rpartition(" ")[0])]
    else:
        fitting = [n for n in range(max(map(len, body), default=0)) if any(row[n:] and row[n] for row in body)]
        fitting = fitting[1:] if len(fitting) > 1 and names[:1] == [""] else fitting  # the index of pandas
        if len(fitting) > 1:
            ranks = {n: rank for n in fitting if names[n:] and (rank := _rank(names[n])) is not None}
            fitting = [n for n, rank in ranks.items() if rank == min(ranks.values())]
            # Beside other times, a jitter is their variation and no delay.
            times = [n for n, name in enumerate(heading) if _units_in(name) or re.search(_STATISTIC, name.lower())]
            if set(ranks.values()) == {2} and set(times) - ranks.keys():
                fitting = []
    if len(fitting) != 1:
        found = f"its columns are {', '.join(heading)}" if any(heading) else "it has several, and no heading"
        raise ScenarioError(f"{path}: cannot tell which column holds the delays ({found}); name it with `column`")
    return fitting[0]


def _count_words(cell: str) -> int:
    return len(re.findall(r"[^\W\d_]{2,}", cell))


def _summaries(body: Rows, place: int) -> Rows:
    """Return the rows that are no probes: those that sum others up, and notes that end before the column."""
    numbered = place > 0 and sum(row[0].isdigit() for _, row in body) * 2 >= len(body)
    most_words = max((_count_words(row[0]) for _, row in body if any(row[place : place + 1])), default=0)

    def is_summary(row: list[str]) -> bool:
        labelled = any(_SUMMARY.fullmatch(cell.rstrip(": ")) for cell in row[:place])
        note = len(row) <= place and not row[0][:1].isdigit()
        sentence = place > 0 and not any(row[1:]) and _count_words(row[0]) > most_words
        return labelled or note or sentence or (numbered and row[0][:1].isalpha())

    return [(line, row) for line, row in body if is_summary(row)]


def _delays(path: Path, cells: list[tuple[int, str]], unit: str | None) -> list[int | None]:
    commas = [cell for _, cell in cells if "," in cell]
    sure = any(not re.match(r"[1-9]\d{0,2},\d{3}(?!\d)", cell) for cell in commas)

    def delay(cell: str) -> int:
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
        if (time := units.duration(text)) < 0:
            raise ValueError(f'"{cell}" is negative')
        return time

    delays: list[int | None] = []
    for line, cell in cells:
        try:
            delays.append(None if _LOST.fullmatch(cell) else delay(cell))
        except ValueError as error:
            raise ScenarioError(f"{path}:{line}: {error}") from None
    return delays


def from_csv(path: Path, text: str, column: str | None, unit: str | None) -> Probes:
    """The unit stands in each cell, in the column's name (`delay_ms`), or in `unit`."""
    try:
        rows = read_rows(text)
    except csv.Error as error:
        raise ScenarioError(f"{path}: cannot read it as CSV: {error}") from None
    heading, start = _heading(path, rows, column)
    # Each appended run may bring the titles and the heading again.
    headings = {tuple(row) for _, row in rows[:start] if not any(map(_NUMERIC.fullmatch, row))}
    body = [(line, row) for line, row in rows[start:] if tuple(row) not in headings]
    place = _pick(path, heading, [row for _, row in body], column)
    name = heading[place] if heading[place:] else ""
    unit = _unit_of_column(path, name, unit)
    for line, row in body:
        if heading and any(row[len(heading) :]):
            raise ScenarioError(f"{path}:{line}: more cells than the heading has; decimal commas need semicolons")

    remarks = []
    if summaries := dict(_summaries(body, place)):
        remarks.append(f"{len(summaries)} rows of totals or notes were left out, the first on line {min(summaries)}")
        body = [(line, row) for line, row in body if line not in summaries]
    if _tshark_field(name) in _TSHARK:
        unanswered = [number for number, field in enumerate(heading) if _tshark_field(field) in _UNANSWERED]
        body = [(line, row) for line, row in body if any(row[n:] and row[n] for n in (place, *unanswered))]
    if _numbered_by_pandas(rows):
        remarks.append("its first row was taken for the heading that pandas writes")
    elif column is None and sum(_rank(other) is not None for other in heading) > 1:
        remarks.append("`column` chooses another")
    delays = _delays(path, [(line, row[place] if row[place:] else "") for line, row in body], unit)
    return Probes(f'the column "{name}"' if name else "its one column", delays, _rank(name) == 1, remarks)
