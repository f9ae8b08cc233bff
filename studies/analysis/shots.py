"""Joined records as the table of shots that is stored, and as the counts that estimates are made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.arrays import Integers, Mask, spans
from ...core.errors import RunError
from ...protocols.passage import column
from ...protocols.task import Settings, Stage
from ...scenarios.blueprint.blueprint import Blueprint
from ...sim.traffic import Sample
from ...theory.decompositions.terms import Part
from ..audit.waits import Waits
from .columns import arrow, words
from .join import Joined
from .tally import Tally

__all__ = ["Shots"]

_PURPOSES = ("data", "calibration", "tuning")
_PARTS = [part.name.lower() for part in Part]


class Shots:
    """The shots of a transfer or a circuit."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.tally = Tally(blueprint)
        self.waits = Waits(blueprint)
        self.transfers = Sample()
        """For each data batch, the time from its message leaving to its last measurement."""
        self._blueprint = blueprint
        self._settings = Settings(blueprint.workload.states, blueprint.workload.bases.cycle)
        self._table: Integers = np.empty((0, 6), np.int64)

    def schedule(self, stages: Sequence[Stage]) -> None:
        self.tally.schedule(stages)
        stages = self.tally.stages
        before = np.cumsum([0, *(stage.shots for stage in stages)])
        self._table = np.array(
            [
                (
                    stage.first,
                    _PURPOSES.index(stage.purpose),
                    stage.stretch,
                    -1 if stage.hop is None else stage.hop,
                    stage.offset,
                    shots,
                )
                for stage, shots in zip(stages, before, strict=False)
            ]
        )

    def _stage(self, batches: Integers) -> Integers:
        return np.searchsorted(self._table[:, 0], batches, "right") - 1

    def expected(self, node: str, batches: Integers) -> Mask:
        """Say which batches a node takes part in."""
        hops = self._blueprint.hops
        ends = [node in (hop.source, hop.target) for hop in hops]
        in_data = any(ends) or bool(self._blueprint.workload.measured(node))
        by_hop: Mask = np.array([*ends, in_data])
        stages: Integers = self._table[:, 3]
        return by_hop[stages[self._stage(batches)]]

    def take(self, joined: Joined) -> Any:
        """Count joined shots, and return them as an Arrow table."""
        blueprint, sizes = self._blueprint, joined.sizes
        stage = self._stage(joined.batches)
        first, purpose, stretch, probed, offset, before = self._table[stage].T
        self._check(joined, stage, joined.batches - first)
        inside = (joined.batches - first) * blueprint.batching.size
        is_data, lost = (purpose == 0).repeat(sizes), joined.lost()
        state, basis = self._settings.at(spans(offset + inside, sizes))
        zeros = np.zeros(len(lost), np.int64)

        def recorded(node: str, name: str, needed: Mask) -> Integers:
            values = joined.columns.get(node, {}).get(name)
            if values is None and np.any(needed & ~lost):
                raise RunError(
                    f'{node} did not record "{name}"; a protocol with results of its own declares `estimates`'
                )
            return zeros if values is None else values

        result = zeros
        for node in blueprint.nodes:
            own = self.expected(node, joined.batches).repeat(sizes)
            receives = np.isin(probed, [hop.number for hop in blueprint.hops if hop.target == node])
            qubits = blueprint.workload.measured(node)
            if not qubits and not receives.any():
                continue
            bits = recorded(node, "result", (own & is_data if qubits else False) | receives.repeat(sizes))
            if qubits != list(range(len(qubits))) or blueprint.workload.fragmented:
                placed = sum((bits >> place & 1) << qubit for place, qubit in enumerate(qubits))
                bits = np.where(is_data, placed, bits * receives.repeat(sizes))
            result = result | bits

        columns: dict[str, Any] = {
            "shot": arrow(spans(before + inside, sizes)),
            "batch": arrow(joined.batches.repeat(sizes)),
            "purpose": words(purpose.repeat(sizes), _PURPOSES),
            "stretch": arrow(stretch.astype(np.int32).repeat(sizes)),
            "state": arrow(state.astype(np.int32), is_data),
            "basis": words(basis, blueprint.workload.bases.labels, is_data),
        }
        crossing = zeros
        pattern, mismatched, untouched = zeros, np.zeros(len(lost), np.bool_), is_data
        for number, (hop, group) in enumerate(blueprint.groups):
            crosses = ((probed < 0) | (probed == hop.number)).repeat(sizes)
            variant, part = (
                recorded(hop.source, column(name, hop.number, group), crosses) for name in ("variant", "part")
            )
            believed = recorded(hop.target, column("believed", hop.number, group), crosses)
            pattern = pattern | (part == Part.D0).astype(np.int64) << number
            mismatched |= variant != believed
            untouched = untouched & (variant == 0) & (part == Part.TWIRL)
            classical = (part == Part.CLASSICAL) & is_data
            if classical.any():
                self.tally.classical.update((int(s), hop.number) for s in np.unique(stretch.repeat(sizes)[classical]))
            suffix = f"_{number}" if len(blueprint.groups) > 1 else ""
            columns[f"part{suffix}"] = words(part, _PARTS, crosses)
            columns[f"variant{suffix}"] = arrow(variant.astype(np.int32), crosses)
            columns[f"receiver_variant{suffix}"] = arrow(believed.astype(np.int32), crosses & ~lost)
            outcomes = recorded(hop.source, column("outcomes", hop.number), crosses)
            if not group:
                columns[f"outcomes{suffix}"] = arrow(outcomes.astype(np.int32), crosses)
            flips = part == Part.D0
            if hop.width > 1:
                flips = recorded(hop.target, column("flips", hop.number, group), crosses)
                columns[f"flips{suffix}"] = arrow(flips.astype(np.int32), crosses & ~lost)
            if blueprint.factorises:
                d = 1 << hop.width
                seen = outcomes >> group * hop.width & d - 1
                crossing = ((crossing * (d + 1) + variant % (d + 1)) * d + seen) * d + (seen ^ flips)
        mismatched &= ~lost

        moments = np.array(list(joined.times.values()))
        finished = moments.max(0)
        sent = np.where(moments < 0, finished, moments).min(0)
        self.transfers.times += (finished - sent)[(purpose == 0) & ~joined.missing].tolist()
        self.transfers.thin()
        self.waits.add(purpose[~joined.missing], (finished - sent)[~joined.missing])
        settings = (state * len(blueprint.workload.bases.labels) + basis) * is_data
        self.tally.add(
            joined.batches, sizes, stage, finished, (settings, pattern, untouched, crossing, result), lost, mismatched
        )
        return pa.table(
            columns
            | {
                "result": arrow(result, ~lost),
                "lost": arrow(lost),
                "mismatched": arrow(mismatched),
                "sent_ps": arrow(sent.repeat(sizes)),
                "finished_ps": arrow(finished.repeat(sizes)),
            }
        )

    def _check(self, joined: Joined, stage: Integers, number: Integers) -> None:
        size = self._blueprint.batching.size
        planned = np.array([s.shots for s in self.tally.stages])[stage]
        if np.any(odd := joined.sizes != np.clip(planned - number * size, 0, size)):
            raise RunError(
                f"a node recorded batch {joined.batches[odd][0]} with a size that the schedule does not give it"
            )
