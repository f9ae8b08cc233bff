"""How the live broker will hold a cut circuit: as state vectors or as an MPS, and how many shots at once."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ...circuits.cutting.min_wire_cuts import components
from ...circuits.fragments import CutCircuit
from ...circuits.ideal import TooLarge, bonds
from ...core import limits
from ...protocols.circuit_steps import CatDisentangle, CatEntangle
from ..model.scenario import Scenario

__all__ = ["SimulationMethod", "simulation_method"]

_NARROW_QUBITS = 9  # up to this width, state vectors are always faster than a matrix product state (MPS)
_DEEP_GATES_PER_QUBIT = 50  # beyond this a circuit is deep, and state vectors gain from fusing its gates
_NARROW_QUBITS_IF_DEEP = 14
_HISTORIES = 64  # the distinct ways in which one qubit can cross: its variants, errors and outcomes
_MPS_SLACK = 2  # a factor on memory, for the halves of pairs and for bonds that have yet to be compressed
_MPS_PENALTY = 4  # an MPS's entry takes this many times as long as a state vector's amplitude
_PAIR_QUBITS = 2


class SimulationMethod(NamedTuple):
    """How the broker holds the states of a cut circuit."""

    widest: int  # the most qubits in one state vector, besides the halves of a pair
    places: list[int] | None = None  # each wire's position, if the state is an MPS instead
    in_flight: int | None = None  # the most shots at once, if memory sets a limit


def _widest(cut_circuit: CutCircuit, entangling: Sequence[bool]) -> int:
    """Return the most qubits that are entangled at once, besides the halves of a pair."""
    crossings = cut_circuit.crossings
    fragments = cut_circuit.fragments
    if cut_circuit.blocks.flat.static and not any(crossing.gate_cut for crossing in crossings):
        # A fragment that gets no wire back is measured before its wires are used further.
        wire_returns = any(crossing.source > crossing.target for crossing in crossings)
        return len(cut_circuit.homes) if wire_returns else max(len(fragment.wires) for fragment in fragments.values())
    joined = [(c.source, c.target) for c, entangles in zip(crossings, entangling, strict=True) if entangles]
    component = components(max(fragments) + 1, joined)
    wires = [set[int]() for _ in component]
    for node, fragment in fragments.items():
        wires[component[node]] |= fragment.wires
    copy_changes = (
        1 if isinstance(act.step, CatEntangle) else -1
        for act in cut_circuit.acts
        if isinstance(act.step, CatEntangle | CatDisentangle) and act.step.wires
    )
    most_copies = max(itertools.accumulate(copy_changes, initial=0))
    return max(map(len, wires)) + max(most_copies - 1, 0)  # one copy is the half of a pair


def simulation_method(scenario: Scenario, cut_circuit: CutCircuit, entangling: Sequence[bool]) -> SimulationMethod:
    """Choose between state vectors and an MPS. `entangling` says which crossings use an interconnect.

    A circuit that is too entangled for an MPS gets state vectors, even if they do not fit.
    """
    widest = _widest(cut_circuit, entangling)
    flat = cut_circuit.blocks.flat
    if scenario.backend.compiled:
        return SimulationMethod(widest)
    qubits = widest + _PAIR_QUBITS if any(entangling) else widest
    vector_size = 2**qubits
    fits = vector_size <= 2**limits.LIVE_QUBITS
    histories = math.prod(_HISTORIES**crossing.qubits for crossing in cut_circuit.crossings)
    only_wire_cuts = flat.static and not any(crossing.gate_cut for crossing in cut_circuit.crossings)
    if fits and only_wire_cuts and vector_size * min(histories, scenario.protocol.batch) <= limits.LIVE_AMPLITUDES:
        return SimulationMethod(widest)
    as_vectors = SimulationMethod(widest, None, max(limits.LIVE_AMPLITUDES // (2 * vector_size), 1) if fits else None)
    deep = len(flat.entangling) > _DEEP_GATES_PER_QUBIT * len(cut_circuit.homes)
    if qubits <= (_NARROW_QUBITS_IF_DEEP if deep else _NARROW_QUBITS):
        return as_vectors
    classically_cut = {
        number
        for crossing, entangles in zip(cut_circuit.crossings, entangling, strict=True)
        if not entangles
        for number in crossing.anchors[0].blocks
    }
    try:
        places, ranks = bonds(
            flat.qubits, [block for n, block in enumerate(cut_circuit.blocks.all) if n not in classically_cut]
        )
    except TooLarge:
        return as_vectors
    mps_size = sum(2 * left * right for left, right in itertools.pairwise([1, *ranks.tolist()]))
    if fits and vector_size <= _MPS_PENALTY * mps_size:
        return as_vectors
    return SimulationMethod(widest, places, max(limits.LIVE_AMPLITUDES // (_MPS_SLACK * mps_size), 1))
