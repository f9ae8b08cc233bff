"""Joined records as the table of shots that is stored, and as the counts that estimates are made from."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.arrays import WORD, Integers, Mask, group_bits, spans
from ...protocols.readout_mitigation import FLIPPED, UNREAD
from ...protocols.task import Hop, Settings, Stage
from ...scenarios.experiment.experiment import Experiment
from ...sim.traffic import Sample
from ...theory.decompositions.gate_cuts import gate_decomposition
from ...theory.decompositions.methods import decompose, part_names
from ...theory.decompositions.terms import TermKind
from ...theory.factorised import write_wire
from .columns import arrow, words
from .effective_channel import wait_level
from .join import Joined
from .record_chunk import PURPOSES, HopRecord, RecordChunk, StageTable
from .shot_counts import ShotCounts
from .wait_history import LoggedBatches
from .weighting import idle_level

__all__ = ["Shots"]


class Shots:
    """The shots of a transfer or a circuit."""

    def __init__(self, experiment: Experiment) -> None:
        self.shot_counts = ShotCounts(experiment)
        self.transfers = Sample()
        """For each data batch, the time from its message leaving to its last measurement."""
        self._experiment = experiment
        self._settings = Settings(experiment.workload.states, experiment.cycle)
        self._parts = part_names(term for hop in experiment.hops for term in experiment.sampling.possible_terms(hop))
        self._stages = StageTable.of([])
        self._logged: list[LoggedBatches] = []

    def schedule(self, stages: Sequence[Stage]) -> None:
        self.shot_counts.schedule(stages)
        self._stages = StageTable.of(self.shot_counts.stages)

    def expected(self, node: str, batches: Integers) -> Mask:
        """Say which batches a node takes part in."""
        in_hops = [node in hop.ends for hop in self._experiment.hops]
        in_data = any(in_hops) or bool(self._experiment.workload.measured(node))
        stage = self._stages.of_batches(batches)
        rounds = [
            measurement.site.round
            for measurement in self._experiment.sampling.readout_sites.values()
            if measurement.node == node
        ]
        return np.where(stage.serves("readout"), np.isin(stage.offset, rounds), np.take([*in_hops, in_data], stage.hop))

    def take(self, joined: Joined) -> Any:
        """Count joined shots, and return them as an Arrow table."""
        chunk = RecordChunk(self._experiment, joined, self._stages)
        state, basis = self._settings.at(spans(chunk.stage.offset + chunk.inside, joined.sizes))
        state = chunk.states(state)
        result = chunk.words()
        idled = [chunk.idled(*period) for period in self._experiment.workload.idle_periods]
        groups = [chunk.crossed(hop, group) for hop, group in self._experiment.sampling.hop_sites.values()]
        mismatched = np.zeros(len(state), np.bool_)
        for crossed in groups:
            mismatched |= (crossed.variant != crossed.believed) & ~chunk.lost

        # Multiplying by the mask gives 0 for the shots that are not data.
        setting = (state * len(self._experiment.workload.bases.labels) + basis) * chunk.is_data
        levels = [self._level(chunk, hop) for hop in self._experiment.hops]
        readouts = [chunk.read(measurement) for measurement in self._experiment.sampling.readout_sites.values()]
        keys = (
            setting,
            self._untouched(chunk, groups, readouts),
            self._crossing(groups),
            *result,
            *(crossed.part for crossed in groups),
            *(part for part, _ in idled),
            *(recorded * chunk.is_data for recorded in readouts),
            *levels,
            *self._idle_levels(idled),
        )
        self.shot_counts.add(joined, keys, chunk.lost, mismatched)
        self._count_readout_errors(chunk, readouts)
        self._note_fallbacks(chunk, groups)
        self._note_logged_batches(joined, chunk, groups, levels)
        sent = joined.sent()
        finished = joined.finished()
        self.transfers.times += (finished - sent)[chunk.stage.serves("data") & ~joined.missing].tolist()
        self.transfers.thin()

        return pa.table(
            {
                "shot": arrow(spans(chunk.stage.before + chunk.inside, joined.sizes)),
                "batch": arrow(chunk.by_shot(joined.batches)),
                "purpose": words(chunk.by_shot(chunk.stage.purpose), PURPOSES),
                "stretch": arrow(chunk.by_shot(chunk.stage.stretch.astype(np.int32))),
                "state": arrow(state.astype(np.int32), chunk.is_data),
                "basis": words(basis, self._experiment.workload.bases.labels, chunk.is_data),
                **dict(self._decomposition_columns(chunk, groups)),
                **dict(self._idle_columns(chunk, idled)),
                **dict(self._readout_columns(chunk, readouts)),
                **dict(self._result_columns(chunk, result)),
                "lost": arrow(chunk.lost),
                "mismatched": arrow(mismatched),
                "sent_ps": arrow(chunk.by_shot(sent)),
                "finished_ps": arrow(chunk.by_shot(finished)),
            }
        )

    def _count_readout_errors(self, chunk: RecordChunk, readouts: Sequence[Integers]) -> None:
        for (site, measurement), wrong in zip(self._experiment.sampling.readout_sites.items(), readouts, strict=True):
            calibrating = chunk.by_shot(chunk.stage.calibrates(measurement)) & ~chunk.lost
            self.shot_counts.readout_errors.count(site, wrong, calibrating)

    def logged(self) -> LoggedBatches:
        """Return the batches so far whose waits the broker logs."""
        hops = len(self._experiment.hops)
        nothing = LoggedBatches(*np.zeros((4, 0), np.int64), *np.zeros((2, 0, hops), np.int64))
        return LoggedBatches(*map(np.concatenate, zip(nothing, *self._logged, strict=True)))

    def _level(self, chunk: RecordChunk, hop: Hop) -> Integers | int:
        if hop not in self._experiment.wait_weighted:
            return 0
        return wait_level(self._experiment.hardware.node_settings(hop.target).decay, chunk.waited(hop))

    def _idle_levels(self, idled: Sequence[tuple[Integers, Integers]]) -> Iterator[Integers]:
        for (node, _), (_, waited) in zip(self._experiment.workload.idle_periods, idled, strict=True):
            yield idle_level(self._experiment.hardware.node_settings(node).decay, waited)

    def _idle_columns(
        self, chunk: RecordChunk, idled: Sequence[tuple[Integers, Integers]]
    ) -> Iterator[tuple[str, Any]]:
        for number, (part, waited) in enumerate(idled):
            yield f"rest_part_{number}", words(part, self._parts, chunk.is_data & ~chunk.lost)
            yield f"rest_waited_{number}_ps", arrow(waited, chunk.is_data & ~chunk.lost)

    def _readout_columns(self, chunk: RecordChunk, readouts: Sequence[Integers]) -> Iterator[tuple[str, Any]]:
        for measurement, recorded in zip(self._experiment.sampling.readout_sites.values(), readouts, strict=True):
            name = f"{measurement.node}_{measurement.site.name.replace(' ', '_')}"
            yield f"turned_{name}", arrow(recorded == FLIPPED, chunk.is_data & (recorded != UNREAD))
            yield f"misread_{name}", arrow(recorded == 1, chunk.by_shot(chunk.stage.calibrates(measurement)))

    def _result_columns(self, chunk: RecordChunk, result: Sequence[Integers]) -> Iterator[tuple[str, Any]]:
        workload = self._experiment.workload
        kept = chunk.has_result
        for word, first in enumerate(range(0, workload.qubits, WORD)):
            qubits = group_bits(result[word], 0, min(workload.qubits - first, WORD))
            yield f"result_{word}" if word else "result", arrow(qubits, kept)
        named = {f"bit_{place - workload.qubits}": place for place in workload.measurers}
        for number, (hop, _) in self._experiment.sampling.hop_sites.items():
            if hop.number in self._experiment.sampling.sign_places:
                named[f"sign{self._suffix(number)}"] = self._experiment.sampling.sign_places[hop.number]
        for name, place in named.items():
            yield name, arrow(group_bits(result[place // WORD], place % WORD, 1) == 1, kept & chunk.is_data)

    def _suffix(self, number: int) -> str:
        return f"_{number}" if len(self._experiment.sampling.hop_sites) > 1 else ""

    def _note_logged_batches(
        self, joined: Joined, chunk: RecordChunk, groups: Sequence[HopRecord], levels: Sequence[Integers | int]
    ) -> None:
        """Keep what `WaitHistory` needs to know of the batches whose waits the broker logs."""
        stands_for = self._experiment.log_sample.stands_for(joined.batches)
        chosen = (stands_for > 0) & (chunk.stage.serves("data") | chunk.stage.serves("calibration"))
        if not chosen.any():
            return
        starts = joined.sizes.cumsum() - joined.sizes
        through, level = np.zeros((2, len(starts), len(levels)), np.int64)
        for (hop, _), crossed in zip(self._experiment.sampling.hop_sites.values(), groups, strict=True):
            kept = chunk.takes(hop, crossed.part, TermKind.CHANNEL) & crossed.used & ~chunk.lost
            through[:, hop.number] += np.add.reduceat(kept, starts, dtype=np.int64)
            level[:, hop.number] = np.broadcast_to(levels[hop.number], len(kept))[starts]
        fields = joined.batches, stands_for, chunk.stage.stretch, chunk.stage.hop, through, level
        self._logged.append(LoggedBatches(*(field[chosen] for field in fields)))

    def _decomposition_columns(self, chunk: RecordChunk, groups: Sequence[HopRecord]) -> Iterator[tuple[str, Any]]:
        for number, ((hop, group), crossed) in enumerate(
            zip(self._experiment.sampling.hop_sites.values(), groups, strict=True)
        ):
            suffix = self._suffix(number)
            received = crossed.used & ~chunk.lost
            yield f"part{suffix}", words(crossed.part, self._parts, crossed.used)
            yield f"variant{suffix}", arrow(crossed.variant.astype(np.int32), crossed.used)
            yield f"receiver_variant{suffix}", arrow(crossed.believed.astype(np.int32), received)
            if not group and not hop.link_free:
                yield f"outcomes{suffix}", arrow(crossed.outcomes.astype(np.int32), crossed.used)
            if not group and hop in self._experiment.wait_weighted:
                yield f"waited{suffix}_ps", arrow(chunk.waited(hop), received)
            if hop.width > 1:
                yield f"flips{suffix}", arrow(crossed.flips.astype(np.int32), received)

    def _untouched(self, chunk: RecordChunk, groups: Sequence[HopRecord], readouts: Sequence[Integers]) -> Mask:
        """Say which shots crossed the bare interconnect, with no gate around it."""
        untouched: Mask = chunk.is_data & (not self._experiment.workload.idle_periods)
        for (hop, _), crossed in zip(self._experiment.sampling.hop_sites.values(), groups, strict=True):
            decomposition = self._experiment.sampling.decomposition(hop)
            first = decomposition.terms[0]
            bare = decomposition.probe is not None and first.kind is TermKind.CHANNEL and not first.ensemble.member(0)
            untouched = untouched & (crossed.variant == 0) & (crossed.part == first.part.code) & bare
        for recorded in readouts:
            untouched = untouched & (recorded != FLIPPED)
        return untouched

    def _crossing(self, groups: Sequence[HopRecord]) -> Integers | int:
        """Return what happened at the cuts, as one number, where the estimate factorises."""
        digits: Integers | int = 0
        for (hop, group), crossed in zip(self._experiment.sampling.hop_sites.values(), groups, strict=True):
            if self._experiment.sampling.factorises:
                seen = group_bits(crossed.outcomes, group, hop.width)
                digits = write_wire(digits, 2**hop.width, crossed.variant, seen, crossed.flips)
        return digits

    def _note_fallbacks(self, chunk: RecordChunk, groups: Sequence[HopRecord]) -> None:
        """Note the stretches in which a hop fell back to the classical cut."""
        for (hop, _), crossed in zip(self._experiment.sampling.hop_sites.values(), groups, strict=True):
            fallback = gate_decomposition(decompose("wire-cut", hop.width), hop.gate)
            classical = (crossed.part == fallback.terms[0].part.code) & chunk.is_data
            if classical.any():
                stretches = np.unique(chunk.by_shot(chunk.stage.stretch)[classical])
                self.shot_counts.classical.update((int(stretch), hop.calibrated_by) for stretch in stretches)
