"""A sample of a circuit's batches under the links' own random models, and what its decompositions cost in them."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Reals
from ...core.delay_model import DelayModel
from ...protocols.circuit.idle_mitigation import decomposition_of
from ...protocols.circuit.steps import node_name
from ...scenarios.experiment.experiment import Experiment
from ...scenarios.timing.link import IdlePath
from ...scenarios.timing.pair_generation import PairGeneration
from ...scenarios.timing.pipeline import drawn_lag
from ...theory.decompositions.terms import MAX_KAPPA, kappa_product
from .forecast import Forecast

__all__ = ["CircuitBatches", "Overheads", "sample_batches"]

_SAMPLES = 400


class CircuitBatches(NamedTuple):
    round_trips: Reals  # in picoseconds
    completed: float  # their share
    waits: Reals  # by completed batch and rest

    def durations(self, experiment: Experiment, count: int) -> Reals:
        """Return the time of a stage of so many, once from each batch of the sample on."""
        batching = experiment.batching
        trips = self.round_trips
        length = min(count, len(trips))
        repetition = np.arange(len(trips))
        slots = np.zeros((len(trips), min(batching.window, length)))  # when each place in the window is free
        start = np.full(len(trips), -np.inf)
        for batch in range(length):
            soonest = slots.argmin(1)
            start = np.maximum(start + batching.period, slots[repetition, soonest])
            slots[repetition, soonest] = start + np.roll(trips, -batch)
        pace = max(batching.period, trips.mean() / batching.window)
        durations: Reals = slots.max(1) + (count - length) * pace
        return durations


class _Drawn(DelayModel):
    """Queues and outages are left out."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._batching = experiment.batching
        self._random = np.random.default_rng(0)
        self._link, self._pairs = functools.cache(self._new_link), functools.cache(self._new_pairs)
        self._unusable: dict[tuple[int, int], int] = {}  # for how long the pairs of the next message still are
        self.lost = False

    def _new_link(self, source: int, target: int) -> IdlePath:
        return IdlePath(self._experiment.path(node_name(source), node_name(target)))

    def _new_pairs(self, source: int, target: int) -> tuple[Reals, Reals]:
        """Return when the source has its halves, and how long after that the target has."""
        experiment = self._experiment
        course = self._experiment.router.course(node_name(source), node_name(target))
        assert course
        supply = PairGeneration(experiment, course, self._batching.size, 1, _SAMPLES)

        def lag(first: str, second: str) -> int:
            return experiment.path(first, second).least

        moments = supply.moments(supply.lead(lag), lag)
        return moments.sent, moments.usable - moments.sent

    def pairing(self, source: int, target: int) -> int:
        sent, usable = self._pairs(source, target)
        sample = self._random.integers(_SAMPLES)
        self._unusable[source, target] = int(usable[sample])
        return int(sent[sample])

    def message(self, source: int, target: int, needed: bool = True) -> int:
        lag = drawn_lag(self._experiment, self._link(source, target))
        self.lost |= needed and lag == math.inf
        arrival = self._batching.timeout if lag == math.inf else int(lag)
        return max(arrival, self._unusable.pop((source, target), 0), self._flight(source, target) if needed else 0)

    def _flight(self, source: int, target: int) -> int:
        """Return the time of any qubits that travel with a message."""
        spec = self._experiment.interconnects.get((node_name(source), node_name(target)))
        return spec.delay if spec and spec.kind == "direct" else 0

    def work(self, node: int, gates: int, measurements: int) -> int:
        settings = self._experiment.node_settings(node_name(node))
        return gates * (settings.gate_time or 0) + measurements * (settings.measure_time or 0)


def sample_batches(experiment: Experiment) -> CircuitBatches | None:
    """None unless the workload has more to its batches than hops that follow one another."""
    drawn = _Drawn(experiment)
    trips = list[int]()
    waits = list[Sequence[int]]()
    steady = all(link.steady for link in experiment.links.values())
    heralded = any(spec.generation for spec in experiment.interconnects.values())
    for _ in range(1 if steady and not heralded else _SAMPLES):
        drawn.lost = False
        if (batch := experiment.workload.batch(drawn)) is None:
            return None
        trips.append(batch[0])
        waits += [] if drawn.lost else [batch[1]]
    if not waits:
        raise experiment.scenario.error(("link",), "no batch would get all its messages through")
    return CircuitBatches(
        np.resize(np.array(trips, np.float64), _SAMPLES), len(waits) / len(trips), np.array(waits, np.float64)
    )


class Overheads:
    """Of any of a run's decompositions: the blueprint's groups, and after them the rests and the readings."""

    def __init__(self, experiment: Experiment, forecasts: Sequence[Forecast], batches: CircuitBatches | None) -> None:
        self._groups = [forecasts[hop.number].kappa ** (1 / hop.groups) for hop, _ in experiment.groups]
        self._costs: list[Reals] = []  # by rest and batch
        self._widenings: list[Reals] = []
        for number, (node, rest) in enumerate(experiment.workload.rests):
            assert batches
            fidelities = experiment.node_settings(node).decay.fidelity(batches.waits[:, number, None])
            sizes = np.abs(decomposition_of(rest).weigh(fidelities))
            shares = np.abs(decomposition_of(rest).weigh([max(fidelities.mean(), 0.5)])) + 1e-9
            self._costs.append(sizes.sum(1))
            self._widenings.append(np.sqrt(sizes**2 @ (shares.sum() / shares)))
        self.rests = range(len(self._groups), len(self._groups) + len(self._costs))
        for reading in experiment.readings:
            made = not reading.spare or forecasts[reading.owner[1]].used.classical
            chance = sum(experiment.node_settings(reading.node).misread) / 2
            share = experiment.turning(reading.node)
            sizes = np.array([1 - chance, chance]) / (1 - 2 * chance)
            self._costs.append(np.array([sizes.sum() if made else 1]))
            self._widenings.append(np.sqrt([sizes**2 @ [1 / (1 - share), 1 / share] if made else 1]))

    def of(self, columns: Iterable[int] | None = None) -> float:
        """Return the root mean square over the batches, as a run does."""
        return self._together(range(self.rests.start + len(self._costs)) if columns is None else columns, self._costs)

    def resting(self) -> Reals:
        """Return the κ of all rests together, in each batch of the sample."""
        costs: Reals = np.minimum(np.prod(self._costs[: len(self.rests)] or [np.ones(1)], axis=0), MAX_KAPPA)
        return costs

    def widening(self, columns: Iterable[int]) -> float:
        """Return what they widen a standard error by. A rest's terms are drawn before its wait is known."""
        return self._together(columns, self._widenings)

    def _together(self, columns: Iterable[int], of_rests: Sequence[Reals]) -> float:
        columns = list(columns)
        by_batch = np.ones(1)
        for column in columns:
            if column >= self.rests.start:
                by_batch = np.minimum(by_batch * of_rests[column - self.rests.start], MAX_KAPPA)
        of_groups = (self._groups[column] for column in columns if column < self.rests.start)
        return kappa_product([math.sqrt(np.mean(by_batch**2)), *of_groups])
