"""A file of measured delays, and what it is taken to mean."""

import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...core.errors import ScenarioError
from ...core.text import read_log, without_wrapping
from ...core.units import format_time
from .fping import from_fping
from .irtt import from_irtt_json, from_irtt_text
from .mtr import from_mtr_json, from_mtr_text
from .probes import MILLISECONDS, LineError, Probes
from .ripe_atlas import from_atlas
from .spreadsheets import from_csv
from .unix_ping import from_ping_json, from_unix_ping
from .windows_ping import FAILURES, from_windows_ping

__all__ = ["Reading", "read_delays"]

_TERMINAL_CODES = re.compile(r"\x1b\[[\d;?]*[A-Za-z]|\x07")  # colours, cursor movements and the bell
_SPACE = re.compile(r"\s*")


class Reading(NamedTuple):
    """The delays of a file, with what it was taken to mean."""

    delays: list[int | None]  # one way, in picoseconds; None for a message that is dropped
    meaning: str
    needs_warning: bool  # whether it took more than reading one column as it stands


def _json_documents(text: str) -> Iterator[Any]:
    """Yield the objects of JSON documents that follow one another, as appended runs do."""
    decoder = json.JSONDecoder()
    position = 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise LineError(error.lineno, f"it is not valid JSON, or it is cut short: {error.msg}") from None
        yield from document if isinstance(document, list) else [document]


def _from_json(text: str, column: str | None) -> Probes | None:
    if not re.match(r'\s*+(?:\[\s*+)?\{\s*+"', text):
        return None
    try:
        documents = list(_json_documents(text))
        if "round_trips" in documents[0]:
            return from_irtt_json(documents, column)
        if "report" in documents[0]:
            return from_mtr_json(documents, column)
        if "prb_id" not in documents[0] and any("transmitted" in entry or "ttl" in entry for entry in documents):
            return from_ping_json(documents)
        return from_atlas(documents, column)
    except (RecursionError, LookupError, TypeError, AttributeError, OverflowError):
        raise ValueError("it is JSON, but not as ping, irtt, mtr or RIPE Atlas writes it") from None


# Each returns None if the text is not its tool's. Those with the more distinct lines come first.
_TOOLS = (_from_json, from_mtr_text, from_irtt_text, from_unix_ping, from_windows_ping, from_fping)


def _probes(path: Path, column: str | None, unit: str | None) -> Probes:
    telling_words = rf"(?<![^\W\d])(?:{MILLISECONDS}|[µμ]s(?:ec)?)(?![^\W\d])|{FAILURES}"
    if column:
        telling_words += f"|{re.escape(column.strip())}"
    text = read_log(path, re.compile(telling_words, re.IGNORECASE))
    text = _TERMINAL_CODES.sub("", without_wrapping(unicodedata.normalize("NFKC", text)))
    try:
        probes = next(filter(None, (read(text, column) for read in _TOOLS)), None)
    except LineError as error:
        raise ScenarioError(f"{path}:{error.line}: {error}") from None
    except ValueError as error:
        raise ScenarioError(f"{path}: {error}") from None
    return probes or from_csv(path, text, column, unit)


def read_delays(path: Path, column: str | None, unit: str | None, round_trip: bool | None = None) -> Reading:
    """Read the one-way delays of a file. The arguments are the keys of `link.jitter.replay`."""
    probes = _probes(path, column, unit)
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
        words.append(
            f"each of its {lost:,} lost probes drops a message" if lost > 1 else "its lost probe drops a message"
        )
    words += probes.remarks
    return Reading(delays, "; ".join(words), len(words) > 1 or (halved and round_trip is None))
