"""mtr's reports, as text, CSV or JSON. A report sums up each hop in a row, and only the last leads to the host."""

import csv
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...core import units
from .probes import LineError, Probes, Recording, choose, numbered_lines
from .spreadsheets import Rows, read_rows

__all__ = ["from_mtr_json", "from_mtr_text"]

_TIMES = ("Avg", "Last", "Best", "Wrst", "Gmean")
_CSV_HEADING = re.compile(r"(?i)\bmtr[_ ]version\b")
_CSV_NAMES = {name.lower(): name for name in (*_TIMES, "Hop", "Ip", "Loss%")}
_HEADING = re.compile(r"HOST: \S+ (.+)")
_HOP = re.compile(r"\d{1,3}\.(?:\|--)? (?:AS\S+ )?(\S+) (.+)")
_ALL_LOST = 100  # per cent

_Row = Mapping[str, Any]


def _from_last_hops(hops: Sequence[_Row], column: str | None) -> Probes:
    if not hops:
        raise ValueError("it is mtr's, but lists no hop")
    times = [name for name in _TIMES if all(name in hop for hop in hops)]
    if not times:
        raise ValueError(f"it is mtr's, but has none of the columns {', '.join(_TIMES)}")
    name = choose(times, column or times[0], "times")
    recording = Recording()
    losses = [units.number(str(hop.get("Loss%", 0)).removesuffix("%")) for hop in hops]
    for hop, loss in zip(hops, losses, strict=True):
        if loss >= _ALL_LOST or hop["host"] == "???":
            recording.delays.append(None)
        else:
            recording.delays.append(units.duration(f"{hop[name]} ms"))
            recording.hosts[str(hop["host"])] = None
    remark = "a report gives one delay, so the spread within it is not replayed; ping lists every probe"
    if any(0 < loss < _ALL_LOST for loss in losses):
        remark = f"its loss of {sum(losses) / len(losses):.3g}% is not replayed, unless you set link.loss; {remark}"
    return recording.probes(f"mtr's {name} to the last hop, {hops[-1]['host']},", remark)


def from_mtr_json(reports: Sequence[Any], column: str | None) -> Probes:
    """Return one round trip for each report."""
    return _from_last_hops([hop for report in reports for hop in report["report"]["hubs"][-1:]], column)


def _csv_rows(text: str) -> Rows:
    if re.search(r"(?i)\bmtr_version \w", text):  # parted by spaces
        return [(number, line.split()) for number, line in numbered_lines(text)]
    try:
        return read_rows(text)
    except csv.Error as error:
        raise ValueError(f"cannot read it as CSV: {error}") from None


def _csv_last_hops(rows: Rows) -> list[_Row]:
    hops: list[_Row] = []
    names: list[str] = []
    for number, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if any(map(_CSV_HEADING.fullmatch, cells)):
            names = [_CSV_NAMES.get(cell.lower(), cell) for cell in cells]
            hops.append({})
        elif names and any(cell.upper().startswith("MTR.") for cell in cells):
            hop = {name: cell.replace(",", ".") for name, cell in zip(names, cells, strict=False)}
            if len(cells) != len(names) or not {"Hop", "Ip"} <= hop.keys():
                raise LineError(number, "the row does not match mtr's heading")
            if hop["Hop"] == "1" and hops[-1].get("Hop", "1") != "1":
                hops.append({})
            hops[-1] = hop | {"host": hop["Ip"]}
    return list(filter(None, hops))


def _report_last_hops(lines: Sequence[tuple[int, str]]) -> list[_Row]:
    hops: list[_Row] = []
    names: list[str] = []
    for number, line in lines:
        if heading := _HEADING.fullmatch(line):
            names = heading[1].split()
            hops.append({})
        elif names and (hop := _HOP.fullmatch(line)):
            cells = hop[2].split()[-len(names) :]
            if len(cells) != len(names) or not cells[0][0].isdigit():
                raise LineError(number, "the row does not match mtr's heading")
            hops[-1] = dict(zip(names, cells, strict=True)) | {"host": hop[1]}
    return list(filter(None, hops))


def from_mtr_text(text: str, column: str | None) -> Probes | None:
    """Return one round trip for each report, or None if the text is not this tool's."""
    if _CSV_HEADING.search(text):
        return _from_last_hops(_csv_last_hops(_csv_rows(text)), column)
    if "HOST: " in text and (hops := _report_last_hops(list(numbered_lines(text)))):
        return _from_last_hops(hops, column)
    return None
