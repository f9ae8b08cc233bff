"""The results of a ping measurement on RIPE Atlas. There, a probe is a device that sends pings."""

import collections
from collections.abc import Sequence
from typing import Any

from ...core import units
from .probes import Probes, Recording, Tally, choose

__all__ = ["from_atlas"]


def _delays(entries: Sequence[Any]) -> list[int | None]:
    """Duplicates and late replies tell of a packet that has its own entry."""
    delays: list[int | None] = []
    for entry in entries:
        if entry.get("dup") or "late" in entry:
            continue
        if "rtt" in entry:
            delays.append(units.duration(f"{entry['rtt']} ms"))
        elif "x" in entry or "error" in entry:
            delays.append(None)
        else:
            raise ValueError(f"the result {str(entry)[:80]} is neither a reply, a timeout nor an error")
    return delays


def from_atlas(results: Sequence[Any], column: str | None) -> Probes:
    """Return the round trips of the probe that `column` names, in the order of time."""
    by_probe = collections.defaultdict(list)
    for result in sorted(results, key=lambda result: int(result.get("timestamp", 0))):
        probe = str(result["prb_id"])
        if str(result.get("type", "ping")).strip().lower() != "ping":
            raise ValueError(f"it is a RIPE Atlas measurement of the type {result['type']}, and only ping is read")
        by_probe[probe].append(result)
    probe = choose(by_probe, column, "probes")
    recording = Recording()
    for result in by_probe[probe]:
        delays = _delays(result["result"])
        if result.get("sent") == 0 and not any(delays):  # as when the name could not be resolved
            continue
        if "sent" in result and "rcvd" in result:
            recording.check(delays, Tally(int(result["sent"]), int(result["rcvd"])))
        if target := result.get("dst_name") or result.get("dst_addr"):
            recording.hosts[str(target)] = None
        recording.delays += delays
    return recording.probes(f"RIPE Atlas probe {probe}")
