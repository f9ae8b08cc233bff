"""How many shots are under way at once, and how long a node waits for an answer."""

import collections
import itertools
import math
from typing import TYPE_CHECKING

from ...core.units import SECOND
from ...protocols.interface.node import Batching
from ...protocols.task import Hop

if TYPE_CHECKING:
    from .experiment import Experiment

__all__ = ["batching_of", "sharing"]

_HEADER_BYTES = 80  # more than any built-in message has besides its columns
_TWIRL_GATES = 8  # on two qubits, for each qubit of a joint twirl: more than any member has in a row


def sharing(experiment: "Experiment") -> collections.Counter[frozenset[str]]:
    """Return the pairs that one shot takes from each edge's source."""
    pairs = collections.Counter[frozenset[str]]()
    for hop in experiment.hops:
        if course := experiment.course(hop):
            pairs.update(dict.fromkeys(map(frozenset, course.segments), hop.qubits * course.pairs))
    return pairs


def _held_for(experiment: "Experiment", hop: Hop) -> collections.Counter[str]:
    """Return the qubits that one shot of a hop takes at each node, besides the wires at its ends."""
    held = collections.Counter[str]()
    course = experiment.course(hop)
    if hop.gate and hop.link_free:
        return collections.Counter(dict.fromkeys(hop.ends, len(hop.gate.angles) // 3))
    if course and course.paired:
        for ends in course.segments:
            held.update(dict.fromkeys(ends, hop.qubits * course.pairs))
        held[hop.target] -= hop.qubits * (not hop.gate)
    elif hop.gate:
        held.update({hop.source: 1 + bool(course), hop.target: 1})
    return held


def _held_by(experiment: "Experiment", node: str) -> int:
    """Return the most qubits that one shot takes at a node. It sends by one hop at a time, and receives by any."""
    hops = [(hop, _held_for(experiment, hop)[node]) for hop in experiment.hops]
    sending = max((count for hop, count in hops if hop.source == node), default=0)
    data = experiment.workload.wires_at(node) + sending + sum(count for hop, count in hops if hop.source != node)
    probes = collections.Counter[str]()  # the sources calibrate side by side
    for hop, count in hops:
        if hop in experiment.calibrated:
            probes[hop.source] = max(probes[hop.source], count + hop.qubits * (node in hop.ends[: 2 - bool(hop.gate)]))
    return max(data, probes.total())


def _holds_for_no_time(experiment: "Experiment", node: str) -> bool:
    """A transfer's sender whose qubits need not wait has only one batch at a time, whatever the window."""
    if not experiment.punctual or node != experiment.hops[0].source or not experiment.scenario.protocol.period:
        return False
    spec = experiment.interconnect(*experiment.hops[0].ends)
    return not (
        experiment.node_settings(node).gate_time or (spec.kind == "teleport" and (spec.delay or spec.generation))
    )


def _batches_that_fit(experiment: "Experiment", batch: int) -> float:
    fitting = math.inf
    for node in experiment.nodes:
        memory = experiment.node_settings(node).memory
        if memory is None or not (each := _held_by(experiment, node)):
            continue
        if memory < batch * each and experiment.hops:  # a protocol of its own may have other batches
            remedy = f"set protocol.batch to {memory // each} or less, or " * (memory >= each)
            raise experiment.scenario.error(
                ("nodes", node, "memory"),
                f"a batch of {batch} shots takes {batch * each} qubits at {node}, which holds {memory}, so it can "
                f"never fit; {remedy}raise the memory",
            )
        if not _holds_for_no_time(experiment, node):
            fitting = min(fitting, max(memory // (batch * each), 1))
    return fitting


def _working(experiment: "Experiment") -> float:
    """Return more than the nodes' gates and measurements can add to a batch."""
    workload = experiment.workload
    total = 0
    for node in experiment.nodes:
        hops = [hop for hop in experiment.hops if node in hop.route or node in hop.ends]
        gates = workload.entangling_gates + sum(3 + _TWIRL_GATES * hop.width * (hop.width > 1) for hop in hops)
        measurements = 1 + len(workload.measurers) + 3 * len(hops) + len(workload.rests)
        settings = experiment.node_settings(node)
        total += max(gates, 3) * (settings.gate_time or 0) + max(measurements, 3) * (settings.measure_time or 0)
    return total


def _round_trip(experiment: "Experiment", batch: int, window: int) -> float:
    size = sum(experiment.message_bytes(hop, batch) + batch // 8 for hop in experiment.hops) or 2 * batch
    shared = sharing(experiment)
    messages = max([1, *(len(hop.route) for hop in experiment.hops)])

    def one_way(source: str, target: str, size: int) -> float:
        queued = window * messages * (size + _HEADER_BYTES) * 8 * SECOND
        links = experiment.path(source, target).links.values()
        return sum(link.longest + queued / (link.bandwidth or math.inf) for link in links)

    def pairing(a: str, b: str, pairs: int) -> int:
        spec = experiment.interconnect(a, b)
        queued = window * batch * max(shared[frozenset((a, b))], pairs) * (not experiment.punctual)
        return spec.longest(pairs * batch, queued) if pairs and experiment.joined(a, b) else 0

    def trip(a: str, b: str, back: int, pairs: int) -> float:
        return one_way(a, b, size) + one_way(b, a, back) + pairing(a, b, pairs)

    def of_hop(hop: Hop) -> float:
        if not (hop.route or hop.purify):
            return trip(*hop.ends, size if hop.gate else 0, hop.qubits)
        route = hop.route or hop.ends
        pairs = hop.qubits * (1 + bool(hop.purify))
        asking = max(one_way(hop.source, node, size) for node in route[1:])
        telling = max(one_way(node, hop.target, size) for node in route[:-1])
        back = [one_way(hop.target, node, size) + one_way(node, hop.source, size) for node in route[1:-1]]
        answering = max([one_way(hop.target, hop.source, size), *back]) * (1 + bool(hop.purify))
        making = max(pairing(*ends, pairs) for ends in itertools.pairwise(route))
        return asking + making + telling * (1 + bool(hop.purify)) + answering

    pairs = list(itertools.combinations(experiment.workload.nodes, 2))
    if not experiment.workload.predictable:  # any node may answer any other, at full size
        return experiment.protocol.round_trips * max((trip(a, b, size, 1) for a, b in pairs), default=0)
    hop_after_hop = sum(map(of_hop, experiment.hops)) + sum(trip(*ends, 0, 0) for ends in experiment.workload.told)
    return max([hop_after_hop, *(trip(a, b, 0, 1) for a, b in pairs)])


def batching_of(experiment: "Experiment") -> Batching:
    """Batches and the window are made smaller if the broker could not hold their states, and the window if a node's
    memory could not hold their qubits.
    """
    settings = experiment.scenario.protocol
    most = experiment.workload.in_flight
    batch = settings.batch
    window = settings.window
    period = settings.period
    if most and batch * window > most:
        batch = min(batch, max(most // min(window, 2), 1))
        window = max(most // batch, 1)
    fitting = _batches_that_fit(experiment, batch)
    window = int(min(window, fitting))
    longest = _round_trip(experiment, batch, window) + _working(experiment)
    timeout = settings.timeout or round(1.1 * longest) + SECOND // 10**6
    if not settings.retransmit and fitting < math.inf:  # no answer says when a batch that was given up is gone
        waits = 1 + sum(2 + len(hop.route) for hop in experiment.hops) * (not experiment.punctual)
        period = max(period, math.ceil((longest + waits * timeout) / fitting))
    return Batching(experiment.scenario.shots, batch, window, period, timeout, settings.retransmit)
