"""The output of fping: a line for each probe, a list of times for each host, or both.

Before version 5 it prints no line for a lost probe, so only its totals tell of those at the end.
"""

import collections
import re
from collections.abc import Iterator

from .probes import Answer, Probes, Recording, Run, Tally, choose, read_time

__all__ = ["from_fping"]

_TIME = r"\d{1,12}(?:\.\d{1,12})?(?:e\+\d\d)?"
_LINE = re.compile(
    r"(?:\[[^\]]{1,40}\] |[\d/.-]{8,10}[ T][\d:.,]{8,18} )?"  # a timestamp
    r"(\S{1,255}(?: \(\S{1,60}\))?) (?:: |(?=is ))(.+)"
)
_PROBE = re.compile(rf"\[(\d{{1,9}})\],(?: \d+ bytes, ({_TIME}) ms| (timed out))?")
_LOSS_SO_FAR = re.compile(r" (\d{1,3})% loss")
_LIST = re.compile(rf"(?:(?:{_TIME}|-)(?: |$))++")
_TOTALS = re.compile(rf"xmt/rcv/%\w+ = (\d{{1,9}})/(\d{{1,9}})/(?:.{{1,60}} min/avg/max = ({_TIME})/)?")
_ALIVE = re.compile(rf"is alive \(({_TIME}) ms\)|is unreachable")
_INTERVAL = re.compile(r"\[\d\d:\d\d:\d\d\]")  # heads the interim totals of -Q
_TABLE_ROW = re.compile(r"[^ ]*\d ?[,;|] ?[\d\"].*|[\d.,]+(?: [\d.,]+)*")


def _lines_by_host(lines: list[str]) -> dict[str, list[tuple[int, str]]]:
    """Return what fping says of each host, with the numbers of the lines. Interim totals are left out."""
    by_host: dict[str, list[tuple[int, str]]] = collections.defaultdict(list)
    interim_hosts: set[str] | None = None
    for number, line in enumerate(lines, 1):
        if _INTERVAL.fullmatch(line):
            interim_hosts = set()
        elif parts := _LINE.fullmatch(line):
            host, report = parts.groups()
            if _TOTALS.match(report) and interim_hosts is not None and host not in interim_hosts:
                interim_hosts.add(host)
                by_host.setdefault(host, [])
            elif _LIST.fullmatch(report) or any(kind.match(report) for kind in (_PROBE, _TOTALS, _ALIVE)):
                interim_hosts = None
                by_host[host].append((number, report))
        elif not line:
            interim_hosts = None
    return by_host


def _is_title(by_host: dict[str, list[tuple[int, str]]], lines: list[str]) -> bool:
    """Say whether the lines only resemble fping's, as `Samples : 100` does above a table."""
    reports = [report for reports in by_host.values() for _, report in reports]
    if not reports or not all(map(_LIST.fullmatch, reports)):
        return False
    return sum(_TABLE_ROW.fullmatch(line[:200]) is not None for line in lines) > len(reports)


def _all_earlier_lost(number: int, report: str) -> bool:
    """Tell the first reply of a run from that of an excerpt, by the share of loss that it reports."""
    loss = _LOSS_SO_FAR.search(report)
    return number == 0 or (loss is not None and int(loss[1]) >= 100 * number // (number + 1))


def _listed(line: int, report: str) -> Iterator[int | None]:
    return (None if time == "-" else read_time(line, time) for time in report.split())


def _record(reports: list[tuple[int, str]]) -> Recording:
    recording = Recording()
    run = Run(recording)
    for line, report in reports:
        if probe := _PROBE.match(report):
            number = int(probe[1])
            timed = bool(probe[2] or probe[3])
            if not timed:
                recording.unread_lines.append(line)
            if not run and _all_earlier_lost(number, report):
                run.first = 0
            run.add(Answer(number, read_time(line, probe[2]) if probe[2] else None, timed))
        elif totals := _TOTALS.match(report):
            tally = Tally(int(totals[1]), int(totals[2]), line)
            if not run and tally.sent == 1 and totals[3]:  # the least of one time is that time
                run.add(Answer(0, read_time(line, totals[3])))
            run.end(tally)
        elif alive := _ALIVE.match(report):
            run.end()
            recording.delays.append(read_time(line, alive[1]) if alive[1] else None)
        else:
            run.discard()  # the list of -C repeats the lines above it, and has every loss
            recording.delays += _listed(line, report)
    run.end()
    return recording


def from_fping(text: str, column: str | None) -> Probes | None:
    """Return the round trips to the host that `column` names, or None if the text is not this tool's."""
    if " : " not in text and " is alive" not in text:
        return None
    lines = [" ".join(line.split()) for line in text.split("\n")]
    by_host = _lines_by_host([line if not line.startswith("#") else "" for line in lines])
    if not by_host or _is_title(by_host, lines):
        return None
    host = choose(by_host, column, "hosts")
    recording = _record(by_host[host])
    if not any(recording.delays) and (recording.disagreements or not recording.delays):
        raise ValueError("it holds fping's totals, but not the time of each probe; use -C, or leave out -q and -Q")
    return recording.probes(f"fping to {host}")
