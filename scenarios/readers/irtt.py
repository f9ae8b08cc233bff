"""The output of irtt's client, as text or JSON. It has one-way delays too."""

import re
from collections.abc import Sequence
from typing import Any

from ...core import units
from .probes import Answer, LineError, Probes, Recording, Run, Tally, choose, numbered_lines, read_time

__all__ = ["from_irtt_json", "from_irtt_text"]

_FIELDS = {"rtt": "rtt", "send": "sd", "sd": "sd", "receive": "rd", "rd": "rd"}
_JSON_FIELDS = {"rtt": "rtt", "sd": "send", "rd": "receive"}
_REPLY = re.compile(r"\bseq=(\d{1,9}) rtt=")
_TALLY = re.compile(r"packets sent/received: (\d{1,9})/(\d{1,9})")
_NEEDS_TIMESTAMPS = "one-way delays need the server's timestamps and wall clock"


def _field(column: str | None) -> str:
    return _FIELDS[choose(_FIELDS, column or "rtt", "kinds of delay")]


def from_irtt_text(text: str, column: str | None) -> Probes | None:
    """Return the kind of delay that `column` names, or None if the text is not this tool's."""
    if not _REPLY.search(text):
        if _TALLY.search(text):
            raise ValueError("it holds irtt's totals, but not the time of each probe; leave out -q, or use -o")
        return None
    field = _field(column)
    recording = Recording()
    run = Run(recording)
    for number, line in numbered_lines(text):
        if reply := _REPLY.search(line):
            if time := re.search(rf"\b{field}=(\S+s)(?!\S)", line):
                run.add(Answer(int(reply[1]), read_time(number, time[1], unit="")))
            elif "ipdv=" in line and f" {field}=" not in line:
                raise LineError(number, f"the reply has no {field}; {_NEEDS_TIMESTAMPS}")
            else:
                recording.unread_lines.append(number)
                run.add(Answer(int(reply[1]), None, timed=False))
        elif counts := _TALLY.search(line):
            run.end(Tally(int(counts[1]), int(counts[2]), number))
        elif "[Connect" in line:
            run.end()
            run.first = 0
    run.end()
    return recording.probes(f"irtt's {field}", round_trips=field == "rtt")


def _delay(trip: Any, name: str) -> int | None:
    nanoseconds = trip["delay"].get(name)
    if nanoseconds is not None:
        return units.duration(f"{nanoseconds} ns")
    if trip["delay"] or str(trip.get("lost")).lower() == "false":
        raise ValueError(f"the reply to probe {trip.get('seqno')} has no {name} delay; {_NEEDS_TIMESTAMPS}")
    return None


def from_irtt_json(results: Sequence[Any], column: str | None) -> Probes:
    """Return the kind of delay that `column` names, from the results of one run or several."""
    field = _field(column)
    recording = Recording()
    for result in results:
        delays = [_delay(trip, _JSON_FIELDS[field]) for trip in result["round_trips"]]
        statistics = result.get("stats", {})
        if "packets_sent" in statistics and "packets_received" in statistics:
            recording.check(delays, Tally(int(statistics["packets_sent"]), int(statistics["packets_received"])))
        recording.delays += delays
    return recording.probes(f"irtt's {field}", round_trips=field == "rtt")
