"""A file of measured delays, and what it is taken to mean."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from ...core.errors import ScenarioError
from ...core.text import read_text
from ...core.units import format_time
from .network_tools import from_tool
from .spreadsheets import from_csv

__all__ = ["Reading", "read_delays"]

_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # in a terminal's log


class Reading(NamedTuple):
    """The delays of a file, with what it was taken to mean."""

    delays: list[int | None]  # one way, in picoseconds; None for a message that is dropped
    meaning: str
    judged: bool  # whether it took more than reading one column as it stands


def read_delays(path: Path, column: str | None, unit: str | None, round_trip: bool | None = None) -> Reading:
    """Read the one-way delays of a file. The arguments are the keys of `link.jitter.replay`."""
    text = _COLOUR.sub("", unicodedata.normalize("NFKC", read_text(path)))
    try:
        probes = from_tool(text, column)
    except ValueError as error:
        raise ScenarioError(f"{path}: {error}") from None
    probes = probes or from_csv(path, text, column, unit)
    halved = probes.round_trips if round_trip is None else round_trip
    legs = 2 if halved else 1
    delays = [None if delay is None else delay // legs for delay in probes.delays]
    times = [delay for delay in delays if delay is not None]
    lost = delays.count(None)
    if not times:
        reason = ", since every probe was lost" if lost else ""
        raise ScenarioError(f"{path}: it holds no delays{reason}")
    if min(times) < 0:
        raise ScenarioError(f"{path}: a delay is negative; are the two clocks apart? A round trip needs only one")
    words = [
        f"{probes.source} was read as {'round trips, and halved to' if halved else 'one-way times:'} "
        f"{len(times):,} delays of {format_time(min(times))} to {format_time(max(times))}, added to the link's latency",
    ]
    if lost:
        words.append(f"each of its {lost:,} lost probes drops a message")
    words += probes.remarks
    return Reading(delays, "; ".join(words), len(words) > 1 or (halved and round_trip is None))
