"""Joined records as the table of shots that is stored, and as the counts that estimates are made from."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.arrays import WORD, Integers, Mask, group_bits, spans
from ...protocols.readout_mitigation import TURNED, UNREAD
from ...protocols.task import Hop, Settings, Stage
from ...scenarios.experiment.experiment import Blueprint
from ...sim.traffic import Sample
from ...theory.decompositions.gate_cuts import over
from ...theory.decompositions.methods import decompose, part_names
from ...theory.decompositions.terms import Route
from ...theory.factorised import write_wire
from .columns import arrow, words
from .effective_channel import wait_level
from .join import Joined
from .record_chunk import PURPOSES, Crossed, Piece, StageTable
from .shot_counts import Tally
from .wait_history import Witnessed
from .weighting import rest_level

__all__ = ["Shots"]


class Shots:
    """The shots of a transfer or a circuit."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.tally = Tally(blueprint)
        self.transfers = Sample()
        """For each data batch, the time from its message leaving to its last measurement."""
        self._blueprint = blueprint
        self._settings = Settings(blueprint.workload.states, blueprint.cycle)
        self._parts = part_names(term for hop in blueprint.hops for term in blueprint.possible_terms(hop))
        self._stages = StageTable.of([])
        self._witnessed: list[Witnessed] = []

    def schedule(self, stages: Sequence[Stage]) -> None:
        self.tally.schedule(stages)
        self._stages = StageTable.of(self.tally.stages)

    def expected(self, node: str, batches: Integers) -> Mask:
        """Say which batches a node takes part in."""
        in_hops = [node in hop.ends for hop in self._blueprint.hops]
        in_data = any(in_hops) or bool(self._blueprint.workload.measured(node))
        stage = self._stages.of_batches(batches)
        rounds = [reading.site.round for reading in self._blueprint.readings if reading.node == node]
        return np.where(stage.serves("readout"), np.isin(stage.offset, rounds), np.take([*in_hops, in_data], stage.hop))

    def take(self, joined: Joined) -> Any:
        """Count joined shots, and return them as an Arrow table."""
        piece = Piece(self._blueprint, joined, self._stages)
        state, basis = self._settings.at(spans(piece.stage.offset + piece.inside, joined.sizes))
        state, result = piece.states(state), piece.words()
        rests = [piece.rested(*rest) for rest in self._blueprint.workload.rests]
        groups = [piece.crossed(hop, group) for hop, group in self._blueprint.groups]
        mismatched = np.zeros(len(state), np.bool_)
        for crossed in groups:
            mismatched |= (crossed.variant != crossed.believed) & ~piece.lost

        setting = (state * len(self._blueprint.workload.bases.labels) + basis) * piece.is_data
        levels = [self._level(piece, hop) for hop in self._blueprint.hops]
        read = [piece.read(reading) for reading in self._blueprint.readings]
        keys = (
            setting,
            self._untouched(piece, groups, read),
            self._crossing(groups),
            *result,
            *(c.part for c in groups),
            *(part for part, _ in rests),
            *(own * piece.is_data for own in read),
            *levels,
            *self._rest_levels(rests),
        )
        self.tally.add(joined, keys, piece.lost, mismatched)
        for site, (reading, wrong) in enumerate(zip(self._blueprint.readings, read, strict=True)):
            self.tally.misreadings.count(site, wrong, piece.by_shot(piece.stage.calibrates(reading)) & ~piece.lost)
        self._note_classical(piece, groups)
        self._note_witnesses(joined, piece, groups, levels)
        sent, finished = joined.sent(), joined.finished()
        self.transfers.times += (finished - sent)[piece.stage.serves("data") & ~joined.missing].tolist()
        self.transfers.thin()

        return pa.table(
            {
                "shot": arrow(spans(piece.stage.before + piece.inside, joined.sizes)),
                "batch": arrow(piece.by_shot(joined.batches)),
                "purpose": words(piece.by_shot(piece.stage.purpose), PURPOSES),
                "stretch": arrow(piece.by_shot(piece.stage.stretch.astype(np.int32))),
                "state": arrow(state.astype(np.int32), piece.is_data),
                "basis": words(basis, self._blueprint.workload.bases.labels, piece.is_data),
                **dict(self._decomposition_columns(piece, groups)),
                **dict(self._rest_columns(piece, rests)),
                **dict(self._reading_columns(piece, read)),
                **dict(self._result_columns(piece, result)),
                "lost": arrow(piece.lost),
                "mismatched": arrow(mismatched),
                "sent_ps": arrow(piece.by_shot(sent)),
                "finished_ps": arrow(piece.by_shot(finished)),
            }
        )

    def witnessed(self) -> Witnessed:
        hops = len(self._blueprint.hops)
        nothing = Witnessed(*np.zeros((4, 0), np.int64), *np.zeros((2, 0, hops), np.int64))
        return Witnessed(*map(np.concatenate, zip(nothing, *self._witnessed, strict=True)))

    def _level(self, piece: Piece, hop: Hop) -> Integers | int:
        if hop not in self._blueprint.timed:
            return 0
        return wait_level(self._blueprint.node_settings(hop.target).decay, piece.waited(hop))

    def _rest_levels(self, rests: Sequence[tuple[Integers, Integers]]) -> Iterator[Integers]:
        for (node, _), (_, waited) in zip(self._blueprint.workload.rests, rests, strict=True):
            yield rest_level(self._blueprint.node_settings(node).decay, waited)

    def _rest_columns(self, piece: Piece, rests: Sequence[tuple[Integers, Integers]]) -> Iterator[tuple[str, Any]]:
        for number, (part, waited) in enumerate(rests):
            yield f"rest_part_{number}", words(part, self._parts, piece.is_data & ~piece.lost)
            yield f"rest_waited_{number}_ps", arrow(waited, piece.is_data & ~piece.lost)

    def _reading_columns(self, piece: Piece, read: Sequence[Integers]) -> Iterator[tuple[str, Any]]:
        for reading, own in zip(self._blueprint.readings, read, strict=True):
            name = f"{reading.node}_{reading.site.name.replace(' ', '_')}"
            yield f"turned_{name}", arrow(own == TURNED, piece.is_data & (own != UNREAD))
            yield f"misread_{name}", arrow(own == 1, piece.by_shot(piece.stage.calibrates(reading)))

    def _result_columns(self, piece: Piece, result: Sequence[Integers]) -> Iterator[tuple[str, Any]]:
        workload, kept = self._blueprint.workload, piece.has_result
        for word, first in enumerate(range(0, workload.qubits, WORD)):
            qubits = group_bits(result[word], 0, min(workload.qubits - first, WORD))
            yield f"result_{word}" if word else "result", arrow(qubits, kept)
        named = {f"bit_{place - workload.qubits}": place for place in workload.measurers}
        for number, (hop, _) in enumerate(self._blueprint.groups):
            if hop.number in self._blueprint.sign_places:
                named[f"sign{self._suffix(number)}"] = self._blueprint.sign_places[hop.number]
        for name, place in named.items():
            yield name, arrow(group_bits(result[place // WORD], place % WORD, 1) == 1, kept & piece.is_data)

    def _suffix(self, number: int) -> str:
        return f"_{number}" if len(self._blueprint.groups) > 1 else ""

    def _note_witnesses(
        self, joined: Joined, piece: Piece, groups: Sequence[Crossed], levels: Sequence[Integers | int]
    ) -> None:
        stands_for = self._blueprint.witnesses.stands_for(joined.batches)
        chosen = (stands_for > 0) & (piece.stage.serves("data") | piece.stage.serves("calibration"))
        if not chosen.any():
            return
        starts = joined.sizes.cumsum() - joined.sizes
        through, level = np.zeros((2, len(starts), len(levels)), np.int64)
        for (hop, _), crossed in zip(self._blueprint.groups, groups, strict=True):
            kept = piece.takes(hop, crossed.part, Route.CHANNEL) & crossed.used & ~piece.lost
            through[:, hop.number] += np.add.reduceat(kept, starts, dtype=np.int64)
            level[:, hop.number] = np.broadcast_to(levels[hop.number], len(kept))[starts]
        fields = joined.batches, stands_for, piece.stage.stretch, piece.stage.hop, through, level
        self._witnessed.append(Witnessed(*(field[chosen] for field in fields)))

    def _decomposition_columns(self, piece: Piece, groups: Sequence[Crossed]) -> Iterator[tuple[str, Any]]:
        for number, ((hop, group), crossed) in enumerate(zip(self._blueprint.groups, groups, strict=True)):
            suffix, received = self._suffix(number), crossed.used & ~piece.lost
            yield f"part{suffix}", words(crossed.part, self._parts, crossed.used)
            yield f"variant{suffix}", arrow(crossed.variant.astype(np.int32), crossed.used)
            yield f"receiver_variant{suffix}", arrow(crossed.believed.astype(np.int32), received)
            if not group and not hop.link_free:
                yield f"outcomes{suffix}", arrow(crossed.outcomes.astype(np.int32), crossed.used)
            if not group and hop in self._blueprint.timed:
                yield f"waited{suffix}_ps", arrow(piece.waited(hop), received)
            if hop.width > 1:
                yield f"flips{suffix}", arrow(crossed.flips.astype(np.int32), received)

    def _untouched(self, piece: Piece, groups: Sequence[Crossed], read: Sequence[Integers]) -> Mask:
        """Say which shots met the interconnect as it is, with no gate around it."""
        untouched: Mask = piece.is_data & (not self._blueprint.workload.rests)
        for (hop, _), crossed in zip(self._blueprint.groups, groups, strict=True):
            decomposition = self._blueprint.decomposition(hop)
            first = decomposition.terms[0]
            bare = decomposition.probe is not None and first.route is Route.CHANNEL and not first.ensemble.member(0)
            untouched = untouched & (crossed.variant == 0) & (crossed.part == first.part.code) & bare
        for own in read:
            untouched = untouched & (own != TURNED)
        return untouched

    def _crossing(self, groups: Sequence[Crossed]) -> Integers | int:
        """Return what happened at the cuts, as one number, where the estimate factorises."""
        digits: Integers | int = 0
        for (hop, group), crossed in zip(self._blueprint.groups, groups, strict=True):
            if self._blueprint.factorises:
                seen = group_bits(crossed.outcomes, group, hop.width)
                digits = write_wire(digits, 2**hop.width, crossed.variant, seen, crossed.flips)
        return digits

    def _note_classical(self, piece: Piece, groups: Sequence[Crossed]) -> None:
        for (hop, _), crossed in zip(self._blueprint.groups, groups, strict=True):
            given_way = over(decompose("wire-cut", hop.width), hop.gate)
            classical = (crossed.part == given_way.terms[0].part.code) & piece.is_data
            if classical.any():
                stretches = np.unique(piece.by_shot(piece.stage.stretch)[classical])
                self.tally.classical.update((int(stretch), hop.calibrated_by) for stretch in stretches)
