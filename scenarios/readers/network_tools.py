"""Measured delays in the output of network tools: ping, fping, irtt and RIPE Atlas. Times are in picoseconds."""

import collections
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from ...core import limits, units

__all__ = ["Probes", "from_tool"]

_Series = TypeVar("_Series")

_TIME = r"([=<])\s*(\d+(?:[.,]\d+)?)\s*(ms|usec|мс)"
_WRAP = 2**16  # of ping's numbers
_IRTT = {"rtt": "rtt", "send": "sd", "sd": "sd", "receive": "rd", "rd": "rd"}


class Probes(NamedTuple):
    """The times that a file holds, in the order in which the probes were sent."""

    source: str
    delays: list[int | None]  # None where a probe was lost
    round_trips: bool
    remarks: Sequence[str] = ()


def _time(relation: str, amount: str, unit: str) -> int:
    """A time that is only known to be below some bound is taken as half of it."""
    time = units.duration(f"{amount.replace(',', '.')} {'us' if unit == 'usec' else 'ms'}")
    return time // 2 if relation == "<" else time


def _in_order(answers: Iterable[tuple[int, int | None]], sent: int = 0, first: int = 0) -> list[int | None]:
    """Sort probes by their numbers. One that is missing was lost, and of a duplicate the first answer counts."""
    delays: dict[int, int | None] = {}
    for number, delay in answers:
        if delays.get(number) is None:
            delays[number] = delay
    first = min([first, *delays])
    end = max(max(delays, default=0) + 1, first + sent)
    if end - first > limits.FILE_BYTES:
        raise ValueError(f"its probes are numbered up to {end}, and so nearly all of them are missing")
    return [delays.get(number) for number in range(first, end)]


def _chosen(by_name: Mapping[str, _Series], column: str | None, what: str) -> tuple[str, _Series]:
    fitting = [name for name in by_name if column is None or name.lower() == column.strip().lower()]
    if len(fitting) != 1:
        raise ValueError(f"its {what} are {', '.join(list(by_name)[:10])}; name one with `column`")
    return fitting[0], by_name[fitting[0]]


def _unix_ping(text: str, _: str | None) -> Probes | None:
    """Several runs may follow one another."""
    if not re.search(r"^PING6?\b|(?:icmp_[sr]eq|bytes from .*seq)[= ]\d+", text, re.MULTILINE):
        return None
    delays: list[int | None] = []
    for run in re.split(r"^(?=PING)", text, flags=re.MULTILINE):
        answers = []
        turns = 0
        last = 0
        for number, rest in re.findall(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})(.*)", run):
            if int(number) < last - _WRAP // 2:
                turns += 1
            last = int(number)
            time = re.search(_TIME, rest)
            answers.append((last + turns * _WRAP, _time(*time.groups()) if time else None))
        sent = re.search(r"^(\d{1,9}) \w+ (?:transmitted|übertragen|transmis)", run, re.MULTILINE)
        if answers or sent:
            whole = run.startswith("PING")  # an excerpt begins with whatever number it does
            first = int("bytes of data" in run) if whole else min(answers, key=lambda answer: answer[0], default=[0])[0]
            delays += _in_order(answers, int(sent[1]) if sent and whole else 0, first)
    return Probes("ping", delays, True)


def _windows_ping(text: str, _: str | None) -> Probes | None:
    """In any language, each line from a run's heading to the next empty one is a probe."""
    runs = re.findall(
        r"^.*\b\d+ (?:bytes|octets|байт).*:[ \t]*\n((?:.*\S.*(?:\n|\Z))+)", text, re.MULTILINE | re.IGNORECASE
    )
    if not runs and re.search(rf"{_TIME} TTL=\d+", text):
        runs = [text.strip().partition("\n\n")[0]]
    times = [re.search(_TIME, line) for run in runs for line in run.splitlines() if line.strip() != "^C"]
    below = ["a time below 1 ms was taken as 0.5 ms"] if any(time and time[1] == "<" for time in times) else []
    return Probes("ping", [_time(*time.groups()) if time else None for time in times], True, below) if runs else None


def _fping(text: str, column: str | None) -> Probes | None:
    each = collections.defaultdict(list)
    for host, number, rest in re.findall(r"^(?:\[[\d.]+\] )?(\S+) +: \[(\d{1,9})\], (.*)", text, re.MULTILINE):
        time = re.match(r"\d+ bytes, ([\d.]+) ms", rest)
        each[host].append((int(number), _time("=", time[1], "ms") if time else None))
    by_host = {host: _in_order(answers) for host, answers in each.items()}
    for host, times in re.findall(r"^(\S+) +:((?: +(?:\d+\.?\d*|-))+) *$", text, re.MULTILINE):  # with -C
        by_host[host] = [None if time == "-" else _time("=", time, "ms") for time in times.split()]
    if not by_host:
        return None
    host, delays = _chosen(by_host, column, "hosts")
    return Probes(f"fping to {host}", delays, True)


def _irtt_field(column: str | None) -> str:
    return _chosen(_IRTT, column or "rtt", "kinds of delay")[1]


def _irtt_text(text: str, column: str | None) -> Probes | None:
    lines = re.findall(r"^seq=(\d{1,9}) (rtt=.*)", text, re.MULTILINE)
    if not lines:
        return None
    field = _irtt_field(column)
    times = [(int(number), re.search(rf"\b{field}=(\S+)", rest)) for number, rest in lines]
    sent = re.search(r"packets sent/received: (\d{1,9})/", text)
    answers = ((number, units.duration(time[1]) if time else None) for number, time in times)
    return Probes(f"irtt's {field}", _in_order(answers, int(sent[1]) if sent else 0), field == "rtt")


def _irtt_json(trips: Sequence[Any], column: str | None) -> Probes:
    field = _irtt_field(column)
    times = (trip["delay"].get({"rtt": "rtt", "sd": "send", "rd": "receive"}[field]) for trip in trips)
    return Probes(f"irtt's {field}", [None if t is None else units.duration(f"{t} ns") for t in times], field == "rtt")


def _atlas(results: Sequence[Any], column: str | None) -> Probes:
    by_probe: dict[str, list[int | None]] = collections.defaultdict(list)
    for result in sorted(results, key=lambda result: result.get("timestamp", 0)):
        if result.get("type", "ping") != "ping":
            raise ValueError(f"it is a RIPE Atlas measurement of the type {result['type']}, and only ping is read")
        replies = (reply for reply in result["result"] if "dup" not in reply)
        by_probe[str(result["prb_id"])] += [units.duration(f"{r['rtt']} ms") if "rtt" in r else None for r in replies]
    probe, delays = _chosen(by_probe, column, "probes")
    return Probes(f"RIPE Atlas probe {probe}", delays, True)


def _json(text: str, column: str | None) -> Probes | None:
    if not re.match(r'\s*(?:\[\s*)?\{\s*"', text):
        return None
    try:
        try:
            data = json.loads(text)
        except ValueError:
            data = [json.loads(line) for line in text.splitlines() if line.strip()]
        if isinstance(data, dict) and "round_trips" in data:
            return _irtt_json(data["round_trips"], column)
        return _atlas(data if isinstance(data, list) else [data], column)
    except (json.JSONDecodeError, RecursionError, KeyError, TypeError, AttributeError):
        raise ValueError("it is JSON, but neither irtt's nor a RIPE Atlas ping's, or it is cut short") from None


_TOOLS: list[Callable[[str, str | None], Probes | None]] = [_json, _irtt_text, _fping, _unix_ping, _windows_ping]


def from_tool(text: str, column: str | None) -> Probes | None:
    """Return None if no tool wrote the text. Raises ValueError."""
    return next(filter(None, (read(text, column) for read in _TOOLS)), None)
