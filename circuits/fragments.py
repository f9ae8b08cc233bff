"""A cut circuit as each node's steps, and what crosses between the nodes."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from qiskit.synthesis import OneQubitEulerDecomposer

from ..core.arrays import Complexes
from ..core.gates import Gate
from ..protocols import circuit_steps
from ..theory.decompositions.gate_cuts import GateCut
from ..theory.galois import MAX_QUBITS
from .blocks import Block, Blocks
from .classical_bits import Clause
from .cut_costs import CutCosts
from .gate_cut_assignment import GateCutChoice, Nodes, SharedCopy, assign_gate_cuts, shared_copy_of
from .light_cones import Anchor
from .ordering import NodeStep, in_rounds

__all__ = ["CutCircuit", "CutGroup", "Fragment", "divide"]

_TO_Z = (("h",), ("sdg", "h"), ())  # the basis changes that make RXX, RYY and RZZ an RZZ
_FROM_Z = (("h",), ("h", "s"), ())


class CutGroup(NamedTuple):
    """Wires that go from one node to another together, or gates between them that share a decomposition."""

    source: int
    target: int
    wires: list[int]  # for gates: those of the first, in its order
    after: list[int]  # how many of each wire's gates on two or more qubits come before
    anchors: list[Anchor]  # one for each wire; or one for the gates
    gate_cut: GateCut | None = None

    @property
    def qubits(self) -> int:
        return len(self.anchors)


class Fragment(NamedTuple):
    """The part of a cut circuit that one node runs."""

    wires: set[int]  # all of the circuit's wires that the node ever holds
    acts: list[NodeStep]
    measured: list[int]  # the wires that end on this node

    @property
    def steps(self) -> list[circuit_steps.Step]:
        return [act.step for act in self.acts]


class CutCircuit(NamedTuple):
    """A circuit partitioned among nodes. A *hop* is an index into `crossings`."""

    blocks: Blocks
    nodes: Nodes
    homes: Mapping[int, int]  # where each wire begins
    fragments: dict[int, Fragment]  # by node
    crossings: list[CutGroup]
    acts: list[NodeStep]  # of all nodes, in an order in which they can happen


def divide(blocks: Blocks, nodes: Nodes, homes: Mapping[int, int], costs: CutCosts) -> CutCircuit:
    """Build the fragments for a placement of the blocks, choosing the cheapest cut for each gate between nodes."""
    builder = _FragmentBuilder(blocks, nodes, homes, assign_gate_cuts(blocks, nodes, costs))
    used = sorted({*homes.values(), *(node for block_nodes in nodes.values() for node in block_nodes)})
    decaying = {node for node in used if not all(costs.memory(node, receives).perfect for receives in (False, True))}
    acts = in_rounds(builder.acts, costs.shared, late=decaying)
    fragments = {node: Fragment(set(), [], []) for node in used}
    for act in acts:
        fragments[act.node].acts.append(act)
        fragments[act.node].wires.update(wire for wire in act.step.wires if wire in homes)
    for wire, node in builder.location.items():
        fragments[node].wires.add(wire)
        fragments[node].measured.append(wire)
    return CutCircuit(blocks, nodes, homes, fragments, builder.crossings, acts)


def _u_gate(matrix: Complexes, wire: int) -> Gate:
    return Gate("u", (wire,), tuple(map(float, OneQubitEulerDecomposer("U").angles(matrix))))


class _GateEnds(NamedTuple):
    """The nodes and the wires of a gate between nodes."""

    source: int
    target: int
    control: int
    wire: int


class _FragmentBuilder:
    """Runs every node as far as it can go before any wire moves, so that as many as possible move together."""

    def __init__(
        self, blocks: Blocks, nodes: Nodes, homes: Mapping[int, int], choices: dict[int, GateCutChoice]
    ) -> None:
        self._blocks = blocks.all
        self._nodes = nodes
        self._choices = choices
        self.location = dict(homes)
        self.acts = list[NodeStep]()
        self.crossings = list[CutGroup]()
        self._qubits = blocks.flat.qubits
        self._queues = [collections.deque[int]() for _ in range(self._qubits)]
        for number, block in enumerate(blocks.all):
            for wire in block.wires:
                self._queues[wire].append(number)
        self._gates_passed = collections.Counter[int]()  # by wire: its gates on two or more qubits
        self._anchors = [Anchor(stretch=(wire, -1)) for wire in range(self._qubits)]
        self._nodes_with_bit: dict[int, list[int]] = {}  # by bit: the nodes, its measurer first
        self._sharing = collections.defaultdict[SharedCopy, list[int]](list)
        for number, (control, gate_cuts) in choices.items():
            if self._blocks[number].runs and gate_cuts[0].way == "remote":
                self._sharing[shared_copy_of(self._blocks[number], nodes[number], control)].append(number)
        self._open_copies: dict[SharedCopy, tuple[int, bool]] = {}  # its hop, and whether its copy is flipped
        while self._run_all_that_can():
            self._move_wires()

    def _run_all_that_can(self) -> bool:
        """Run every block whose wires and bits are in place. Return whether any block is left."""
        queues = self._queues
        waiting = list(range(len(self._queues)))
        while waiting:
            if not (queue := queues[waiting.pop()]):
                continue
            number = queue[0]
            block = self._blocks[number]
            here = tuple(self.location[wire] for wire in block.wires)
            next_on_all = all(queues[wire][0] == number for wire in block.wires)
            in_place = self._nodes.get(number, here) == here
            if next_on_all and in_place and all(bit in self._nodes_with_bit for bit in block.reads):
                self._run(number, block, here)
                measured = any(operation.bit is not None for operation in block.operations)
                waiting += range(len(queues)) if measured else block.wires
        return any(queues)

    def _next_node(self, wire: int) -> int:
        """Return the node on which a wire's next block needs it."""
        queue = self._queues[wire]
        if queue and queue[0] in self._nodes:
            return self._nodes[queue[0]][self._blocks[queue[0]].wires.index(wire)]
        return self.location[wire]

    def _move_wires(self) -> None:
        """Cut a wire that the earliest blocked block needs, jointly with others that go the same way."""
        blocked = self._blocks[min(queue[0] for queue in self._queues if queue)]
        misplaced = next(wire for wire in blocked.wires if self.location[wire] != self._next_node(wire))
        source = self.location[misplaced]
        target = self._next_node(misplaced)
        ready = [w for w, node in self.location.items() if node == source and self._next_node(w) == target]
        moving = sorted(sorted(ready, key=lambda wire: self._queues[wire][0])[:MAX_QUBITS])
        hop = self._add_crossing(source, target, moving, [self._anchors[wire] for wire in moving])
        self._emit(source, circuit_steps.Send(hop, moving))
        self._emit(target, circuit_steps.Receive(hop, moving))
        for wire in moving:
            self.location[wire] = target

    def _add_crossing(
        self, source: int, target: int, wires: Sequence[int], anchors: list[Anchor], gate_cut: GateCut | None = None
    ) -> int:
        """Record a group of cuts, and return its hop."""
        self.crossings.append(
            CutGroup(source, target, list(wires), [self._gates_passed[w] for w in wires], anchors, gate_cut)
        )
        return len(self.crossings) - 1

    def _emit(self, node: int, step: circuit_steps.Step) -> None:
        qubits = self._qubits
        anchors = {w: self._anchors[w] if w < qubits else self.crossings[w - qubits].anchors[0] for w in step.wires}
        self.acts.append(NodeStep(node, step, anchors))

    def _apply(self, node: int, gates: Iterable[Gate], condition: Clause = ()) -> None:
        if gates := list(gates):
            wires = list(dict.fromkeys(wire for gate in gates for wire in gate.qubits))
            renumbered = [gate._replace(qubits=tuple(map(wires.index, gate.qubits))) for gate in gates]
            self._emit(node, circuit_steps.Apply(renumbered, wires, condition))

    def _run(self, number: int, block: Block, here: tuple[int, ...]) -> None:
        """Emit the steps of one block, whose wires are on the nodes `here`, after those that send it its bits."""
        for node in dict.fromkeys(here):
            for bit in block.reads:
                if node not in (informed := self._nodes_with_bit[bit]):
                    self._emit(informed[0], circuit_steps.SendBit(bit, [], node))
                    self._emit(node, circuit_steps.ReceiveBit(bit, [], informed[0]))
                    informed.append(node)
        if number in self._choices:
            self._run_across_nodes(number, block, here)
        self._advance(number, block)
        if number in self._choices and block.form:
            for node, wire, matrix in zip(here, block.wires, block.form.after, strict=True):
                self._apply(node, [_u_gate(matrix, wire)], block.operations[0].condition)
        elif block.operations:
            self._run_locally(here[0], block)

    def _run_locally(self, node: int, block: Block) -> None:
        first = block.operations[0]
        wires = list(block.wires)
        if first.bit is not None:
            self._emit(node, circuit_steps.Measure(first.bit, wires, first.condition, first.otherwise))
            self._nodes_with_bit[first.bit] = [node]
        elif first.name == "reset":
            self._emit(node, circuit_steps.Reset(True, wires, first.condition))
        else:
            self._apply(node, (operation.gate for operation in block.operations), first.condition)

    def _advance(self, number: int, block: Block) -> None:
        for wire in block.wires:
            self._queues[wire].popleft()
            self._anchors[wire] = Anchor(stretch=(wire, number))
            self._gates_passed[wire] += sum(len(operation.qubits) > 1 for operation in block.operations)

    def _run_across_nodes(self, number: int, block: Block, here: tuple[int, ...]) -> None:
        """Run a block whose wires lie on two nodes, up to its last one-qubit gates."""
        assert block.form
        condition = block.operations[0].condition
        (control, gate_cuts) = self._choices[number]
        for node, wire, matrix in zip(here, block.wires, block.form.before, strict=True):
            self._apply(node, [_u_gate(matrix, wire)], condition)
        ends = _GateEnds(here[control], here[1 - control], block.wires[control], block.wires[1 - control])
        first_axis = len(_TO_Z) - len(block.form.angles)  # a single angle is that of RZZ
        rotations = [(axis, angle) for axis, angle in enumerate(block.form.angles, first_axis) if angle]
        if len(gate_cuts) < len(rotations):
            self._cut(number, ends, gate_cuts[0])
            return
        for (axis, angle), gate_cut in zip(rotations, gate_cuts, strict=True):
            self._on_both(ends, _TO_Z[axis])
            if gate_cut.way == "remote":
                self._remote(number, ends, angle)
            else:
                self._cut(number, ends, gate_cut)
            self._on_both(ends, _FROM_Z[axis])

    def _on_both(self, ends: _GateEnds, names: Sequence[str]) -> None:
        self._apply(ends.source, (Gate(name, (ends.control,)) for name in names))
        self._apply(ends.target, (Gate(name, (ends.wire,)) for name in names))

    def _open(self, numbers: Sequence[int], ends: _GateEnds, gate_cut: GateCut) -> int:
        """Begin a gate cut for the blocks `numbers`, with a cat-entangler unless it is link-free. Return its hop."""
        hop = self._add_crossing(
            ends.source, ends.target, self._blocks[numbers[0]].wires, [Anchor(tuple(numbers))], gate_cut
        )
        copies_control = gate_cut.way != "link-free"
        self._emit(ends.source, circuit_steps.CatEntangle(hop, [ends.control] if copies_control else []))
        self._emit(ends.target, circuit_steps.ReceiveCopy(hop, [self._copy(hop)] if copies_control else []))
        return hop

    def _close(self, hop: int, ends: _GateEnds) -> None:
        """Remove the control's copy with a cat-disentangler."""
        self._emit(ends.target, circuit_steps.CatDisentangle(hop, [self._copy(hop)]))
        self._emit(ends.source, circuit_steps.CorrectControl(hop, [ends.control]))

    def _copy(self, hop: int) -> int:
        """Return the wire of a hop's copy of its control. Copies are numbered after the circuit's qubits."""
        return self._qubits + hop

    def _cut(self, number: int, ends: _GateEnds, gate_cut: GateCut) -> None:
        """Emit a link-free or small-angle cut."""
        hop = self._open([number], ends, gate_cut)
        copies_control = gate_cut.way != "link-free"
        self._emit(ends.source, circuit_steps.Cut(hop, [ends.control]))
        self._emit(ends.target, circuit_steps.Cut(hop, [ends.wire, self._copy(hop)] if copies_control else [ends.wire]))
        if copies_control:
            self._close(hop, ends)

    def _remote(self, number: int, ends: _GateEnds, angle: float) -> None:
        """Emit a teleported RZZ(θ): RZ(θ) on both wires, and a phase of −2θ that the copy controls."""
        block = self._blocks[number]
        control = self._choices[number].source
        condition = block.operations[0].condition
        shared_copy = (
            shared_copy_of(block, self._nodes[number], control)
            if block.runs
            else SharedCopy(-1, ends.source, ends.target)
        )
        sharing = self._sharing.get(shared_copy, [number])
        flipped = bool(block.runs) and block.flipped[control]
        if shared_copy in self._open_copies:
            hop, was_flipped = self._open_copies[shared_copy]
        else:
            hop = self._open(sharing, ends, GateCut("remote"))
            was_flipped = flipped
        self._open_copies[shared_copy] = hop, flipped
        if flipped != was_flipped:
            self._apply(ends.target, [Gate("x", (self._copy(hop),))])
        self._apply(ends.source, [Gate("rz", (ends.control,), (angle,))], condition)
        gates = [Gate("rz", (ends.wire,), (angle,)), Gate("cp", (self._copy(hop), ends.wire), (-2 * angle,))]
        self._apply(ends.target, gates, condition)
        if number == sharing[-1]:
            self._close(self._open_copies.pop(shared_copy)[0], ends)
