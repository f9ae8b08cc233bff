"""How the live broker will hold a divided circuit: as state vectors or on a line, and how many shots at once."""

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

_NARROW = 9  # qubits, whose state vectors are always the faster
_DEEP, _DEEP_BONUS = 50, 5  # with so many gates to a qubit, which a vector takes in fused runs, so many more are
_HISTORIES = 64  # of one qubit's crossing: its variants, errors and outcomes
_SLACK = 2  # of a line, for the halves of pairs and for bonds that have yet to be compressed
_LINE_PENALTY = 4  # a line's amplitudes take so much longer than a vector's


class SimulationMethod(NamedTuple):
    widest: int  # the most qubits in one state vector, besides the halves of a pair
    places: list[int] | None = None  # of the wires, if they are held on a line instead
    in_flight: int | None = None  # the most shots at once, if memory sets a limit


def _widest(cut_circuit: CutCircuit, entangling: Sequence[bool]) -> int:
    crossings = cut_circuit.crossings
    fragments = cut_circuit.fragments
    if cut_circuit.blocks.flat.static and not any(crossing.gate_cut for crossing in crossings):
        # A fragment that gets no wire back is measured before its wires are used further.
        back = any(crossing.source > crossing.target for crossing in crossings)
        return len(cut_circuit.homes) if back else max(len(fragment.wires) for fragment in fragments.values())
    joined = [(c.source, c.target) for c, entangles in zip(crossings, entangling, strict=True) if entangles]
    part = components(max(fragments) + 1, joined)
    wires = [set[int]() for _ in part]
    for node, fragment in fragments.items():
        wires[part[node]] |= fragment.wires
    lent = (
        isinstance(act.step, CatEntangle) - isinstance(act.step, CatDisentangle)
        for act in cut_circuit.acts
        if isinstance(act.step, CatEntangle | CatDisentangle) and act.step.wires
    )
    return max(map(len, wires)) + max(max(itertools.accumulate(lent, initial=0)) - 1, 0)


def simulation_method(scenario: Scenario, cut_circuit: CutCircuit, entangling: Sequence[bool]) -> SimulationMethod:
    """`entangling` says which crossings use an interconnect. If it is too entangled for a line, it has no places."""
    widest = _widest(cut_circuit, entangling)
    flat = cut_circuit.blocks.flat
    if scenario.backend.compiled:
        return SimulationMethod(widest)
    vector = 2 ** (widest + 2 * any(entangling))
    fits = vector <= 2**limits.LIVE_QUBITS
    histories = math.prod(_HISTORIES**crossing.qubits for crossing in cut_circuit.crossings)
    plain = flat.static and not any(crossing.gate_cut for crossing in cut_circuit.crossings)
    if fits and plain and vector * min(histories, scenario.protocol.batch) <= limits.LIVE_AMPLITUDES:
        return SimulationMethod(widest)
    as_vectors = SimulationMethod(widest, None, max(limits.LIVE_AMPLITUDES // (2 * vector), 1) if fits else None)
    deep = len(flat.entangling) > _DEEP * len(cut_circuit.homes)
    if vector <= 2 ** (_NARROW + _DEEP_BONUS * deep):
        return as_vectors
    apart = {
        number
        for crossing, entangles in zip(cut_circuit.crossings, entangling, strict=True)
        if not entangles
        for number in crossing.anchors[0].blocks
    }
    try:
        places, ranks = bonds(flat.qubits, [block for n, block in enumerate(cut_circuit.blocks.all) if n not in apart])
    except TooLarge:
        return as_vectors
    line = sum(2 * left * right for left, right in itertools.pairwise([1, *ranks.tolist()]))
    if fits and vector <= _LINE_PENALTY * line:
        return as_vectors
    return SimulationMethod(widest, places, max(limits.LIVE_AMPLITUDES // (_SLACK * line), 1))
