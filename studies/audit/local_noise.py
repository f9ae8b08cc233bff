"""Noise that no twirl encloses: of local gates, of a device's readout, and of qubits that idle."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ...core.gates import Gates
from ...scenarios.experiment.experiment import Experiment
from ...theory.decompositions.terms import Decomposition
from ..analysis.effective_channel import EffectiveChannel
from .significance import BiasSource

__all__ = ["idling", "local_errors"]


def _entangling_gates(decomposition: Decomposition) -> float:
    """Return the most gates on two qubits that a term has on average, at both ends together."""

    def mean(options: Sequence[Gates]) -> float:
        return sum(len(gate.qubits) > 1 for gates in options for gate in gates) / len(options)

    return 2 * max(sum(map(mean, term.ensemble.factors)) for term in decomposition.terms)


def _uncalibrated_gates(experiment: Experiment, effectives: Iterable[EffectiveChannel]) -> float:
    gates = experiment.workload.entangling_gates + sum(
        _entangling_gates(experiment.sampling.decomposition(hop)) for hop, _ in experiment.sampling.hop_sites.values()
    )
    # A small angle has its RZZ, and the cut of a general gate a controlled Pauli at each end.
    gates += sum(len(hop.gate.angles) // 2 * (1 + hop.link_free) for hop in experiment.hops if hop.gate)
    for effective in effectives:
        for segment in (
            effective.segments if effective.hop.probe is None else ()
        ):  # a pair is made, swapped and measured
            gates += (
                segment.paired
                * segment.far.shape[1]
                * (2 + 3 * experiment.hardware.interconnect(segment.source, segment.target).swaps)
            )
    return gates


def local_errors(
    experiment: Experiment, effectives: Iterable[EffectiveChannel], hardware: Mapping[str, Any]
) -> Iterator[BiasSource]:
    """`hardware` has a device's worst errors on the qubits in use."""
    backend = experiment.scenario.backend
    gates = _uncalibrated_gates(experiment, effectives)
    of_one_gate = 2 * (backend.gate_error + hardware.get("gate_error", 0) + abs(backend.coherent_error))
    nodes = list(map(experiment.hardware.node_settings, experiment.nodes))
    widest = max(map(experiment.workload.wires_at, experiment.nodes))
    if not experiment.workload.fragmented or experiment.workload.idle_periods:  # otherwise the logbook has these waits
        measurements = (
            len(experiment.workload.measurers) + 2 * len(experiment.hops) if experiment.workload.idle_periods else 0
        )
        times = [gates * (node.gate_time or 0) + measurements * (node.measure_time or 0) for node in nodes]
        yield BiasSource(
            "gates",
            "qubits decay during gates and measurements that lie outside the calibrated channel",
            "fewer or faster such gates help",
            float(widest * max(time / min(node.decay) for time, node in zip(times, nodes, strict=True))),
        )
    yield BiasSource(
        "gates",
        f"about {gates:.0f} gates on two or more qubits lie outside the calibrated channel, and their errors stay",
        "fewer such gates help, as with grouping: parallel",
        float(gates * of_one_gate),
    )
    worst = max(
        hardware.get("readout_error", 0), *(max(experiment.hardware.node_settings(n).misread) for n in experiment.nodes)
    )
    measurements = experiment.workload.places + sum(hop.qubits * (2 if hop.gate else 1) for hop in experiment.hops)
    yield BiasSource(
        "readout",
        "errors of preparation and readout are absorbed in F or left uncorrected",
        "protocol.readout: corrected cancels them",
        0.0
        if experiment.sampling.readout_sites
        else float(2 * worst * (measurements + len(experiment.workload.idle_periods))),
    )


def idling(lost: float) -> BiasSource:
    """`lost` is the coherence that a shot's qubits lost in all such waits."""
    return BiasSource(
        "idle",
        "qubits wait idle outside a transfer, where no decomposition corrects their decay",
        "protocol.idle: corrected cancels it, at a cost",
        lost,
    )
