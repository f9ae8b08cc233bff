"""A chunk of a run's joined records, read as the shots of a transfer or a circuit."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import WORD, Integers, Mask
from ...core.errors import RunError
from ...protocols.circuit.fragment_executor import bit_column, result_column
from ...protocols.circuit.idle_mitigation import idle_column
from ...protocols.circuit_steps import IdlePeriod
from ...protocols.hop_endpoint import column
from ...protocols.readout_mitigation import site_column
from ...protocols.task import Hop, Stage
from ...scenarios.experiment.experiment import Experiment
from ...scenarios.workloads.qubit_layout import Measurement
from ...theory.decompositions.terms import TermKind
from .join import Joined

__all__ = ["PURPOSES", "HopRecord", "RecordChunk", "StageTable"]

PURPOSES = ("data", "calibration", "tuning", "readout")


class StageTable(NamedTuple):
    """The fields of some stages, as columns."""

    first: Integers
    purpose: Integers  # its place in PURPOSES
    stretch: Integers
    hop: Integers  # -1 for data and readout
    shots: Integers
    offset: Integers
    before: Integers  # the shots of all earlier stages

    @classmethod
    def of(cls, stages: Sequence[Stage]) -> Self:
        befores = itertools.accumulate((stage.shots for stage in stages), initial=0)
        rows = [
            (s.first, PURPOSES.index(s.purpose), s.stretch, -1 if s.hop is None else s.hop, s.shots, s.offset, before)
            for s, before in zip(stages, befores, strict=False)
        ]
        return cls(*np.array(rows, np.int64).reshape(-1, len(cls._fields)).T)

    def serves(self, purpose: str) -> Mask:
        return np.asarray(self.purpose == PURPOSES.index(purpose), np.bool_)

    def calibrates(self, measurement: Measurement) -> Mask:
        return self.serves("readout") & np.isin(self.offset, measurement.site.round)

    def of_batches(self, batches: Integers) -> Self:
        """Return each batch's stage."""
        stage = np.searchsorted(self.first, batches, "right") - 1
        return type(self)(*(field[stage] for field in self))


class HopRecord(NamedTuple):
    """What the two ends recorded of one decomposition, for each shot."""

    used: Mask  # the shot went through it: data, or its own hop's calibration or tuning
    part: Integers
    variant: Integers
    believed: Integers  # the variant that the receiver used
    outcomes: Integers  # of the whole hop
    flips: Integers


class RecordChunk:
    """Reads the columns that the nodes recorded for some batches, and checks that none is missing."""

    def __init__(self, experiment: Experiment, joined: Joined, stages: StageTable) -> None:
        self._experiment = experiment
        self._joined = joined
        self.stage = stages.of_batches(joined.batches)
        self.inside = (joined.batches - self.stage.first) * experiment.batching.size
        """For each batch, the shots of its stage before it."""
        self.lost = joined.lost()
        self.is_data = self.by_shot(self.stage.serves("data"))
        self.has_result = ~self.lost & ~self.by_shot(self.stage.serves("readout"))
        self._zeros = np.zeros(len(self.lost), np.int64)
        planned = np.clip(self.stage.shots - self.inside, 0, experiment.batching.size)
        if np.any(wrong_size := joined.sizes != planned):
            raise RunError(
                f"a node recorded batch {joined.batches[wrong_size][0]} with a size that the schedule does not give it"
            )

    def by_shot(self, of_batches: NDArray[Any]) -> NDArray[Any]:
        return of_batches.repeat(self._joined.sizes)

    def _recorded(self, node: str, name: str, needed: Mask) -> Integers:
        values = self._joined.columns.get(node, {}).get(name)
        absent = np.ones(len(self._joined.batches), np.bool_) if values is None else ~self._joined.recorded[node][name]
        if absent.any() and np.any(lacking := self.by_shot(absent) & needed & ~self.lost):
            batch = self.by_shot(self._joined.batches)[lacking.argmax()]
            raise RunError(
                f'{node} did not record "{name}" in batch {batch}; a protocol with results of its own declares '
                "`estimates`"
            )
        return self._zeros if values is None else values

    def _optional(self, node: str, name: str) -> Integers:
        return self._joined.columns.get(node, {}).get(name, self._zeros)

    def states(self, in_turn: Integers) -> Integers:
        """Return each shot's state: the one whose turn it was, unless the sender recorded another."""
        if not self._experiment.shuffled or self._experiment.workload.states == 1:
            return in_turn
        recorded = self._joined.columns.get("sender", {}).get("state", in_turn)
        if recorded.max() >= self._experiment.workload.states:
            raise RunError(f"sender recorded state {recorded.max()}, and there is none of that number")
        return recorded

    def waited(self, hop: Hop) -> Integers:
        """Return how long the hop's receiver waited for its message: 0 if it did not, or did not say."""
        return self._optional(hop.target, column("waited", hop.number))

    def words(self) -> list[Integers]:
        """Return the result's places and the signs; and for calibration and tuning, the hop's qubits."""
        experiment = self._experiment
        words = [self._zeros] * self._experiment.sampling.words
        if not experiment.workload.fragmented:
            return [self._recorded("receiver", "result", self.has_result)]
        for place, bits in self._data_bits():
            words[place // WORD] = words[place // WORD] | (bits & self.is_data) << place % WORD
        for node in experiment.workload.nodes:
            probed = self.by_shot(
                np.isin(self.stage.hop, [hop.number for hop in experiment.hops if hop.target == node])
            )
            words[0] = words[0] | self._recorded(node, "result", probed) * probed
        return words

    def _data_bits(self) -> Iterator[tuple[int, Integers]]:
        experiment = self._experiment
        workload = self._experiment.workload
        for node in experiment.workload.nodes:
            for number, qubit in enumerate(workload.measured(node)):
                yield qubit, self._recorded(node, result_column(number // WORD), self.is_data) >> number % WORD
        for place, node in workload.measurers.items():
            yield place, self._recorded(node, bit_column(place), self.is_data)
        for hop, place in experiment.sampling.sign_places.items():
            source, target = (self._optional(end, column("sign", hop)) for end in experiment.hops[hop].ends)
            yield place, source ^ target

    def idled(self, node: str, period: IdlePeriod) -> tuple[Integers, Integers]:
        """Return the term that each shot sampled for an idle period, and how long the qubit waited."""
        part, waited = (self._recorded(node, idle_column(name, period), self.is_data) for name in ("part", "waited"))
        return part, waited

    def read(self, measurement: Measurement) -> Integers:
        """Return what a node recorded of one of its sites."""
        return self._optional(measurement.node, site_column(measurement.site.name))

    def crossed(self, hop: Hop, group: int) -> HopRecord:
        """Return what the two ends of a hop recorded for one of its groups."""
        used = self.is_data | self.by_shot(self.stage.hop == hop.number)
        part, variant = (
            self._recorded(hop.source, column(name, hop.number, group), used) for name in ("part", "variant")
        )
        believed = self._recorded(hop.target, column("believed", hop.number, group), used)
        outcomes = self._recorded(hop.source, column("outcomes", hop.number), used & (hop.gate is None))
        if hop.width > 1:
            flips = self._recorded(
                hop.target, column("flips", hop.number, group), used & self.takes(hop, part, TermKind.OTHER)
            )
        elif self._experiment.sampling.factorises:  # one qubit has only one other state, so the receiver records none
            flips = self.takes(hop, part, TermKind.OTHER).astype(np.int64)
        else:
            flips = self._zeros
        return HopRecord(used, part, variant, believed, outcomes, flips)

    def takes(self, hop: Hop, part: Integers, kind: TermKind) -> Mask:
        """Say for each of a hop's recorded parts whether its term is of this kind."""
        terms = self._experiment.sampling.possible_terms(hop)
        chosen = np.zeros(max(int(part.max()), *(term.part.code for term in terms)) + 1, np.bool_)
        chosen[[term.part.code for term in terms if term.kind is kind]] = True
        return chosen.take(part)
