"""What a run really met: the broker's logbook, put together with what the nodes recorded of the same batches."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Integers, Mask, Reals
from ...protocols.channels import kind_of
from ...protocols.task import Hop
from ...scenarios.experiment.experiment import Experiment
from ...scenarios.hardware.channel_model import Segment
from ...theory.decoherence import Decay
from .effective_channel import EffectiveChannel

__all__ = ["LoggedBatches", "WaitHistory"]


class LoggedBatches(NamedTuple):
    """The batches of data and calibration that the logbook has."""

    batch: Integers
    stands_for: Integers  # so many batches
    stretch: Integers
    calibrates: Integers  # the hop, or -1 for data
    through: Integers  # by batch and hop: the kept shots that went through its channel, once for each group
    level: Integers  # by batch and hop

    def where(self, chosen: Mask) -> "LoggedBatches":
        return LoggedBatches(*(field[chosen] for field in self))


class WaitHistory:
    def __init__(
        self,
        experiment: Experiment,
        logged: LoggedBatches,
        reports: Sequence[Mapping[str, Any]],
        notes: Mapping[str, Any],
    ) -> None:
        """`reports` are the broker's, and `notes` the nodes'."""
        self._experiment = experiment
        self._notes = notes
        self.hardware: Mapping[str, Any] = reports[-1].get("hardware", {})
        """A device's memory and errors."""
        self._entries = {
            section: [entry for report in reports for entry in report.get("logbook", {}).get(section, ())]
            for section in ("crossings", "waits", "idle")
        }
        logged = LoggedBatches(*(field[np.argsort(logged.batch)] for field in logged))
        self._data = logged.where(logged.calibrates < 0)
        self.data: dict[int, EffectiveChannel] = {}
        """By hop, for those that carried qubits. All have the same batches."""
        self.calibration: dict[int, EffectiveChannel] = {}
        for hop in experiment.hops:
            if data := self._effective(hop, self._data):
                drift = max(
                    float(np.average(segment.drifted, weights=data.weight.ravel())) for segment in data.segments
                )
                self.data[hop.number] = dataclasses.replace(data, drift=drift)
        for hop in experiment.sampling.calibrated:
            if effective := self._effective(hop, logged.where(logged.calibrates == hop.number)):
                drift = self.data[hop.number].drift if hop.number in self.data else 0
                self.calibration[hop.number] = dataclasses.replace(effective, drift=drift)

    def _memory(self, node: str) -> Decay:
        if self.hardware:
            return Decay.of(self.hardware["t1"], self.hardware["t2"])
        return self._experiment.hardware.node_settings(node).decay

    def _sum(self, entries: Iterable[Mapping[str, Any]], batches: Integers) -> Reals:
        """Add up some entries' values, by batch and witness."""
        total = np.zeros((len(batches), self._experiment.log_sample.shots))
        for entry in entries:
            _, ours, theirs = np.intersect1d(batches, entry["batches"], assume_unique=True, return_indices=True)
            total[ours] += np.array(entry["values"])[theirs]
        return total

    def _segment(self, hop: Hop, crossings: Sequence[Mapping[str, Any]], batches: Integers) -> Segment:
        source = crossings[0]["source"]
        target = crossings[0]["target"]
        # In a fragment, a wire is untwirled by the first thing that acts on it. What it waits after that is idling.
        inside = [
            entry
            for entry in self._entries["waits"]
            if _crossing_of(entry) == _crossing_of(crossings[0])
            and (entry["first"] or not self._experiment.workload.fragmented)
        ]

        def waits(end: str) -> Reals:
            places = range(max(crossing["qubits"] for crossing in crossings))
            of_each = [self._sum((e for e in inside if (e["end"], e["place"]) == (end, p)), batches) for p in places]
            return np.stack(of_each, -1).reshape(-1, len(places))

        return Segment(
            source,
            target,
            paired=crossings[0]["paired"],
            memories=(self._memory(source), self._memory(target)),
            near=waits("near"),
            far=waits("far"),
            drifted=self._sum(crossings, batches).ravel(),
            tuning=self._notes.get(source, {}).get(f"tuning {hop.calibrated_by}"),
            measured=not hop.gate or source != hop.source,
        )

    def _effective(self, hop: Hop, logged: LoggedBatches) -> EffectiveChannel | None:
        crossings = collections.defaultdict(list)
        for entry in self._entries["crossings"]:
            if len(self._experiment.hops) == 1 or entry["kind"] == kind_of("qubits", hop):
                crossings[_crossing_of(entry)].append(entry)
        segments = [self._segment(hop, own, logged.batch) for own in crossings.values()]
        fresh = np.ones((len(logged.batch), self._experiment.log_sample.shots))
        for segment in segments:
            for node, waits in ((segment.source, segment.near), (segment.target, segment.far)):
                if (cutoff := self._experiment.hardware.node_settings(node).cutoff) is not None:
                    fresh *= (waits.max(1) <= cutoff).reshape(fresh.shape)
        shots = logged.stands_for * logged.through[:, hop.number] / hop.groups
        weight = fresh * (shots / np.maximum(fresh.sum(1), 1))[:, None]
        if not segments or not weight.any():
            return None
        return EffectiveChannel(self._experiment, hop, segments, weight, logged.stretch, logged.level[:, hop.number])

    @functools.cached_property
    def idling(self) -> float:
        """The most coherence that a shot's qubits lost on average, in all their waits outside a twirl."""
        workload = self._experiment.workload
        if not workload.fragmented or workload.idle_periods or not len(self._data.batch):
            return 0.0
        waits = [(entry["node"], entry) for entry in self._entries["idle"]]
        waits += [
            (e["source" if e["end"] == "near" else "target"], e) for e in self._entries["waits"] if not e["first"]
        ]
        exponent = np.zeros((len(self._data.batch), 1))
        for node, entry in waits:
            exponent = exponent + self._sum([entry], self._data.batch) / min(self._memory(node))
        return float(np.average(1 - np.exp(-exponent).mean(1), weights=self._data.stands_for))


def _crossing_of(entry: Mapping[str, Any]) -> tuple[str, str, str]:
    return entry["source"], entry["target"], entry["kind"]
