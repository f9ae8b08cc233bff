"""The output of ping on Linux, BusyBox, the BSDs and macOS, in any language. Its probes are numbered."""

import re
from collections.abc import Sequence
from typing import Any

from ...core import units
from .probes import ADDRESS, TIME, Answer, LineError, Probes, Recording, Run, Tally, numbered_lines, read_time

__all__ = ["from_ping_json", "from_unix_ping"]

_WRAP = 2**16
_USUAL_NAMES = r"icmp?_(?:seq|req|sql)|seq"  # of the sequence number
# A reply has its number, then other whole numbers such as the TTL, and then its time. Windows puts the TTL last.
_REPLY = re.compile(r"[:,] ([^\s=]{1,20}) ?=\d{1,9}(?: [^\s=]{1,20} ?=\d{1,9}){1,3} [^\s=]{1,20}=[\d.,]{1,20} ?[^\d\s]")
_USUAL_REPLY = re.compile(
    r"icmp_[sr]eq[= ]\d|\bseq=\d.{0,60}time=|^PING6?[ (].{0,300}(?:data bytes|\d\(\d)", re.MULTILINE
)
_HEADING = re.compile(r"(?:^| )(?:PING6?|ПІНГ)[ (].*\d|\d\(\d+\) ")
# iputils counts from 1. The others count from 0, and have a colon after the address or spell out the packet's size.
_COUNTS_FROM_ZERO = re.compile(r"\)(?: from \S+)?: (?:\d+ |\()|PING \S+: \d+ |PING6?\(\d")
_TALLY = re.compile(r"(?<![\d.:/])(\d{1,9})[^\d,/%=]{0,40},[^\d,%=]{1,40}(\d{1,9})[^\d,%=]{0,40},.*%")
_MARK = re.compile(r"\([^()]*!\)")  # as in (DUP!)
_ANY_TIME = re.compile(r"=[\d.,]+ ([^\W\d]+)(?: \(.*)?$")


def _wording(text: str) -> str:
    return re.sub(r"[\W\d]+", "", text)


class _Reader:
    """Reads a file line by line. `names` is a pattern for what its replies call the sequence number."""

    def __init__(self, names: str) -> None:
        self.recording = Recording()
        self.run = Run(self.recording, _WRAP)
        self._numbered = re.compile(rf"(?<![a-z_])(?:{names}) ?[= ](\d{{1,9}})(?!\d)")
        self._last_reply = ""  # up to its number
        self._last_host = ""

    def read(self, number: int, line: str) -> None:
        if probe := self._numbered.search(line):
            self._probe(number, line[: probe.start()], int(probe[1]), line[probe.end() :])
        elif counts := _TALLY.search(line):
            self.run.end(Tally(int(counts[1]), int(counts[2]), number))
        elif _HEADING.search(line):
            self.run.end()
            self.run.first = 0 if _COUNTS_FROM_ZERO.search(line) else 1
        elif TIME.search(line):
            self.recording.unread_lines.append(number)

    def _probe(self, line: int, before: str, number: int, after: str) -> None:
        answered = self.run.has_reply(number)
        time = TIME.search(after)
        if time and "CHECKSUM" not in after:
            host = address[0] if (address := ADDRESS.search(before)) else ""
            # The replies to a broadcast are not marked.
            from_another = self.run.first is not None and host != self._last_host
            if answered and (from_another or _MARK.search(after)):
                return
            delay = read_time(line, time[2], time[3])
            self.run.add(Answer(number, delay // 2 if time[1] == "<" else delay), final=False)
            self._last_reply = before
            self._last_host = host
            if host:
                self.recording.hosts[host] = None
        elif not time and self._is_reply(before, after):
            if (unit := _ANY_TIME.search(after)) and len(unit[1]) > 1:
                raise LineError(line, f'a reply\'s time has the unknown unit "{unit[1]}"; run ping with LC_ALL=C')
            self.recording.unread_lines.append(line)
            if not answered:
                self.run.add(Answer(number, None, timed=False), final=False)
        elif not answered:  # a timeout, an error from a router, or a damaged reply
            self.run.add(Answer(number, None), final=False)

    def _is_reply(self, before: str, after: str) -> bool:
        """Tell a reply that has no time, or is cut short, from the report of a loss."""
        has_fields = re.match(r"\.? [^\s=]+ ?=", after) is not None
        return has_fields or (bool(self._last_reply) and _wording(before) == _wording(self._last_reply))


def from_ping_json(objects: Sequence[Any]) -> Probes:
    """Return the round trips of iputils' `ping -j`, which writes an object for each reply and one for its totals."""
    recording = Recording()
    run = Run(recording, _WRAP, lowest=1)
    for entry in objects:
        if "transmitted" in entry:
            run.end(Tally(int(entry["transmitted"]), int(entry["received"])))
        elif "seq" in entry and "time" in entry:
            if not run and int(entry["seq"]) == 1:
                run.first = 1
            run.add(Answer(int(entry["seq"]), units.duration(f"{entry['time']} ms")), final=False)
            recording.hosts[str(entry["host"])] = None
        elif "seq" in entry and "error" not in entry:
            run.add(Answer(int(entry["seq"]), None, timed=False), final=False)
    run.end()
    return _probes(recording)


def _probes(recording: Recording) -> Probes:
    if not recording.delays and (recording.disagreements or recording.unread_lines):
        raise ValueError("it is ping's, but lists no reply with a time; run ping without -q or -f, and -s 16 or more")
    return recording.probes("ping")


def from_unix_ping(text: str, _: str | None) -> Probes | None:
    """Return the round trips of one run or several, or None if the text is not this tool's."""
    reply = _REPLY.search(text)
    if not reply and not _USUAL_REPLY.search(text):
        return None
    reader = _Reader(f"{_USUAL_NAMES}|{re.escape(reply[1])}" if reply else _USUAL_NAMES)
    for number, line in numbered_lines(text):
        reader.read(number, line)
    reader.run.end()
    return _probes(reader.recording)
